"""Turns a consumer's events, and the values that it asks for, into ASDUs in a safe order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

from scadagw.drivers.iec104.conversion import encode_value
from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Outgoing
from scadagw.drivers.iec104.serving.feed import Feed, Point
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import Asdu, Cot, capacity
from scadagw.drivers.iec104.wire.times import encode_time
from scadagw.drivers.iec104.wire.types import AsduType
from scadagw.journal.event import Event
from scadagw.journal.lane import Lane
from scadagw.tags.sample import Sample, TimeSource, Value

SLICE = 480  # points or events encoded at one time

# Each step gives ASDUs whose values were all read in that step.
Job = Iterator[list[Asdu]]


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
            for point in points[start : start + SLICE]:
                sample = (read or self._feed.current)(point)
                wanted = point.type if keep_time else types.UNTAGGED.get(point.type.family, point.type)
                asdu_type, body = self._encode(point, wanted, *self._feed.stamped(sample))
                objects.setdefault((point.station, asdu_type), []).append((point.ioa, body))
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
        points, codec, originator = self._feed.points, self._line.codec, self._line.settings.originator
        encoded = []
        for event_id, key, *sample in events:
            point = points[key]
            asdu_type, body = self._encode(point, point.type, *sample)  # type: ignore[arg-type]
            encoded.append(((point.station, asdu_type), (point.ioa, body), event_id))
        for (station, asdu_type), grouped in groupby(encoded, key=lambda entry: entry[0]):
            run, most = list(grouped), capacity(asdu_type)
            for part in (run[start : start + most] for start in range(0, len(run), most)):
                asdu = codec.build(
                    asdu_type.id, Cot.SPONTANEOUS, station, [entry[1] for entry in part], originator
                )
                up_to = dict.fromkeys(selection, part[-1][2])
                # Another path to the same consumer may deliver these, and newer ones, while they wait here.
                is_due = partial(self._queue.remains, up_to, {})
                self._ready.append(
                    Outgoing(codec.encode(asdu), [partial(self._queue.confirm, up_to)], may_send=is_due)
                )
        for lane in selection:
            self._sent[lane] = max(self._sent.get(lane, 0), events[-1].id)

    def _encode(
        self, point: Point, wanted: AsduType, value: Value | None, flags: int, time: int, source: int
    ) -> tuple[AsduType, bytes]:
        line = self._line
        if line.settings.debug:
            line.debug("sent", "sending {tag} = {value!r}", tag=point.binding.tag.name, value=value)
        asdu_type, body = encode_value(point.binding, wanted, value, flags, self._feed.freezes)
        if asdu_type.time_size:
            is_valid = source != TimeSource.UNRELIABLE
            body += encode_time(asdu_type.time_size, time, line.settings.timezone, is_valid=is_valid)
        return asdu_type, body
