"""The points that one consumer is served, and the making of its events.

Drivers that share a queue share one Feed.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.conversion import COUNTER_MODULUS
from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.serving import CLASSES, ClearedCounters, carry_on, is_quality_only, last_reported
from scadagw.runtime.clock import LATEST_TIME
from scadagw.tags.binding import Binding
from scadagw.tags.deadband import is_news
from scadagw.tags.registry import Batch
from scadagw.tags.sample import Flag, Sample, TimeSource
from scadagw.tags.scaling import UNSCALED
from scadagw.tags.tag import Tag

# A point's slot in the journal: its family's position here times 16, plus its rank among its tag's addresses
# of that family. Stored events depend on this order.
_FAMILIES = (
    types.SINGLE,
    types.DOUBLE,
    types.STEP,
    types.BITS,
    types.NORMALISED,
    types.BARE_NORMALISED,
    types.SCALED,
    types.FLOAT,
    types.COUNTER,
    types.PROTECTION,
    types.STARTS,
    types.CIRCUITS,
    types.PACKED,
)
_SLOTS_PER_FAMILY = 16
_TIMED_FLOAT = types.TYPES[36]
_COUNTERS = 3
_CLASS_OF = {types.COUNTER: _COUNTERS} | dict.fromkeys(
    (types.NORMALISED, types.BARE_NORMALISED, types.SCALED, types.FLOAT), 2
)


class Point:
    __slots__ = (
        "binding",
        "block",
        "element",
        "encoded",
        "event_class",
        "frozen",
        "ioa",
        "is_timed_float",
        "key",
        "last_read",
        "reported",
        "station",
        "stream",
        "tag",
        "type",
    )

    def __init__(self, binding: Binding[Iec104Address], station: int, key: int) -> None:
        self.binding = binding
        self.station = station
        self.tag = binding.tag
        self.stream, self.block = _shared(station, binding.address.type)
        self.key = key
        self.ioa = binding.address.ioa
        self.type = binding.address.type
        self.is_timed_float = self.type is _TIMED_FLOAT and binding.scaling is UNSCALED
        self.event_class = _CLASS_OF.get(self.type.family, 1)
        self.reported: Sample | None = None
        self.frozen: Sample | None = None
        self.last_read: Sample | None = None
        self.encoded: Sample | None = None  # the tag's sample of which `element` is the untagged form
        self.element = b""


@cache
def _shared(station: int, asdu_type: types.AsduType) -> tuple[str, tuple[int, types.AsduType]]:
    """A point's stream in the queue, and what it must have in common with others to share an ASDU."""
    return str(station), (station, asdu_type)


def with_carry(point: Point, last: Sample | None, sample: Sample) -> Sample:
    """A counter's sample, marked if it has passed what the wire can hold since `last`."""

    def laps(value: object) -> float | None:
        if not isinstance(value, (int, float)):
            return None
        return max(point.binding.scaling.to_wire(value, point.binding.tag.type), 0) // COUNTER_MODULUS

    before, now = laps(last and last.value), laps(sample.value)
    has_wrapped = before is not None and now is not None and now > before
    return sample._replace(flags=sample.flags | Flag.ROLLOVER) if has_wrapped else sample


class Feed:
    def __init__(self, line: Line, queue: str) -> None:
        context = line.context
        self.queue = context.journal.queue(queue)
        self.points: dict[int, Point] = {}
        former = context.former.get(queue)
        self.clock_offset: int = former.clock_offset if isinstance(former, Feed) else 0
        self.freezes = 0
        self._now = context.registry.now
        self._points_of: dict[Tag, list[Point]] = {}
        self._awaiting_first: set[Point] = set()
        ranks: Counter[tuple[Tag, types.Family]] = Counter()
        for binding in context.bindings:
            if binding.is_inbound or not binding.address.type.is_monitor:
                continue
            tag, family = binding.tag, binding.address.type.family
            key = context.journal.point(tag, _FAMILIES.index(family) * _SLOTS_PER_FAMILY + ranks[tag, family])
            ranks[tag, family] += 1
            self.points[key] = Point(binding, line.station_of(binding), key)
        self._cleared = ClearedCounters(context.journal, queue, self.points)
        for point in self.points.values():
            tag = point.binding.tag
            reported = last_reported(context.journal, tag)
            point.reported = reported and self._as_served(point, reported)
            self._points_of.setdefault(tag, []).append(point)
            if tag.sample.flags:
                self._awaiting_first.add(point)
        if isinstance(former, Feed):
            carry_on(self.points, former.points)
        self.queue.attach(self.points, dict(zip(CLASSES, line.settings.max_events, strict=True)))
        context.subscribe(self._take)

    def now(self) -> int:
        return self._now() + self.clock_offset

    def set_clock(self, time: int) -> None:
        self.clock_offset = time - self._now()

    def current(self, point: Point) -> Sample:
        """The point's value, for sending now."""
        sample = self._as_served(point, point.binding.tag.sample)
        if point in self._awaiting_first:
            # The consumer will hold the start-up state, so the first real value is news to it.
            self._awaiting_first.discard(point)
            point.reported = sample
        return sample

    def stamped(self, sample: Sample) -> Sample:
        if not self.clock_offset or sample.time_source is not TimeSource.GATEWAY:
            return sample
        return sample._replace(time=min(max(sample.time + self.clock_offset, 0), LATEST_TIME))

    def freeze(self, counters: Iterable[Point]) -> None:
        self.freezes += 1
        for point in counters:
            point.frozen = self.current(point)._replace(time=self._now(), time_source=TimeSource.GATEWAY)

    def reset(self, counters: Sequence[Point]) -> None:
        self._cleared.clear({point.key: point.binding.tag.sample.value for point in counters})
        for point in counters:
            point.reported = self._as_served(point, point.binding.tag.sample)

    def _as_served(self, point: Point, sample: Sample) -> Sample:
        if not self._cleared.marks:
            return sample
        return self._cleared.counted(point.key, sample, point.binding.scaling.offset)

    def _take(self, batch: Batch) -> None:
        add, points_of, are_events, added = self.queue.add, self._points_of, batch.are_events, False
        for tag, published in batch.changes:
            for point in points_of.get(tag, ()):
                sample = self._as_served(point, published) if self._cleared.marks else published
                reported, binding = point.reported, point.binding
                if self._awaiting_first:
                    self._awaiting_first.discard(point)
                if binding.address.options.spontaneous and (
                    are_events or reported is None or is_news(reported, sample, binding.deadband)
                ):
                    event = with_carry(point, reported, sample) if point.event_class == _COUNTERS else sample
                    if self.clock_offset:
                        event = self.stamped(event)
                    add(point.key, event, point.event_class, point.stream, is_quality_only(reported, sample))
                    point.reported, added = sample, True
        if added:
            self.queue.settle()
