"""MPI messages, and how the serial adapter and the IBHLink converter each wrap them."""

from functools import reduce
from operator import xor

from attrs import frozen

from scadagw.drivers.s7.wire.errors import S7Error

# The first byte of a message's body.
CONNECT, CONNECTED, CONFIRM, DATA, ACKNOWLEDGE, DISCONNECT, DISCONNECTED = (
    0xE0,
    0xD0,
    5,
    0xF1,
    0xB0,
    0x80,
    0xC0,
)
CONFIRMATION = bytes([CONFIRM, 1])

STX, DLE, NAK = b"\x02", b"\x10", b"\x15"
IDENTIFY, RESET, LEAVE_BUS = b"\x01\x0d\x02", b"\x01\x0c\x02", b"\x01\x04\x02"
CONFIGURE = b"\x01\x03\x02"
BUS_SPEEDS = {"9.6k": 0, "19.2k": 1, "187.5k": 2, "500k": 3, "1.5M": 4, "45.45k": 5, "93.75k": 6}

IBH_CLAIM, IBH_SEND, IBH_RECEIVED = 0x97, 0x82, 0x2C2

_ETX = 3
_MAX_BLOCK = 600
_IDLE_TIMES = {3: 0x64, 4: 0x96}
_IBH_HEADER_SIZE = 8


@frozen
class Message:
    """`ours` is the reference that the client chose for the connection, and `theirs` the PLC's."""

    station: int
    ours: int
    theirs: int
    body: bytes


def next_number(number: int) -> int:
    return number % 255 + 1  # 0 is only ever the first


def connect_body(kind: int, connection_type: int, rack_and_slot: int) -> bytes:
    return bytes([kind, 4, 0, 0x80, 0, 2, 0, 2, 1, 0, connection_type, rack_and_slot])


# The serial adapter.


def encode_block(message: bytes) -> bytes:
    """What follows the handshake, in 3964R."""
    block = message.replace(DLE, DLE * 2) + DLE + bytes([_ETX])
    return block + bytes([reduce(xor, block)])


class BlockParser:
    """Reads one 3964R block."""

    def __init__(self) -> None:
        self.is_empty = True
        self._message = bytearray()
        self._check = 0
        self._after_dle = self._has_ended = self._is_damaged = False

    def feed(self, octet: int) -> bytes | None:
        """The message, once it is whole. Raises S7Error at the end of a damaged block."""
        self.is_empty = False
        self._check ^= octet
        if self._has_ended or len(self._message) > _MAX_BLOCK:
            if self._check or self._is_damaged or not self._has_ended:
                raise S7Error("a block is damaged")
            return bytes(self._message)
        if self._after_dle and octet == _ETX:
            self._has_ended = True
        elif self._after_dle or octet != DLE[0]:
            self._is_damaged |= self._after_dle and octet != DLE[0]
            self._message.append(octet)
            self._after_dle = False
        else:
            self._after_dle = True
        return None


def configuration(speed: int, own: int, highest: int, *, is_short: bool) -> bytes:
    times = [0x17 if is_short else 0x27, 0, 0x9F, 1, _IDLE_TIMES.get(speed, 0x3C), 0, 0x90, 1, 0x14, 0, 0]
    return CONFIGURE + bytes([*times, 5, speed, own, highest, 5 if is_short else 2, 1, 1, 3, 0x80])


def wrap(message: Message, *, is_short: bool, from_plc: bool = False) -> bytes:
    body = message.body
    references = [message.ours, message.theirs] if from_plc else [message.theirs, message.ours]
    prefix = bytes([0x0D if body[0] == CONNECT else 0x0C, *references])
    if not is_short:
        return bytes([4, 0x80 | message.station, 0x80]) + prefix + body
    # This form names the station only when connecting.
    route = bytes([0, 1, 2, message.station])
    if body[0] == CONNECT:
        body = body[:6] + b"\x01\x06\x01\x00" + route + body[-2:]
    elif body[0] == CONNECTED:
        body = body[:4] + b"\x01\x06\x00\x02" + route + body[-4:]
    return b"\0" + prefix + body


def unwrap(data: bytes, *, is_short: bool, from_plc: bool = True) -> Message:
    """In the short form, `station` is 0 except in a connect request."""
    size = 4 if is_short else 6
    if len(data) <= size or data[0] != (0 if is_short else 4):
        raise S7Error("a message has another prefix; check `prefix`")
    first, second, body = data[size - 2], data[size - 1], data[size:]
    station = data[1] & 0x7F if not is_short else body[13] if body[0] == CONNECT and len(body) > 13 else 0
    return Message(station, first, second, body) if from_plc else Message(station, second, first, body)


# The IBHLink converter.


@frozen
class IbhPacket:
    """A packet has a `command`, or it is the `answer` to one, whose high byte is an error code."""

    number: int
    answer: int
    command: int
    data: bytes
    from_converter: bool = False

    def encode(self) -> bytes:
        ends = b"\xff\x07" if self.from_converter else b"\x07\xff"
        kinds = self.answer.to_bytes(2, "little") + self.command.to_bytes(2, "little")
        return ends + bytes([len(self.data), self.number]) + kinds + self.data


class IbhParser:
    """After an S7Error the connection must be closed."""

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[IbhPacket]:
        buffer, packets = self._buffer + data, []
        while len(buffer) >= _IBH_HEADER_SIZE:
            if buffer[:2] not in (b"\xff\x07", b"\x07\xff"):
                raise S7Error("this is not an IBHLink")
            end = _IBH_HEADER_SIZE + buffer[2]
            if len(buffer) < end:
                break
            answer, command = (int.from_bytes(buffer[at : at + 2], "little") for at in (4, 6))
            packets.append(
                IbhPacket(buffer[3], answer, command, buffer[_IBH_HEADER_SIZE:end], buffer[0] == 0xFF)
            )
            buffer = buffer[end:]
        self._buffer = buffer
        return packets


def ibh_claim(reference: int) -> bytes:
    return bytes([reference]) + b"\xff\xf0\xf0\xf0\xf0"


def ibh_wrap(message: Message, *, from_plc: bool = False) -> bytes:
    flags = [0, 0, 0x22] if from_plc else [message.body[0] == CONNECT]
    return bytes([message.ours, message.theirs, message.station, *flags, len(message.body)]) + message.body


def ibh_unwrap(data: bytes, *, from_plc: bool = True) -> Message:
    size = 7 if from_plc else 5
    if len(data) <= size or data[size - 1] != len(data) - size:
        raise S7Error("a packet's length disagrees with its message's")
    return Message(data[2], data[0], data[1], data[size:])
