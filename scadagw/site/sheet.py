"""A table, in any of the forms that people save it in, as sheets of rows."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from scadagw.config.mistakes import Findings, Place
from scadagw.site.csvfile import unguarded
from scadagw.site.textfile import read_text
from scadagw.site.workbook import SUFFIXES, read_workbook
from scadagw.tags.tag import TagType

MAX_TITLE_ROWS = 20

Row = tuple[int, list[str]]  # a line number, and the cells
Sheet = tuple[str, Iterator[Row]]  # its name for messages, and its rows: trimmed, and none of them empty

_DELIMITERS = ",;\t"
_TYPES = frozenset(TagType)


def read_rows(
    path: Path,
    findings: Findings,
    named_at: Place,
    code_page: str | None,
    is_header: Callable[[list[str]], bool],
    *,
    by_line: bool = False,
) -> list[Sheet]:
    """A header shows a text file's separator. With `by_line`, a quote left open ends with its line."""
    if path.suffix.lower() in SUFFIXES:
        sheets = read_workbook(path, findings, named_at, is_header)
        return [(name, _filled(enumerate(rows, 1))) for name, rows in sheets]
    text = read_text(path, findings, named_at, code_page)
    if text is None:
        return []
    read = _read_lines if by_line else _read_csv
    return [(str(path), _filled(read(text, _find_delimiter(text, read, is_header), str(path), findings)))]


def read_sheets(path: Path, findings: Findings, named_at: Place, code_page: str | None) -> Iterator[Sheet]:
    """The sheets of a point list, each from its header on."""
    mistakes = len(findings)
    sheets = read_rows(path, findings, named_at, code_page, _is_header)
    tops = [(name, top, rest) for name, rest in sheets if (top := list(islice(rest, MAX_TITLE_ROWS + 1)))]
    if not tops and len(findings) == mistakes:
        findings.error(Place(str(path)), "the point list is empty", "start it with a header: tag,type")
    # A sheet of notes is passed over, unless there is no other: then its first row shows what is wrong.
    lists = [sheet for sheet in tops if _header_position(sheet[1]) is not None] or tops[:1]
    for name, top, rest in tops:
        start = (_header_position(top) or 0) if any(name == each[0] for each in lists) else len(top)
        for line, cells in top[:start]:
            # On another sheet, a type with no name before it is one of a drop-down's choices.
            words = list(filter(None, cells))[start == len(top) :]
            if _TYPES.intersection(map(str.casefold, words)):
                findings.error(Place(name, line), "this tag has no header above it", "add or move the header")
                break
        if start < len(top):
            yield name, chain(top[start:], rest)


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, cells in rows:
        if any(trimmed := [cell.strip() for cell in cells]):
            yield line, trimmed


def _is_header(cells: list[str]) -> bool:
    return {"tag", "type"} <= set(map(str.casefold, cells))


def _header_position(rows: Iterable[Row]) -> int | None:
    return next((n for n, (_, cells) in enumerate(rows) if _is_header(cells)), None)


def _find_delimiter(
    text: str, read: Callable[..., Iterator[Row]], is_header: Callable[[list[str]], bool]
) -> str:
    """The one that gives a header; else the commonest in the first line."""
    for delimiter in _DELIMITERS:
        rows = _filled(read(text[:100_000], delimiter, "", Findings(), is_strict=False))
        if any(is_header(cells) for _, cells in rows):
            return delimiter
    return max(_DELIMITERS, key=text.lstrip().partition("\n")[0].count)


def _read_lines(
    text: str, delimiter: str, file: str, findings: Findings, *, is_strict: bool = False
) -> Iterator[Row]:
    for line, written in enumerate(io.StringIO(text, newline=""), 1):
        yield from _read_csv(written, delimiter, file, findings, line=line, is_strict=is_strict)


def _read_csv(
    text: str, delimiter: str, file: str, findings: Findings, *, line: int = 1, is_strict: bool = True
) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, strict=is_strict, skipinitialspace=True
    )
    first, may_be_guarded = line, "'" in text
    try:
        for cells in reader:
            yield line, list(map(unguarded, cells)) if may_be_guarded else cells
            line = first + reader.line_num
    except csv.Error as error:
        findings.error(Place(file, line), f"this row is not CSV: {error}", "close or double its quotes")
