"""Mistakes in users' files, each with its place and a mend."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal, NamedTuple

from attrs import frozen


class BadValue(ValueError):
    """A value that cannot be used: what is wrong with it, and what to do."""

    def __init__(self, problem: str, mend: str) -> None:
        super().__init__(f"{problem}; {mend}")
        self.problem = problem
        self.mend = mend


class Place(NamedTuple):
    """A position in a file, counted from 1. In a point list, `column` counts cells. Line 0 is none."""

    file: str
    line: int = 1
    column: int = 1

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}" if self.line else self.file


@frozen(order=True)
class Mistake:
    place: Place
    problem: str
    mend: str
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        return f"{self.place}: {self.severity}: {self.problem}; {self.mend}"

    def as_json(self) -> dict[str, object]:
        return self.place._asdict() | {"severity": self.severity, "problem": self.problem, "mend": self.mend}


class SiteError(Exception):
    """The site cannot be loaded or started."""

    def __init__(self, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = list(mistakes)
        super().__init__("\n".join(map(str, self.mistakes)))


class Findings:
    """Collects mistakes, so that the user sees all of them in one run."""

    def __init__(self) -> None:
        self._found: set[Mistake] = set()

    def __len__(self) -> int:
        return len(self._found)

    def error(self, place: Place, problem: str, mend: str) -> None:
        self._found.add(Mistake(place, problem, mend))

    def warn(self, place: Place, problem: str, mend: str) -> None:
        self._found.add(Mistake(place, problem, mend, "warning"))

    @property
    def mistakes(self) -> list[Mistake]:
        return sorted(self._found)

    @property
    def has_errors(self) -> bool:
        return any(mistake.severity == "error" for mistake in self._found)


def nearest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known word that `word` is most likely a slip for."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(word.casefold(), by_folded, n=1, cutoff=likeness)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A mend for an unknown word: the nearest known one, or else all of them."""
    choices = list(known)
    match = nearest(word, choices)
    return f"did you mean {match!r}?" if match else f"use one of: {', '.join(choices)}"
