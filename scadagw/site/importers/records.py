"""A row of another product's table, read by column name."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Place
from scadagw.tags.scaling import UNSCALED, Scaling

NO_VALUE = ("", "-", "\N{EN DASH}", "\N{EM DASH}")  # a spreadsheet corrects a hyphen to a dash

T = TypeVar("T")
D = TypeVar("D")

_MAX_FACTOR = 1e100


def folded(word: str) -> str:
    """Without what varies from one file to the next: case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", word)).casefold()


class Vocabulary:
    """Each entry is a word, then its other spellings, separated by spaces."""

    def __init__(self, *entries: str) -> None:
        self._words = {folded(each): entry.split()[0] for entry in entries for each in entry.split()}

    def get(self, written: str) -> str | None:
        return self._words.get(folded(written))

    def among(self, cells: Iterable[str]) -> set[str]:
        return set(filter(None, map(self.get, cells)))


@frozen
class Record:
    """`cells` has only those that are filled. With a `flaw`, they may not be in their columns."""

    place: Place
    cells: Mapping[str, str]
    flaw: BadValue | None = None

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def get(self, column: str, reader: readers.Reader[T], default: D) -> T | D:
        return self.need(column, reader) if column in self.cells else default

    def need(self, column: str, reader: readers.Reader[T]) -> T:
        if column not in self.cells:
            raise BadValue(f"the row has no {column}", f"give {reader.expects}")
        try:
            return reader.read(self.cells[column])
        except BadValue as bad:
            raise BadValue(f"{column}: {bad.problem}", bad.mend) from None

    def require_sound(self) -> None:
        if self.flaw:
            raise BadValue(self.flaw.problem, self.flaw.mend)


class Header:
    def __init__(self, titles: Sequence[str], columns: Vocabulary) -> None:
        self._titles = titles
        self._columns = list(map(columns.get, titles))
        self.known = set(filter(None, self._columns))
        self.unknown = [title for title in titles if title and not columns.get(title)]

    def record(self, place: Place, cells: Sequence[str]) -> Record:
        filled: dict[str, str] = {}
        flaw = None
        for position, cell in enumerate(cells):
            if not cell:
                continue
            if position >= len(self._titles) or not self._titles[position]:
                flaw = BadValue(f"cell {position + 1} is under no column's name", "check the separators")
            elif (column := self._columns[position]) and filled.setdefault(column, cell) != cell:
                flaw = BadValue(f"two columns give its {column}, and differ", "remove one")
        return Record(place, filled, flaw)


def between(wire: Sequence[float], tag: Sequence[float]) -> Scaling:
    """The scaling that takes the wire's low and high to the tag's."""
    scale = (tag[1] - tag[0]) / (wire[1] - wire[0]) if wire[1] != wire[0] else 0
    offset = tag[0] - wire[0] * scale
    if not (1 / _MAX_FACTOR < abs(scale) < _MAX_FACTOR and abs(offset) < _MAX_FACTOR):
        raise BadValue("its scaling has no usable range", "give each low and high different values")
    return UNSCALED if (scale, offset) == (1, 0) else Scaling(scale, offset)
