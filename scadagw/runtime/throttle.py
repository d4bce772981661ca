"""Keeps a peer that repeats a fault from flooding the log."""

from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime


class Throttle:
    """Passes on `burst` messages a minute, and says how many it held back."""

    PERIOD = 60

    def __init__(self, clock: IReactorTime, emit: Callable[[str], object], burst: int = 5) -> None:
        self._clock = clock
        self._emit = emit
        self._burst = burst
        self._period_end = float("-inf")
        self._count = 0

    def __call__(self, message: str) -> None:
        now = self._clock.seconds()
        if now >= self._period_end:
            if self._count > self._burst:
                message += f" ({self._count - self._burst} earlier messages were left out)"
            self._period_end, self._count = now + self.PERIOD, 0
        self._count += 1
        if self._count <= self._burst:
            self._emit(message)


def printable(text: str) -> str:
    """Text from outside, made safe for one line of a log or a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
