"""A running site: the journal, the registry, and each driver on its channel."""

from collections.abc import Callable, Iterable
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.logger import Logger

from scadagw.channel.channel import Channel
from scadagw.channel.manager import State
from scadagw.channel.status import ChannelStatus
from scadagw.config.mistakes import Mistake, SiteError
from scadagw.drivers.context import DriverConfig, DriverContext
from scadagw.interfaces import IDriver
from scadagw.journal.database import Refused
from scadagw.journal.journal import FILE_NAME, Journal
from scadagw.journal.status import describe_queue, show_journal
from scadagw.runtime.clock import wall_time
from scadagw.runtime.linelog import LineLog
from scadagw.runtime.worker import ThreadWorker, Worker
from scadagw.site.drivertable import ChannelAmendments
from scadagw.site.loader import Site
from scadagw.site.pointlist import GATEWAY
from scadagw.tags.registry import TagRegistry
from scadagw.tags.status import Gauges, StatusBoard

COMMAND_LOG = "commands.jsonl"
COMMAND_LOG_BYTES = 10_000_000
COMMAND_LOGS_KEPT = 9


@frozen
class RunningDriver:
    config: DriverConfig[Any, Any]
    driver: IDriver
    channel: Channel


class Gateway:
    """Making one opens the journal, and `start` opens the channels. Both raise SiteError."""

    _log = Logger(namespace=GATEWAY)

    def __init__(
        self,
        site: Site,
        reactor: Any,
        now: Callable[[], int] = wall_time,
        new_worker: Callable[[Any, str], Worker] = ThreadWorker,
    ) -> None:
        self.site = site
        self._reactor = reactor
        self._workers = {name: new_worker(reactor, name) for name in ("journal", "commands", "traffic")}
        state = site.settings.state
        try:
            self.journal = Journal(state, site.listed, reactor, self._workers["journal"], now)
        except Refused as refusal:
            problem = f"cannot use the journal {state / FILE_NAME}: {refusal}"
            raise SiteError([Mistake(site.scope.place("site", "state"), problem, refusal.mend)]) from None
        self._command_log = LineLog(
            reactor,
            self._workers["commands"],
            lambda: state / COMMAND_LOG,
            max_bytes=COMMAND_LOG_BYTES,
            keep=COMMAND_LOGS_KEPT,
            durable=True,
        )
        self.registry = TagRegistry(
            site.tags, reactor, store=self.journal, now=now, record_command=self._command_log.record
        )
        self._gauges = Gauges(self.registry, reactor)
        shared: dict[str, Any] = {}
        self.drivers = {name: self._build(config, shared) for name, config in site.drivers.items()}

    def start(self, known_failures: Iterable[Mistake] = ()) -> None:
        """With `known_failures` it does not start, but adds to them the listeners that cannot open."""
        show_journal(self.journal, StatusBoard(self._gauges, GATEWAY))
        for name, count in self._unconsumed().items():
            message = "queue {name} holds {count} events, and has no consumer; name it in a driver's `queue`"
            self._log.warn(message, name=name, count=count)
        for running in self.drivers.values():
            running.driver.start()
        # Listeners first: a site that cannot start should not have touched a device.
        listeners = [running for running in self.drivers.values() if running.config.channel.listen]
        for running in listeners:
            running.channel.start(running.driver.buildProtocol)
        failed = [running for running in listeners if _has_failed(running.channel)]
        if failures := [*known_failures, *map(self._why_not_listening, failed)]:
            raise SiteError(failures)
        for running in self.drivers.values():
            if running not in listeners:
                running.channel.start(running.driver.buildProtocol)
        self._gauges.start()

    def stop(self) -> Deferred[None]:
        return Deferred.fromCoroutine(self._stop())

    def describe(self) -> dict[str, object]:
        self._gauges.refresh()
        drivers = [
            {"name": name, "type": running.config.type.name}
            | running.channel.describe()
            | {"backlog": 0}
            | dict(running.driver.describe())
            for name, running in self.drivers.items()
        ]
        journal = {
            "alarm": self.journal.failure,
            "damaged_file": self.journal.damaged_file and self.journal.damaged_file.name,
            "queues": {
                name: describe_queue(queue) | {"has_consumer": queue.has_consumer}
                for name, queue in sorted(self.journal.queues.items())
            },
        }
        return {"drivers": drivers, "journal": journal}

    def _build(self, config: DriverConfig[Any, Any], shared: dict[str, Any]) -> RunningDriver:
        channel = Channel(
            config.name, config.channel, self._reactor, self.registry.now, self._workers["traffic"]
        )
        board = StatusBoard(self._gauges, config.name)
        ChannelStatus(channel, board, ChannelAmendments(config))
        context = DriverContext(config, self._reactor, self.registry, self.journal, channel, board, shared)
        return RunningDriver(config, config.type.build(context), channel)

    def _unconsumed(self) -> dict[str, int]:
        return {name: len(q) for name, q in self.journal.queues.items() if len(q) and not q.has_consumer}

    @staticmethod
    def _why_not_listening(running: RunningDriver) -> Mistake:
        mend = "stop what is using the port, or choose another port or address"
        return Mistake(running.config.scope.place("listen"), str(running.channel.events.last_error), mend)

    async def _stop(self) -> None:
        self._gauges.stop()
        self.registry.commands.refuse_new()
        await self._all([maybeDeferred(running.driver.stop) for running in self.drivers.values()])
        self.registry.stop()
        await self._all([running.channel.stop() for running in self.drivers.values()])
        await self._all([self.journal.close(), self._command_log.close()])
        for worker in self._workers.values():
            worker.stop()

    async def _all(self, steps: list[Deferred[None]]) -> None:
        """One step that fails must not keep the journal from being flushed."""
        for succeeded, outcome in await DeferredList(steps, consumeErrors=True):
            if not succeeded:
                self._log.failure("part of the gateway did not stop cleanly", outcome)


def _has_failed(channel: Channel) -> bool:
    return channel.events.last_error is not None and channel.manager.state is not State.OPEN
