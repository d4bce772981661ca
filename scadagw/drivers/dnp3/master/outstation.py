"""One outstation, as its master sees it: what is due to be asked of it, and whether it is there."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

from attrs import define

from scadagw.channel.connection import Connection
from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3.address import PointAddress
from scadagw.drivers.dnp3.conversion import to_zone
from scadagw.drivers.dnp3.master import requests
from scadagw.drivers.dnp3.master.conversation import Conversation, Interrupted, NoAnswer, Response
from scadagw.drivers.dnp3.master.intake import Intake
from scadagw.drivers.dnp3.master.settings import StationSettings
from scadagw.drivers.dnp3.statistics import LinkStatistics
from scadagw.drivers.dnp3.wire import objects
from scadagw.drivers.dnp3.wire.application import ANY_CLASS, IIN, NO_IIN, REJECTED, Function, single_object
from scadagw.drivers.dnp3.wire.frames import LinkFunction
from scadagw.drivers.scan import Scan
from scadagw.tags.binding import Binding

_POLL = 100  # the rank of tasks that simply take turns


class Rejected(Exception):
    """The outstation answered, and did not do it."""

    def __init__(self, iin: IIN) -> None:
        reasons = ", ".join(str(bit.name).lower() for bit in iin & REJECTED)
        super().__init__(f"the outstation rejected it ({reasons or 'it had no effect'})")
        self.iin = iin


def accepted(response: Response) -> Response:
    if response.iin & REJECTED:
        raise Rejected(response.iin)
    return response


@define(eq=False)
class Task:
    """Of those due, the lowest `rank` goes first. If `insists`, a rejection is tried again, ever later."""

    name: str
    run: Callable[[], Awaitable[object]]
    rank: int = _POLL
    insists: bool = False
    scan: Scan | None = None
    refreshes: Sequence[PointAddress] = ()
    rejections: int = 0
    misses: int = 0


class Outstation:
    """`on_change` is called when a task may have become due, or its state has changed."""

    def __init__(
        self,
        context: DriverContext[Any, Any],
        address: int,
        settings: StationSettings,
        bindings: Sequence[Binding[Any]],
        statistics: LinkStatistics,
        on_change: Callable[["Outstation"], None],
    ) -> None:
        self.address = address
        self.settings = settings
        self.is_online = False
        self.iin = NO_IIN
        self.failures = 0  # unanswered tries in a row
        self._context = context
        self._clock = context.clock
        self._statistics = statistics
        self._on_change = on_change
        self._intake = Intake(context, bindings, settings.timezone)
        self.conversation = Conversation(
            context, settings, statistics, address, self._intake, self._responded, self._fell_quiet
        )
        self._due: dict[Task, float] = {}  # each with the time before which it must not run
        self._running: Task | None = None
        self._not_before = 0.0
        self._last_restart = float("-inf")
        self._skips_disable = False
        self._define_tasks([b for b in bindings if b.is_read and isinstance(b.address, PointAddress)])

    def _define_tasks(self, points: Sequence[Binding[PointAddress]]) -> None:
        settings, ask_link = self.settings, self.conversation.ask_link
        addresses = [point.address for point in points]
        self._event_objects = requests.events(addresses)
        self._clear_restart = Task("clearing the restart bit", self._clear_restart_bit, 2, insists=True)
        self._integrity = Task("the integrity poll", self.poll_integrity, 4, insists=True)
        self._time_sync = Task("the time sync", self.sync_time, 5, insists=True)
        self._events = Task("the event poll", self._poll_events)
        self._keep_alive = Task("the keep-alive", partial(ask_link, LinkFunction.REQUEST_STATUS))
        self._after_restart = [self._integrity]
        if assignments := requests.class_assignments(addresses):
            self._after_restart.append(
                Task("assigning classes", partial(self._assign_classes, assignments), 3, insists=True)
            )
        if settings.unsolicited:
            enable = partial(self._switch_unsolicited, Function.ENABLE_UNSOLICITED)
            self._after_restart.append(Task("enabling unsolicited responses", enable, 6, insists=True))
        disable = partial(self._switch_unsolicited, Function.DISABLE_UNSOLICITED)
        self._disable = Task("disabling unsolicited responses", disable, 1)
        self._start_up = [self._disable, *self._after_restart]
        if settings.link_reset:
            self._start_up.append(Task("the link reset", partial(ask_link, LinkFunction.RESET), 0))

        by_period: dict[float | None, list[PointAddress]] = {}
        self._in_class_0: list[PointAddress] = []
        for point in points:
            if point.scan or point.address.options.variation or point.address.options.qualifier is not None:
                by_period.setdefault(point.scan or settings.scan, []).append(point.address)
            else:
                self._in_class_0.append(point.address)
        self._events.refreshes = self._integrity.refreshes = self._in_class_0
        ranges = {
            Task(
                "a range scan",
                partial(self._scan_range, scanned, requests.range_scans(scanned)),
                refreshes=scanned,
            ): period
            for period, scanned in by_period.items()
        }
        self._ranges = list(ranges)
        freeze = Task("the freeze", partial(self.ask, Function.FREEZE, requests.ALL_COUNTERS))
        periods = {
            self._events: settings.scan,
            self._integrity: settings.integrity,
            freeze: settings.freeze_period,
        }
        if settings.time_sync != "never":
            periods[self._time_sync] = settings.time_sync_period
        self._scans = []
        for task, period in (periods | ranges).items():
            if period is not None:
                task.scan = self._context.new_scan(period, partial(self._want, task))
                self._scans.append(task.scan)

    # For the line.

    def attach(self, connection: Connection) -> None:
        self.conversation.attach(connection)
        self.failures, self._not_before = 0, 0
        self._start_over()

    def detach(self, *, mark_lost: bool) -> None:
        self._go_offline(mark_lost)
        self.conversation.detach()
        self._due.clear()

    @property
    def next_due(self) -> float:
        return max(self._not_before, min(self._due.values(), default=float("inf")))

    async def run_next_task(self) -> None:
        now = self._clock.seconds()
        task = self._running = min((t for t, at in self._due.items() if at <= now), key=self._rank)
        del self._due[task]
        try:
            await task.run()
            if task is self._events and task.misses > self.settings.retries:
                self._want(self._integrity)
            task.rejections = task.misses = 0
        except Interrupted:
            self._due[task] = 0
        except Rejected as rejection:
            self._rejected(task, rejection)
        except NoAnswer as silence:
            self._unanswered(task, silence)
        finally:
            self._running = None
        if task.scan and task not in self._due:
            task.scan.finished()

    def _rank(self, task: Task) -> int:
        """A request that goes unanswered waits for a poll, which shows whether the station is still there."""
        return _POLL + 1 if task.misses and self.is_online and task is not self._events else task.rank

    def check_on(self) -> None:
        """A command went unanswered; find out whether the station is still there."""
        self._want(self._events)

    # Tasks. Some are also run on an operator's command.

    async def ask(self, function: Function, request: bytes = b"") -> Response:
        return accepted(await self.conversation.request(function, request))

    async def poll_integrity(self) -> None:
        self._intake.expect(self._in_class_0)
        request = self._event_objects + requests.CLASS_0
        response = await self.conversation.request(Function.READ, request, is_class_poll=True)
        # An outstation may flag a class that it lacks, and still send all that it has.
        is_rejected = not response.headers and response.iin & REJECTED
        self._report_unheard()
        self._start_polling()
        if is_rejected:
            raise Rejected(response.iin)
        self._follow_up()

    async def sync_time(self) -> None:
        method, now, zone = self.settings.time_sync, self._context.registry.now, self.settings.timezone
        time, variation = now(), 1
        if method == "lan":
            await self.ask(Function.RECORD_TIME)
            variation = 3
        elif method == "serial":
            asked = self._clock.seconds()
            turnaround = _delay_in(await self.ask(Function.DELAY_MEASUREMENT))
            time = now() + round(max(0, (self._clock.seconds() - asked) * 1000 - turnaround) / 2)
        write = single_object(objects.TIME, variation, objects.encode_time(to_zone(time, zone)))
        if IIN.NEED_TIME in (response := await self.ask(Function.WRITE, write)).iin:
            raise Rejected(response.iin)

    async def _clear_restart_bit(self) -> None:
        if IIN.RESTART in (response := await self.ask(Function.WRITE, requests.CLEAR_RESTART)).iin:
            raise Rejected(response.iin)

    async def _switch_unsolicited(self, function: Function) -> None:
        response = await self.conversation.request(function, requests.EVENT_CLASSES)
        if IIN.NO_FUNCTION not in response.iin:  # many have no unsolicited reporting, and need none
            accepted(response)

    async def _assign_classes(self, assignments: Sequence[bytes]) -> None:
        for request in assignments:
            await self.ask(Function.ASSIGN_CLASS, request)

    async def _poll_events(self) -> None:
        response = await self.conversation.request(Function.READ, self._event_objects, is_class_poll=True)
        # An outstation whose class bits are stuck must not be polled in a loop.
        if response.event_count:
            self._follow_up()
        else:
            accepted(response)

    async def _scan_range(self, addresses: Sequence[PointAddress], reads: Sequence[bytes]) -> None:
        self._intake.expect(addresses)
        for request in reads:
            # A value that overtook its own waiting events would show a change that never happened.
            response = await self.conversation.request(Function.READ, request, ignores_if=ANY_CLASS)
            if response.iin & ANY_CLASS:
                await self.conversation.request(Function.READ, self._event_objects + request)
        self._report_unheard()

    def _report_unheard(self) -> None:
        if names := self._intake.mark_unheard():
            others = f" and {len(names) - 1} more" if len(names) > 1 else ""
            self._context.channel.events.warn(f"station {self.address} does not report {names[0]}{others}")

    def _follow_up(self) -> None:
        if self.iin & ANY_CLASS:
            self._want(self._events)

    def _start_polling(self) -> None:
        self.conversation.takes_unsolicited = True
        for task in self._ranges:
            self._want(task)
        for scan in self._scans:
            if not scan.is_started:
                scan.start(scan.period)

    # What is due.

    def _want(self, task: Task) -> None:
        if task not in self._due and self.conversation.link.connection:
            self._due[task] = 0
            self._on_change(self)

    def _start_over(self) -> None:
        for task in self._start_up:
            if task is not self._disable:
                task.misses = 0
        self._due = {
            task: 0 for task in self._start_up if task is not self._disable or not self._skips_disable
        }

    def _fell_quiet(self) -> None:
        if self.is_online:
            self._want(self._keep_alive)

    def _responded(self, iin: IIN) -> None:
        previous, self.iin = self.iin if self.is_online else NO_IIN, iin
        if not self.is_online:
            self._context.channel.events.info(f"station {self.address} answers")
        self.is_online, self.failures, self._not_before = True, 0, 0
        self._intake.show_indications(iin)
        if IIN.RESTART in iin and not self._is_in_hand(self._clear_restart):
            self._intake.forget_unconfirmed()
            now, pause = self._clock.seconds(), self._context.channel.settings.retry
            at = self._last_restart = max(now, min(self._last_restart, now) + pause)
            for task in (self._clear_restart, *self._after_restart):
                self._due[task] = at
        is_polling = self._running in (self._events, self._integrity, *self._ranges)
        if iin & ~previous & ANY_CLASS and self.conversation.takes_unsolicited and not is_polling:
            self._due.setdefault(self._events, 0)
        if IIN.OVERFLOW in iin & ~previous:
            self._context.channel.events.warn(
                f"station {self.address} has lost events: its buffer overflowed"
            )
            if self._running is not self._integrity:
                self._due[self._integrity] = 0
        if (
            IIN.NEED_TIME in iin
            and self.settings.time_sync != "never"
            and not self._is_in_hand(self._time_sync)
        ):
            self._due[self._time_sync] = 0
        self._on_change(self)

    def _is_in_hand(self, task: Task) -> bool:
        return task in self._due or task is self._running

    def _rejected(self, task: Task, rejection: Rejected) -> None:
        task.rejections += 1
        if task.rejections == 1:
            self._context.channel.events.warn(f"station {self.address}, {task.name}: {rejection}")
        if task.insists:
            self._due[task] = self._clock.seconds() + self._backoff(task.rejections)

    def _unanswered(self, task: Task, silence: NoAnswer) -> None:
        if self.conversation.link.connection is None:
            return
        self.failures += 1
        task.misses += 1
        # Some outstations ignore a function that they lack, so every other try goes without that one.
        self._skips_disable = task is self._disable and task.misses > self.settings.retries
        if self.failures <= self.settings.retries:
            self._try_again(task)
            return
        self._context.channel.events.error(f"station {self.address} is lost: {silence}")
        self._go_offline(mark_lost=True)
        self._start_over()
        self._not_before = self._clock.seconds() + self._backoff(self.failures - self.settings.retries)

    def _try_again(self, task: Task) -> None:
        self._statistics.retries += 1
        self._due[task] = 0
        if self.is_online and task is not self._events:
            self._due[self._events] = 0
        excess = task.misses - self.settings.retries
        if excess > 0 and self.is_online:
            # The station answers other requests, but what this one brings is going stale.
            self._context.channel.events.error(f"station {self.address} does not answer {task.name}")
            self._intake.lose(task.refreshes)
            self._due[task] = self._clock.seconds() + self._backoff(excess)

    def _go_offline(self, mark_lost: bool) -> None:
        self.is_online = self.conversation.takes_unsolicited = False
        for scan in self._scans:
            scan.stop()
        if mark_lost:
            self._intake.lose()
            self._on_change(self)

    def _backoff(self, tries: int) -> float:
        return float(
            min(self._context.channel.settings.retry * 2 ** min(tries - 1, 30), self.settings.max_backoff)
        )


def _delay_in(response: Response) -> int:
    """The milliseconds in a response's delay object."""
    for header in response.headers:
        if header.group == objects.DELAY and header.objects:
            return int.from_bytes(header.objects[0], "little") * (1000 if header.variation == 1 else 1)
    raise Rejected(response.iin)
