"""A tag table: I/O tags, and blocks with their elements."""

import re
from collections.abc import Iterator
from itertools import islice

from attrs import Factory, define, evolve, frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Findings, Place, SiteError, nearest
from scadagw.site.importers.draft import Draft, Remark
from scadagw.site.importers.records import NO_VALUE, Header, Record, Vocabulary, between, folded
from scadagw.site.sheet import MAX_TITLE_ROWS, read_rows
from scadagw.tags.scaling import UNSCALED, Scaling

_NUMBERS = ("N1", "N2", "N3", "N4")
_LIMITS = ("DeviceLow", "DeviceHigh", "EULow", "EUHigh")
_OTHERS = (
    *("Name Tag TagName Nome", "ObjectType", "Device ParamDevice Dispositivo", "Item ParamItem"),
    *("Size Tamanho", "Index", "Scan Varredura", "AllowRead Read Leitura", "AllowWrite Write Escrita"),
    *("EnableScaling Scale Escala", "EU Unit", "DocString Description Descrição"),
)
_COLUMNS = Vocabulary(*(f"N{n} B{n} N{n}/B{n} P{n}/N{n}/B{n}" for n in range(1, 5)), *_LIMITS, *_OTHERS)
# These may be absent, so a slip in one's name would silently give another address, or another value.
_DECISIVE = ("Device", "ParamDevice", "Item", "ParamItem", "EnableScaling", *_LIMITS)
_MAX_ELEMENTS = 65536
_CONTAINERS = ("iodriver", "iofolder")
_TRUTH = {"verdadeiro": True, "sim": True, "-1": True, "falso": False, "não": False}


def _read_number(raw: object) -> int:
    hexadecimal = re.fullmatch(r"(?:0x|&h)([0-9a-f]{1,8})|([0-9a-f]{1,8})h", str(raw).lower())
    if hexadecimal:
        return int(hexadecimal[1] or hexadecimal[2], 16)
    return readers.integer(-(2**31), 2**31 - 1).read(re.sub(r"[.,]0$", "", str(raw)))


def _read_truth(raw: object) -> bool:
    word = str(raw).casefold()
    return _TRUTH[word] if word in _TRUTH else readers.boolean.read(raw)


_number = readers.Reader("a whole number", _read_number)
_truth = readers.Reader("true or false", _read_truth)


@frozen(kw_only=True)
class Entry:
    """An I/O tag; or element `index` of a block of `size`, with the block's address and access."""

    place: Place
    name: str
    numbers: tuple[int, ...]
    blank: frozenset[str]
    device: str
    item: str
    index: int
    size: int | None
    scan: float | None
    may_read: bool
    may_write: bool
    scaling: Scaling
    unit: str
    description: str

    def require(self, *columns: str) -> None:
        """A blank number counts as 0, which must not choose a point."""
        if missing := [column for column in columns if column in self.blank]:
            raise BadValue(f"the row has no {missing[0]}", "give it, even if it is 0")


@define
class Tag:
    """An I/O tag or a block."""

    record: Record
    elements: list[Record] = Factory(list)

    @property
    def is_block(self) -> bool:
        kind = folded(self.record.text("ObjectType"))
        return kind == "ioblock" if kind else self.record.text("Size") not in ("", "0", "1")

    def whole(self) -> Entry:
        """Raises BadValue."""
        size = self.record.get("Size", readers.integer(0, _MAX_ELEMENTS), 0) if self.is_block else None
        return self._entry(self.record, self.record.need("Name", readers.text), 0, size)

    def entries(self, draft: Draft) -> Iterator[Entry]:
        """Its elements: those that have a row, or else all. Raises BadValue."""
        whole = self.whole()
        if whole.size is None:
            yield whole
        elif not self.elements and not whole.size:
            raise BadValue("the block has no elements", "give its Size")
        elif not self.elements:
            yield from (
                self._entry(self.record, f"{whole.name}.{n}", n, whole.size) for n in range(whole.size)
            )
        for element in self.elements:
            with draft.carrying(element.place):
                element.require_sound()
                index = element.need("Index", readers.integer(0, (whole.size or _MAX_ELEMENTS) - 1))
                name = element.need("Name", readers.text).removeprefix(f"{whole.name}.")
                yield self._entry(element, f"{whole.name}.{name}", index, whole.size)

    def _entry(self, own: Record, name: str, index: int, size: int | None) -> Entry:
        record = self.record
        record.require_sound()
        blank = frozenset(column for column in _NUMBERS if record.text(column) in NO_VALUE)
        return Entry(
            place=own.place,
            name=name,
            numbers=tuple(0 if column in blank else record.need(column, _number) for column in _NUMBERS),
            blank=blank,
            device=record.text("Device"),
            item=record.text("Item"),
            index=index,
            size=size,
            scan=record.get("Scan", readers.integer(0, 10**9), 0) / 1000 or None,
            may_read=record.get("AllowRead", _truth, True),
            may_write=record.get("AllowWrite", _truth, False),
            scaling=_scaling(own),
            unit=own.text("EU"),
            description=own.text("DocString") or record.text("DocString"),
        )


def _scaling(record: Record) -> Scaling:
    if not record.get("EnableScaling", _truth, any(map(record.text, _LIMITS))):
        return UNSCALED
    limits = [record.need(column, readers.number) for column in _LIMITS]
    return between(limits[:2], limits[2:])


def read_table(draft: Draft, code_page: str | None) -> tuple[Place, list[Tag]]:
    """The place of its header, and its tags. Raises SiteError if the file is no tag table."""
    findings, top = Findings(), Place(str(draft.source))
    headers, records = [], []
    for file, rows in read_rows(draft.source, findings, top, code_page, _is_header):
        line, titles = next((row for row in islice(rows, MAX_TITLE_ROWS + 1) if _is_header(row[1])), (0, []))
        if not titles:
            draft.note(Place(file), Remark.LEFT_OUT, "this sheet has no header")
            continue
        headers.append(Place(file, line))
        header = _read_header(draft, headers[-1], titles, findings)
        records += [header.record(Place(file, line), cells) for line, cells in rows]
    if not headers and not findings.has_errors:
        findings.error(top, "the file has no header", "name the columns: Name, and N1 to N4 or Item")
    # Merged into one, the tags of two drivers would be read from, and written to, the same device.
    drivers = [record.place for record in records if folded(record.text("ObjectType")) == "iodriver"]
    for place in drivers[1:] + headers[1:]:
        findings.error(place, "a second driver or table begins here", "import each from a file of its own")
    if findings.has_errors:
        raise SiteError(findings.mistakes)
    for warning in findings.mistakes:
        draft.note(warning.place, Remark.ASSUMED, f"{warning.problem}; give --code-page if it is not")
    if any("," in record.text(column) for record in records for column in _LIMITS):
        records = list(map(_without_thousands, records))
    return headers[0], _gather(draft, records)


def _without_thousands(record: Record) -> Record:
    """Beside decimal commas, the point in 27.648 may not be a decimal one."""
    for cell in map(record.text, _LIMITS):
        if re.fullmatch(r"[+-]?[1-9][0-9]{0,2}\.[0-9]{3}", cell):
            flaw = BadValue(
                f"the point in {cell!r} could mark decimals or thousands", "remove it, or use a comma"
            )
            return evolve(record, flaw=flaw)
    return record


def _is_header(cells: list[str]) -> bool:
    known = _COLUMNS.among(cells)
    return "Name" in known and bool(known & {*_NUMBERS, "Item"})


def _read_header(draft: Draft, place: Place, titles: list[str], findings: Findings) -> Header:
    header = Header(titles, _COLUMNS)
    absent = [column for column in _DECISIVE if _COLUMNS.get(column) not in header.known]
    for title in header.unknown:
        if meant := nearest(title, absent, likeness=0.8):
            findings.error(place, f"unknown column {title!r}", f"did you mean {meant!r}?")
    if header.unknown:
        draft.note(place, Remark.LEFT_OUT, f"the columns {', '.join(header.unknown)}")
    return header


def _gather(draft: Draft, records: list[Record]) -> list[Tag]:
    tags: list[Tag] = []
    blocks: dict[str, Tag] = {}
    for record in records:
        kind, name = folded(record.text("ObjectType")), record.text("Name")
        if kind in ("", "iotag", "ioblock"):
            tags.append(tag := Tag(record))
            if tag.is_block:
                blocks[name] = blocks[""] = tag  # an element that names no block is in the latest
        elif kind == "ioblockelement" and (block := blocks.get(name.rpartition(".")[0])):
            block.elements.append(record)
        elif kind not in _CONTAINERS:
            draft.note(record.place, Remark.LEFT_OUT, "this is no I/O tag, block or element of a block")
    return tags
