"""The table in which a PLC program keeps its sequence of events: four control words, then a ring."""

import struct
from datetime import datetime
from typing import NamedTuple

from scadagw.drivers.s7.wire.errors import S7Error

HEADER = struct.Struct(">4H")
STAMP = struct.Struct(">H4BH")
ACQUIRED_AT = 4


class Header(NamedTuple):
    waiting: int
    pointer: int
    acquired: int
    capacity: int

    @classmethod
    def decode(cls, raw: bytes, event_size: int) -> "Header":
        header = cls(*HEADER.unpack(raw))
        if header.pointer >= header.capacity or HEADER.size + header.capacity * event_size > 2**16:
            raise S7Error(f"it has the pointer {header.pointer} and the limit {header.capacity}")
        return header

    @property
    def held(self) -> int:
        return min(self.waiting, self.capacity)

    @property
    def oldest(self) -> int:
        return (self.pointer - self.held) % self.capacity


def event_size(values_size: int) -> int:
    """A struct in a DB fills whole words."""
    return STAMP.size + values_size + values_size % 2


def decode_stamp(event: bytes) -> datetime | None:
    year, day, month, hour, minute, rest = STAMP.unpack_from(event)
    try:
        reading = datetime(year, month, day, hour, minute, rest >> 10, (rest & 0x3FF) * 1000)
    except ValueError:
        return None
    return reading if 1970 < year < 9999 else None


def encode_stamp(at: datetime) -> bytes:
    return STAMP.pack(at.year, at.day, at.month, at.hour, at.minute, at.second << 10 | at.microsecond // 1000)
