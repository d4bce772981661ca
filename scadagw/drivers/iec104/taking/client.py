"""Asks one partner for its values: at the start, on a period, and when a station has restarted."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from twisted.internet.defer import Deferred

from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Link, Outgoing
from scadagw.drivers.iec104.partner import Partner
from scadagw.drivers.iec104.taking.intake import Intake
from scadagw.drivers.iec104.taking.repeats import Repeats
from scadagw.drivers.iec104.taking.requests import Reply, Requests
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import BROADCAST, EVENT_CAUSES, UNKNOWN_CAUSES, Asdu, Cot
from scadagw.drivers.iec104.wire.types import TYPES
from scadagw.drivers.scan import Scan
from scadagw.runtime.clock import Timer
from scadagw.tags.command import Cause, Status

READ_COUNTERS, FREEZE_COUNTERS = b"\x05", b"\x45"

Task = tuple[int, str]  # a station, and one of the words of `start_up`


class Client:
    """`on_values` is called whenever this partner shows that it is the one that reports, with
    whether it was interrogated.
    """

    def __init__(
        self, line: Line, partner: Partner, intake: Intake, on_values: Callable[["Client", bool], None]
    ) -> None:
        self.partner = partner
        self.requests = Requests(line, partner)
        self._line = line
        self._settings = line.settings
        self._intake = intake
        self._on_values = on_values
        self._repeats = Repeats(line.settings.timezone)
        inbound = {line.station_of(binding) for binding in line.context.bindings if binding.is_inbound}
        self._stations = sorted(inbound | line.settings.stations.keys()) or [line.settings.station]
        self._last_handover = float("-inf")
        self._due: deque[Task] = deque()
        self._busy: set[int] = set()
        self._unanswered: set[Task] = set()
        self._interrogated = 0
        self._reads: deque[tuple[int, int]] = deque()
        clock = line.context.clock
        self._start_up = Timer(clock, self.start_up)
        self._again = Timer(clock, self._ask_again)
        self._scans: list[Scan] = []
        for station in self._stations:
            own = line.stations[station]
            periods = {
                "interrogation": own.interrogation,
                "counters": own.counter_interrogation,
                "clock": own.time_sync_period,
            }
            for what, period in periods.items():
                self._every(period, partial(self._want, [(station, what)]))
        read: dict[float, list[tuple[int, int]]] = {}
        for binding in line.context.bindings:
            if binding.is_inbound and binding.scan:
                read.setdefault(binding.scan, []).append((line.station_of(binding), binding.address.ioa))
        for period, addresses in read.items():
            self._every(period, partial(self._read, addresses))

    def transfer_started(self) -> None:
        self._start_up.start(self._settings.start_delay)
        for scan in self._scans:
            scan.start(self._settings.start_delay + scan.period)

    def transfer_ended(self) -> None:
        for scan in self._scans:
            scan.stop()
        self._due.clear()
        self._reads.clear()
        self.requests.transfer_ended()
        self._unanswered.clear()
        self._start_up.cancel()
        self._again.cancel()

    def link_gone(self, link: Link) -> None:
        self._repeats.link_gone(link)
        self.requests.link_gone(link)

    def next_outgoing(self) -> Outgoing | None:
        if not self._reads or self._line.is_standby:
            return None
        station, ioa = self._reads.popleft()
        codec = self._line.codec
        return Outgoing(
            codec.encode(
                codec.build(types.READ, Cot.REQUEST, station, [(ioa, b"")], self._settings.originator)
            )
        )

    def start_up(self, only: int | None = None) -> None:
        stations = [each for each in self._stations if self._line.is_running(each) and only in (None, each)]
        tasks = [(station, what) for station in stations for what in self._line.stations[station].start_up]
        alike = len({self._line.stations[station].start_up for station in stations}) == 1
        if only is None and alike and self._settings.unless_set(self._settings.broadcast_interrogation):
            order = self._line.stations[stations[0]].start_up
            tasks = [
                (BROADCAST if what == "interrogation" else at, what) for what in order for at in stations
            ]
        self._want(tasks)

    def receive(self, link: Link, asdu: Asdu) -> None:
        """Raises Iec104Error."""
        asdu_type = TYPES.get(asdu.type_id)
        if asdu_type is None:
            self._line.report_once(f"station {asdu.station} sends the unknown type {asdu.type_id}")
            return
        objects = self._line.codec.objects(asdu)
        if asdu.is_test:
            return
        if asdu_type.is_monitor and asdu.station in self._line.stopped_stations:
            self._line.report_once(f"station {asdu.station} is stopped, so what it sends is discarded")
        elif asdu_type.is_monitor and asdu.cause not in UNKNOWN_CAUSES and not asdu.is_negative:
            self._on_values(self, asdu.cause >= Cot.INTERROGATED)
            self._interrogated += len(objects) if asdu.cause >= Cot.INTERROGATED else 0
            if asdu_type.time_size and asdu.cause in EVENT_CAUSES:
                objects = self._repeats.fresh(link, asdu, objects, self._line.context.registry.now())
            self._intake.take(asdu, objects)
        elif asdu.type_id == types.END_OF_INIT:
            self._line.context.channel.events.info(f"station {asdu.station} has restarted")
            self.start_up(only=asdu.station)
        elif asdu.type_id == types.READ:
            self._line.report_once(f"station {asdu.station} refuses to read {objects[0][0]}")
            self._intake.refuse(asdu.station, objects[0][0])
        elif not asdu_type.is_monitor:
            self._reply_received(asdu, *objects[0])

    def perform(self, station: int, what: str, deadline: float = float("inf")) -> Deferred[Reply]:
        activate = partial(self.requests.activate, station, deadline=deadline)
        if what == "clock":
            return activate(TYPES[types.CLOCK_SYNC], 0, b"")
        if what == "interrogation":
            return activate(TYPES[types.INTERROGATION], 0, bytes([Cot.INTERROGATED]))
        read = partial(activate, TYPES[types.COUNTER_INTERROGATION], 0, READ_COUNTERS)
        if not self._settings.freeze_counters:
            return read()
        frozen = activate(TYPES[types.COUNTER_INTERROGATION], 0, FREEZE_COUNTERS)
        return frozen.addCallback(lambda reply: read() if reply.result.status is Status.SUCCESS else reply)

    def ask_again(self, *, in_any_case: bool) -> None:
        """After a change of partners. One that was standby never answered what it was asked before."""
        if not self.requests.give_up_on(types.INTERROGATION) and in_any_case and self.partner.active:
            # Two partners that both report must not keep each other being interrogated without pause.
            now = self._line.context.clock.seconds()
            self._start_up.ensure(self._last_handover + self._settings.t1 - now)
            self._last_handover = now

    def _reply_received(self, asdu: Asdu, ioa: int, body: bytes) -> None:
        self.requests.reply_received(asdu, ioa, body)
        if asdu.type_id == types.INTERROGATION and not asdu.is_negative and asdu.cause == Cot.CONFIRMATION:
            self._on_values(self, True)
        if (asdu.type_id, asdu.cause) == (types.INTERROGATION, Cot.UNKNOWN_STATION):
            self._intake.lose({asdu.station})
        if (
            asdu.type_id in (types.INTERROGATION, types.COUNTER_INTERROGATION)
            and asdu.cause == Cot.TERMINATION
        ):
            count, self._interrogated = self._interrogated, 0
            self._line.debug("interrogations", "an interrogation brought {count} points", count=count)

    def _every(self, period: float | None, act: Callable[[], None]) -> None:
        def beat() -> None:
            act()
            scan.finished()

        if period is not None:
            scan = Scan(self._line.context.clock, period, beat)
            self._scans.append(scan)

    def _read(self, addresses: Sequence[tuple[int, int]]) -> None:
        waiting = set(self._reads)
        self._reads.extend(
            each for each in addresses if each not in waiting and self._line.is_running(each[0])
        )
        self.partner.wake()

    def _want(self, tasks: Sequence[Task]) -> None:
        for task in tasks if self.partner.active else ():
            if task not in self._due:
                self._due.append(task)
        self._run_next()

    def _run_next(self) -> None:
        """Each station's tasks keep their order; a station that is silent holds up only its own."""
        held: set[int] = set()
        for task in list(self._due):
            station, what = task
            if task not in self._due:
                continue
            ahead = self._busy | held
            if ahead and (station == BROADCAST or ahead & {station, BROADCAST}):
                held.add(station)
                continue
            self._due.remove(task)
            if station not in self._line.stopped_stations and not (what == "clock" and self._line.is_standby):
                self._busy.add(station)
                self.perform(station, what).addCallback(self._finished, task)

    def _finished(self, reply: Reply, task: Task) -> None:
        (station, what), result = task, reply.result
        self._busy.discard(station)
        self._unanswered.discard(task)
        if result.status is Status.REFUSED:
            self._line.report_once(f"station {station} refuses the {what} request: {result.reason}")
        # Without an interrogation the tags would stay bad for good.
        if result.status is not Status.SUCCESS and what == "interrogation" and self.partner.active:
            self._unanswered.add(task)
            self._again.ensure(
                self._settings.reply_timeout
                if result.status is Status.REFUSED or result.cause is Cause.BUSY
                else 0
            )
        self._run_next()

    def _ask_again(self) -> None:
        tasks, self._unanswered = sorted(self._unanswered), set()
        self._want(tasks)
