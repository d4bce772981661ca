"""Scan scheduling, for every driver that polls."""

from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime

from scadagw.runtime.clock import Timer


class Scan:
    """Calls `begin` every `period`, on a fixed beat, but never before the last scan has `finished`."""

    def __init__(self, clock: IReactorTime, period: float, begin: Callable[[], None]) -> None:
        self.period = period
        self.count = self.overruns = 0
        self.last_duration = self.total_duration = 0.0
        self._clock = clock
        self._begin = begin
        self._timer = Timer(clock, self._run)
        self._beat: float | None = None
        self._began = 0.0

    @property
    def is_started(self) -> bool:
        return self._beat is not None

    def start(self, delay: float = 0) -> None:
        self._beat = self._clock.seconds() + delay
        if delay:
            self._timer.start(delay)
        else:
            self._timer.cancel()
            self._run()

    def finished(self) -> None:
        if self._beat is None or self._timer.running:
            return
        now = self._clock.seconds()
        self.last_duration = now - self._began
        self.total_duration += self.last_duration
        self.count += 1
        self._beat += self.period
        if self._beat < now:
            # Missed beats are dropped: catching up would only load a slow device further.
            self.overruns += 1
            self._beat = now
        self._timer.start(self._beat - now)

    def stop(self) -> None:
        self._beat = None
        self._timer.cancel()

    def _run(self) -> None:
        self._began = self._clock.seconds()
        self._begin()
