"""S7 for the trace: a line for each frame of the driver's network, with the PDU that it carries."""

import re
from collections.abc import Callable

from scadagw.channel.trace import Decoder
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.trace_pdu import describe_pdu
from scadagw.drivers.s7.wire import fdl, iso, mpi
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.tracing import Found, Scanner, in_hex, shortened, words

# Version 3, a length, and a COTP unit: data, or else connect, confirm, disconnect or error.
_ISO_START = re.compile(rb"\x03\x00..(\x02\xf0|.[\xe0-\xef\xd0-\xdf\x80\x70])", re.DOTALL)
_ISO_START_SIZE = 6

_FDL_ANSWERS = {
    fdl.OK: "OK",
    fdl.NO_RESOURCES: "no resources",
    fdl.NOT_ENABLED: "service not enabled",
    fdl.NO_DATA: "no data",
}
_FDL_MASTERS = {fdl.NOT_READY: "not ready", fdl.READY: "ready", fdl.IN_RING: "in the ring"}

_HANDSHAKES = {mpi.STX: "STX", mpi.DLE: "DLE", mpi.NAK: "NAK"}
_ADAPTER_FUNCTIONS = {
    mpi.IDENTIFY[:2]: "identify",
    mpi.RESET[:2]: "reset",
    mpi.LEAVE_BUS[:2]: "leave the bus",
    mpi.CONFIGURE[:2]: "configure",
}
_LONG_PREFIX, _SHORT_PREFIX = re.compile(rb"\x04[\x80-\xff]\x80[\x0c\x0d]"), re.compile(rb"\x00[\x0c\x0d]")
_PREFIX_SIZE = 4
_MPI_CONTROLS = {
    mpi.CONNECT: "connect",
    mpi.CONNECTED: "connected",
    mpi.CONFIRM: "confirm",
    mpi.DISCONNECT: "disconnect",
    mpi.DISCONNECTED: "disconnected",
}
_IBH_FUNCTIONS = {mpi.IBH_CLAIM: "claim", mpi.IBH_SEND: "send"}
_IBH_HEADER_SIZE = 8


def new_decoder(settings: S7Settings) -> Decoder:
    decoders: dict[str, Callable[[S7Settings], Decoder]] = {
        "ppi": _PpiDecoder,
        "mpi": _AdapterDecoder,
        "ibhlink": _IbhDecoder,
    }
    return decoders.get(settings.network, _IsoDecoder)(settings)


class _S7Scanner(Scanner):
    def __init__(self, settings: S7Settings) -> None:
        super().__init__()
        self._settings = settings


class _IsoDecoder(_S7Scanner):
    longest = iso.MAX_PDU + 7

    def __init__(self, settings: S7Settings) -> None:
        super().__init__(settings)
        self._parser = iso.IsoParser()

    def read(self, data: bytes) -> Found | None:
        if len(data) < _ISO_START_SIZE:
            return None
        size = int.from_bytes(data[2:4])
        if not _ISO_START.match(data) or not _ISO_START_SIZE < size <= self.longest:
            raise S7Error("this is not ISO-on-TCP")
        return (self._unit(data[:size]), size) if len(data) >= size else None

    def _unit(self, frame: bytes) -> str:
        self._parser.feed(frame)
        try:
            unit = self._parser.next_unit()
        except S7Error:
            self._parser = iso.IsoParser()
            raise
        if isinstance(unit, iso.Connect):
            verb = "connected" if unit.is_confirm else "connect"
            return f"{verb} TSAP {unit.calling_tsap.hex()} to {unit.called_tsap.hex()}"
        if isinstance(unit, iso.Disconnect):
            return "disconnect"
        return "part of a PDU" if unit is None else describe_pdu(unit, self._settings)


class _PpiDecoder:
    def __init__(self, settings: S7Settings) -> None:
        self._settings = settings
        self._parser = fdl.FdlParser()

    def feed(self, data: bytes) -> list[str]:
        return [shortened(self._frame(frame)) for frame in self._parser.feed(data)]

    def _frame(self, frame: fdl.Frame) -> str:
        if isinstance(frame, fdl.Acknowledgement):
            return "ACK"
        return (
            f"{frame.source}>{frame.to} {'token' if isinstance(frame, fdl.Token) else self._telegram(frame)}"
        )

    def _telegram(self, telegram: fdl.Telegram) -> str:
        function, unknown = telegram.function, f"function {telegram.function:02x}"
        if telegram.data:
            return describe_pdu(telegram.data, self._settings)
        if function & fdl.IS_REQUEST:
            return {fdl.STATUS_REQUEST: "status request", fdl.POLL: "poll"}.get(
                function & ~fdl.ALTERNATE, unknown
            )
        return words(_FDL_ANSWERS.get(function & 0x0F, unknown), _FDL_MASTERS.get(function & 0x30))


class _AdapterDecoder(_S7Scanner):
    longest = 1024

    def read(self, data: bytes) -> Found | None:
        if data[:1] in _HANDSHAKES and self.is_in_step:
            return _HANDSHAKES[data[:1]], 1
        if len(data) < _PREFIX_SIZE:
            return None
        # Both prefixes, whatever the settings say: the wrong one is a fault that the trace should show.
        is_short = bool(_SHORT_PREFIX.match(data))
        if not (is_short or _LONG_PREFIX.match(data) or data[:2] in _ADAPTER_FUNCTIONS):
            raise S7Error("no message starts here")
        block = mpi.BlockParser()
        for size, octet in enumerate(data, 1):
            if (message := block.feed(octet)) is not None:
                return self._message(message, is_short), size
        return None

    def _message(self, message: bytes, is_short: bool) -> str:
        if function := _ADAPTER_FUNCTIONS.get(message[:2]):
            is_answer = message[2:3] == b" "
            version = is_answer and message[3:] and ascii(message[3:].decode("latin-1"))
            return words("adapter:", function, is_answer and "done", version)
        return _mpi_message(mpi.unwrap(message, is_short=is_short), self._settings)


class _IbhDecoder(_S7Scanner):
    longest = _IBH_HEADER_SIZE + 255

    def read(self, data: bytes) -> Found | None:
        if len(data) < _IBH_HEADER_SIZE:
            return None
        size = _IBH_HEADER_SIZE + data[2]
        packets = mpi.IbhParser().feed(data[:size])
        return (self._packet(packets[0]), size) if packets else None

    def _packet(self, packet: mpi.IbhPacket) -> str:
        if packet.command in (mpi.IBH_SEND, mpi.IBH_RECEIVED):
            message = mpi.ibh_unwrap(packet.data, from_plc=packet.command == mpi.IBH_RECEIVED)
            return _mpi_message(message, self._settings)
        error, code = (0, packet.command) if packet.command else divmod(packet.answer, 256)
        if code not in _IBH_FUNCTIONS:
            if not self.is_in_step:
                raise S7Error("no packet starts here")
            return words(f"converter: function {code:02x}", in_hex(packet.data))
        is_taken = code == mpi.IBH_CLAIM and any(packet.data[1:])
        outcome = f"error {error:02x}" if error else "refused" if is_taken else "done"
        reference = code == mpi.IBH_CLAIM and packet.data[:1].hex()
        return words("converter:", _IBH_FUNCTIONS[code], reference, not packet.command and outcome)


def _mpi_message(message: mpi.Message, settings: S7Settings) -> str:
    kind, rest = message.body[0], message.body[1:]
    if kind == mpi.DATA and rest:
        content = f"#{rest[0]} {describe_pdu(rest[1:], settings)}"
    elif kind == mpi.ACKNOWLEDGE and rest:
        content = f"ACK #{rest[-1]}"
    else:
        content = _MPI_CONTROLS.get(kind, f"message {in_hex(message.body)}")
    return words(message.station and f"station={message.station}", content)
