"""One consumer's events as JSON: making them, and handing them to one of its paths at a time."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from hashlib import sha256
from typing import Any

from attrs import define, frozen

from scadagw.config import readers
from scadagw.config.settings import Settings, setting
from scadagw.drivers.context import DriverConfig, DriverContext
from scadagw.drivers.serving import (
    CLASSES,
    DEFAULT_LIMITS,
    carry_on,
    event_limits,
    is_quality_only,
    last_reported,
)
from scadagw.journal.event import Event
from scadagw.journal.lane import Lane
from scadagw.journal.queue import EventQueue, Selection
from scadagw.journal.status import describe_queue
from scadagw.tags.binding import Binding
from scadagw.tags.deadband import is_news
from scadagw.tags.registry import Batch
from scadagw.tags.sample import Flag, Sample, Value
from scadagw.tags.scaling import UNSCALED
from scadagw.tags.tag import Tag, TagType

_CLASS_OF = {TagType.FLOAT: 2, TagType.INT: 3}
_encoder = json.JSONEncoder(ensure_ascii=False, allow_nan=False)


@frozen(kw_only=True, slots=False)
class FeedSettings(Settings):
    queue: str | None = setting(readers.name, None, "The event queue. Unset: the driver's name.")
    max_events: tuple[int, ...] = setting(
        event_limits, DEFAULT_LIMITS, "The most events of each class: switches and text, floats, integers."
    )


def queue_name(config: DriverConfig[Any, Any]) -> str:
    return str(config.settings.queue or config.name)


def feed_queues(config: DriverConfig[Any, Any]) -> Mapping[str, object]:
    """For `IDriverType.queues`."""
    cells = [(b.tag, b.address, b.scaling, b.deadband) for b in served(config.bindings)]
    return {queue_name(config): (config.settings.max_events, cells)}


def served(bindings: Iterable[Binding[Any]]) -> list[Binding[Any]]:
    return [binding for binding in bindings if not binding.is_inbound and binding.carries_values]


def encode(fields: Mapping[str, object]) -> bytes:
    # Text from a peer can hold half a surrogate pair, which only an escape can carry.
    return _encoder.encode(fields).encode("utf-8", "backslashreplace")


def wire_value(binding: Binding[Any], value: Value) -> Value | None:
    """None if scaling takes it beyond what a float holds."""
    if binding.scaling is UNSCALED or isinstance(value, str):
        return value
    wire = binding.scaling.to_wire(value, binding.tag.type)
    if not isinstance(wire, float):
        return wire
    wire = float(f"{wire:.15g}")  # 0.3 / 0.1 is to read 3.0
    return wire if math.isfinite(wire) else None


@define(eq=False)
class Point:
    binding: Binding[Any]
    reported: Sample | None
    reported_id: int | None = None  # unknown until something is reported in this run

    def as_json(self, event_id: int, sample: Sample) -> dict[str, object]:
        if sample.value is not None and self.binding.scaling is not UNSCALED:
            value = wire_value(self.binding, sample.value)
            flags = sample.flags | Flag.INVALID if value is None else sample.flags
            sample = sample._replace(value=value, flags=flags)
        return {"id": event_id, "name": self.binding.tag.name} | sample.as_json()


class Feed:
    """A path is known by the function that wakes it, which must not touch the queue before it returns."""

    def __init__(self, context: DriverContext[Any, Any]) -> None:
        journal = self._journal = context.journal
        self.queue = journal.queue(queue_name(context.config))
        self.points: dict[int, Point] = {}
        self._points_of: dict[Tag, list[tuple[int, Point]]] = {}
        self._paths: list[Callable[[], None]] = []
        ranks: Counter[Tag] = Counter()
        for binding in served(context.bindings):
            tag = binding.tag
            key = journal.point(tag, ranks[tag])
            ranks[tag] += 1
            self.points[key] = Point(binding, last_reported(journal, tag))
            self._points_of.setdefault(tag, []).append((key, self.points[key]))
        former = context.former.get(self.queue.name)
        self._served_before: set[int] = set()
        if isinstance(former := getattr(former, "feed", former), Feed):
            carry_on(self.points, former.points)
            self._served_before = set(former.points)
        self.queue.attach(self.points, dict(zip(CLASSES, context.settings.max_events, strict=True)))
        self.queue.watch(self._wake)
        context.subscribe(self._take)

    def bring_up_to_date(self) -> None:
        """For a consumer that cannot ask: queue what a restart has changed, and what it may lack."""
        labels = "\n".join(sorted(map(self._journal.label, self.points)))
        note, digest = f"served:{self.queue.name}", sha256(labels.encode()).hexdigest()
        if self._journal.noted(note) != digest:
            self._journal.note(note, digest)
            for key in self.points.keys() - self._served_before:
                self.points[key].reported = None
        known = [(tag, tag.sample) for tag in self._points_of if Flag.NEVER_READ not in tag.sample.flags]
        self._take(Batch(known, are_events=False))

    def offer(self, path: Callable[[], None]) -> None:
        """The path can deliver. It is woken when its turn comes, and from then on for each change."""
        if path not in self._paths:
            self._paths.append(path)
            self._wake()

    def withdraw(self, path: Callable[[], None]) -> None:
        if path in self._paths:
            self._paths.remove(path)
            self._wake()

    def current(self, point: Point) -> dict[str, object]:
        """The point's present state, to send behind all its events. A repeat keeps its event's id."""
        sample = point.binding.tag.sample
        if point.reported_id is None or point.reported != sample:
            point.reported, point.reported_id = sample, self._journal.take_id()
        return point.as_json(point.reported_id, sample)

    def describe(self) -> dict[str, object]:
        queues = [{"queue": self.queue.name} | describe_queue(self.queue)]
        return {"backlog": len(self.queue), "queues": queues}

    def _wake(self) -> None:
        if self._paths:
            self._paths[0]()

    def _take(self, batch: Batch) -> None:
        added = False
        for tag, sample in batch.changes:
            for key, point in self._points_of.get(tag, ()):
                reported = point.reported
                if batch.are_events or reported is None or is_news(reported, sample, point.binding.deadband):
                    quality_only = is_quality_only(reported, sample)
                    event_id = self.queue.add(key, sample, _CLASS_OF.get(tag.type, 1), "", quality_only)
                    point.reported, point.reported_id, added = sample, event_id, True
        if added:
            self.queue.settle()


class Cursor:
    """How far into a queue one attempt at delivery has come."""

    def __init__(self, queue: EventQueue) -> None:
        self._queue = queue
        self._sent: dict[Lane, int] = {}
        self._lanes: list[Lane] = []

    def peek(self, limit: int) -> list[Event]:
        """The oldest events not yet sent; none while they are coming from disk."""
        selection = self._queue.select()
        # A lane that the disk withholds has no part in these events, and must not be confirmed with them.
        self._lanes = [lane for lane in selection if lane.window]
        return self._queue.peek(selection, limit, self._sent) or []

    def advance(self, event: Event) -> Selection:
        """Pass an event of the last `peek`. The result confirms it, and all before it."""
        self._sent = self._sent | {lane: max(event.id, self._sent.get(lane, 0)) for lane in self._lanes}
        return self._sent

    @property
    def is_at_end(self) -> bool:
        return all(lane.count_up_to(self._sent.get(lane, 0)) == len(lane) for lane in self._queue.lanes)
