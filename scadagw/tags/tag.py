"""One named, typed signal."""

import math
import sys
from enum import IntEnum, StrEnum
from typing import NamedTuple

from attrs import define, field

from scadagw.config.mistakes import BadValue
from scadagw.tags.deadband import Deadband
from scadagw.tags.sample import Flag, Sample, Value

INT_MIN, INT_MAX = -(2**63), 2**63 - 1
MAX_TEXT = 4096


class DoubleBit(IntEnum):
    MOVING = 0
    OFF = 1
    ON = 2
    FAULTY = 3


class TagType(StrEnum):
    BOOL = "bool"
    DOUBLE_BIT = "double-bit"
    INT = "int"
    FLOAT = "float"
    TEXT = "text"

    def __init__(self, name: str) -> None:
        self.is_number = name in ("int", "float")
        self.is_switch = name in ("bool", "double-bit")

    def coerce(self, value: object) -> Value:
        """`value` as this type holds it. Raises BadValue rather than round, clamp or wrap."""
        if self is _FLOAT and (type(value) is float or type(value) is int) and abs(value) <= _FLOAT_MAX:
            return float(value)
        if self is TagType.TEXT:
            if isinstance(value, str) and len(value) <= MAX_TEXT and _is_unicode(value):
                return value
        elif isinstance(value, bool):
            if self is TagType.BOOL:
                return value
            if self is TagType.DOUBLE_BIT:
                return int(DoubleBit.ON if value else DoubleBit.OFF)
        elif isinstance(value, (int, float)):
            if self is TagType.FLOAT:
                if abs(value) <= _FLOAT_MAX:
                    return float(value)
            elif _WHOLE_RANGE[self][0] <= value <= _WHOLE_RANGE[self][1] and value == math.floor(value):
                return bool(value) if self is TagType.BOOL else int(value)
        raise BadValue(f"{value!r:.60} does not fit the type {self}", f"give {_EXPECTED[self]}")


def _is_unicode(text: str) -> bool:
    return text.isascii() or not any("\ud800" <= character <= "\udfff" for character in text)


_FLOAT, _FLOAT_MAX = TagType.FLOAT, sys.float_info.max
_WHOLE_RANGE = {TagType.BOOL: (0, 1), TagType.DOUBLE_BIT: (0, 3), TagType.INT: (INT_MIN, INT_MAX)}
_EXPECTED = {
    TagType.BOOL: "true or false",
    TagType.DOUBLE_BIT: "0 (moving), 1 (off), 2 (on) or 3 (faulty)",
    TagType.INT: "a whole number of up to 64 bits",
    TagType.FLOAT: "a finite number",
    TagType.TEXT: f"text of up to {MAX_TEXT} characters",
}


class Access(StrEnum):
    READ = "r"
    READ_WRITE = "rw"
    WRITE = "w"

    def __init__(self, letters: str) -> None:
        self.readable = "r" in letters
        self.writable = "w" in letters


class Extent(NamedTuple):
    """The numbers that an address can hold, and how many bits of them are significant."""

    low: float
    high: float
    bits: int


@define(eq=False, weakref_slot=False)
class Tag:
    """Change `sample` only through the registry. A tag with no `owner` is a memory tag."""

    name: str
    type: TagType
    access: Access = field(default=Access.READ, kw_only=True)
    unit: str = field(default="", kw_only=True)
    description: str = field(default="", kw_only=True)
    initial: Value | None = field(default=None, kw_only=True)
    min: float | None = field(default=None, kw_only=True)
    max: float | None = field(default=None, kw_only=True)
    max_age: float | None = field(default=None, kw_only=True)
    owner: str | None = field(default=None, kw_only=True)
    deadband: Deadband | None = field(default=None, kw_only=True)
    extent: Extent | None = field(default=None, kw_only=True)  # of its source, where that is known
    has_coils: bool = field(default=False, kw_only=True)  # its owner has addresses for trip or close
    is_status: bool = field(default=False, kw_only=True)
    sample: Sample = field(default=Sample(None, Flag.NEVER_READ, 0), init=False)


Change = tuple[Tag, Sample]
