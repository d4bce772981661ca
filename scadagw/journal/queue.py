"""One consumer's events, in one order, until that consumer confirms them."""

from collections.abc import Callable, Container, Iterable, Mapping
from itertools import chain
from operator import itemgetter
from typing import Protocol

from twisted.logger import Logger

from scadagw.journal.event import Event, new_event
from scadagw.journal.lane import Lane
from scadagw.tags.sample import Sample

MAX_UNSAVED = 100_000  # per class, while the disk fails

# For each lane chosen, the highest event id that is meant.
Selection = Mapping[Lane, int]
_NONE: Selection = {}
_point = itemgetter(Event._fields.index("point"))

_log = Logger(namespace="journal")


class Backend(Protocol):
    """What a queue needs of its journal."""

    @property
    def next_id(self) -> int: ...

    @property
    def failure(self) -> str | None: ...

    @property
    def is_copy(self) -> bool: ...

    def take_id(self) -> int: ...

    def new_lane(self, queue: str, event_class: int, stream: str, quality_only: bool) -> Lane: ...

    def lane_changed(self, lane: Lane) -> None: ...

    def load(self, lane: Lane, positions: range) -> None: ...

    def note(self, name: str, value: object) -> None: ...

    def set_aside(self, queue: str, events: Iterable[Event], why: str) -> object: ...


class EventQueue:
    """Call `add` for each event of a batch, then `settle` once."""

    def __init__(self, name: str, backend: Backend, lanes: Iterable[Lane], drops: Iterable[int]) -> None:
        self.name = name
        # Events ever dropped, and how many of those the consumer has been told of.
        self.dropped, self._drops_told = drops
        self._backend = backend
        self._lanes = {(lane.event_class, lane.stream, lane.quality_only): lane for lane in lanes}
        self._limits: Mapping[int, int] = {}
        self._points: Container[int] = ()
        self._watchers: list[Callable[[], None]] = []
        self._grown: set[Lane] = set()
        self._is_over_limit = False
        self.has_consumer = False

    def attach(self, points: Container[int], limits: Mapping[int, int]) -> None:
        """Start serving. Stored events of other points than these are set aside as their turn comes."""
        self.has_consumer = not self._backend.is_copy
        self._points = points
        self._limits, self._is_over_limit = limits, True
        for lane in self.lanes:
            lane.has_strays = self._has_strays(chain(lane.window, lane.unsaved))
        self.settle()

    def detach(self) -> None:
        """Keep the events for a later consumer."""
        self.has_consumer = False
        self._points, self._watchers = (), []

    def watch(self, watcher: Callable[[], None]) -> None:
        """Be called whenever events may have come, gone, or arrived from disk."""
        self._watchers.append(watcher)

    def __len__(self) -> int:
        return sum(map(len, self._lanes.values()))

    @property
    def lanes(self) -> Iterable[Lane]:
        return self._lanes.values()

    @property
    def overflowed(self) -> bool:
        return self.dropped > self._drops_told

    def waiting(self, excluding: Selection | None = None) -> dict[int, int]:
        """How many events each class holds."""
        counts: dict[int, int] = {}
        for lane in self._lanes.values():
            counts[lane.event_class] = counts.get(lane.event_class, 0) + lane.tail - lane.head
        for lane, last in (excluding or {}).items():
            counts[lane.event_class] -= lane.count_up_to(last)
        return counts

    def lane(self, event_class: int, stream: str, quality_only: bool) -> Lane:
        key = (event_class, stream, quality_only)
        if key not in self._lanes:
            self._lanes[key] = self._backend.new_lane(self.name, *key)
        return self._lanes[key]

    def count_drops_as(self, drops: Iterable[int]) -> None:
        self.dropped, self._drops_told = drops

    def add(self, point: int, sample: Sample, event_class: int, stream: str, quality_only: bool) -> int:
        """Returns the event's id."""
        backend = self._backend
        event_id = backend.take_id()
        lane = self._lanes.get((event_class, stream, quality_only))
        if lane is None:
            lane = self.lane(event_class, stream, quality_only)
        if backend.failure and self._memory_is_full(event_class):
            self._count_drops(1, event_class)
        else:
            lane.add(new_event((event_id, point) + sample))  # noqa: RUF005, as unpacking is slower
            self._grown.add(lane)
        return event_id

    def select(self, wanted: Callable[[Lane], bool] = lambda _: True) -> dict[Lane, int]:
        """The events that are in the wanted lanes now, and none that come later."""
        return {lane: self._backend.next_id - 1 for lane in self.lanes if len(lane) and wanted(lane)}

    def peek(self, selection: Selection, limit: int, sent: Selection = _NONE) -> list[Event] | None:
        """The oldest selected events, without removing them; None while they are coming from disk.

        Those in `sent` are passed over. This can be fewer than `limit` although `remains` is true.
        """
        horizon = self._backend.next_id
        runs = []
        for lane, last in selection.items():
            if lane.is_partial:
                if not lane.window:
                    if self._backend.failure and not lane.loading:
                        continue  # an unreadable disk must not silence the consumer
                    return None
                if lane.window[-1].id < last:
                    horizon = min(horizon, lane.window[-1].id)
            start, stop = lane.count_up_to(sent[lane]) if lane in sent else 0, lane.count_up_to(last)
            if lane.has_strays:
                runs.append(
                    [event for event in lane.window[start:stop] if event.point in self._points][:limit]
                )
            elif start < stop:
                runs.append(lane.window[start : min(stop, start + limit)])
        events = runs[0] if len(runs) == 1 else sorted(chain.from_iterable(runs))[:limit]
        while events and events[-1].id > horizon:
            events.pop()
        return events

    def remains(self, selection: Selection, sent: Selection) -> bool:
        """Whether the selection may hold events besides those in `sent`."""
        for lane, last in selection.items():
            if not (window := lane.window):
                continue
            start = lane.count_up_to(sent[lane]) if lane in sent else 0
            if window[start].id <= last if start < len(window) else lane.is_partial and window[-1].id < last:
                return True
        return False

    def confirm(self, selection: Selection, drops_told: int = 0) -> None:
        """Remove events that the consumer has, and note how many drops it knew of when it got them."""
        for lane, last in selection.items():
            self._remove(lane, lane.count_up_to(last))
        if drops_told > self._drops_told:
            self._drops_told = drops_told
            self._note_drops()
        self.settle()

    def clear(self, wanted: Callable[[Lane], bool] = lambda _: True) -> None:
        for lane in filter(wanted, self.lanes):
            self._remove(lane, len(lane))
        self.settle()

    def loaded(self, lane: Lane, start: int, events: list[Event]) -> None:
        lane.loaded(start, events)
        lane.has_strays = lane.has_strays or self._has_strays(events)
        self.settle()

    def forget_disk(self) -> None:
        for lane in self.lanes:
            self._count_drops(lane.forget_disk(), lane.event_class)
            self._backend.lane_changed(lane)

    def settle(self) -> None:
        """Enforce the limits, have changes stored, refill the windows, and tell the watchers."""
        if not self.has_consumer:
            return
        if self._grown or self._is_over_limit:
            while self._grown:
                self._backend.lane_changed(self._grown.pop())
            self._enforce_limits()
        for lane in self.lanes:
            if lane.has_strays:
                lane.refill()
                served = (n for n, event in enumerate(lane.window) if event.point in self._points)
                self._remove(lane, next(served, len(lane.window)))
            positions = lane.refill()
            if positions and not lane.loading:
                self._backend.load(lane, positions)
        for watcher in self._watchers:
            watcher()

    def _has_strays(self, events: Iterable[Event]) -> bool:
        return not all(map(self._points.__contains__, map(_point, events)))

    def _enforce_limits(self) -> None:
        for lane in self.lanes:
            lane.refill()
        self._is_over_limit = False
        for event_class, count in self.waiting().items():
            self._trim(event_class, count - self._limits.get(event_class, count))

    def _trim(self, event_class: int, excess: int) -> None:
        """Drop the oldest changes of quality, then the oldest of the rest."""
        while excess > 0:
            lanes = [lane for lane in self.lanes if lane.event_class == event_class and len(lane)]
            lanes = [lane for lane in lanes if lane.quality_only] or lanes
            if len(lanes) == 1:
                victims = {lanes[0]: min(excess, len(lanes[0]))}
            elif all(lane.window for lane in lanes):
                oldest = sorted(event.id for lane in lanes for event in lane.window[:excess])[:excess]
                last = min(oldest[-1:] + [lane.window[-1].id for lane in lanes if lane.is_partial])
                victims = {lane: lane.count_up_to(last) for lane in lanes}
            else:
                self._is_over_limit = True  # which is oldest will be known when the windows are loaded
                return
            for lane, count in victims.items():
                self._remove(lane, count)
                lane.refill()
                self._count_drops(count, event_class)
                excess -= count

    def _remove(self, lane: Lane, count: int) -> None:
        if not count:
            return
        if lane.has_strays:
            strays = [event for event in lane.window[:count] if event.point not in self._points]
            self._backend.set_aside(self.name, strays, "of points that are no longer served")
        lane.remove(count)
        self._backend.lane_changed(lane)

    def _memory_is_full(self, event_class: int) -> bool:
        unsaved = sum(len(lane.unsaved) for lane in self.lanes if lane.event_class == event_class)
        # A lower limit bounds memory by itself, and drops the oldest.
        return unsaved >= MAX_UNSAVED and self._limits.get(event_class, 0) > MAX_UNSAVED

    def _count_drops(self, count: int, event_class: int) -> None:
        if not count:
            return
        if not self.overflowed:
            message = "queue {name} has overflowed: events of class {event_class} are being dropped"
            _log.warn(message, name=self.name, event_class=event_class)
        self.dropped += count
        self._note_drops()

    def _note_drops(self) -> None:
        self._backend.note(f"drops:{self.name}", [self.dropped, self._drops_told])
