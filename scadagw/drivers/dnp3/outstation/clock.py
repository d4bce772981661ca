"""The outstation's time: the gateway's, plus whatever its master has said."""

from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime

from scadagw.drivers.dnp3.conversion import from_zone, to_zone
from scadagw.drivers.dnp3.outstation.settings import StationSettings
from scadagw.runtime.clock import LATEST_TIME, from_datetime
from scadagw.tags.sample import Sample, TimeSource

_GATEWAY = TimeSource.GATEWAY


class StationClock:
    def __init__(self, settings: StationSettings, clock: IReactorTime, wall_time: Callable[[], int]) -> None:
        self.offset = 0
        self._settings = settings
        self._clock = clock
        self._wall_time = wall_time
        self._earliest = from_datetime(settings.earliest_time)
        self._synced_at = float("-inf")

    def now(self) -> int:
        return self._wall_time() + self.offset

    @property
    def needs_time(self) -> bool:
        period = self._settings.time_sync_period
        return period is not None and bool(self._clock.seconds() - self._synced_at >= period)

    def set(self, time: int) -> None:
        self.offset = time - self._wall_time()
        self.stop_asking()

    def stop_asking(self) -> None:
        self._synced_at = self._clock.seconds()

    def ask_again(self) -> None:
        self._synced_at = float("-inf")

    def to_wire(self, time: int) -> int:
        return to_zone(time, self._settings.timezone)

    def from_wire(self, time: int) -> int:
        return from_zone(time, self._settings.timezone, self.now())

    def stamp(self, sample: Sample) -> Sample | None:
        """The sample with the time that its event is to carry; None if it is to make no event."""
        if sample.time_source is _GATEWAY:
            return (
                sample._replace(time=min(max(sample.time + self.offset, 0), LATEST_TIME))
                if self.offset
                else sample
            )
        ahead = self._settings.max_time_ahead
        if sample.time >= self._earliest and (ahead is None or sample.time <= self.now() + ahead * 1000):
            return sample
        if self._settings.unbelievable_time == "discard":
            return None
        return sample._replace(time=self.now(), time_source=TimeSource.UNRELIABLE)
