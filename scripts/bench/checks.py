"""What fails a case."""

import time
from collections.abc import Iterator, Sequence
from itertools import zip_longest

PATIENCE = 60


class Failed(Exception):
    """A value was wrong or lost, so the case has no figures."""


def expect(holds: object, complaint: str) -> None:
    if not holds:
        raise Failed(complaint)


def expect_same(what: str, got: Sequence[object], wanted: Sequence[object]) -> None:
    for n, (actual, expected) in enumerate(zip_longest(got, wanted, fillvalue="nothing")):
        if actual != expected:
            raise Failed(f"{what}: got {len(got)} of {len(wanted)}; number {n} is {actual}, not {expected}")


def patiently(awaited: str) -> Iterator[None]:
    """Bounds a loop: it fails unless it is left in time."""
    give_up = time.monotonic() + PATIENCE
    while time.monotonic() < give_up:
        yield
    raise Failed(f"waited {PATIENCE} s for {awaited}")
