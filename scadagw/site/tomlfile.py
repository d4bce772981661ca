"""TOML with positions, which tomllib does not keep."""

import re
import tomllib
import unicodedata
from pathlib import Path

from scadagw.config.mistakes import Findings, Place
from scadagw.config.settings import Scope

_KEY = r"""(?:[A-Za-z0-9_-]+|"(?:[^"\\]|\\.)*"|'[^']*')"""
_DOTTED_KEY = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_HEADER = re.compile(rf"\s*\[\[?\s*({_DOTTED_KEY})\s*\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED_KEY})\s*=")
_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
_PASTED = re.compile("[\u00a0\u200b\u2018\u2019\u201c\u201d\u201e]")  # what word processors put in

_MENDS = {
    "Invalid value": 'put text and durations in double quotes, such as "100ms"',
    "Expected newline": 'put text and durations in double quotes, such as "100ms", and one key on a line',
    "Cannot overwrite": "give each key once",
    "Cannot declare": "give each table once",
    "Unescaped": "write a path with / or in single quotes",
    "Invalid hex": "write a path with / or in single quotes",
}


def parse_toml(text: str, file: str, folder: Path, findings: Findings) -> Scope | None:
    text = re.sub("\r\n?", "\n", text)
    try:
        table = tomllib.loads(text)
        repr(table)  # fails on a number too long to name in a message
    except (ValueError, RecursionError) as error:
        match = _POSITION.search(str(error))
        place = (
            Place(file, int(match[1]), int(match[2]))
            if match and match[1]
            else Place(file, text.count("\n") + 1)
        )
        problem = _POSITION.sub("", str(error))
        mend = next(
            (m for start, m in _MENDS.items() if problem.startswith(start)), "check quotes and brackets"
        )
        if pasted := _PASTED.search("".join(text.split("\n")[place.line - 1 : place.line])):
            mend = f"retype the line: it has a {unicodedata.name(pasted[0]).lower()}"
        findings.error(place, f"this is not TOML: {problem}", mend)
        return None
    places = _find_keys(text, file)

    def locate(path: tuple[str, ...]) -> Place:
        """A key of an inline table is placed where that table is."""
        return next((places[path[:n]] for n in range(len(path), 0, -1) if path[:n] in places), Place(file))

    return Scope(table, findings, folder, locate)


def _find_keys(text: str, file: str) -> dict[tuple[str, ...], Place]:
    places: dict[tuple[str, ...], Place] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        header = _HEADER.match(line)
        match = header or _ASSIGNMENT.match(line)
        if not match:
            continue
        keys = tuple(key.strip("\"'") for key in re.findall(_KEY, match[1]))
        path = keys if header else table + keys
        if header:
            table = path
            places[path] = Place(file, number, match.start(1) + 1)
        for length in range(1, len(path) + 1):
            places.setdefault(path[:length], Place(file, number, match.start(1) + 1))
    return places
