"""Timers run on a monotonic clock; timestamps are UTC wall time, in milliseconds since 1970."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from twisted.internet.interfaces import IDelayedCall, IReactorTime

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
LATEST_TIME = 253_402_300_799_999  # the end of 9999, past which there is no calendar date


def wall_time() -> int:
    return time.time_ns() // 1_000_000


def to_datetime(stamp: int) -> datetime:
    return _EPOCH + stamp * _MILLISECOND


def from_datetime(moment: datetime) -> int:
    since = moment - _EPOCH  # dividing it would take twice as long
    return since.days * 86_400_000 + since.seconds * 1000 + since.microseconds // 1000


def iso_time(stamp: int) -> str:
    return to_datetime(stamp).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def make_monotonic(reactor: Any) -> None:
    """Detach the reactor's timers from the system clock, which can step.

    The new clock carries on from the old one's reading, so pending timers keep their time.
    """
    origin = reactor.seconds() - time.monotonic()
    reactor.seconds = lambda: origin + time.monotonic()


class Timer:
    """A one-shot timer that can be started, restarted and cancelled in any state."""

    def __init__(self, clock: IReactorTime, action: Callable[[], object]) -> None:
        self._clock = clock
        self._action = action
        self._call: IDelayedCall | None = None

    @property
    def running(self) -> bool:
        return self._call is not None

    def start(self, delay: float) -> None:
        self.cancel()
        self._call = self._clock.callLater(max(delay, 0), self._fire)

    def ensure(self, delay: float) -> None:
        """Start, unless it is already running."""
        if self._call is None:
            self.start(delay)

    def cancel(self) -> None:
        call, self._call = self._call, None
        if call is not None:
            call.cancel()

    def _fire(self) -> None:
        self._call = None
        self._action()


class Watchdog:
    """Acts once it has not been fed for `period`; never, if that is None. Feeding is cheap."""

    def __init__(self, clock: IReactorTime, period: float | None, action: Callable[[], object]) -> None:
        self._clock = clock
        self._period = period
        self._action = action
        self._due = 0.0
        self._timer = Timer(clock, self._check)

    def feed(self) -> None:
        if self._period is not None:
            self._due = self._clock.seconds() + self._period
            self._timer.ensure(self._period)

    def cancel(self) -> None:
        self._timer.cancel()

    def _check(self) -> None:
        remaining = self._due - self._clock.seconds()
        if remaining > 1e-6:
            self._timer.start(remaining)
        else:
            self._action()
