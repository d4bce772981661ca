"""S7 addresses, as a point list spells them."""

import re
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from attrs import define

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.wire import soe, values
from scadagw.drivers.s7.wire.pdu import ELEMENT_SIZES, WORD_AREAS, Area
from scadagw.drivers.s7.wire.values import BIT, CALENDARS, NUMBERS, DataType
from scadagw.tags.tag import Tag, TagType

MAX_BYTE = 65535
OPTIONS = frozenset({"as", "values"})

# In the order of their numbers in a numeric address: the area on an S7-300 and on an S7-200.
_AREAS: dict[str, tuple[Area | None, Area]] = {
    "S": (None, Area.SEQUENCE),
    "SM": (None, Area.SPECIAL),
    "AI": (Area.PERIPHERALS, Area.ANALOG_INPUTS),
    "AQ": (Area.PERIPHERALS, Area.ANALOG_OUTPUTS),
    "C": (Area.COUNTERS, Area.COUNTERS_200),
    "T": (Area.TIMERS, Area.TIMERS_200),
    "I": (Area.INPUTS, Area.INPUTS),
    "Q": (Area.OUTPUTS, Area.OUTPUTS),
    "M": (Area.MARKERS, Area.MARKERS),
    "V": (Area.DB, Area.DB),
    "HC": (None, Area.HIGH_SPEED_COUNTERS),
}
_ALIASES = {"E": "I", "A": "Q", "Z": "C", "PI": "AI", "PE": "AI", "PQ": "AQ", "PA": "AQ"}
_ELEMENTS = {
    Area.COUNTERS: values.COUNTER,
    Area.TIMERS: NUMBERS["s5time"],
    Area.COUNTERS_200: values.COUNTER_200,
    Area.TIMERS_200: values.LONG_200,
    Area.HIGH_SPEED_COUNTERS: values.LONG_200,
}
# In bytes, on the largest CPUs of the family.
_SIZES_200 = {"S": 32, "SM": 2048, "AI": 112, "AQ": 112, "C": 256 * 3, "T": 256 * 5, "HC": 6 * 5, "V": 20480}
_SIZES_200 |= dict.fromkeys("IQM", 32)
_WIDTHS = {"X": "bool", "B": "byte", "W": "word", "D": "dword", "F": "real", "S": "string", "S5T": "s5time"}
_NUMBERED_TYPES = dict(enumerate(["", "bool", "byte", "word", "int", "dword", "dint", "real", "string"]))
_NUMBERED_TYPES[12] = "s5time"
_NUMBERED_SOE = 90
_as = readers.choice("bool", *NUMBERS, *CALENDARS)
_event_values = readers.integer(1, 1000)

_N = "[0-9]{1,9}"
_WIDTH = "S5T|[XBWDFS]"
_SYMBOLIC = re.compile(
    rf"(?:(?P<station>{_N}):)?%?"
    rf"(?:DB(?P<db>{_N})[.:](?:DB|D(?={_WIDTH}))?|(?P<letters>{'|'.join([*_AREAS, *_ALIASES])}))"
    rf"(?P<width>SOE|{_WIDTH})?(?P<offset>{_N})(?:\.(?P<bit>{_N})|\[(?P<length>{_N})\])?"
)
_NUMERIC = re.compile(rf"({_N})[.,]({_N})[.,]({_N})[.,]({_N})(?:[.,]({_N})|\[({_N})\])?")


@define(unsafe_hash=True, weakref_slot=False)  # never changed; freezing it would slow a long list's loading
class S7Address:
    """In an event table, `event_value` is which of each event's `event_values` this is."""

    letters: str
    area: Area
    db: int
    start: int
    type: DataType
    bit: int | None = None
    station: int | None = None
    event_value: int | None = None
    event_values: int | None = None
    is_length_assumed: bool = False

    @property
    def end(self) -> int:
        return self.start + self.type.size

    def __str__(self) -> str:
        if self.event_value is not None:
            return f"DB{self.db}.SOE{self.event_value} as={self.type.name}"
        if self.area in ELEMENT_SIZES:
            return f"{self.letters}{self.start // self.type.size}"
        prefix = f"DB{self.db}.DB" if self.area is Area.DB else self.letters
        if self.bit is not None:
            return f"{prefix}{'X' if self.area is Area.DB else ''}{self.start}.{self.bit}"
        if isinstance(self.type, values.StringType):
            return f"{prefix}S{self.start}{self.type.name.removeprefix('string')}"
        return f"{prefix}{ {2: 'W', 4: 'D'}.get(self.type.size, 'B') }{self.start} as={self.type.name}"


class _Parts(NamedTuple):
    """What either form says. `type_name` is empty where it leaves the type to the area."""

    station: int | None
    letters: str
    db: int
    type_name: str
    offset: int
    bit: int | None
    length: int | None
    is_event: bool


def parse_address(written: str, options: Mapping[str, str], tag: Tag, settings: S7Settings) -> S7Address:
    parts = _split(written, tag)
    area = _AREAS[parts.letters][settings.is_s7_200]
    if area is None:
        raise BadValue(f"only an S7-200 has the area {parts.letters}", 'set family = "s7-200", if it is one')
    if area is Area.DB and not 1 <= parts.db <= (1 if settings.is_s7_200 else 65535):
        mend = "an S7-200 has only DB1, its V memory" if settings.is_s7_200 else "number DBs from 1 to 65535"
        raise BadValue(f"there is no DB{parts.db}", mend)
    if "values" in options and not parts.is_event:
        raise BadValue("`values` is for event tables", "remove it")
    if area in _ELEMENTS:
        data_type, start, bit = _element(parts, area, options)
    elif parts.is_event:
        data_type, start, bit = _event_value(parts, options, tag, settings)
    else:
        data_type, start, bit = _memory(written, parts, area, options, tag, settings)
    if start + data_type.size > MAX_BYTE + 1:
        raise BadValue(f"{written!r} lies beyond any PLC's memory", f"keep it within byte {MAX_BYTE}")
    if settings.is_s7_200 and start + data_type.size > _SIZES_200[parts.letters]:
        raise BadValue(f"{written!r} lies beyond any S7-200's area {parts.letters}", "check the address")
    if tag.type not in _tag_types(data_type):
        mend = f"make the tag {' or '.join(_tag_types(data_type))}, or change the address"
        raise BadValue(f"{written!r} cannot carry a tag of type {tag.type}", mend)
    count = _event_values.read(options["values"]) if "values" in options else None
    where = parts.letters, area, parts.db, start, data_type, bit, parts.station or None
    is_length_assumed = parts.type_name == "string" and parts.length is None
    return S7Address(*where, parts.offset if parts.is_event else None, count, is_length_assumed)


def _split(written: str, tag: Tag) -> _Parts:
    text = (re.sub("(?<![0-9]) ", "", written) if " " in written else written).upper()
    if numeric := _NUMERIC.fullmatch(text):
        station, kind, db, offset = map(int, numeric.groups()[:4])
        type_number, area = divmod(kind, 100)
        if type_number not in _NUMBERED_TYPES or (area >= len(_AREAS) and area != _NUMBERED_SOE):
            raise BadValue(f"{kind} is no type and area", "write the type times 100, plus the area")
        letters = "V" if area == _NUMBERED_SOE else list(_AREAS)[area]
        if db and letters != "V":
            raise BadValue(f"the area {letters} has no DB number", "make the third number 0")
        bit, length = map(_optional, numeric.groups()[4:])
        type_name = _NUMBERED_TYPES[type_number]
        return _Parts(station, letters, db, type_name, offset, bit, length, area == _NUMBERED_SOE)
    match = _SYMBOLIC.fullmatch(text)
    if not match or (match["width"] == "SOE" and not match["db"]):
        raise BadValue(
            f"{written!r} is not an S7 address", "write one such as DB1.DBX4.0, DB1.DBW6, M10.1 or QB0"
        )
    letters = _ALIASES.get(match["letters"], match["letters"] or "V")
    is_real = match["width"] == "D" and tag.type is TagType.FLOAT
    return _Parts(
        _optional(match["station"]),
        letters,
        int(match["db"] or letters == "V"),
        "real" if is_real else _WIDTHS.get(match["width"], ""),
        int(match["offset"]),
        _optional(match["bit"]),
        _optional(match["length"]),
        match["width"] == "SOE",
    )


def _optional(digits: str | None) -> int | None:
    return None if digits is None else int(digits)


def _element(parts: _Parts, area: Area, options: Mapping[str, str]) -> tuple[DataType, int, None]:
    data_type = _ELEMENTS[area]
    is_plain = parts.bit is None and parts.length is None and "as" not in options
    if not is_plain or parts.type_name not in ("", "word", "int", data_type.name):
        raise BadValue(
            f"the area {parts.letters} has a type of its own", f"write {parts.letters}{parts.offset}"
        )
    return data_type, parts.offset * data_type.size, None


def _event_value(
    parts: _Parts, options: Mapping[str, str], tag: Tag, settings: S7Settings
) -> tuple[DataType, int, int | None]:
    name = _as.read(options["as"]) if "as" in options else parts.type_name
    if name not in ("bool", *NUMBERS) or parts.bit is not None or parts.length is not None:
        raise BadValue("an event's value needs a plain type", "write it as in DB5.SOE0 as=int")
    if name == "bool":
        return BIT, soe.STAMP.size + parts.offset // 8, parts.offset % 8
    return NUMBERS[name], soe.STAMP.size + parts.offset * NUMBERS[name].size, None


def _memory(
    written: str, parts: _Parts, area: Area, options: Mapping[str, str], tag: Tag, settings: S7Settings
) -> tuple[DataType, int, int | None]:
    is_analog = parts.letters in ("AI", "AQ")
    name = parts.type_name or ("bool" if parts.bit is not None else "word" if is_analog else "byte")
    data_type = _named(name, parts.length, tag, settings)
    if "as" in options:
        given, data_type = data_type, _named(_as.read(options["as"]), None, tag, settings)
        # No letter stands for a type of more than four bytes.
        is_wide = data_type.size > 4 and name in ("byte", "dword", "real")
        if not is_wide and (
            data_type.size != given.size or name == "string" or (given is BIT) != (data_type is BIT)
        ):
            raise BadValue(
                f"as={options['as']} does not fit the address's width", "change the one or the other"
            )
    if area in WORD_AREAS and (data_type.size != 2 or parts.offset % 2 or parts.bit is not None):
        raise BadValue("an analog channel is a word at an even address", f"write it as {parts.letters}W0")
    if parts.bit is None and data_type is not BIT:
        return data_type, parts.offset, None
    if data_type.code not in set("BbHhIi"):
        raise BadValue(f"{written!r} is not a whole number, so it has no bits", "remove the bit")
    last = data_type.size * 8 - 1
    if parts.bit is None or parts.bit > last:
        mend = f"end it in .0 to .{last}, or give a width: B, W or D"
        raise BadValue(f"{written!r} needs a bit from 0 to {last}", mend)
    # Bit 0 of a word is in its last byte.
    return BIT, parts.offset + data_type.size - 1 - parts.bit // 8, parts.bit % 8


def _named(name: str, length: int | None, tag: Tag, settings: S7Settings) -> DataType:
    if length is not None and (name != "string" or not 1 <= length <= values.MAX_STRING):
        raise BadValue(
            f"it cannot have the length {length}", f"only a string has one, of 1 to {values.MAX_STRING}"
        )
    if name == "string" and length is None and settings.legacy_strings:
        return values.string_type(values.LEGACY_STRING, 0)
    if name == "string":
        return values.string_type(length or settings.string_length, 1 if settings.is_s7_200 else 2)
    if name in CALENDARS:
        return values.calendar_type(name, settings.timezone, as_text=tag.type is TagType.TEXT)
    return BIT if name == "bool" else NUMBERS[name]


@cache
def _tag_types(data_type: DataType) -> tuple[TagType, ...]:
    if data_type is BIT:
        return TagType.BOOL, TagType.DOUBLE_BIT
    if not data_type.code:
        return (TagType.TEXT,)
    if data_type.code in "fd":
        return TagType.FLOAT, TagType.INT
    return TagType.INT, TagType.FLOAT, TagType.DOUBLE_BIT
