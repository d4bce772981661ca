"""The syntax of a configuration: titled sections, each a header and its rows."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Generic, TypeVar

from attrs import evolve

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Findings, Place, SiteError, nearest
from scadagw.site.importers.draft import Draft, Remark
from scadagw.site.importers.records import NO_VALUE, Header, Record, Vocabulary
from scadagw.site.sheet import Row, read_rows

T = TypeVar("T")
Sections = Mapping[str, list[Record]]

SCALE_COLUMNS = ("Node_Low_Scale", "Node_High_Scale", "Data_Array_Low_Scale", "Data_Array_High_Scale")

_TITLES = Vocabulary(
    "Bridge FieldServer", "Data_Arrays", "Connections Ports", "Nodes", "Map_Descriptors", "Preloads", "Moves"
)
_OFFSET = "Data_Array_Offset Data_Array_Location Data_Array_Index"
_COLUMNS = {
    "Bridge": Vocabulary("Title", "System_Node_ID System_Station_Address"),
    "Data_Arrays": Vocabulary("Data_Array_Name", "Data_Format Data_Array_Format", "Data_Array_Length"),
    "Connections": Vocabulary(
        *("Port", "Adapter", "Protocol", "Baud", "Parity", "Data_Bits", "Stop_Bits", "Handshaking"),
        *("Poll_Delay", "Timeout", "Application", "RTC_Update_Rqst_Interval"),
    ),
    "Nodes": Vocabulary(
        "Node_Name", "Node_ID Node", "Protocol", "Port", "Adapter", "IP_Address", "Real_Time_Clock_Control"
    ),
    "Map_Descriptors": Vocabulary(
        *("Map_Descriptor_Name", "Data_Array_Name", _OFFSET, "Function", "Node_Name", "Address", "Length"),
        *("Scan_Interval", "dnpDataType", "dnpDataVari", "dnpSubType", "dnpQualifier", "dnpFunction"),
        *("dnpAssociate dnpAssoc", "dnpMultiMsg", *SCALE_COLUMNS),
    ),
    "Preloads": Vocabulary(
        "Data_Array_Name",
        "Preload_Data_Value Preload_Value",
        f"{_OFFSET} Preload_Data_Index Location Buffer_Offset",
    ),
    "Moves": Vocabulary(
        *("Function", "Source_Data_Array", "Source_Offset", "Target_Data_Array", "Target_Offset", "Length"),
        *("Task_Name", "Scan_Interval", "Conditional_Data_Array", "Conditional_Offset"),
    ),
}
# These may be absent, so a slip in one's name would let its default choose another point, or another value.
_DECISIVE = (
    *("Port", "Data_Array_Offset", "Length", "dnpSubType", "dnpFunction", "Application", *SCALE_COLUMNS),
    *("Source_Offset", "Target_Offset", "Conditional_Data_Array"),
)


def _read_seconds(raw: object) -> float:
    return readers.delay.read(re.sub(r"(?<=[0-9.])$", "s", str(raw)))


interval = readers.Reader("a number of seconds", _read_seconds)


class Names(Generic[T]):
    """What other rows refer to by name. A name that is defined twice stands for nothing."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._lines: dict[str, list[int]] = {}
        self._values: dict[str, T] = {}

    def declare(self, record: Record) -> str:
        name = record.need(self._column, readers.text)
        self._lines.setdefault(name.casefold(), []).append(record.place.line)
        record.require_sound()
        return name

    def define(self, name: str, value: T) -> None:
        self._values[name.casefold()] = value

    def has(self, name: str) -> bool:
        return name.casefold() in self._lines

    def named_in(self, record: Record, column: str | None = None) -> T:
        name = record.need(column or self._column, readers.text)
        lines = self._lines.get(name.casefold())
        if lines is None:
            raise BadValue(f"{name!r} is not defined", "check its spelling")
        if len(lines) > 1:
            raise BadValue(f"{name!r} is defined on line {lines[0]} and on line {lines[1]}", "rename one")
        if name.casefold() not in self._values:
            raise BadValue(f"{name!r} was left out", f"see line {lines[0]}")
        return self._values[name.casefold()]


def read_sections(draft: Draft, code_page: str | None) -> Sections:
    """Raises SiteError if the file is no configuration."""
    findings, sections = Findings(), defaultdict(list)
    top = Place(str(draft.source))
    for file, rows in read_rows(draft.source, findings, top, code_page, _is_header, by_line=True):
        for title, record in _records(draft, file, list(_uncommented(rows))):
            sections[title].append(record)
    if "Map_Descriptors" not in sections and not findings.has_errors:
        findings.error(top, "the file has no Map_Descriptors", "give a FieldServer's config.csv")
    if findings.has_errors:
        raise SiteError(findings.mistakes)
    for warning in findings.mistakes:
        draft.note(warning.place, Remark.ASSUMED, f"{warning.problem}; give --code-page if it is not")
    return sections


def _uncommented(rows: Iterator[Row]) -> Iterator[Row]:
    for line, cells in rows:
        kept = []
        for cell in cells:
            text, mark, _ = cell.partition("//")
            kept.append("" if text.strip() in NO_VALUE else text.strip())
            if mark:
                break
        if any(kept):
            yield line, kept


def _is_header(cells: list[str]) -> bool:
    return any(len(columns.among(cells)) > 1 for columns in _COLUMNS.values())


def _records(draft: Draft, file: str, rows: list[Row]) -> Iterator[tuple[str, Record]]:
    title: str | None = None
    header: Header | None = None
    slip: BadValue | None = None
    for position, ((line, cells), (_, following)) in enumerate(pairwise([*rows, (0, [])])):
        place, is_alone = Place(file, line), not any(cells[1:])
        if is_alone and _TITLES.get(cells[0]):
            title, header = _TITLES.get(cells[0]), None
        elif position == 0 or (is_alone and header and (title != "Bridge" or _is_header(following))):
            title = None
            draft.note(place, Remark.LEFT_OUT, f"{cells[0]!r} is no known section; skipped up to the next")
        elif title and (header is None or len(_COLUMNS[title].among(cells)) > 2):
            header = Header(cells, _COLUMNS[title])
            slip = _slip(header, _COLUMNS[title], line)
            if header.unknown:
                draft.note(place, Remark.LEFT_OUT, f"the columns {', '.join(header.unknown)}")
        elif title and header:
            record = header.record(place, cells)
            yield title, evolve(record, flaw=slip) if slip else record
        elif is_alone or _is_header(cells):
            draft.note(place, Remark.LEFT_OUT, "this is in no known section")


def _slip(header: Header, columns: Vocabulary, line: int) -> BadValue | None:
    absent = columns.among(_DECISIVE) - header.known
    for title in header.unknown:
        if meant := nearest(title, sorted(absent), likeness=0.8):
            return BadValue(f"line {line} has the unknown column {title!r}", f"did you mean {meant!r}?")
    return None
