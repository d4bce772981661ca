"""The three frames of the link."""

import struct
from enum import IntEnum
from typing import NamedTuple

from attrs import frozen

from scadagw.drivers.iec104.wire.errors import Iec104Error

MODULUS = 32768
MAX_ASDU = 249

_START = 0x68
_HEADER = struct.Struct("<BBHH")


class Unnumbered(IntEnum):
    STARTDT_ACT = 0x07
    STARTDT_CON = 0x0B
    STOPDT_ACT = 0x13
    STOPDT_CON = 0x23
    TESTFR_ACT = 0x43
    TESTFR_CON = 0x83

    def encode(self) -> bytes:
        return _HEADER.pack(_START, 4, self, 0)


@frozen
class Supervisory:
    received: int

    def encode(self) -> bytes:
        return _HEADER.pack(_START, 4, 1, self.received << 1)


class Information(NamedTuple):
    sent: int
    received: int
    asdu: bytes

    def encode(self) -> bytes:
        return _HEADER.pack(_START, 4 + len(self.asdu), self.sent << 1, self.received << 1) + self.asdu


Frame = Unnumbered | Supervisory | Information
_UNNUMBERED = frozenset(Unnumbered)


class FrameParser:
    """There is no checksum to resynchronise on, so after an Iec104Error the connection must be closed."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_frame(self) -> Frame | None:
        buffer = self._buffer
        if buffer and buffer[0] != _START:
            raise Iec104Error(f"a frame starts with {buffer[0]:02x}, not 68")
        if len(buffer) < 2:
            return None
        if not 4 <= buffer[1] <= MAX_ASDU + 4:
            raise Iec104Error(f"a frame has the length {buffer[1]}")
        end = 2 + buffer[1]
        if len(buffer) < end:
            return None
        _, _, first, second = _HEADER.unpack_from(buffer)
        asdu = bytes(buffer[_HEADER.size : end])
        del buffer[:end]
        if asdu and not (first | second) & 1:
            return Information(first >> 1, second >> 1, asdu)
        if not asdu and first == 1 and not second & 1:
            return Supervisory(second >> 1)
        if not asdu and first in _UNNUMBERED and not second:
            return Unnumbered(first)
        raise Iec104Error("a frame's control field is malformed")
