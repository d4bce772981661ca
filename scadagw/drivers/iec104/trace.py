"""IEC 104 for the trace: a line for each frame."""

from datetime import UTC

from scadagw.channel.trace import Decoder
from scadagw.drivers.iec104.quality import from_wire_quality, to_wire_quality
from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.apci import MAX_ASDU, Frame, FrameParser, Information, Supervisory
from scadagw.drivers.iec104.wire.asdu import Asdu, Codec, Cot
from scadagw.drivers.iec104.wire.errors import Iec104Error
from scadagw.drivers.iec104.wire.times import decode_time
from scadagw.drivers.iec104.wire.types import TYPES, AsduType, Family
from scadagw.drivers.tracing import Found, Scanner, as_number, first_few, in_hex, name_of, set_bits, words
from scadagw.runtime.clock import iso_time

_APCI_SIZE, _HEADERS_SIZE = 6, 12
_QUALITY = {types.IV: "IV", types.NT: "NT", types.SB: "SB", types.BL: "BL", types.OV: "OV"}
_COUNTER_QUALITY = {types.IV: "IV", types.CA: "CA", types.CY: "CY"}
_STATES = {
    types.DOUBLE: ("moving", "off", "on", "faulty"),
    types.PROTECTION: ("indeterminate", "off", "on", "indeterminate"),
    types.SINGLE_COMMAND: ("off", "on"),
    types.DOUBLE_COMMAND: ("state 0", "off", "on", "state 3"),
    types.STEP_COMMAND: ("state 0", "lower", "higher", "state 3"),
}
_PULSES = ("", "short pulse", "long pulse", "persistent")


def new_decoder(settings: Iec104Settings) -> Decoder:
    return _Iec104Decoder(settings.codec)


class _Iec104Decoder(Scanner):
    longest = _APCI_SIZE + MAX_ASDU

    def __init__(self, codec: Codec) -> None:
        super().__init__()
        self._codec = codec

    def read(self, data: bytes) -> Found | None:
        frame = _parse(data)
        if frame is not None:
            return self._frame(frame), 2 + data[1]
        # The headers alone show up a false start, whose length would hold back the frames behind it.
        if len(data) >= _HEADERS_SIZE and (padded := _parse(data.ljust(self.longest, b"\0"))):
            self._frame(padded)
        return None

    def _frame(self, frame: Frame) -> str:
        if isinstance(frame, Supervisory):
            return f"S N(R)={frame.received}"
        if not isinstance(frame, Information):
            function, _, phase = frame.name.partition("_")
            return f"{function} {phase.lower()}"
        line = f"I N(S)={frame.sent} N(R)={frame.received}"
        try:
            asdu = self._codec.decode(frame.asdu)
            line += f" {_summary(asdu)}"
            return f"{line}: {self._objects(asdu)}"
        except Iec104Error as error:
            if not self.is_in_step:
                raise
            return f"{line}: {error}"

    def _objects(self, asdu: Asdu) -> str:
        if asdu.type_id not in TYPES:
            raise Iec104Error(f"an unknown type, with {in_hex(asdu.payload) or 'no objects'}")
        asdu_type, found = TYPES[asdu.type_id], self._codec.objects(asdu)
        return first_few((_object(asdu_type, ioa, body) for ioa, body in found), len(found))


def _parse(data: bytes) -> Frame | None:
    parser = FrameParser()
    parser.feed(data)
    return parser.next_frame()


def _summary(asdu: Asdu) -> str:
    return words(
        f"station={asdu.station}",
        asdu.originator and f"originator={asdu.originator}",
        TYPES[asdu.type_id].name if asdu.type_id in TYPES else f"type {asdu.type_id}",
        asdu.is_test and "TEST",
        asdu.is_negative and "NEGATIVE",
        _cause(asdu.cause),
    )


def _cause(cause: int) -> str:
    for base, groups in ((Cot.INTERROGATED, 16), (Cot.COUNTERS_INTERROGATED, 4)):
        if base < cause <= base + groups:
            return f"{_cause(base)} group {cause - base}"
    return name_of(Cot, cause, f"cause {cause}")


def _object(asdu_type: AsduType, ioa: int, body: bytes) -> str:
    family, size = asdu_type.family, asdu_type.family.layout.size
    if asdu_type.is_monitor or asdu_type.is_command:
        value, octet, _ = types.decode_element(family, body)
        shown = _STATES[family][int(value)] if family in _STATES else as_number(value)
        content = words(f"{ioa}={shown}", (_quality if asdu_type.is_monitor else _qualifier)(family, octet))
    else:
        content = words(family.name, ioa, size and f"({int.from_bytes(body[:size], 'little')})")
    return words(content, asdu_type.time_size and _time(body[size:]))


def _quality(family: Family, octet: int) -> str:
    bits = to_wire_quality(family, from_wire_quality(family, octet))  # without a state or a sequence number
    return set_bits(bits, _COUNTER_QUALITY if family is types.COUNTER else _QUALITY)


def _qualifier(family: Family, octet: int) -> str:
    number = octet & ~types.SELECT if family.code else octet >> 2 & 0x1F
    is_named = not family.code and number < len(_PULSES)
    return words(
        octet & types.SELECT and "select", number and (_PULSES[number] if is_named else f"qualifier {number}")
    )


def _time(tag: bytes) -> str:
    """The reading as it is on the wire, whatever its zone."""
    time, is_valid = decode_time(tag, UTC, now=0)
    if not time and not is_valid:
        return "at an impossible time"
    reading = iso_time(time).removesuffix("Z")
    return words(
        "at",
        reading[-len("00:00.000") :] if len(tag) == types.CP24 else reading,
        not is_valid and "(invalid)",
    )
