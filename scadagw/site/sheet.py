"""A point list as rows of cells, each row with its line number."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from scadagw.config.mistakes import Findings, Place
from scadagw.site.textfile import read_text

Row = tuple[int, list[str]]


def read_rows(path: Path, findings: Findings, named_at: Place) -> Iterator[Row]:
    """The rows that are not empty, with their cells trimmed."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        findings.error(named_at, f"{path.name} is a workbook", "save it as CSV UTF-8")
        return
    text = read_text(path, findings, named_at)
    if text is None:
        return
    reader = csv.reader(io.StringIO(text, newline=""), strict=True, skipinitialspace=True)
    line, is_empty = 1, True
    try:
        for cells in reader:
            trimmed = [cell.strip() for cell in cells]
            if any(trimmed):
                is_empty = False
                yield line, trimmed
            line = reader.line_num + 1
    except csv.Error as error:
        findings.error(Place(str(path), line), f"this row is not CSV: {error}", "close or double its quotes")
        return
    if is_empty:
        findings.error(Place(str(path)), "the point list is empty", "start it with a header: tag,type")
