"""Turns the rows of point lists into tags, and their cells into drivers' addresses."""

import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

from attrs import evolve

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Findings, Place, nearest
from scadagw.drivers.context import DriverConfig
from scadagw.site import ranges
from scadagw.site.cells import read_cell
from scadagw.site.ownership import settle_ownership
from scadagw.site.sheet import read_sheets
from scadagw.tags.sample import Value
from scadagw.tags.tag import Access, Tag, TagType

MAX_NAME = 200
GATEWAY = "scadagw"  # the owner of the status tags that belong to no driver

_READERS: dict[str, readers.Reader[Any]] = {
    "type": readers.member(TagType),
    "access": readers.member(Access),
    "min": readers.number,
    "max": readers.number,
    "max_age": readers.duration,
}
COLUMNS = ("tag", "type", "access", "unit", "description", "initial", "min", "max", "max_age")
_OWN_COLUMNS, _LIMITS = frozenset(COLUMNS), frozenset({"initial", "min", "max"})
_PLAIN_NAME = re.compile(r"[\w./-]+")


class Row(NamedTuple):
    """A tag's own cells, and its drivers'. `columns` are the sheet's."""

    place: Place
    columns: Sequence[str]
    own: Mapping[str, str]
    drivers: list[tuple[DriverConfig[Any, Any], str, Place]]

    def place_of(self, column: str) -> Place:
        return (
            self.place._replace(column=self.columns.index(column) + 1) if column in self.own else self.place
        )


class PointLists:
    """`drivers` has None for a driver whose table is beyond reading; its column is passed over."""

    def __init__(self, drivers: Mapping[str, DriverConfig[Any, Any] | None], findings: Findings) -> None:
        self.tags: dict[str, Tag] = {}
        self._drivers = {name.casefold(): config for name, config in drivers.items()}
        self._driver_names = list(drivers)
        self._findings = findings
        # By folded name: where it was first defined, and how it was spelt there if otherwise.
        self._places: dict[str, Place] = {}
        self._spellings: dict[str, str] = {}
        self._status_rows: list[tuple[str, Row]] = []

    def read(self, path: Path, named_at: Place, code_page: str | None) -> None:
        for file, rows in read_sheets(path, self._findings, named_at, code_page):
            self._read_sheet(file, rows)

    def _read_sheet(self, file: str, rows: Iterator[tuple[int, list[str]]]) -> None:
        line, header = next(rows)
        columns = self._read_header(file, line, header)
        if columns is None:
            return
        width = max(number for number, title in enumerate(header, 1) if title)
        untitled = {position for position, title in enumerate(header[:width]) if not title}
        name_column = columns.index("tag") + 1
        for line, cells in rows:
            if any(cells[width:]):
                mend = "put a cell that holds the separator in double quotes"
                self._findings.error(
                    Place(file, line, width + 1), "the row has more cells than the header", mend
                )
                continue
            for position in untitled and [at for at in untitled if any(cells[at : at + 1])]:
                # If it is a driver's, its tags would turn into memory tags, whose commands always succeed.
                untitled.remove(position)
                self._findings.error(
                    Place(file, line, position + 1), "this cell's column has no title", "give it one"
                )
            own, drivers = {}, []
            for number in compress(range(width), cells):
                column = columns[number]
                if column in _OWN_COLUMNS:
                    own[column] = cells[number]
                elif column and (driver := self._drivers[column]):
                    drivers.append((driver, cells[number], Place(file, line, number + 1)))
            row = Row(Place(file, line, name_column), columns, own, drivers)
            for each in self._expand(row) if "[" in own.get("tag", "") else (row,):
                self._read_row(each)

    def add_status_tags(self, status_tags: Iterable[Tag]) -> set[Tag]:
        """Add the gateway's own tags, once all lists are read. Returns those that have a row."""
        by_name = {tag.name: tag for tag in status_tags}
        listed = set()
        for name, row in self._status_rows:
            if name in by_name:
                listed.add(by_name[name])
                self._read_status_row(by_name[name], row)
            elif self._drivers.get(name.partition(".")[0].casefold(), True):
                match = nearest(name, by_name)
                mend = f"did you mean {match!r}?" if match else "name one from the driver's reference"
                self._findings.error(row.place, f"there is no status tag {name!r}", mend)
        self.tags |= by_name
        return listed

    def _read_header(self, file: str, line: int, header: list[str]) -> list[str] | None:
        columns = []
        for number, title in enumerate(header, 1):
            place, column = Place(file, line, number), title.casefold()
            if column in columns and column:
                self._findings.error(place, f"the column {title!r} appears twice", "remove one")
                column = ""
            elif column and column not in COLUMNS and column not in self._drivers:
                if match := nearest(title, [*COLUMNS, *self._driver_names], likeness=0.75):
                    self._findings.error(place, f"unknown column {title!r}", f"did you mean {match!r}?")
                else:
                    self._findings.warn(
                        place, f"the column {title!r} is ignored", "name it after a driver to use it"
                    )
                column = ""
            columns.append(column)
        missing = [column for column in ("tag", "type") if column not in columns]
        for column in missing:
            mend = "start the file with a header such as tag,type,plc"
            self._findings.error(Place(file, line), f"the header has no column {column!r}", mend)
        return None if missing else columns

    def _expand(self, row: Row) -> Iterator[Row]:
        """The rows that a range stands for. After a mistake, the rest would only repeat it."""
        place = row.place
        try:
            names = ranges.names(row.own["tag"])
            if names is None:
                yield row
                return
            columns = []
            for driver, cell, place in row.drivers:
                columns.append([(driver, each, place) for each in ranges.cells(cell, len(names))])
        except BadValue as bad:
            self._findings.error(place, bad.problem, bad.mend)
            return
        mistakes = len(self._findings)
        for name, *drivers in zip(names, *columns, strict=True):
            yield row._replace(own={**row.own, "tag": name}, drivers=drivers)
            if len(self._findings) > mistakes and self._findings.has_errors:
                return

    def _read_row(self, row: Row) -> None:
        name = row.own.get("tag", "")
        is_new = self._claim_name(name, row.place)
        if is_new and self._is_status_name(name):
            self._status_rows.append((name, row))
            return
        values = self._read_values(row)
        if "type" not in row.own:
            self._findings.error(row.place, f"{name!r} has no type", f"give one of: {', '.join(TagType)}")
        if "type" not in values or ("access" in row.own and "access" not in values):
            self._check_addresses_alone(row, [values["type"]] if "type" in values else list(TagType))
            return
        tag = Tag(name, **values)
        if not _LIMITS.isdisjoint(row.own):
            self._read_limits(tag, row)
        self._bind(tag, row)
        if is_new:
            self.tags[name] = tag

    def _read_values(self, row: Row) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for column, cell in row.own.items():
            try:
                if column in _READERS:
                    values[column] = _READERS[column].read(cell)
                elif column in ("unit", "description"):
                    values[column] = sys.intern(cell)
            except BadValue as bad:
                self._findings.error(row.place_of(column), f"{column}: {bad.problem}", bad.mend)
        return values

    def _read_limits(self, tag: Tag, row: Row) -> None:
        error = self._findings.error
        if "initial" in row.own:
            try:
                tag.initial = _read_initial(tag.type, row.own["initial"])
            except BadValue as bad:
                error(row.place_of("initial"), f"initial: {bad.problem}", bad.mend)
        for column in {"min", "max"} & row.own.keys():
            if not tag.type.is_number:
                error(row.place_of(column), f"a tag of type {tag.type} has no {column}", "clear the cell")
            elif not tag.access.writable:
                problem = f"`{column}` limits commands, and the tag is read-only"
                self._findings.warn(row.place_of(column), problem, "set `access`, or clear the cell")
        if tag.min is not None and tag.max is not None and tag.min > tag.max:
            error(row.place_of("min"), f"min {tag.min} is above max {tag.max}", "swap them")

    def _bind(self, tag: Tag, row: Row) -> None:
        cells, is_whole, ignored_owner = [], True, None
        for driver, cell, place in row.drivers:
            if cell[0] == "%" and cell.upper().startswith("%IGNORE"):
                ignored_owner = driver.name if driver.type.owns_tags else ignored_owner
                continue
            bindings = read_cell(cell, tag, driver, place)
            is_whole = is_whole and len(bindings) == cell.count("|") + 1
            cells.append((driver, bindings))
            driver.bindings.extend(bindings)
        if is_whole:
            settle_ownership(tag, cells)
        # As a memory tag it would report success for commands that go nowhere.
        tag.owner = tag.owner or ignored_owner

    def _check_addresses_alone(self, row: Row, types: list[TagType]) -> None:
        """With the row's type or access unknown, report the cells that are wrong whatever those are."""
        for driver, cell, place in row.drivers:
            if not any(_is_readable(cell, tag_type, driver, place) for tag_type in types):
                likely = TagType.FLOAT if len(types) > 1 else types[0]
                read_cell(cell, Tag("", likely, access=Access.READ_WRITE), driver, place)

    def _read_status_row(self, tag: Tag, row: Row) -> None:
        values = self._read_values(row)
        if values.pop("type", tag.type) is not tag.type:
            self._findings.error(row.place_of("type"), f"{tag.name} has another type", f"write {tag.type}")
        access = values.pop("access", Access.READ)
        if access.writable and not tag.access.writable:
            self._findings.error(row.place_of("access"), f"{tag.name} takes no commands", "write r")
        tag.access = access
        for column in {"initial", "max_age"} & row.own.keys():
            self._findings.error(row.place_of(column), f"a status tag has no `{column}`", "clear the cell")
        for column, value in values.items():
            setattr(tag, column, value)
        self._read_limits(
            tag, row._replace(own={key: cell for key, cell in row.own.items() if key != "initial"})
        )
        self._bind(tag, row)

    def _claim_name(self, name: str, place: Place) -> bool:
        if not name:
            self._findings.error(place, "the row has no tag name", "name it, or remove the row")
            return False
        if len(name) > MAX_NAME or not _is_name(name) or name in (".", ".."):  # a URL cannot hold those
            mend = f"use up to {MAX_NAME} letters, digits and _ . - /"
            self._findings.error(place, f"{name!r:.80} is not a tag name", mend)
            return False
        folded = unicodedata.normalize("NFC", name).casefold()
        first_place = self._places.setdefault(name if folded == name else folded, place)
        first = self._spellings.get(folded, folded)
        if first_place is place and folded != name:
            self._spellings[folded] = name
        if first_place is not place:
            problem = (
                f"{name!r} is already defined"
                if first == name
                else f"{name!r} differs only in case from {first!r}"
            )
            self._findings.error(place, f"{problem}, at {first_place}", "rename one")
        return first_place is place

    def _is_status_name(self, name: str) -> bool:
        owner, _, rest = name.casefold().partition(".")
        return (owner in self._drivers and rest.startswith("io.")) or (owner == GATEWAY and bool(rest))


def _is_name(name: str) -> bool:
    # Many scripts spell letters with combining marks, which \w leaves out.
    return bool(_PLAIN_NAME.fullmatch(name)) or all(
        _PLAIN_NAME.match(character) or unicodedata.category(character).startswith("M") for character in name
    )


def _is_readable(cell: str, tag_type: TagType, driver: DriverConfig[Any, Any], place: Place) -> bool:
    findings = Findings()
    trial = evolve(driver, scope=evolve(driver.scope, findings=findings))
    read_cell(cell, Tag("", tag_type, access=Access.READ_WRITE), trial, place)
    return not findings.has_errors


def _read_initial(tag_type: TagType, cell: str) -> Value:
    if tag_type is TagType.TEXT:
        return tag_type.coerce(cell)
    return tag_type.coerce((readers.boolean if tag_type is TagType.BOOL else readers.number).read(cell))
