"""`latest_analog_only`: a point has at most one event waiting, which carries its newest value."""

from collections.abc import Callable, Iterable, Mapping

from scadagw.drivers.dnp3.outstation.point import Point
from scadagw.journal.event import Event
from scadagw.tags.sample import Sample


class LatestOnly:
    """The stored event keeps its place in the queue; a newer sample stands in for it when it is sent."""

    def __init__(self, enqueue: Callable[[Point, Sample], int]) -> None:
        self.newer: dict[int, Sample] = {}
        self._enqueue = enqueue
        self._event_of: dict[Point, int] = {}
        self._point_of: dict[int, Point] = {}

    def add(self, point: Point, sample: Sample) -> None:
        if point in self._event_of:
            self.newer[self._event_of[point]] = sample
        else:
            event_id = self._event_of[point] = self._enqueue(point, sample)
            self._point_of[event_id] = point

    def confirmed(self, events: Iterable[Event], sent_instead: Mapping[int, Sample]) -> None:
        for event in events:
            self._release(event.id, sent_instead.get(event.id))

    def release_all(self) -> None:
        """Events may have left the queue unsent, so none can be relied on to carry a newer value."""
        for event_id in list(self._point_of):
            self._release(event_id, None)

    def _release(self, event_id: int, sent: Sample | None) -> None:
        point, newest = self._point_of.pop(event_id, None), self.newer.pop(event_id, None)
        if point is not None:
            del self._event_of[point]
            if newest is not None and newest is not sent:
                self.add(point, newest)
