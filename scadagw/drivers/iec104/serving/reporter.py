"""Turns a consumer's events, and the values that it asks for, into ASDUs in a safe order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter, itemgetter

from scadagw.drivers.iec104.conversion import encode_value
from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Outgoing
from scadagw.drivers.iec104.serving.feed import Feed, Point
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import Asdu, Cot, capacity
from scadagw.drivers.iec104.wire.times import encode_time
from scadagw.drivers.iec104.wire.types import CP56, FLOAT32_MAX, AsduType
from scadagw.journal.event import Event
from scadagw.journal.lane import Lane
from scadagw.tags.sample import Sample, TimeSource, Value

SLICE = 480  # points or events encoded at one time

# Each step gives ASDUs whose values were all read in that step.
Job = Iterator[list[Asdu]]
Block = tuple[int, AsduType]  # a station and a type
Encoded = tuple[int, tuple[int, bytes]]  # an event's id, and its information object

# Their elements, or their types, depend on more than the tag's sample, so they are not kept.
_VARYING = (types.COUNTER, types.BARE_NORMALISED)
_UNRELIABLE = TimeSource.UNRELIABLE
_pack_float = types.FLOAT.layout.pack
_block, _object = attrgetter("block"), itemgetter(1)


class Reporter:
    """A slice of values is read, then every event from before that moment is sent, then the slice.

    So no value follows a newer event, and no event a newer value; and neither can starve the other.
    """

    def __init__(self, line: Line, feed: Feed) -> None:
        self.jobs: dict[object, Job] = {}
        self._line = line
        self._feed = feed
        self._queue = feed.queue
        self._sent: dict[Lane, int] = {}
        self._ready: deque[Outgoing] = deque()
        self._slice: tuple[list[Asdu], dict[Lane, int]] | None = None

    def reset(self) -> None:
        """Forget the requests, and start again from the oldest unacknowledged event."""
        self.jobs.clear()
        self._sent.clear()
        self._ready.clear()
        self._slice = None

    def next_outgoing(self) -> Outgoing | None:
        while not self._ready and self._prepare():
            pass
        return self._ready.popleft() if self._ready else None

    def values(
        self,
        points: Sequence[Point],
        cause: int,
        originator: int,
        *,
        keep_time: bool = False,
        read: Callable[[Point], Sample] | None = None,
    ) -> Job:
        """`points` are in order of station, family and address."""
        for start in range(0, len(points), SLICE):
            objects: dict[tuple[int, AsduType], list[tuple[int, bytes]]] = {}
            for (station, own_type), alike in groupby(points[start : start + SLICE], _block):
                wanted = own_type if keep_time else types.UNTAGGED.get(own_type.family, own_type)
                if read or wanted.time_size or wanted.family in _VARYING or self._line.settings.debug:
                    for point in alike:
                        sample = (read or self._feed.current)(point)
                        asdu_type, body = self._encode(point, wanted, *self._feed.stamped(sample))
                        objects.setdefault((station, asdu_type), []).append((point.ioa, body))
                else:
                    objects.setdefault((station, wanted), []).extend(
                        [
                            (p.ioa, p.element if p.encoded is p.tag.sample else self._renew(p, wanted))
                            for p in alike
                        ]
                    )
            yield [
                asdu
                for (station, asdu_type), each in objects.items()
                for asdu in self._line.codec.pack(asdu_type, cause, station, each, originator)
            ]

    def _prepare(self) -> bool:
        """Returns whether it got any further."""
        if self._slice is None and self.jobs:
            key = next(iter(self.jobs))
            job = self.jobs.pop(key)
            asdus = next(job, None)
            if asdus is None:
                return True
            self.jobs[key] = job  # now last, so that jobs take turns
            self._slice = asdus, self._select()
        selection = self._slice[1] if self._slice else self._select()
        events = self._queue.peek(selection, SLICE, self._sent) if selection else []
        if events:
            self._prepare_events(events, selection)
        elif events is None or self._slice is None or self._queue.remains(selection, self._sent):
            return False
        else:
            self._ready.extend(Outgoing(self._line.codec.encode(asdu)) for asdu in self._slice[0])
            self._slice = None
        return True

    def _select(self) -> dict[Lane, int]:
        held = set(map(str, self._line.stopped_stations))
        return self._queue.select(lambda lane: lane.stream not in held)

    def _prepare_events(self, events: Sequence[Event], selection: dict[Lane, int]) -> None:
        codec, originator = self._line.codec, self._line.settings.originator
        for (station, asdu_type), run in self._encode_events(events):
            most = capacity(asdu_type)
            for part in (run[start : start + most] for start in range(0, len(run), most)):
                asdu = codec.build(
                    asdu_type.id, Cot.SPONTANEOUS, station, list(map(_object, part)), originator
                )
                up_to = dict.fromkeys(selection, part[-1][0])
                # Another path to the same consumer may deliver these, and newer ones, while they wait here.
                is_due = partial(self._queue.remains, up_to, {})
                self._ready.append(
                    Outgoing(codec.encode(asdu), [partial(self._queue.confirm, up_to)], may_send=is_due)
                )
        for lane in selection:
            self._sent[lane] = max(self._sent.get(lane, 0), events[-1].id)

    def _encode_events(self, events: Sequence[Event]) -> Iterator[tuple[Block, list[Encoded]]]:
        """Runs of events that can share an ASDU."""
        debug, zone = self._line.settings.debug, self._line.settings.timezone
        points, block, run = self._feed.points, None, list[Encoded]()
        for event_id, key, value, flags, time, source in events:
            point = points[key]
            if (
                point.is_timed_float
                and not (flags or debug)
                and type(value) is float
                and abs(value) <= FLOAT32_MAX
            ):
                # The bulk of most sites' events, by a shorter way.
                own, body = (
                    point.block,
                    _pack_float(value, 0) + encode_time(CP56, time, zone, source != _UNRELIABLE),
                )
            else:
                asdu_type, body = self._encode(point, point.type, value, flags, time, source)
                own = point.station, asdu_type
            if block is not None and own != block:
                yield block, run
                run = []
            block = own
            run.append((event_id, (point.ioa, body)))
        if block is not None:
            yield block, run

    def _renew(self, point: Point, wanted: AsduType) -> bytes:
        _, point.element = self._encode(point, wanted, *self._feed.current(point))
        point.encoded = point.tag.sample
        return point.element

    def _encode(
        self, point: Point, wanted: AsduType, value: Value | None, flags: int, time: int, source: int
    ) -> tuple[AsduType, bytes]:
        settings = self._line.settings
        if settings.debug:
            self._line.debug("sent", "sending {tag} = {value!r}", tag=point.binding.tag.name, value=value)
        asdu_type, body = encode_value(point.binding, wanted, value, flags, self._feed.freezes)
        if asdu_type.time_size:
            body += encode_time(asdu_type.time_size, time, settings.timezone, is_valid=source != _UNRELIABLE)
        return asdu_type, body
