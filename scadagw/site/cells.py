"""A driver's cell: addresses separated by |, each followed by key=value options."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Place, suggest
from scadagw.drivers.context import DriverConfig
from scadagw.drivers.routing import COILS
from scadagw.tags.binding import Binding, Use
from scadagw.tags.command import MAX_PULSE
from scadagw.tags.deadband import deadband_reader
from scadagw.tags.scaling import UNSCALED, Scaling
from scadagw.tags.tag import Access, Tag

MAX_ADDRESSES = 16

_SHARED_OPTIONS: dict[str, readers.Reader[Any]] = {
    "station": readers.dotted(2),
    "dir": readers.keyed({"in": True, "out": False}),
    "scale": readers.number,
    "offset": readers.number,
    "invert": readers.boolean,
    "deadband": deadband_reader,
    "scan": readers.duration,
    "use": readers.member(Use),
    "pulse": readers.duration_up_to(MAX_PULSE),
    "access": readers.member(Access),
}
_NUMBER_OPTIONS = ("scale", "offset", "deadband")
_SWITCH_OPTIONS = ("invert", "pulse")
_SPACED_EQUALS = re.compile(r"\s*=\s*")


def read_cell(cell: str, tag: Tag, driver: DriverConfig[Any, Any], place: Place) -> list[Binding[Any]]:
    """The addresses that are right. The mistakes of the others are reported."""
    parts = cell.split("|")
    if len(parts) > MAX_ADDRESSES:
        driver.scope.findings.error(
            place, f"{driver.name}: too many addresses", f"give at most {MAX_ADDRESSES}"
        )
        return []
    bindings = []
    for part in parts:
        mistakes: list[BadValue] = []
        binding = _read_address(part.strip(), tag, driver, place, mistakes)
        for bad in mistakes:
            driver.scope.findings.error(place, f"{driver.name}: {bad.problem}", bad.mend)
        if binding and not mistakes:
            bindings.append(binding)
    return bindings


def _read_address(
    written: str, tag: Tag, driver: DriverConfig[Any, Any], place: Place, mistakes: list[BadValue]
) -> Binding[Any] | None:
    address_text, options = _split(written, mistakes)
    shared: dict[str, Any] = {}
    own: dict[str, str] = {}
    for key, value in options.items():
        if key in driver.type.options:
            own[key] = value
        elif key in _SHARED_OPTIONS:
            try:
                shared[key] = _read_option(key, value)
            except BadValue as bad:
                mistakes.append(BadValue(f"{key}: {bad.problem}", bad.mend))
        else:
            known = [*_SHARED_OPTIONS, *sorted(driver.type.options)]
            mistakes.append(BadValue(f"unknown option {key!r}", suggest(key, known)))
    try:
        address = driver.type.parse_address(address_text, own, tag, driver.settings)
    except BadValue as bad:
        mistakes.append(bad)
        return None
    is_inbound = shared.pop("dir", driver.type.owns_tags)
    if is_inbound != driver.type.owns_tags and not driver.type.goes_both_ways(driver.settings):
        mistakes.append(BadValue("values flow only one way in this driver", "remove `dir`"))
    binding = Binding(
        tag=tag,
        address=address,
        written=written,
        column=_column(place.file, place.column),
        line=place.line,
        access=tag.access,
        is_inbound=is_inbound,
    )
    if (use := driver.type.implied_use(address)) is Use.STATUS:
        binding.use = use  # by itself it needs no check
    elif use:
        shared.setdefault("use", use)
    station = driver.type.implied_station(address)
    if station is not None and shared.setdefault("station", station) != station:
        mistakes.append(BadValue("the address names another station than `station`", "remove one"))
    if shared:
        mistakes += _apply_options(binding, shared)
    return binding


@lru_cache(maxsize=1024)
def _column(file: str, number: int) -> Place:
    return Place(file, 0, number)


@lru_cache(maxsize=1024)
def _read_option(key: str, value: str) -> object:
    return _SHARED_OPTIONS[key].read(value)


def _split(written: str, mistakes: list[BadValue]) -> tuple[str, dict[str, str]]:
    if "=" not in written and "invert" not in written.lower():
        return " ".join(written.split()), {}
    address: list[str] = []
    options: dict[str, str] = {}
    for word in _SPACED_EQUALS.sub("=", written).split():
        key, equals, value = word.partition("=")
        key = key.lower()
        if key == "invert" and not equals:
            equals, value = "=", "true"
        if not equals and not options:
            address.append(word)
        elif not value:
            mistakes.append(
                BadValue(f"{word!r} is not an option", "write key=value, with no space in the value")
            )
        elif key in options:
            mistakes.append(BadValue(f"{key!r} is given twice", "remove one"))
        else:
            options[key] = value
    return " ".join(address), options


def _apply_options(binding: Binding[Any], options: dict[str, Any]) -> Iterator[BadValue]:
    tag = binding.tag
    for key in options:
        if (key in _NUMBER_OPTIONS and not tag.type.is_number) or (
            key in _SWITCH_OPTIONS and not tag.type.is_switch
        ):
            yield BadValue(f"`{key}` does not apply to a tag of type {tag.type}", "remove it")
    scaling = Scaling(options.pop("scale", 1), options.pop("offset", 0), options.pop("invert", False))
    if scaling.scale == 0:
        yield BadValue("a scale of 0 would lose the value", "use another number")
    binding.scaling = UNSCALED if scaling == UNSCALED else scaling
    for key, value in options.items():
        setattr(binding, key, value)

    if tag.access not in (Access.READ_WRITE, binding.access):
        yield BadValue(
            f"access={binding.access} goes beyond the row's {tag.access}", "widen the row's `access`"
        )
    if binding.use in COILS and not tag.type.is_switch:
        yield BadValue(f"a tag of type {tag.type} cannot {binding.use}", "use use=command")
    if not binding.carries_commands and (binding.pulse or not binding.carries_values):
        what = "`pulse`" if binding.pulse else repr(binding.written)
        mend = "move it to the command's address" if binding.access.writable else "set `access` to rw or w"
        yield BadValue(f"{what} is for commands, and this address takes none", mend)
    if not binding.carries_values and (binding.deadband or binding.scan):
        yield BadValue(
            f"{binding.written!r} carries no value to scan or filter", "remove `deadband` and `scan`"
        )
