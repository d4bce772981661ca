"""scadagw and a peer, taking turns at the same work."""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

from attrs import frozen

from scripts.bench.figures import Figure, Target, ratio
from scripts.bench.meter import Meter
from scripts.bench.signals import Change

T = TypeVar("T")


@frozen
class Side:
    name: str
    meter: Meter


@frozen
class Server(Side, Generic[T]):
    """`feed` puts changes into the process, and `client` draws them out."""

    feed: Callable[[Sequence[Change]], object]
    client: T


def turns(sides: Sequence[T], round_number: int) -> Iterator[T]:
    """Each goes first in every other round, so that a trend in the machine's speed favours neither."""
    return reversed(sides) if round_number % 2 else iter(sides)


def cpu_ratio(
    name: str, sides: Sequence[Side], phases: Sequence[str], target: Target | None = None, events: int = 0
) -> Figure:
    """The sides are shown in milliseconds or, given a number of events, in microseconds for each."""
    unit, scale = ("us", 1e6 / events) if events else ("ms", 1e3)
    ours, theirs = (
        Figure(side.name, [seconds * scale for seconds in side.meter.total_cpu(*phases)], unit)
        for side in sides
    )
    return ratio(name, ours, theirs, target)
