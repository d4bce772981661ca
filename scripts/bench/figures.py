"""What a case gives back."""

from collections.abc import Sequence
from statistics import median

from attrs import frozen


@frozen
class Target:
    words: str
    limit: float

    def is_met(self, value: float) -> bool:
        limit = self.limit
        return {"under": value < limit, "at most": value <= limit, "at least": value >= limit}[self.words]


def under(limit: float) -> Target:
    return Target("under", limit)


def at_most(limit: float) -> Target:
    return Target("at most", limit)


def at_least(limit: float) -> Target:
    return Target("at least", limit)


IN_LINE = at_most(12)  # growth for ten times the tags, with a fifth to spare for noise


@frozen
class Figure:
    name: str
    rounds: Sequence[float]
    unit: str = ""
    target: Target | None = None
    sides: Sequence["Figure"] = ()  # of a ratio

    @property
    def value(self) -> float:
        return median(self.rounds)


def ratio(name: str, ours: Figure, theirs: Figure, target: Target | None = None) -> Figure:
    """Divided round by round, so that the machine's drift cancels."""
    rounds = [a / b for a, b in zip(ours.rounds, theirs.rounds, strict=True)]
    return Figure(name, rounds, "times", target, (ours, theirs))


@frozen
class Outcome:
    case: str
    figures: Sequence[Figure]
    failure: str | None
    seconds: float
