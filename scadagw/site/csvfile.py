"""Writes CSV in which a spreadsheet finds no formula."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

# A spreadsheet that expects another separator starts a cell at each of these, whatever the quotes say.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA_AHEAD = r"""(?=[ '"]*[=+@-])"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA_AHEAD)
_GUARDED = re.compile(f"{_CELL_START}'{_FORMULA_AHEAD}")
_NUMBER = re.compile(r"[+-][0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def write_csv(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """None is an empty cell. Open the file with newline="", and as utf-8-sig if Excel is to read it."""
    csv.writer(file).writerows(map(_guarded, row) for row in rows)


def _guarded(value: object) -> str:
    text = "" if value is None else str(value)
    return text if _NUMBER.fullmatch(text) else _UNGUARDED.sub(r"\1'", text)


def unguarded(cell: str) -> str:
    """A cell as it was before `write_csv` put in its apostrophes."""
    return _GUARDED.sub(r"\1", cell) if "'" in cell else cell
