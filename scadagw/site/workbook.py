"""The sheets of a workbook, with each cell as the text that was typed into it."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import reduce
from pathlib import Path

from scadagw.config.mistakes import Findings, Place
from scadagw.site.textfile import read_bytes

SUFFIXES = (".xlsx", ".xlsm")
MAX_UNPACKED = 1_000_000_000
MAX_CELLS = 10_000_000

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')

# These would read as empty, and a tag whose source is empty is a memory tag, whose commands always succeed.
_FAILED_FORMULA = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?:[^>]* t="e"'
    rb'|(?![^>]* t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)'
)


def read_workbook(
    path: Path, findings: Findings, named_at: Place
) -> Iterator[tuple[str, list[tuple[int, list[str]]]]]:
    from python_calamine import CalamineError, CalamineWorkbook  # a megabyte that a CSV site can spare

    data = read_bytes(path, findings, named_at)
    if data is None:
        return
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                findings.error(Place(str(path)), "the workbook unpacks to more than 1 GB", "split it")
                return
            parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
            if not all(_check_sheet(part, Place(str(path)), findings) for part in parts):
                return
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in workbook.sheet_names
        }
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        ValueError,
        RuntimeError,
        EOFError,
    ) as error:
        findings.error(
            Place(str(path)), f"this is not a workbook: {error}", "save it as .xlsx, with no password"
        )
        return
    for name, rows in sheets.items():
        label = f"{path}[{name}]" if len(sheets) > 1 else str(path)
        yield label, [(line, list(map(_as_text, row))) for line, row in enumerate(rows, 1)]


def _check_sheet(xml: bytes, place: Place, findings: Findings) -> bool:
    """Whether it can be read. A sheet is read as a whole grid, so one far cell could exhaust memory."""
    if failed := _FAILED_FORMULA.search(xml):
        problem = f"the formula in {failed[1].decode()} has no value"
        findings.error(place, problem, "correct it, and save the workbook from a spreadsheet")
    last_row, last_column = 0, b""
    for match in _FILLED_CELL.finditer(xml):
        last_row = max(last_row, int(match[2]))
        last_column = max(last_column, match[1].rjust(3))
    width = reduce(lambda number, letter: number * 26 + letter - ord("@"), last_column.strip(), 0)
    if is_too_large := last_row * width > MAX_CELLS:
        problem = f"a sheet reaches to row {last_row} and column {last_column.strip().decode()}"
        findings.error(place, problem, f"delete any stray cell; a sheet may span {MAX_CELLS:,} cells")
    return not is_too_large


def _as_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    # A spreadsheet shows 15 digits; more would be the noise of a sum such as 0.1 + 0.2.
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)
