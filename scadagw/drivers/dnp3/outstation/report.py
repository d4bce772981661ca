"""What a response has yet to say, and the making of each of its fragments."""

from collections import deque
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.outstation.settings import StationSettings
from scadagw.drivers.dnp3.outstation.station import Station
from scadagw.drivers.dnp3.wire.objects import Variation
from scadagw.drivers.dnp3.wire.transport import SEGMENT_SIZE
from scadagw.drivers.dnp3.wire.writer import ResponseWriter, Run
from scadagw.journal.event import Event
from scadagw.journal.lane import Lane
from scadagw.tags.sample import Sample, TimeSource

_form, _index = attrgetter("form"), attrgetter("index")
_SMALLEST_EVENT = 3
_LARGEST_PAIR = 64  # a timed object, its untimed copy, and their headers


class Part(NamedTuple):
    """One fragment's objects. `carried` selects its events in the queue."""

    objects: bytes
    is_last: bool
    events: Sequence[Event] = ()
    carried: Mapping[Lane, int] = {}
    stand_ins: Mapping[int, Sample] = {}


class Report:
    """Events first, in their one order; then static values, as they were when the request came.

    Only events from before the request are selected, so a static value is never older than an event
    that precedes it.
    """

    def __init__(self, station: Station, settings: StationSettings) -> None:
        self.selection: dict[Lane, int] = {}
        self.variations: dict[Kind, Variation] = {}
        self.statics: deque[Run | bytes] = deque()
        self._station = station
        self._settings = settings
        self._stand_ins = dict(station.latest.newer)

    def next_part(self) -> Part | None:
        """Call again only once the last part's events are confirmed. None while they come from disk."""
        queue, settings = self._station.queue, self._settings
        waiting = (
            queue.peek(self.selection, settings.fragment_size // _SMALLEST_EVENT) if self.selection else []
        )
        if waiting is None:
            return None
        size = SEGMENT_SIZE if waiting and settings.one_frame_events else settings.fragment_size
        writer, events = self._write_events(waiting, size)
        last = events[-1].id if events else 0
        carried = {lane: min(limit, last) for lane, limit in self.selection.items()} if events else {}
        if events and queue.remains(self.selection, sent=carried):
            is_last = settings.one_frame_events and not self.statics
        else:
            self.selection = {}
            self._write_statics(writer)
            is_last = not self.statics
        return Part(writer.finish(), is_last, events, carried, self._stand_ins)

    def _write_events(self, events: list[Event], size: int) -> tuple[ResponseWriter, list[Event]]:
        writer = ResponseWriter(size)
        count = self._fill_with_alike(writer, events) or self._fill(writer, events)
        while self._station.settings.analog_order == "index":
            # Sorting can add headers, so the sorted events may need more room than the unsorted did.
            writer = ResponseWriter(size)
            fitted = self._fill(writer, sorted(events[:count], key=self._by_analog_index))
            if fitted == count:
                break
            count = fitted
        return writer, events[:count]

    def _by_analog_index(self, event: Event) -> int:
        point = self._station.points[event.point]
        return point.index if point.kind in kinds.ANALOG_INPUTS else -1

    def _fill_with_alike(self, writer: ResponseWriter, events: Sequence[Event]) -> int:
        """Takes a fragment's worth at once, if all are good values of one form; otherwise none."""
        if not events or self._stand_ins or self._settings.timezone:
            return 0
        first = self._station.points[events[0].point]
        variation = self.variations.get(first.kind) or first.event_variations[0]
        _, keys, values, flags, times, _ = zip(
            *events[: max(1, writer.room_for_events(variation))], strict=True
        )
        points = list(map(self._station.points.__getitem__, keys))
        if first.form is None or any(flags) or list(map(_form, points)).count(first.form) < len(points):
            return 0
        if (indexed := variation.encode_good(map(_index, points), values, times)) is None:
            return 0
        writer.add_events(variation, len(points), indexed)
        return len(points)

    def _fill(self, writer: ResponseWriter, events: Sequence[Event]) -> int:
        """How many of the events fitted."""
        points, named, stand_ins = self._station.points, self.variations, self._stand_ins
        to_wire = self._station.clock.to_wire if self._settings.timezone else None
        for count, (event_id, key, value, flags, time, source) in enumerate(events):
            point = points[key]
            if event_id in stand_ins:
                value, flags, time, source = stand_ins[event_id]
            if to_wire:
                time = to_wire(time)
            variations = (named[point.kind],) if point.kind in named else point.event_variations
            if len(variations) > 1 and writer.room < _LARGEST_PAIR:
                return count
            for variation in variations:
                stamp: int | None = time
                if variation.has_offset:
                    stamp = writer.offset_of(time, source != TimeSource.UNRELIABLE, variation.size)
                if stamp is None:
                    return count
                encoded = point.encode(variation, value, flags, stamp)
                if encoded and not writer.add_event(encoded[0], point.index, encoded[1]):
                    return count
        return len(events)

    def _write_statics(self, writer: ResponseWriter) -> None:
        while self.statics:
            item = self.statics.popleft()
            rest = (
                writer.add_run(item) if isinstance(item, Run) else None if writer.add_encoded(item) else item
            )
            if rest is not None:
                self.statics.appendleft(rest)
                return


def confirm(station: Station, part: Part, drops_told: int) -> None:
    """The master has this part, and knew of that many dropped events when it took it."""
    if station.settings.latest_analog_only:
        station.latest.confirmed(part.events, part.stand_ins)
    station.queue.confirm(part.carried, drops_told)
