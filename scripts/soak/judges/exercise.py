"""Judges the run itself: a fault that never happened has not been survived."""

from collections.abc import Iterator, Mapping


def complaints(counts: Mapping[str, Mapping[str, int]]) -> Iterator[str]:
    for link, happened in counts.items():
        if missing := [what for what, count in happened.items() if not count]:
            yield f"{link} was not exercised: no {', '.join(missing)}"
