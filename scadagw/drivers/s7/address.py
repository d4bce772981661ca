"""S7 addresses, as a point list spells them."""

import re
from collections.abc import Mapping
from struct import Struct

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.drivers.s7.wire.pdu import Area
from scadagw.tags.tag import Tag, TagType

MAX_BYTE = 65535


@frozen
class DataType:
    name: str
    layout: Struct
    width: str  # the letter of the addresses that can hold it


BIT = DataType("bool", Struct(">B"), "X")
REAL = DataType("real", Struct(">f"), "D")
_NUMBERS = {
    data_type.name: data_type
    for data_type in (
        DataType("byte", Struct(">B"), "B"),
        DataType("sint", Struct(">b"), "B"),
        DataType("word", Struct(">H"), "W"),
        DataType("int", Struct(">h"), "W"),
        DataType("dword", Struct(">I"), "D"),
        DataType("dint", Struct(">i"), "D"),
        REAL,
    )
}
_UNSIGNED = {"B": "byte", "W": "word", "D": "dword", "F": "real"}
_as = readers.keyed(_NUMBERS | {"bool": BIT})

_AREAS = {"I": Area.INPUTS, "E": Area.INPUTS, "Q": Area.OUTPUTS, "A": Area.OUTPUTS, "M": Area.MARKERS}
_LETTERS = {Area.INPUTS: "I", Area.OUTPUTS: "Q", Area.MARKERS: "M"}
_SYNTAX = re.compile(
    r"%?(?:DB(?P<db>[0-9]{1,9})[.:](?:DB|D(?=[XBWDF]))?|(?P<area>[IEQAMV]))"
    r"(?P<width>[XBWDF])?(?P<byte>[0-9]{1,9})(?:\.(?P<bit>[0-9]{1,9}))?"
)


@frozen
class S7Address:
    area: Area
    db: int
    start: int
    type: DataType
    bit: int | None = None

    @property
    def end(self) -> int:
        return self.start + self.type.layout.size

    def __str__(self) -> str:
        prefix = f"DB{self.db}.DB" if self.area is Area.DB else _LETTERS[self.area]
        if self.bit is not None:
            return f"{prefix}{'X' if self.area is Area.DB else ''}{self.start}.{self.bit}"
        return f"{prefix}{self.type.width}{self.start} as={self.type.name}"


def parse_address(written: str, options: Mapping[str, str], tag: Tag) -> S7Address:
    match = _SYNTAX.fullmatch(re.sub("(?<![0-9]) ", "", written).upper())
    if not match:
        raise BadValue(
            f"{written!r} is not an S7 address", "write one such as DB1.DBX4.0, DB1.DBW6, M10.1 or QB0"
        )
    area = _AREAS.get(match["area"], Area.DB)
    db = int(match["db"] or area is Area.DB)  # V memory is DB1
    width, start = match["width"] or "X", int(match["byte"])
    bit = None if match["bit"] is None else int(match["bit"])

    if area is Area.DB and not 1 <= db <= 65535:
        raise BadValue(f"there is no DB{db}", "number DBs from 1 to 65535")
    if width == "X" and bit not in range(8):
        raise BadValue(
            f"{written!r} needs a bit from 0 to 7", "end it in .0 to .7, or give a width: B, W or D"
        )
    if width != "X" and bit is not None:
        raise BadValue(
            f"{written!r} has both a width and a bit", "address the bit in its byte, as in DB1.DBX4.0"
        )
    address = S7Address(area, db, start, _data_type(width, options.get("as"), tag.type), bit)
    if address.end > MAX_BYTE + 1:
        raise BadValue(f"{written!r} lies beyond any PLC's memory", f"keep it within byte {MAX_BYTE}")
    if tag.type not in _tag_types(address.type):
        mend = f"make the tag {' or '.join(_tag_types(address.type))}, or change the address"
        raise BadValue(f"{written!r} cannot carry a tag of type {tag.type}", mend)
    return address


def _data_type(width: str, named: str | None, tag_type: TagType) -> DataType:
    if named is not None:
        data_type = _as.read(named)
        if data_type.width != width and (width, data_type) != ("F", REAL):
            raise BadValue(f"as={named} does not fit the address's width", f"use a {data_type.width} address")
        return data_type
    if width == "X":
        return BIT
    return REAL if width == "D" and tag_type is TagType.FLOAT else _NUMBERS[_UNSIGNED[width]]


def _tag_types(data_type: DataType) -> tuple[TagType, ...]:
    if data_type is BIT:
        return TagType.BOOL, TagType.DOUBLE_BIT
    if data_type is REAL:
        return TagType.FLOAT, TagType.INT
    return TagType.INT, TagType.FLOAT, TagType.DOUBLE_BIT
