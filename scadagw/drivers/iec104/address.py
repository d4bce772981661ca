"""IEC 104 addresses, as a point list spells them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from attrs import fields, frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, nearest
from scadagw.drivers.iec104.quality import LETTERS
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.types import TYPES, AsduType
from scadagw.tags.tag import Tag, TagType

_SWITCHES = (TagType.BOOL, TagType.DOUBLE_BIT)
_NUMBERS = (TagType.INT, TagType.FLOAT)
_EXTRAS = {
    "elapsed": (types.PROTECTION, types.STARTS, types.CIRCUITS),
    "transient": (types.STEP,),
    "changes": (types.PACKED,),
}
_READERS: dict[str, readers.Reader[Any]] = {
    "group": readers.integer(1, 16),
    "spontaneous": readers.boolean,
    "select": readers.boolean,
    "qualifier": readers.integer(0, 127),
    "field": readers.choice("value", "flags", *_EXTRAS, *LETTERS),
}
OPTIONS = frozenset(_READERS)

_POINT_TYPES = {each.name: each for each in TYPES.values() if each.is_monitor or each.is_command}
_SPELLINGS = {
    spelling: each
    for name, each in _POINT_TYPES.items()
    for spelling in (name, name.removesuffix("_1"), str(each.id))
}
_object_address = readers.dotted(3)


@frozen
class Options:
    group: int | None = None
    spontaneous: bool = True
    select: bool | None = None
    qualifier: int | None = None
    field: str = "value"


@frozen
class Iec104Address:
    type: AsduType
    ioa: int
    options: Options

    def __str__(self) -> str:
        values = ((field, getattr(self.options, field.name)) for field in fields(Options))
        given = [f"{field.name}={str(value).lower()}" for field, value in values if value != field.default]
        return " ".join([self.type.name, str(self.ioa), *given])


def parse_address(written: str, given: Mapping[str, str], tag: Tag) -> Iec104Address:
    name, _, number = written.upper().partition(" ")
    asdu_type = _SPELLINGS.get(name)
    if asdu_type is None or not number:
        match = nearest(name, _POINT_TYPES, likeness=0.75) if number else None
        mend = f"did you mean {match}?" if match else "write a type and an address, such as M_ME_TF_1 1001"
        raise BadValue(f"{written!r} is not an IEC 104 address", mend)
    address = Iec104Address(
        asdu_type, _object_address.read(number), _read_options(asdu_type, tuple(given.items()))
    )
    fitting = _tag_types(asdu_type, address.options.field)
    if tag.type not in fitting:
        mend = f"make the tag {' or '.join(fitting)}, or use another type"
        raise BadValue(f"{written!r} cannot carry a tag of type {tag.type}", mend)
    return address


@lru_cache(maxsize=1024)
def _read_options(asdu_type: AsduType, given: tuple[tuple[str, str], ...]) -> Options:
    family, values = asdu_type.family, {}
    for key, written in given:
        try:
            values[key] = _READERS[key].read(written)
        except BadValue as bad:
            raise BadValue(f"{key}: {bad.problem}", bad.mend) from None
        for_commands = key in ("select", "qualifier")
        if for_commands != asdu_type.is_command or (for_commands and family is types.BITS_COMMAND):
            raise BadValue(f"`{key}` does not apply to {asdu_type.name}", "remove it")
    options = Options(**values)
    if options.field in _EXTRAS and family not in _EXTRAS[options.field]:
        raise BadValue(f"{asdu_type.name} has no field {options.field}", "remove `field`")
    if options.group and (family not in types.UNTAGGED or (family is types.COUNTER and options.group > 4)):
        raise BadValue(
            f"{asdu_type.name} cannot be in group {options.group}", "counters have 1 to 4; events none"
        )
    if not family.code and (options.qualifier or 0) > 31:
        raise BadValue(f"there is no qualifier {options.qualifier}", "use one from 0 to 31")
    return options


def _tag_types(asdu_type: AsduType, field: str) -> tuple[TagType, ...]:
    if field == "transient" or field in set(LETTERS):
        return (TagType.BOOL,)
    if field != "value" or asdu_type.family.code:
        return _NUMBERS
    return _SWITCHES if asdu_type.is_command else _SWITCHES + _NUMBERS
