"""Answers one client: interrogations, reads, clock syncs and resets; and sends its cyclic data."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from attrs import evolve

from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Link, Outgoing
from scadagw.drivers.iec104.partner import Partner
from scadagw.drivers.iec104.serving.controls import Controls, Inputs
from scadagw.drivers.iec104.serving.feed import Feed, Point, with_carry
from scadagw.drivers.iec104.serving.reporter import Job, Reporter
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import BROADCAST, Asdu, Cot
from scadagw.drivers.iec104.wire.errors import Iec104Error
from scadagw.drivers.iec104.wire.times import decode_time
from scadagw.drivers.iec104.wire.types import TYPES
from scadagw.drivers.scan import Scan
from scadagw.tags.sample import Sample

ALL_COUNTERS = 5
POWER_ON, REMOTE_RESET = 0, 2
_READ, _FREEZE, _FREEZE_AND_RESET, _RESET = range(4)
_RESET_PROCESS, _RESET_EVENTS = 1, 2
_MAY_BROADCAST = (types.INTERROGATION, types.COUNTER_INTERROGATION, types.CLOCK_SYNC, types.RESET_PROCESS)


class Server:
    def __init__(self, line: Line, partner: Partner, feed: Feed, inputs: Inputs) -> None:
        self.controls = Controls(line, feed, inputs)
        self.feed = feed
        self._line = line
        self._settings = line.settings
        self._partner = partner
        self._reporter = Reporter(line, feed)
        self._session = object()  # a new one for each start of data transfer
        self._owes_end_of_init = line.settings.end_of_init
        self._refreshed_after = 0  # this many dropped events
        self._points = sorted(feed.points.values(), key=lambda p: (p.station, p.type.family.name, p.ioa))
        self._groups: dict[tuple[int, int], list[Point]] = {}
        self._requests: dict[object, tuple[Asdu, bytes]] = {}
        self._at: dict[tuple[int, int], list[Point]] = {}
        by_period: dict[float, list[Point]] = {}
        for point in self._points:
            self._at.setdefault((point.station, point.ioa), []).append(point)
            if point.binding.scan:
                by_period.setdefault(point.binding.scan, []).append(point)
        self._cycles = {
            period: Scan(line.context.clock, period, partial(self._send_cyclic, period, points))
            for period, points in by_period.items()
        }
        feed.queue.watch(partner.wake)

    def transfer_started(self) -> None:
        if self._owes_end_of_init and not self._line.is_standby:
            self._owes_end_of_init = False
            for station in self._line.stations:
                self._announce(station, POWER_ON)
        for period, cycle in self._cycles.items():
            cycle.start(period)

    def transfer_ended(self) -> None:
        self._session = object()
        self._refreshed_after = 0
        self._reporter.reset()
        for cycle in self._cycles.values():
            cycle.stop()

    def succeed(self, unfinished: Iterable[tuple[Asdu, bytes]]) -> None:
        """After a reload, on a connection that carries on."""
        if self._line.is_standby:
            return
        for request, body in unfinished:
            is_general = request.type_id == types.INTERROGATION
            (self._report_values if is_general else self._report_counters)(request, body)
        # The client will not interrogate again unless it is told of a restart.
        if not self._settings.end_of_init:
            self._reporter.jobs["refresh"] = self._refresh(0)

    def unfinished(self) -> list[tuple[Asdu, bytes]]:
        """The interrogations that are being answered."""
        return [request for key, request in self._requests.items() if key in self._reporter.jobs]

    def link_gone(self, link: Link) -> None:
        self.controls.forget_selections(link)

    def next_outgoing(self) -> Outgoing | None:
        if self._line.is_standby:
            return None
        queue, jobs = self.feed.queue, self._reporter.jobs
        if queue.overflowed and self._refreshed_after != queue.dropped and "refresh" not in jobs:
            self._refreshed_after = queue.dropped
            jobs["refresh"] = self._refresh(queue.dropped)
        return self._reporter.next_outgoing()

    def receive(self, link: Link, asdu: Asdu) -> None:
        """Raises Iec104Error. A standby answers nothing, but logs the commands that it does not carry out."""
        asdu_type = TYPES.get(asdu.type_id)
        if self._line.is_standby:
            for ioa, body in self._line.codec.objects(asdu)[:1] if asdu_type and asdu_type.is_command else ():
                if self.controls.serves(asdu, ioa):
                    self.controls.receive(link, asdu, ioa, body, lambda reply: None)
            return None
        if asdu_type is None or not (asdu_type.is_command or asdu.type_id in (types.READ, *_HANDLERS)):
            return self._refuse(asdu, Cot.UNKNOWN_TYPE, f"type {asdu.type_id}")
        objects = self._line.codec.objects(asdu)
        if len(objects) != 1:
            raise Iec104Error(f"a request of type {asdu.type_id} has {len(objects)} objects")
        ioa, body = objects[0]
        if asdu.cause not in _causes(asdu) or asdu.is_negative:
            return self._refuse(asdu, Cot.UNKNOWN_CAUSE, f"cause {asdu.cause} for type {asdu.type_id}")
        if not self._line.is_running(asdu.station) and not (
            asdu.station == BROADCAST and asdu.type_id in _MAY_BROADCAST
        ):
            return self._refuse(asdu, Cot.UNKNOWN_STATION, f"station {asdu.station}")
        if asdu_type.is_command and self.controls.serves(asdu, ioa):
            return self.controls.receive(link, asdu, ioa, body, partial(self._reply_in, self._session))
        if asdu.type_id == types.READ and (asdu.station, ioa) in self._at:
            return self._read(asdu, ioa)
        if ioa or asdu_type.is_command or asdu.type_id == types.READ:
            return self._refuse(
                asdu, Cot.UNKNOWN_ADDRESS, f"{asdu_type.name} {ioa} of station {asdu.station}"
            )
        for request in self._addressed(asdu):
            _HANDLERS[asdu.type_id](self, request, body)
        return None

    def _refresh(self, dropped: int) -> Job:
        """The protocol cannot say that events were lost, but no point may be left with a wrong last word."""
        points = [point for point in self._running(self._points) if point.type.family in types.UNTAGGED]
        yield from self._reporter.values(points, Cot.BACKGROUND, self._settings.originator)
        self._partner.when_acknowledged(partial(self.feed.queue.confirm, {}, dropped))

    def _addressed(self, asdu: Asdu) -> list[Asdu]:
        """Each station answers a broadcast under its own address, except in Sinaut."""
        if asdu.station != BROADCAST or self._settings.is_sinaut:
            return [asdu]
        return [
            evolve(asdu, station=station) for station in self._line.stations if self._line.is_running(station)
        ]

    def _refuse(self, asdu: Asdu, cause: Cot, what: str) -> None:
        self._line.report_once(f"refused a request: {what} is not served")
        self._partner.send(asdu.answer(cause))

    def _reply_in(self, session: object, asdu: Asdu) -> None:
        if session is self._session:
            self._partner.send(asdu)

    def _confirm(self, request: Asdu, accepted: bool) -> bool:
        """Returns whether to carry it out."""
        self._partner.send(request.answer(Cot.CONFIRMATION, negative=not accepted))
        return accepted and not request.is_test

    def _running(self, points: Sequence[Point], station: int = BROADCAST) -> list[Point]:
        stopped = self._line.stopped_stations
        return [p for p in points if station in (BROADCAST, p.station) and p.station not in stopped]

    def _interrogate(self, request: Asdu, body: bytes) -> None:
        key, group = (request.type_id, request.station, body), body[0] - Cot.INTERROGATED
        if request.cause == Cot.DEACTIVATION:
            was_running = self._reporter.jobs.pop(key, None) is not None
            self._partner.send(request.answer(Cot.DEACTIVATION_CONFIRMATION, negative=not was_running))
        elif self._confirm(request, group in range(17)):
            self._report_values(request, body)

    def _report_values(self, request: Asdu, body: bytes) -> None:
        points = self._interrogated(request.station, body[0] - Cot.INTERROGATED)
        self._answer_with(request, body, points, self._reporter.values(points, body[0], request.originator))

    def _interrogated(self, station: int, group: int) -> Sequence[Point]:
        if (station, group) not in self._groups:
            with_counters = not group and self._settings.unless_set(
                self._settings.interrogation_includes_counters
            )
            self._groups[station, group] = [
                point
                for point in self._points
                if station in (BROADCAST, point.station)
                and point.type.family in types.UNTAGGED
                and (with_counters or point.type.family is not types.COUNTER)
                and group in (0, point.binding.address.options.group)
            ]
        points = self._groups[station, group]
        return self._running(points) if self._line.stopped_stations else points

    def _interrogate_counters(self, request: Asdu, body: bytes) -> None:
        action, group = divmod(body[0], 64)
        if not self._confirm(request, 1 <= group <= ALL_COUNTERS):
            return
        if action in (_FREEZE, _FREEZE_AND_RESET):
            self.feed.freeze(self._counters(request.station, group))
        if action in (_FREEZE_AND_RESET, _RESET):
            self.feed.reset(self._counters(request.station, group))
        self._report_counters(request, body)

    def _report_counters(self, request: Asdu, body: bytes) -> None:
        action, group = divmod(body[0], 64)
        read = self._counters(request.station, group) if action == _READ else []
        cause = Cot.COUNTERS_INTERROGATED + group % ALL_COUNTERS
        values = self._reporter.values(
            read, cause, request.originator, keep_time=True, read=self._take_frozen
        )
        self._answer_with(request, body, read, values)

    def _counters(self, station: int, group: int) -> list[Point]:
        return [
            point
            for point in self._running(self._points, station)
            if point.type.family is types.COUNTER
            and group in (ALL_COUNTERS, point.binding.address.options.group)
        ]

    def _take_frozen(self, point: Point) -> Sample:
        """A frozen value is read once; without one, the counter is read as it stands."""
        frozen, point.frozen = point.frozen, None
        sample = frozen or self.feed.current(point)
        last, point.last_read = point.last_read, sample
        return with_carry(point, last, sample)

    def _answer_with(self, request: Asdu, body: bytes, points: Sequence[Point], values: Job) -> None:
        def job() -> Job:
            yield from values
            yield [request.answer(Cot.TERMINATION)]

        self._line.debug(
            "interrogations", "answering an interrogation with {count} points", count=len(points)
        )
        key = request.type_id, request.station, body
        self._reporter.jobs[key], self._requests[key] = job(), (request, body)

    def _read(self, request: Asdu, ioa: int) -> None:
        points = self._at[request.station, ioa]
        self._reporter.jobs[request.station, ioa] = self._reporter.values(
            points, Cot.REQUEST, request.originator, keep_time=True
        )
        self._partner.wake()

    def _sync_clock(self, request: Asdu, body: bytes) -> None:
        time, is_valid = decode_time(body, self._settings.timezone, self.feed.now())
        if self._confirm(request, is_valid and self._settings.time_sync):
            self.feed.set_clock(time)
            self._line.context.announce("time_sync", time)

    def _reset(self, request: Asdu, body: bytes) -> None:
        may_clear = body[0] == _RESET_EVENTS and self._settings.clear_events_on_reset
        if not self._confirm(request, may_clear or body[0] == _RESET_PROCESS):
            return
        self._line.context.channel.events.info(f"the client reset station {request.station}")
        if may_clear:
            self.feed.queue.clear(
                lambda lane: request.station == BROADCAST or lane.stream == str(request.station)
            )
            return
        self.controls.forget_selections()
        for station in self._line.stations if request.station == BROADCAST else [request.station]:
            self._announce(station, REMOTE_RESET)
        self._line.context.announce("restart", "cold")

    def _test(self, request: Asdu, body: bytes) -> None:
        self._confirm(request, True)

    def _announce(self, station: int, reason: int) -> None:
        objects = [(0, bytes([reason]))]
        originator = self._settings.originator
        self._partner.send(
            self._line.codec.build(types.END_OF_INIT, Cot.INITIALISED, station, objects, originator)
        )

    def _send_cyclic(self, period: float, points: Sequence[Point]) -> None:
        if period not in self._reporter.jobs and not self._line.is_standby:
            self._reporter.jobs[period] = self._reporter.values(
                self._running(points), Cot.CYCLIC, self._settings.originator
            )
            self._partner.wake()
        self._cycles[period].finished()


def _causes(asdu: Asdu) -> tuple[Cot, ...]:
    if asdu.type_id == types.READ:
        return (Cot.REQUEST,)
    can_be_withdrawn = TYPES[asdu.type_id].is_command or asdu.type_id == types.INTERROGATION
    return (Cot.ACTIVATION, Cot.DEACTIVATION) if can_be_withdrawn else (Cot.ACTIVATION,)


_HANDLERS: dict[int, Callable[[Server, Asdu, bytes], None]] = {
    types.INTERROGATION: Server._interrogate,
    types.COUNTER_INTERROGATION: Server._interrogate_counters,
    types.CLOCK_SYNC: Server._sync_clock,
    types.RESET_PROCESS: Server._reset,
    types.FIXED_TEST: Server._test,
    types.TEST: Server._test,
}
