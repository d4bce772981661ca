"""DNP3 for the trace: a line for each application fragment, and for each frame that completes none."""

import re
from collections.abc import Iterator

from scadagw.channel.trace import Decoder
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.wire import application, controls, objects
from scadagw.drivers.dnp3.wire.application import IIN, Dnp3Error, Fragment, Function, Header, parse_headers
from scadagw.drivers.dnp3.wire.controls import DeviceStatus, RelayCommand
from scadagw.drivers.dnp3.wire.frames import Frame, FrameParser, LinkFunction
from scadagw.drivers.dnp3.wire.objects import GROUPS, VARIATIONS, Variation
from scadagw.drivers.dnp3.wire.transport import LAST_SEGMENT, Reassembler
from scadagw.drivers.tracing import as_number, first_few, in_hex, name_of, set_bits, shortened, words
from scadagw.runtime.clock import LATEST_TIME, iso_time
from scadagw.tags.tag import DoubleBit

MAX_ROUTES = 16

_BEFORE_FRAME = re.compile(b"(?=\x05\x64)")
_CONTROL_BITS = {application.CON: "CON", application.UNS: "UNS"}
_PARTS = {0: "middle", application.FIR: "first", application.FIN: "last"}
_KINDS = kinds.BY_STATIC_GROUP | kinds.BY_EVENT_GROUP
_NAMES = {
    objects.ATTRIBUTES: "attribute",
    **{group: name.lower() for group, (name, _) in GROUPS.items()},
    **{group: kind.name for group, kind in kinds.BY_STATIC_GROUP.items()},
    **{group: f"{kind.name} event" for group, kind in kinds.BY_EVENT_GROUP.items()},
    objects.RELAY_COMMAND: "BO command",
    objects.ANALOG_COMMAND: "AO command",
    objects.INDICATIONS: "IIN",
}
_FLAGS = {
    objects.ONLINE: "OFFLINE",  # shown when it is clear
    objects.RESTART: "RESTART",
    objects.COMM_LOST: "COMM_LOST",
    objects.REMOTE_FORCED: "REMOTE_FORCED",
    objects.LOCAL_FORCED: "LOCAL_FORCED",
}
_OPERATIONS = {
    controls.NUL: "",
    controls.PULSE_ON: "pulse on",
    controls.PULSE_OFF: "pulse off",
    controls.LATCH_ON: "latch on",
    controls.LATCH_OFF: "latch off",
}
_MODIFIERS = {
    controls.TRIP: "trip",
    controls.CLOSE: "close",
    controls.QUEUE: "queue",
    controls.CLEAR: "clear",
}


def new_decoder(settings: object) -> Decoder:
    return _Dnp3Decoder()


class _Dnp3Decoder:
    def __init__(self) -> None:
        self._parser = FrameParser()
        self._unfinished: dict[tuple[int, int], Reassembler] = {}

    def feed(self, data: bytes) -> list[str]:
        lines = []
        # A frame at a time, since the parser only counts the damaged ones, and they belong in their place.
        for piece in _BEFORE_FRAME.split(data):
            errors = self._parser.errors
            frames = self._parser.feed(piece)
            lines += ["a damaged frame"] * (self._parser.errors - errors)
            lines += [shortened(f"{f.source}>{f.destination} {self._describe(f)}") for f in frames]
        return lines

    def _describe(self, frame: Frame) -> str:
        if not frame.data:
            name = name_of(LinkFunction, frame.function, f"function {frame.function & 0x0F}")
            return f"link: {name.removeprefix('link ')}"
        route = frame.source, frame.destination
        reassembler = self._unfinished.pop(route, None) or Reassembler()
        if (whole := reassembler.add(frame.data)) is not None:
            return _fragment(whole)
        if frame.data[0] & LAST_SEGMENT:
            return "the end of a fragment that was not seen whole"
        self._unfinished[route] = reassembler
        if len(self._unfinished) > MAX_ROUTES:
            del self._unfinished[next(iter(self._unfinished))]
        return "part of a fragment"


def _fragment(data: bytes) -> str:
    try:
        fragment = Fragment.decode(data)
    except Dnp3Error as error:
        return str(error)
    indications = ",".join(str(bit.name) for bit in IIN if bit in fragment.iin)
    summary = words(
        name_of(Function, fragment.function, f"function {fragment.function}"),
        f"seq={fragment.sequence}",
        _PARTS.get(fragment.control & (application.FIR | application.FIN)),
        set_bits(fragment.control, _CONTROL_BITS),
        indications and f"IIN={indications}",
    )
    try:
        details = "; ".join(_header(header, fragment.is_response) for header in parse_headers(fragment))
    except Dnp3Error as error:
        details = str(error)
    return f"{summary}: {details}" if details else summary


def _header(header: Header, is_response: bool) -> str:
    if header.group == objects.CLASS and 1 <= header.variation <= 4:
        title = f"class {header.variation - 1}"
    else:
        title = words(_NAMES.get(header.group), f"g{header.group}v{header.variation}")
    indexes = header.indexes
    if indexes is None:
        return title
    if header.objects:
        return f"{title} {first_few(_objects(header, is_response), len(header.objects))}"
    if not isinstance(indexes, range):
        return words(title, first_few(map(str, indexes), len(indexes)))
    return f"{title} at most {indexes.stop}" if header.is_count else f"{title} {indexes[0]}..{indexes[-1]}"


def _objects(header: Header, is_response: bool) -> Iterator[str]:
    variation = VARIATIONS.get((header.group, header.variation))
    for index, octets in zip(header.indexes or (), header.objects, strict=True):
        value = _object(variation, octets, is_response) if variation else in_hex(octets)
        yield value if header.is_count and header.group not in _KINDS else f"{index}={value}"


def _object(variation: Variation, octets: bytes, is_response: bool) -> str:
    group = variation.group
    if group in _KINDS:
        return _measurement(_KINDS[group], variation, octets)
    if variation.bits:
        return str(octets[0])
    if group in (objects.RELAY_COMMAND, objects.ANALOG_COMMAND):
        is_relay = group == objects.RELAY_COMMAND
        order = (
            _relay(RelayCommand.decode(octets)) if is_relay else as_number(variation.layout.unpack(octets)[0])
        )
        return words(order, (is_response or octets[-1]) and DeviceStatus(octets[-1]))
    if variation.fields == "T":
        return _time(objects.decode_time(octets))
    if variation.code and " " not in variation.fields:
        return as_number(variation.layout.unpack(octets)[0])
    return in_hex(octets)


def _measurement(kind: kinds.Kind, variation: Variation, octets: bytes) -> str:
    value, flags, time = variation.decode(octets)
    if isinstance(value, bytes):
        return ascii(value.decode(errors="replace"))
    names = _FLAGS | {bit: str(flag.name) for flag, bit in kind.own_flags}
    return words(
        DoubleBit(int(value)).name.lower() if kind is kinds.DBI else as_number(value),
        set_bits(flags ^ objects.ONLINE, names),
        time is not None and (f"+{time}ms" if variation.has_offset else f"at {_time(time)}"),
    )


def _relay(relay: RelayCommand) -> str:
    operation = relay.code & controls.OPERATION
    described = words(
        set_bits(relay.code, _MODIFIERS),
        _OPERATIONS.get(operation, f"operation {operation}"),
        operation in (controls.PULSE_ON, controls.PULSE_OFF) and f"{relay.on_ms}/{relay.off_ms}ms",
        relay.count != 1 and f"x{relay.count}",
    )
    return described or "no operation"


def _time(milliseconds: int) -> str:
    """With no zone, since some stations count in local time."""
    return iso_time(milliseconds).removesuffix("Z") if milliseconds <= LATEST_TIME else "an impossible time"
