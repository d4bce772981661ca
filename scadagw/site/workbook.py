"""The sheets of a workbook, with each cell as the text that was typed into it."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path
from typing import Any

from scadagw.config.mistakes import Findings, Place
from scadagw.site.textfile import read_bytes

SUFFIXES = (".xlsx", ".xlsm")
MAX_UNPACKED = 1_000_000_000
MAX_CELLS = 10_000_000

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')

# These would read as empty, and a tag whose source is empty is a memory tag, whose commands always succeed.
_FAILED_FORMULA = re.compile(
    rb'<c r="([A-Z]{1,3})([0-9]{1,9})"(?:[^>]* t="e"'
    rb'|(?![^>]* t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)'
)
_MALFORMED = (
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    ValueError,
    RuntimeError,
    EOFError,
    LookupError,
    SyntaxError,
)

Cell = tuple[int, int]  # its row and its column, from 1
Rows = list[list[str]]


def read_workbook(
    path: Path, findings: Findings, named_at: Place, is_header: Callable[[list[str]], bool]
) -> Iterator[tuple[str, Rows]]:
    from python_calamine import CalamineError, CalamineWorkbook  # a megabyte that a CSV site can spare

    data = read_bytes(path, findings, named_at)
    if data is None:
        return
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            failed = _inspect(archive, Place(str(path)), findings)
        if failed is None:
            return
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: _rows(workbook.get_sheet_by_name(name)) for name in workbook.sheet_names}
    except (CalamineError, *_MALFORMED) as error:
        findings.error(
            Place(str(path)), f"this is not a workbook: {error}", "save it as .xlsx, with no password"
        )
        return
    for name, rows in sheets.items():
        label = f"{path}[{name}]" if len(sheets) > 1 else str(path)
        if cells := failed.pop(name, None):
            is_list = any(is_header([cell.strip() for cell in row]) for row in rows)
            _report_formulas(findings.error if is_list else findings.warn, label, cells)
        yield label, rows
    for cells in failed.values():
        _report_formulas(findings.error, str(path), cells)


def _inspect(archive: zipfile.ZipFile, place: Place, findings: Findings) -> dict[str, list[Cell]] | None:
    """Each sheet's formulas that have no value; or None, if the workbook is too large to read."""
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
        findings.error(place, "the workbook unpacks to more than 1 GB", "split it")
        return None
    failed = {}
    for part in archive.namelist():
        if part.startswith("xl/worksheets/"):
            xml = archive.read(part)
            if not _fits(xml, place, findings):
                return None
            if cells := [(int(row), _column(letters)) for letters, row in _FAILED_FORMULA.findall(xml)]:
                failed[_sheet_name(archive, part)] = cells
    return failed


def _fits(xml: bytes, place: Place, findings: Findings) -> bool:
    """A sheet is read as a whole grid, so one far cell could exhaust memory."""
    last_row, last_column = 0, b""
    for match in _FILLED_CELL.finditer(xml):
        last_row = max(last_row, int(match[2]))
        last_column = max(last_column, match[1].rjust(3))
    if is_too_large := last_row * _column(last_column.strip()) > MAX_CELLS:
        problem = f"a sheet reaches to row {last_row} and column {last_column.strip().decode()}"
        findings.error(place, problem, f"delete any stray cell; a sheet may span {MAX_CELLS:,} cells")
    return not is_too_large


def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: number * 26 + letter - ord("@"), letters, 0)


def _sheet_name(archive: zipfile.ZipFile, part: str) -> str:
    from xml.etree import ElementTree

    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    ids = {link.get("Id") for link in links if f"/{part}".endswith("/" + link.get("Target", "").lstrip("/"))}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if any(key.endswith("}id") and value in ids for key, value in sheet.items()):
            return sheet.get("name", part)
    return part


def _report_formulas(report: Callable[[Place, str, str], None], file: str, cells: list[Cell]) -> None:
    mend = "correct it, and save the workbook from a spreadsheet"
    for row, column in cells:
        report(Place(file, row, column), "this formula has no value", mend)


def _rows(sheet: Any) -> Rows:
    """A cell that is merged down several rows shows, and so holds, for each."""
    rows = [list(map(_as_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    merges = sheet.merged_cell_ranges or ()
    is_filled = list(map(any, rows)) if merges else []  # an empty row only makes the one above it taller
    for (top, column), (bottom, _) in merges:
        for number in range(top + 1, min(bottom + 1, len(rows))):
            if is_filled[number] and column < len(rows[number]):
                rows[number][column] = rows[top][column]
    return rows


def _as_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if not isinstance(cell, float):
        return str(cell)
    # A spreadsheet shows 15 digits; more would be the noise of a sum such as 0.1 + 0.2.
    return str(int(cell)) if cell.is_integer() and abs(cell) <= 2**53 else f"{cell:.15g}"
