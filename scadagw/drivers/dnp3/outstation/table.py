"""The static values of one kind of point, kept encoded until they change."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence

from scadagw.drivers.dnp3.outstation.point import Point
from scadagw.drivers.dnp3.wire.application import Header, Qualifier
from scadagw.drivers.dnp3.wire.objects import Variation, flagged
from scadagw.drivers.dnp3.wire.writer import Run

Encoded = tuple[Variation, bytes] | None


class Table:
    def __init__(self, points: Iterable[Point], wire_time: Callable[[int], int]) -> None:
        self.points = sorted(points, key=lambda point: point.index)
        self._indexes = [point.index for point in self.points]
        self._wire_time = wire_time
        # By index: 1 for each point that has changed since it was encoded.
        self.stale = bytearray(self._indexes[-1] + 1 if self.points else 0)
        for index in self._indexes:
            self.stale[index] = 1
        self._variations: list[Variation | None] = [None] * len(self.points)
        self._octets = [b""] * len(self.points)
        self._spans: list[tuple[Variation, int, int]] | None = None

    def select(self, header: Header) -> tuple[Sequence[Point], bool]:
        """The points that a header names, and whether all that it names exist."""
        indexes = header.indexes
        if indexes is None:
            return self.points, True
        if header.is_count:
            found = self.points[: len(indexes)]
        elif header.lists_indexes:
            found = [point for index in indexes if (point := self.find(index))]
        else:
            found = self.points[
                bisect_left(self._indexes, indexes[0]) : bisect_left(self._indexes, indexes[-1] + 1)
            ]
        return found, len(found) == len(indexes)

    def find(self, index: int) -> Point | None:
        position = bisect_left(self._indexes, index)
        return self.points[position] if self._indexes[position : position + 1] == [index] else None

    def snapshot(self) -> list[Run]:
        """All the points, each in its own variation. Later changes do not affect the result."""
        index = -1
        while (index := self.stale.find(1, index + 1)) >= 0:
            self.stale[index] = 0
            point = self.points[position := bisect_left(self._indexes, index)]
            variation, self._octets[position] = self._encode(point, point.variation) or (None, b"")
            if variation is not self._variations[position]:
                self._variations[position], self._spans = variation, None
        if self._spans is None:
            self._spans = list(_spans(self._indexes, self._variations, consecutive=True))
        octets = list(self._octets)
        return [Run(variation, self._indexes, octets, None, a, b) for variation, a, b in self._spans]

    def read(self, points: Sequence[Point], variation: Variation | None, header: Header) -> list[Run]:
        def encode(point: Point) -> Encoded:
            chosen = variation or point.variation
            # Packed bits have no room for an index before each.
            return self._encode(point, flagged(chosen) if chosen.bits and header.lists_indexes else chosen)

        return runs(points, encode, header)

    def _encode(self, point: Point, variation: Variation) -> Encoded:
        value, flags, time, _ = point.sample
        return point.encode(variation, value, flags, self._wire_time(time) if variation.has_time else 0)


def runs(points: Sequence[Point], encode: Callable[[Point], Encoded], header: Header) -> list[Run]:
    """The points as an answer to `header`, whose qualifier is followed where it can be."""
    encoded = [encode(point) or (None, b"") for point in points]
    indexes = [point.index for point in points]
    qualifier = header.qualifier if header.lists_indexes or header.qualifier == Qualifier.RANGE16 else None
    spans = _spans(indexes, [variation for variation, _ in encoded], consecutive=not header.lists_indexes)
    return [
        Run(variation, indexes[a:b], [octets for _, octets in encoded[a:b]], qualifier)
        for variation, a, b in spans
    ]


def _spans(
    indexes: Sequence[int], variations: Sequence[Variation | None], *, consecutive: bool
) -> Iterator[tuple[Variation, int, int]]:
    """The stretches of positions that can share a header."""
    start = 0
    for end in range(1, len(indexes) + 1):
        variation = variations[start]
        if (
            end == len(indexes)
            or variations[end] is not variation
            or (consecutive and indexes[end] != indexes[end - 1] + 1)
        ):
            if variation:
                yield variation, start, end
            start = end
