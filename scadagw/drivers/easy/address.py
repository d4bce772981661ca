"""Easy addresses, as a point list spells them, and their values."""

import re
from collections.abc import Mapping

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, nearest, suggest
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.wire import memory
from scadagw.drivers.easy.wire.frames import MAX_DATA, EasyError
from scadagw.drivers.easy.wire.memory import COMMANDS, FIELDS, Field, Object
from scadagw.tags.tag import Tag, TagType

OPTIONS = frozenset({"size"})

_NUMBER = "[0-9a-f]{1,4}h|[0-9]{1,5}"
_RAW = re.compile(rf"([a-z]+):({_NUMBER})(?:\.([0-7]))?")
_NUMERIC = re.compile(rf"([0-9]{{1,3}})[.,]({_NUMBER})(?:[.,]({_NUMBER})(?:[.,]0)?)?")
_CLOCK_TEXT = re.compile(rf"({'|'.join(memory.DAYS)}) ([01]?[0-9]|2[0-3]):([0-5][0-9])")
_OBJECTS = {place.name.lower(): place for place in Object}
_COMMAND_NAMES = {code: name for name, code in COMMANDS.items()}
_SIZE_KEYS = {
    Object.DISPLAY: "display_size",
    Object.SPECIAL: "order_book_size",
    Object.BOOK: "order_book_size",
}
_size = readers.integer(1, MAX_DATA)
_LONGEST_NUMBER = 4


@frozen
class CommandAddress:
    name: str
    station: int | None = None

    def __str__(self) -> str:
        return f"command:{self.name}"


@frozen
class FieldAddress:
    name: str
    field: Field
    is_text: bool
    station: int | None = None

    def __str__(self) -> str:
        return self.name

    def decode(self, raw: bytes) -> int | str:
        """Raises EasyError."""
        if self.is_text and self.name not in memory.AS_TEXT:
            return raw.partition(b"\0")[0].decode("latin-1").rstrip()
        number = self.field.decode(raw)
        if number > memory.HIGHEST.get(self.name, number):
            raise EasyError(f"{number} is out of range")
        return memory.AS_TEXT[self.name](number) if self.is_text else number

    def from_text(self, text: str) -> int:
        """The number that the field holds for a text. Raises EasyError."""
        if self.field is memory.CLOCK:
            match = _CLOCK_TEXT.fullmatch(text.strip().title())
            if not match:
                raise EasyError('it takes a time such as "Mon 12:00"')
            return memory.DAYS.index(match[1]) * 1440 + int(match[2]) * 60 + int(match[3])
        if len(text) > self.field.size or not (text.isascii() and text.isprintable()):
            raise EasyError(f"it holds {self.field.size} printable ASCII characters")
        return int.from_bytes(text.encode().ljust(self.field.size), "little")


EasyAddress = CommandAddress | FieldAddress


def parse_address(written: str, options: Mapping[str, str], tag: Tag, settings: EasySettings) -> EasyAddress:
    text, station = written.lower(), None
    if numeric := _NUMERIC.fullmatch(text):
        station, kind = int(numeric[1]) or None, _number(numeric[2])
        if kind >= len(Object) and _number(numeric[3] or "0"):
            raise BadValue("a command has no offset", "make the third number 0")
        text = f"{Object(kind).name.lower()}:{numeric[3] or 0}" if kind < len(Object) else f"command:{kind}"
    raw = _RAW.fullmatch(text)
    is_raw = raw is not None and raw[1] in _OBJECTS
    if "size" in options and not (raw and is_raw and raw[3] is None):
        raise BadValue("`size` is for raw bytes, such as image:1Ch", "remove it")
    address: EasyAddress
    if text.startswith("command:"):
        address = CommandAddress(_command(text.removeprefix("command:")), station)
    elif raw and is_raw:
        place, offset, size = _OBJECTS[raw[1]], _number(raw[2]), _size.read(options.get("size", 1))
        if offset + size > settings.size_of(place):
            mend = f"check the offset{f', or `{_SIZE_KEYS[place]}`' if place in _SIZE_KEYS else ''}"
            raise BadValue(f"{written!r} lies beyond the {settings.size_of(place)} bytes of {raw[1]}", mend)
        field = memory.raw_field(place, offset, size, int(raw[3]) if raw[3] else None)
        name = f"{raw[1]}:{offset:X}h" + (f".{raw[3]}" if raw[3] else f" size={size}")
        address = FieldAddress(name, field, tag.type is TagType.TEXT, station)
    elif text in FIELDS:
        address = FieldAddress(text, FIELDS[text], tag.type is TagType.TEXT)
    else:
        match = nearest(text, FIELDS, likeness=0.8)
        mend = (
            f"did you mean {match}?" if match else "write one such as I3, T1.value, image:16h or command:stop"
        )
        raise BadValue(f"{written!r} is not an Easy address", mend)
    if tag.type not in _tag_types(address):
        mend = f"make the tag {' or '.join(_tag_types(address))}, or change the address"
        raise BadValue(f"{written!r} cannot carry a tag of type {tag.type}", mend)
    return address


def _number(text: str) -> int:
    return int(text[:-1], 16) if text.endswith("h") else int(text)


def _command(text: str) -> str:
    name = _COMMAND_NAMES.get(_number(text), text) if re.fullmatch(_NUMBER, text) else text
    if name not in COMMANDS:
        raise BadValue(f"there is no command {text!r}", suggest(text, list(COMMANDS)))
    return name


def _tag_types(address: EasyAddress) -> tuple[TagType, ...]:
    if isinstance(address, CommandAddress) or address.field.width == 1:
        return (TagType.BOOL,)
    if address.field.size > _LONGEST_NUMBER:
        return (TagType.TEXT,)
    has_text = address.name in memory.AS_TEXT or address.name not in FIELDS
    return (TagType.INT, TagType.FLOAT, *([TagType.TEXT] if has_text else []))
