"""The changes that a case feeds in, the same on every run."""

import random
from collections.abc import Iterable
from itertools import count, cycle, islice
from typing import NamedTuple

_EPOCH = 1_700_000_000_000


class Change(NamedTuple):
    point: int
    value: int
    time: int  # milliseconds since 1970


class Signals:
    """No two changes share a value or a time, so a stale, repeated or misplaced one cannot pass.

    Changes are scattered, the hard case for a cache. A point changes again only after all the others.
    """

    def __init__(self, points: int) -> None:
        self.values = [0] * points
        self._order = cycle(random.Random(0).sample(range(points), points))
        self._serials = count(1)

    def change(self, how_many: int) -> list[Change]:
        numbered = zip(islice(self._order, how_many), self._serials, strict=False)
        changes = [Change(index, serial, _EPOCH + serial) for index, serial in numbered]
        for change in changes:
            self.values[change.point] = change.value
        return changes

    def change_all(self) -> list[Change]:
        return self.change(len(self.values))


def as_words(changes: Iterable[Change], first_address: int = 0) -> str:
    """As the peers' scripts take them."""
    return " ".join(f"{first_address + point},{value},{time}" for point, value, time in changes)
