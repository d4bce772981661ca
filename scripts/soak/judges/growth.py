"""Judges whether what the gateway holds stays flat."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

# How far each may rise. Links that happen to be down move the descriptors and timers by a few;
# the objects move by thousands, since a driver that a reload leaves alone keeps its old column.
ALLOWED = {"memory, kB": 4000, "descriptors": 3, "timers": 6, "objects": 4000}
FEWEST_READINGS = 12

Reading = Mapping[str, float]


def levels(readings: Sequence[Reading], gauge: str) -> tuple[float, float]:
    """The medians of the second quarter and the last. In the first, caches and bounded histories fill."""
    series, quarter = [reading[gauge] for reading in readings], len(readings) // 4
    return median(series[quarter : 2 * quarter]), median(series[-quarter:])


def complaints(readings: Sequence[Reading]) -> Iterator[str]:
    if len(readings) < FEWEST_READINGS:
        yield f"{len(readings)} readings are too few to show growth"
        return
    for gauge, allowed in ALLOWED.items():
        early, late = levels(readings, gauge)
        if late - early > allowed:
            yield f"{gauge} rose from {early:.0f} to {late:.0f}"
