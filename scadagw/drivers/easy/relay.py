"""One relay: its polls, commands, pulses and clock."""

from collections.abc import Callable, Sequence
from typing import Any

from twisted.internet.defer import Deferred

from scadagw.drivers.context import DriverContext
from scadagw.drivers.easy.address import EasyAddress
from scadagw.drivers.easy.commands import Commands
from scadagw.drivers.easy.line import Unsent
from scadagw.drivers.easy.planner import Point
from scadagw.drivers.easy.poller import Poller
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.station import Station
from scadagw.drivers.easy.wire.frames import EasyError
from scadagw.drivers.easy.wire.memory import CLOCK, Object
from scadagw.drivers.easy.writer import OVERWRITTEN, Writer
from scadagw.drivers.intake import mark_lost
from scadagw.drivers.pulses import Pulses
from scadagw.runtime.clock import Timer, to_datetime
from scadagw.tags.binding import Binding
from scadagw.tags.command import SUCCESS, Result

RESET_ATTEMPTS = 3
SYNC_WINDOW = 10  # seconds into the minute, after which the time is no longer worth sending


class Relay:
    def __init__(
        self,
        context: DriverContext[EasySettings, EasyAddress],
        number: int,
        bindings: Sequence[Binding[Any]],
        on_change: Callable[[], None],
    ) -> None:
        settings = context.settings
        self.station = station = Station(number, self._station_changed)
        self._context = context
        self._on_change = on_change
        by_period: dict[float, list[Point]] = {}
        for binding in bindings:
            if binding.is_read:
                by_period.setdefault(binding.scan or settings.scan, []).append(binding)
        self._tags = [binding.tag for binding in bindings if binding.is_read]
        self._pollers = [
            Poller(
                context, station, points, period, uses_book=settings.order_book and period == min(by_period)
            )
            for period, points in by_period.items()
        ]
        self._writer = Writer(station, saves_program=settings.program_writes == "saved")
        self._pulses = Pulses(context, number, bindings, lambda: station.is_online, self._write_bit)
        self._probe = Timer(context.clock, lambda: Deferred.fromCoroutine(self._look_for_it()))
        self._sync = Timer(context.clock, lambda: Deferred.fromCoroutine(self._set_clock()))
        self._is_stopping = self._is_probing = False
        commands = Commands(context.clock, station, bindings, self._writer, self._pulses)
        context.registry.commands.route(commands.routes.tags, commands)

    def stop(self) -> Deferred[None]:
        self._is_stopping = True
        self._rest()
        return self._pulses.stop().addCallback(lambda _: self._writer.finished())

    def describe(self) -> dict[str, object]:
        scans = [
            {"period": p.scan.period, "requests": len(p.reads), "overruns": p.scan.overruns}
            for p in self._pollers
        ]
        problems = {read.points[0].tag.name: why for p in self._pollers for read, why in p.problems.items()}
        return {"online": self.station.is_online, "scans": scans, "refused": problems}

    def _station_changed(self) -> None:
        self._rest()
        if not self.station.is_online:
            self._pulses.pause()
        if self._is_stopping:
            return
        if self.station.is_online:
            self._writer.resume()
            self._pulses.start()
            for poller in self._pollers:
                poller.scan.start()
            self._schedule_sync(0)
        elif self.station.is_lost:
            mark_lost(self._context.registry, self._tags)
        if not self._is_probing:
            self._schedule_probe(at_once=not self.station.is_online and not self.station.is_lost)
        self._on_change()

    def _rest(self) -> None:
        self._probe.cancel()
        self._sync.cancel()
        for poller in self._pollers:
            poller.scan.stop()

    def _schedule_probe(self, *, at_once: bool = False) -> None:
        """A relay is looked for until it answers; and all the time, if no poll would show that it does."""
        station = self.station
        if station.is_attached and not self._is_stopping and not (station.is_online and self._pollers):
            self._probe.start(0 if at_once else station.search_delay(self._context.channel.settings.retry))

    async def _look_for_it(self) -> None:
        self._is_probing = True
        try:
            await self.station.read(Object.IMAGE, 0, 1)
        except EasyError as error:
            self._context.channel.events.error(f"station {self.station.number}: {error}")
        except Unsent:
            pass
        self._schedule_probe()
        self._is_probing = False

    def _write_bit(self, address: Any, level: int) -> Deferred[Result]:
        async def end_pulse() -> Result:
            for _ in range(RESET_ATTEMPTS):
                result = await self._writer.write(address.field, level)
                if result.native is not OVERWRITTEN:
                    return result
            self._context.channel.events.warn(f"the relay's program holds {address}, after a pulse on it")
            return SUCCESS

        return Deferred.fromCoroutine(end_pulse())

    def _schedule_sync(self, after: float) -> None:
        """The clock has no seconds, so it is set as a minute begins."""
        if self._context.settings.time_sync_period and self.station.is_online and not self._is_stopping:
            self._sync.start(after + -(self._context.registry.now() / 1000 + after) % 60)

    async def _set_clock(self) -> None:
        context = self._context
        # A timer can fire a moment before the minute that it was set for.
        local = to_datetime(context.registry.now() + 1000).astimezone(context.settings.timezone)
        deadline = context.clock.seconds() + SYNC_WINDOW
        minutes = (local.weekday() * 24 + local.hour) * 60 + local.minute
        result = await self._writer.write(CLOCK, minutes, lambda: context.clock.seconds() < deadline)
        if result is not SUCCESS:
            context.channel.events.warn(
                f"station {self.station.number}: its clock was not set: {result.reason}"
            )
        self._schedule_sync(max((context.settings.time_sync_period or 0) - SYNC_WINDOW, SYNC_WINDOW))
