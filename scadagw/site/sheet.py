"""A point list, in any of the forms that people save it in, as sheets of rows."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from scadagw.config.mistakes import Findings, Place
from scadagw.site.textfile import read_text
from scadagw.site.workbook import SUFFIXES, read_workbook
from scadagw.tags.tag import TagType

MAX_TITLE_ROWS = 20

Row = tuple[int, list[str]]  # a line number, and the cells

_DELIMITERS = ",;\t"
_TYPES = frozenset(TagType)


def read_sheets(
    path: Path, findings: Findings, named_at: Place, code_page: str | None
) -> Iterator[tuple[str, Iterator[Row]]]:
    """Each sheet's name for messages, and its rows from the header on: trimmed, and none of them empty."""
    mistakes, sheets = len(findings), []
    if path.suffix.lower() in SUFFIXES:
        sheets = [(name, _filled(rows)) for name, rows in read_workbook(path, findings, named_at)]
    elif (text := read_text(path, findings, named_at, code_page)) is not None:
        sheets = [(str(path), _filled(_read_csv(text, _find_delimiter(text), str(path), findings)))]
    tops = [(name, top, rest) for name, rest in sheets if (top := list(islice(rest, MAX_TITLE_ROWS + 1)))]
    if not tops and len(findings) == mistakes:
        findings.error(Place(str(path)), "the point list is empty", "start it with a header: tag,type")
    # A sheet of notes is passed over, unless there is no other: then its first row shows what is wrong.
    lists = [sheet for sheet in tops if _header_position(sheet[1]) is not None] or tops[:1]
    for name, top, rest in tops:
        start = (_header_position(top) or 0) if any(name == each[0] for each in lists) else len(top)
        for line, cells in top[:start]:
            if _TYPES.intersection(map(str.casefold, cells)):
                findings.error(Place(name, line), "this tag has no header above it", "add or move the header")
                break
        if start < len(top):
            yield name, chain(top[start:], rest)


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, cells in rows:
        if any(trimmed := [cell.strip() for cell in cells]):
            yield line, trimmed


def _header_position(rows: Iterable[Row]) -> int | None:
    headers = (n for n, (_, cells) in enumerate(rows) if {"tag", "type"} <= set(map(str.casefold, cells)))
    return next(headers, None)


def _find_delimiter(text: str) -> str:
    """The one that gives a header; else the commonest in the first line."""
    for delimiter in _DELIMITERS:
        rows = _filled(_read_csv(text[:100_000], delimiter, "", Findings(), is_strict=False))
        if _header_position(islice(rows, MAX_TITLE_ROWS + 1)) is not None:
            return delimiter
    return max(_DELIMITERS, key=text.lstrip().partition("\n")[0].count)


def _read_csv(
    text: str, delimiter: str, file: str, findings: Findings, *, is_strict: bool = True
) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, strict=is_strict, skipinitialspace=True
    )
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        findings.error(Place(file, line), f"this row is not CSV: {error}", "close or double its quotes")
