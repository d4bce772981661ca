"""A site in the making, with notes on where it departs from its original."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from itertools import count
from pathlib import Path

from attrs import Factory, define, frozen

from scadagw.config.mistakes import BadValue, Place
from scadagw.site.pointlist import GATEWAY, MAX_NAME
from scadagw.tags.scaling import UNSCALED, Scaling
from scadagw.tags.tag import Access, TagType

Setting = str | int | bool | list[int]


class Remark(StrEnum):
    LEFT_OUT = "left out"
    ASSUMED = "assumed"
    CHANGED = "changed"
    WRITABLE = "writable"
    WARNING = "warning"


@frozen
class Medium:
    """`key` is connect, listen or serial."""

    key: str
    address: str


@define(eq=False)
class Driver:
    """`assumed` has the reason for each key whose value is a guess."""

    name: str
    place: Place
    keys: dict[str, Setting]
    stations: dict[int, dict[str, Setting]] = Factory(dict)
    assumed: dict[str, str] = Factory(dict)

    def assume(self, key: str, value: Setting, reason: str) -> None:
        self.keys[key] = value
        self.assumed[key] = reason

    def set_medium(self, given: Medium | None, usual: str) -> None:
        """A guessed port or host could be another device's, so a stand-in leads nowhere."""
        stand_ins = {
            "serial": f"unset-{self.name}",
            "connect": f"{self.name.replace('_', '-')}.invalid",
            "listen": "127.0.0.1:0",
        }
        if given:
            self.keys[given.key] = given.address
        else:
            self.assume(usual, stand_ins[usual], f"a stand-in; set it, or import with --{usual}")

    def set_master(self, given: int | None, stations: set[int], reason: str) -> None:
        if given is None:
            self.assume("master", next(address for address in count(1) if address not in stations), reason)
        else:
            self.keys["master"] = given


@define(eq=False, kw_only=True)
class Row:
    """A row with no `type` is a status tag's. `fallbacks` are tried in turn if `access` is refused."""

    place: Place
    name: str
    type: TagType | None
    access: Access = Access.READ
    fallbacks: tuple[Access, ...] = ()
    unit: str = ""
    description: str = ""
    initial: str = ""
    cells: Mapping[Driver, str] = Factory(dict)


def address(text: str, scaling: Scaling = UNSCALED, /, **options: object) -> str:
    """One address of a cell. An option that is None is left to its default, and `class_` stands for class."""
    if scaling != UNSCALED:
        options |= {"scale": scaling.scale, "offset": scaling.offset or None}
    given = {key.rstrip("_"): value for key, value in options.items() if value is not None}
    return " ".join([text, *(f"{key}={_shown(value)}" for key, value in given.items())])


def seconds(value: float) -> str:
    return f"{value:.15g}s" if value >= 1 else f"{value * 1000:.3f}".rstrip("0").rstrip(".") + "ms"


def _shown(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


class Draft:
    def __init__(self, source: Path) -> None:
        self.source = source
        self.name = source.stem
        self.drivers: list[Driver] = []
        self.rows: list[Row] = []
        self._tag_names = _Names()
        self._driver_names = _Names()
        self._notes: dict[tuple[Place, Remark, str], dict[str, None]] = {}

    def add_driver(self, name: str, place: Place, driver_type: str) -> Driver:
        name = self._driver_names.claim(re.sub("[^a-z0-9]+", "_", name.lower())[:40].strip("_"))
        self.drivers.append(driver := Driver(name, place, {"type": driver_type}))
        return driver

    def add_row(self, row: Row) -> None:
        """Renames it, if a point list would not take its name."""
        if row.type is not None:
            written, row.name = row.name, self._tag_names.claim(self._legal(row.name))
            if row.name != written:
                self.note(row.place, Remark.CHANGED, "renamed, to be a tag name of its own", row.name)
        self.rows.append(row)

    def _legal(self, written: str) -> str:
        name = re.sub(r"[^\w./-]+", "_", unicodedata.normalize("NFC", written))[: MAX_NAME - 10].strip("_")
        owner, _, rest = name.casefold().partition(".")
        is_ours = owner == GATEWAY or (rest.startswith("io.") and any(owner == d.name for d in self.drivers))
        return f"_{name}" if is_ours or not name else name

    def note(self, place: Place, remark: Remark, text: str, tag: str | None = None) -> None:
        """One note covers all the tags of a line that it applies to."""
        tags = self._notes.setdefault((Place(place.file, place.line), remark, text), {})
        if tag is not None:
            tags[tag] = None

    @contextmanager
    def carrying(self, place: Place, tag: str | None = None) -> Iterator[None]:
        """What raises BadValue in here is noted as left out."""
        try:
            yield
        except BadValue as bad:
            self.note(place, Remark.LEFT_OUT, str(bad), tag)

    def notes(self) -> Iterator[tuple[Place, Remark, str]]:
        for (place, remark, text), tags in sorted(self._notes.items(), key=lambda note: note[0][0]):
            names = list(tags)
            about = ", ".join(names) if len(names) < 3 else f"{len(names)} tags, {names[0]} to {names[-1]}"
            yield place, remark, f"{about}: {text}" if about else text


class _Names:
    """Numbers a name that is taken, in any case."""

    def __init__(self) -> None:
        self._last_number: dict[str, int] = {}

    def claim(self, wanted: str) -> str:
        name, key = wanted, wanted.casefold()
        while name.casefold() in self._last_number:
            self._last_number[key] += 1
            name = f"{wanted}_{self._last_number[key]}"
        self._last_number[name.casefold()] = 1
        return name
