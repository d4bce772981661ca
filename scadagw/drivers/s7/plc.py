"""One PLC: its polls, event tables, commands and pulses, on whichever sessions are open to it."""

from collections.abc import Callable, Sequence

from twisted.internet.defer import Deferred, gatherResults

from scadagw.drivers.context import DriverContext
from scadagw.drivers.intake import Contact, mark_lost
from scadagw.drivers.pulses import Pulses
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.commands import Commands
from scadagw.drivers.s7.jobs import Job, Jobs
from scadagw.drivers.s7.planner import Point
from scadagw.drivers.s7.poller import Poller
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.soe import Collector
from scadagw.drivers.s7.wire.pdu import Area, Function, Item, encode_items
from scadagw.drivers.s7.writes import item_at, write_job
from scadagw.drivers.scan import Scan
from scadagw.tags.command import Result


def event_tables(points: Sequence[Point]) -> dict[int, list[Point]]:
    tables: dict[int, list[Point]] = {}
    for point in points:
        if point.address.event_value is not None:
            tables.setdefault(point.address.db, []).append(point)
    return tables


class Plc:
    def __init__(
        self,
        context: DriverContext[S7Settings, S7Address],
        station: int,
        jobs: Jobs,
        bindings: Sequence[Point],
        on_change: Callable[[], None],
    ) -> None:
        self.jobs = jobs
        jobs.on_up, jobs.on_down = self.came_up, self.went_down
        points = [binding for binding in bindings if binding.is_read]
        self._registry = context.registry
        self._on_change = on_change
        self._tags = [point.tag for point in points]
        self._poller = Poller(context, jobs, [point for point in points if point.address.event_value is None])
        self._collectors = [
            Collector(context, station, jobs, table) for table in event_tables(points).values()
        ]
        self._pulses = Pulses(context, station, bindings, lambda: jobs.is_up, self._write_bit)
        # With nothing to poll, nothing else would show that the PLC has gone.
        self._heartbeat = None if points else Scan(context.clock, context.settings.scan, self._beat)
        self._contact = Contact(self._lose_tags)
        commands = Commands(context.clock, jobs, bindings, self._pulses)
        context.registry.commands.route(commands.routes.tags, commands)

    def stop(self) -> Deferred[None]:
        self._contact.is_stopping = True
        self._stop_reading()
        return self._pulses.stop()

    def wind_down(self) -> Deferred[None]:
        """A successor must not read an event table while our acknowledgement is on its way."""
        steps = [self.stop(), *(collector.finished() for collector in self._collectors)]
        return gatherResults(steps).addCallback(lambda _: None)

    def describe(self) -> dict[str, object]:
        tables = [{"db": c.db, "collected": c.collected, "problem": c.problem} for c in self._collectors]
        link = {"pdu_size": self.jobs.pdu_size if self.jobs.is_up else None, "max_jobs": self.jobs.max_open}
        return {**link, **self._poller.describe(), "event_tables": tables}

    def went_down(self) -> None:
        self._pulses.pause()
        self._stop_reading()
        self._contact.lost()

    def _lose_tags(self) -> None:
        mark_lost(self._registry, self._tags)
        self._on_change()

    def _write_bit(self, address: S7Address, level: int) -> Deferred[Result]:
        written: Deferred[Result] = Deferred()
        value = bytes([level])
        self.jobs.submit(write_job(item_at(address, value), value, written.callback), is_command=True)
        return written

    def _beat(self) -> None:
        if heartbeat := self._heartbeat:
            read = encode_items(Function.READ, [Item(Area.MARKERS, 0, 0, 1)])
            self.jobs.submit(Job(read, lambda _: heartbeat.finished(), heartbeat.finished))

    def came_up(self) -> None:
        if not self._contact.is_stopping:
            self._contact.made()
            self._on_change()
            self._pulses.start()
            self._poller.start()
            if self._heartbeat:
                self._heartbeat.start(self._heartbeat.period)
            for collector in self._collectors:
                collector.start()

    def _stop_reading(self) -> None:
        self._poller.stop()
        if self._heartbeat:
            self._heartbeat.stop()
        for collector in self._collectors:
            collector.stop()
