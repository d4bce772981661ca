"""DNP3 addresses, as a point list spells them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, suggest
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.wire.application import IIN, Qualifier
from scadagw.drivers.dnp3.wire.objects import ANALOG_COMMAND, GROUPS, RELAY_COMMAND, VARIATIONS
from scadagw.tags.tag import Tag, TagType

MAX_INDEX = 65535

control_mode = readers.choice("select", "direct", "no-ack")
_event_class = readers.keyed({"1": 1, "2": 2, "3": 3, "0": 0, "none": 0})
_OPTIONS: dict[str, tuple[str, readers.Reader[Any]]] = {
    "class": ("event_class", _event_class),
    "variation": ("variation", readers.integer(1, 12)),
    "event_variation": ("event_variation", readers.integer(1, 8)),
    "frozen_class": ("frozen_class", _event_class),
    "events": ("events", readers.choice("changes", "writes", "bits")),
    "untimed": ("untimed", readers.choice("never", "only", "also")),
    "hold": ("hold", readers.boolean),
    "qualifier": ("qualifier", readers.keyed({f"{code:02x}": code for code in Qualifier})),
    "control": ("control", control_mode),
    "command_variation": ("command_variation", readers.integer(1, 4)),
    "field": ("field", readers.choice("value", "flags", "time")),
}
SHARED_OPTIONS = frozenset({"class", "variation", "event_variation"})
OUTSTATION_OPTIONS = SHARED_OPTIONS | {"frozen_class", "events", "untimed", "hold"}
MASTER_OPTIONS = SHARED_OPTIONS | {"qualifier", "control", "command_variation", "field"}

_POINT = re.compile(r"([A-Z]+) ?([0-9]{1,9})")
_NUMERIC = re.compile(r"([0-9]{1,3})\.([0-9]{1,2})\.([0-9]{3,5})\.([0-9]{1,9})")
_INDICATIONS = {name.lower(): bit for name, bit in IIN.__members__.items()}
_INDICATIONS |= {f"{number // 8 + 1}.{number % 8}": IIN(1 << number) for number in range(14)}
_indication = readers.keyed(_INDICATIONS)


@frozen(cache_hash=True)
class Options:
    """What a cell says beyond the address. None leaves the choice to the driver."""

    event_class: int | None = None
    variation: int | None = None
    event_variation: int | None = None
    frozen_class: int | None = None
    events: str = "changes"
    untimed: str = "never"
    hold: bool = False
    qualifier: int | None = None
    control: str | None = None
    command_variation: int | None = None
    field: str = "value"
    commands_only: bool = False


@frozen(weakref_slot=False)
class PointAddress:
    kind: Kind
    index: int
    options: Options

    def __str__(self) -> str:
        values = {
            key: (getattr(self.options, name), name, reader) for key, (name, reader) in _OPTIONS.items()
        }
        given = [
            f"{key}={r.show(value)}"
            for key, (value, name, r) in values.items()
            if value != getattr(_PLAIN, name)
        ]
        return " ".join([self.kind.name, str(self.index), *given]).replace("=True", "=true")


@frozen
class IndicationAddress:
    bit: IIN

    def __str__(self) -> str:
        return f"IIN {_indication.show(self.bit)}"


Dnp3Address = PointAddress | IndicationAddress
_PLAIN = Options()


def parse_address(written: str, given: Mapping[str, str], tag: Tag) -> Dnp3Address:
    text = written.upper()
    if text.startswith("IIN"):
        if given or tag.type is not TagType.BOOL:
            raise BadValue(
                "an indication bit is a plain bool", "make the tag a bool, and give no DNP3 options"
            )
        return IndicationAddress(_indication.read(text.removeprefix("IIN")))
    implied: tuple[tuple[str, object], ...] = ()
    if match := _POINT.fullmatch(text):
        if match[1] not in kinds.BY_NAME:
            raise BadValue(f"{match[1]!r} is not a kind of DNP3 point", suggest(match[1], kinds.BY_NAME))
        kind, index = kinds.BY_NAME[match[1]], int(match[2])
    elif match := _NUMERIC.fullmatch(text):
        (kind, implied), index = _from_numbers(int(match[1]), int(match[2]), int(match[3])), int(match[4])
    else:
        mend = f"write one of {', '.join(kinds.BY_NAME)} and an index, such as AI 0"
        raise BadValue(f"{written!r} is not a DNP3 address", mend)
    if index > MAX_INDEX:
        raise BadValue(f"there is no index {index}", f"number points from 0 to {MAX_INDEX}")
    options = _read_options(kind, tuple(given.items()), implied)
    fitting = kind.tag_types if options.field == "value" else (TagType.INT,)
    if tag.type not in fitting:
        mend = f"make the tag {' or '.join(fitting)}, or use another kind of point"
        raise BadValue(f"{written!r} cannot carry a tag of type {tag.type}", mend)
    return PointAddress(kind, index, options)


@lru_cache(maxsize=1024)
def _read_options(
    kind: Kind, given: tuple[tuple[str, str], ...], implied: tuple[tuple[str, Any], ...]
) -> Options:
    values = dict(implied)
    for key, written in given:
        name, reader = _OPTIONS[key]
        try:
            values[name] = reader.read(written)
        except BadValue as bad:
            raise BadValue(f"{key}: {bad.problem}", bad.mend) from None
    options = Options(**values)
    for group, number in (
        (kind.static_group, options.variation),
        (kind.event_group, options.event_variation),
    ):
        if number is not None and kind is kinds.STR:
            raise BadValue("a string's variation is its length", "remove the variation")
        if number is not None and (group, number) not in VARIATIONS:
            known = ", ".join(map(str, GROUPS[group][1]))
            raise BadValue(f"group {group} has no variation {number}", f"use one of: {known}")
    applies_to = {
        "frozen_class": tuple(kinds.FROZEN),
        "hold": kinds.COUNTERS + kinds.ANALOG_INPUTS + (kinds.AO,),
        "control": kinds.OUTPUTS,
        "command_variation": (kinds.AO,),
        "untimed": tuple(other for other in kinds.KINDS if other is not kinds.STR),
    }
    for key, _ in given:
        if kind not in applies_to.get(key, kinds.KINDS):
            raise BadValue(f"`{key}` does not apply to {kind.name}", "remove it")
    return options


def _from_numbers(n1: int, function: int, n3: int) -> tuple[Kind, tuple[tuple[str, object], ...]]:
    """Elipse's N1.N2.N3: 100 for every write + 10 * event type + class; function; 100 * group + variation."""
    group, variation = divmod(n3, 100)
    if group in (RELAY_COMMAND, ANALOG_COMMAND) and 2 <= function <= 6:
        return kinds.BO if group == RELAY_COMMAND else kinds.AO, (("commands_only", True),)
    kind = kinds.BY_STATIC_GROUP.get(group) or kinds.BY_EVENT_GROUP.get(group)
    every_write, event_type, event_class = n1 // 100, n1 // 10 % 10, n1 % 10
    if kind is None or function != 1 or every_write > 1 or event_type > 3 or event_class > 3:
        raise BadValue(
            f"{n1}.{function}.{n3} is not a data point", "for a special tag, use a status tag by name"
        )
    implied: dict[str, object] = {"event_class": event_class if event_type else 0}
    if kind is not kinds.STR:
        implied["variation" if group == kind.static_group else "event_variation"] = variation or None
        implied["untimed"] = {1: "only", 3: "also"}.get(event_type, "never")
    if every_write:
        implied["events"] = "writes"
    return kind, tuple(implied.items())
