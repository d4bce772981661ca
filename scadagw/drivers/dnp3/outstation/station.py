"""What one master knows as one outstation: its points, its events and its clock.

Drivers that are redundant paths to that master share one Station.
"""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import IndicationAddress, PointAddress
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.outstation.actions import LastAction
from scadagw.drivers.dnp3.outstation.clock import StationClock
from scadagw.drivers.dnp3.outstation.latest import LatestOnly
from scadagw.drivers.dnp3.outstation.point import Point, find_variation
from scadagw.drivers.dnp3.outstation.settings import Association
from scadagw.drivers.dnp3.outstation.table import Table
from scadagw.drivers.dnp3.wire.application import IIN, NO_IIN
from scadagw.drivers.serving import (
    CLASSES,
    ClearedCounters,
    carry_on,
    is_quality_only,
    last_reported,
    note_of_points,
    noted_of_points,
)
from scadagw.tags.binding import Binding
from scadagw.tags.deadband import is_news
from scadagw.tags.registry import Batch
from scadagw.tags.sample import Flag, Sample
from scadagw.tags.tag import Tag

# A point's slot in the journal: its kind's times this, plus its rank among its tag's addresses of the kind.
SLOTS_PER_KIND = 16


class Station:
    def __init__(
        self, context: DriverContext[Any, Any], association: Association, bindings: Sequence[Binding[Any]]
    ) -> None:
        self.settings = settings = association.settings
        self.clock = StationClock(settings, context.clock, context.registry.now)
        self.queue = context.journal.queue(association.queue)
        self.latest = LatestOnly(self._enqueue)
        self.last_action: LastAction[Any] = LastAction(context.clock, settings.command_timeout)
        self.points: dict[int, Point] = {}
        self.is_invalidated = False
        self.reporting_path: object = None  # the session whose unsolicited events await their confirm
        self._journal = context.journal
        self._indications = [b for b in bindings if isinstance(b.address, IndicationAddress)]
        self._points_of: dict[Tag, Point] = {}  # the first, which leads to the others
        self._tables: dict[Kind, Table] = {}
        self._awaiting_first = 0  # how many points
        self._former_classes: dict[Point, tuple[int, int]] = {}  # each with its last event there
        self._unsure: list[Point] = []
        self._not_yet_twinned = {frozen: live for live, frozen in kinds.FROZEN.items()}
        self._thins_out = settings.latest_analog_only or not settings.analogs_while_disconnected
        self._connections = 0
        self._usual_deadbands = {kinds.AI: settings.analog_deadband, kinds.CI: settings.counter_deadband}
        self._was_connected = False
        self._drops_seen = self.queue.dropped

        self._add_points(binding for binding in bindings if serves_values(binding))
        for lane in self.queue.lanes:
            if len(lane) and lane.stream in kinds.BY_NAME:
                self.add_frozen_twins(kinds.BY_NAME[lane.stream])
        self._restore_frozen()
        self.queue.attach(self.points, dict(zip(CLASSES, settings.max_events, strict=True)))
        self.queue.watch(self._queue_changed)
        repeated = (point.binding.tag for point in self.points.values() if point.options.events == "writes")
        context.subscribe(self._take, repeats_of=repeated)
        if isinstance(former := context.former.get(association.queue), Station):
            self._succeed(former)

    def _succeed(self, former: "Station") -> None:
        self.last_action, self.clock.offset = former.last_action, former.clock.offset
        if not former.is_invalidated:
            carry_on(self.points, former.points)
        for key in self.points.keys() & former.points.keys() if len(self.queue) else ():
            if (was := former._class_of(former.points[key])) != self.points[key].event_class:
                self._leave_class(self.points[key], was)
        self.invalidate(former.is_invalidated)

    def table(self, kind: Kind) -> Table:
        return self._tables[kind]

    @property
    def indications(self) -> IIN:
        iin = IIN.NEED_TIME if self.clock.needs_time else NO_IIN
        for binding in self._indications:
            sample = binding.tag.sample
            if sample.value is not None and sample.value != binding.scaling.invert:
                iin |= binding.address.bit
        return iin | IIN.OVERFLOW if self.queue.overflowed else iin

    # What masters do.

    def interrogated(self, points: Iterable[Point]) -> None:
        """The master now holds these points' start-up state, so their first real value is news to it."""
        if self._awaiting_first:
            for point in filter(attrgetter("awaits_first"), points):
                point.reported, point.awaits_first = point.sample, False
                self._awaiting_first -= 1

    def master_connected(self) -> None:
        self._connections += 1
        if self._connections > 1:
            return
        occasion, self._was_connected = "reconnection" if self._was_connected else "first", True
        if self.settings.events_on_connection in (occasion, "every"):
            timed = (
                p
                for p in self._live_points()
                if p.event_variations[0].has_time or p.event_variations[0].has_offset
            )
            self._report_all(point for point in timed if point.sample.value is not None)
        behind, self._unsure = self._unsure, []
        if not self.settings.analogs_while_disconnected:
            behind += (point for point in self._live_points() if point.kind in kinds.ANALOG_INPUTS)
        for point in behind:
            if not point.awaits_first:
                self._offer(point, point.binding.tag.sample, forced=False)
        self.queue.settle()

    def master_disconnected(self) -> None:
        self._connections -= 1

    def restart(self, *, clear_events: bool) -> None:
        """Undo what the master has configured."""
        for point in self.points.values():
            assigned = point.event_class
            self._configure(point)
            if assigned != point.event_class:
                self._leave_class(point, assigned)
        self.clock.ask_again()
        if clear_events:
            self.queue.clear()
            self.latest = LatestOnly(self._enqueue)

    def assign_class(self, points: Iterable[Point], event_class: int) -> None:
        for point in points:
            if point.event_class != event_class:
                self._leave_class(point, point.event_class)
                point.event_class = event_class

    def freeze(self, kind: Kind, points: Sequence[Point], *, clear: bool) -> None:
        self.add_frozen_twins(kinds.FROZEN[kind])
        frozen, now = self._tables[kinds.FROZEN[kind]], self.clock.now()
        for point in points:
            live = self._as_served(point, point.binding.tag.sample)
            twin = frozen.find(point.index)
            if twin and twin.binding is point.binding:
                twin.sample = Sample(live.value, live.flags | point.sample.flags & Flag.DISCONTINUITY, now)
                frozen.stale[twin.index] = 1
                if twin.event_class:
                    self._enqueue(twin, twin.sample)
        if clear:
            # What was counted up to the clearing now exists only in the frozen copies.
            copies = {
                twin.key: twin.sample[:3] for twin in frozen.points if twin.binding.address.kind is kind
            }
            note_of_points(self._journal, f"frozen:{self.queue.name}", copies)
            self._cleared.clear({point.key: point.binding.tag.sample.value for point in points})
            for point in points:
                self._offer(point, self._restamped(point), forced=False)
        self.queue.settle()

    def add_frozen_twins(self, frozen_kind: Kind) -> None:
        """Frozen copies cost memory, so they are made when a master first shows interest in them."""
        kind = self._not_yet_twinned.pop(frozen_kind, None)
        if kind is None:
            return
        frozen = self._tables[frozen_kind]
        twins = []
        for point in self._tables[kind].points:
            if frozen.find(point.index) is None:
                key = point.key + (frozen_kind.slot - kind.slot) * SLOTS_PER_KIND
                if key not in self.points:
                    twins.append(Point(point.binding, frozen_kind, key, Sample(None, Flag.NEVER_READ, 0)))
        for twin in twins:
            self._configure(twin)
            self.points[twin.key] = twin
        if twins:
            self._tables[frozen_kind] = Table([*frozen.points, *twins], self.clock.to_wire)

    # What operators do.

    def force_events(self, wanted: Iterable[Kind], now: int) -> None:
        chosen = set(wanted)
        for point in self._live_points():
            if point.kind in chosen:
                self._report(point, Sample(point.sample.value, point.sample.flags, now))
        self.queue.settle()

    def invalidate(self, invalid: bool) -> None:
        if invalid != self.is_invalidated:
            self.is_invalidated = invalid
            self._journal.note(f"invalidated:{self.queue.name}", invalid)
            for point in self._live_points():
                self._offer(point, self._restamped(point), forced=False)
            self.queue.settle()

    # Points.

    def _add_points(self, bindings: Iterable[Binding[PointAddress]]) -> None:
        if was_invalidated := self._journal.noted(f"invalidated:{self.queue.name}"):
            self._journal.note(f"invalidated:{self.queue.name}", False)
        for binding in bindings:
            tag, kind = binding.tag, binding.address.kind
            key = self._journal.point(tag, kind.slot * SLOTS_PER_KIND)
            while key in self.points:
                key += 1
            point = self.points[key] = Point(binding, kind, key, tag.sample)
            if (last := self._points_of.setdefault(tag, point)) is not point:
                while last.sibling:
                    last = last.sibling
                last.sibling = point
        self._cleared = ClearedCounters(self._journal, self.queue.name, self.points)
        for point in self.points.values():
            tag, kind = point.binding.tag, point.kind
            self._configure(point)
            point.sample = self._as_served(point, tag.sample)
            reported = last_reported(self._journal, tag)
            point.reported = reported and self._as_served(point, reported)
            if self._journal.recall(tag) and (
                was_invalidated or (self._thins_out and kind in kinds.ANALOG_INPUTS)
            ):
                # The last event need not have been the stored value, so the next value is news in any case.
                point.reported = Sample(None, Flag.NEVER_READ, 0)
                self._unsure.append(point)
            point.awaits_first = bool(tag.sample.flags)
            self._awaiting_first += point.awaits_first
        for kind in kinds.KINDS:
            points = [point for point in self.points.values() if point.kind is kind]
            if self.settings.unify_variations:
                _unify(points)
            self._tables[kind] = Table(points, self.clock.to_wire)

    def _restore_frozen(self) -> None:
        note = f"frozen:{self.queue.name}"
        if self._journal.noted(note):
            self.add_frozen_twins(kinds.FCI)
            for key, (value, flags, time) in noted_of_points(self._journal, note, self.points).items():
                self.points[key].sample = Sample(value, Flag(flags), time)

    def _leave_class(self, point: Point, event_class: int) -> None:
        if event_class and len(self.queue):
            self._former_classes.setdefault(point, (event_class, self._journal.next_id))

    def _class_of(self, point: Point) -> int:
        """A point stays in its former class while it may have events there: newer ones must not pass."""
        if point in self._former_classes:
            former, last = self._former_classes[point]
            lanes = self.queue.select(
                lambda lane: (lane.event_class, lane.stream) == (former, point.kind.name)
            )
            if any(not lane.window or lane.window[0].id <= last for lane in lanes):
                self._former_classes[point] = former, self._journal.next_id
                return former
            del self._former_classes[point]
        return point.event_class

    def _configure(self, point: Point) -> None:
        options, own_kind = point.options, point.binding.address.kind
        point.event_class = own_kind.default_class if options.event_class is None else options.event_class
        if point.kind is not own_kind and options.frozen_class is not None:
            point.event_class = options.frozen_class
        takes_usual = options.events == "changes" and point.binding.tag.type.is_number
        point.deadband = point.binding.deadband or (
            self._usual_deadbands.get(point.kind) if takes_usual else None
        )

    def _live_points(self) -> Iterable[Point]:
        return (point for point in self.points.values() if point.kind is point.binding.address.kind)

    def _restamped(self, point: Point) -> Sample:
        sample = point.binding.tag.sample
        return Sample(sample.value, sample.flags, self.clock.now() - self.clock.offset)

    def _as_served(self, point: Point, sample: Sample) -> Sample:
        if self.is_invalidated:
            sample = sample._replace(flags=sample.flags | Flag.INVALID)
        return self._cleared.counted(point.key, sample, point.binding.scaling.offset)

    # Events.

    def _take(self, batch: Batch) -> None:
        points_of, touched = self._points_of, False
        for tag, sample in batch.changes:
            point = points_of.get(tag)
            while point:
                self._offer(point, sample, batch.are_events or point.options.events == "writes")
                point, touched = point.sibling, True
        if touched:
            self.queue.settle()

    def _offer(self, point: Point, sample: Sample, forced: bool) -> None:
        if self.is_invalidated or self._cleared.marks:
            sample = self._as_served(point, sample)
        if point.awaits_first:
            point.awaits_first = False
            self._awaiting_first -= 1
        reported = point.reported
        if reported is None:
            is_event = forced or self.settings.event_on_first_write
        else:
            is_event = forced or is_news(reported, sample, point.deadband)
        if is_event or not point.options.hold or reported is None:
            point.sample = sample
            self._tables[point.kind].stale[point.index] = 1
        elif point.sample.flags != sample.flags:
            point.sample = reported
            self._tables[point.kind].stale[point.index] = 1
        if is_event:
            self._report(point, sample)
        elif reported is None:
            point.reported = sample

    def _report_all(self, points: Iterable[Point]) -> None:
        for point in points:
            self._report(point, point.sample)
        self.queue.settle()

    def _report(self, point: Point, sample: Sample) -> None:
        is_thinned = self._thins_out and point.kind in kinds.ANALOG_INPUTS and point.options.events != "bits"
        if is_thinned and not self._connections and not self.settings.analogs_while_disconnected:
            return
        event_class = self._class_of(point) if self._former_classes else point.event_class
        stamped = self.clock.stamp(sample) if event_class else sample
        if stamped is None:
            return
        if event_class and (point.kind is not kinds.STR or point.encode(point.variation, *sample[:3])):
            if is_thinned and self.settings.latest_analog_only:
                self.latest.add(point, stamped)
            else:
                self._enqueue(point, stamped, event_class)
        point.reported = sample

    def _enqueue(self, point: Point, sample: Sample, event_class: int = 0) -> int:
        event_class = event_class or self._class_of(point) or point.kind.default_class
        return self.queue.add(
            point.key, sample, event_class, point.kind.name, is_quality_only(point.reported, sample)
        )

    def _queue_changed(self) -> None:
        if self.queue.dropped != self._drops_seen:
            self._drops_seen = self.queue.dropped
            self.latest.release_all()


def serves_values(binding: Binding[Any]) -> bool:
    address = binding.address
    return isinstance(address, PointAddress) and binding.carries_values and not address.options.commands_only


def _unify(points: Sequence[Point]) -> None:
    variations = {point.variation for point in points}
    if len(variations) < 2:
        return
    codes = {variation.code for variation in variations}
    # Only a double holds both a 32-bit integer and a float.
    widest = "d" if {"i", "f"} <= codes else next((code for code in "dfiIhH" if code in codes), "")
    for point in points:
        point.variation = find_variation(point.variation.group, widest, timed=False)
