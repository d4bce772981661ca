"""A site's running drivers, each on its channel, and the replacing of some by others."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred, DeferredList, maybeDeferred, succeed
from twisted.internet.protocol import Protocol
from twisted.logger import Logger
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.channel.channel import Channel
from scadagw.channel.manager import State
from scadagw.channel.status import ChannelStatus
from scadagw.config.mistakes import BadValue, Mistake
from scadagw.drivers.context import DriverContext
from scadagw.drivers.intake import mark_lost
from scadagw.interfaces import IDriver, IKeepsConnections
from scadagw.journal.journal import Journal
from scadagw.runtime.heap import building
from scadagw.runtime.worker import Worker
from scadagw.site.drivertable import ChannelAmendments
from scadagw.site.loader import Driver
from scadagw.site.pointlist import GATEWAY
from scadagw.tags.registry import TagRegistry
from scadagw.tags.status import Gauges, StatusBoard

_log = Logger(namespace=GATEWAY)


@implementer(IDriver)
class Dormant:
    """In the place of a driver that does not run. Its channel is never started."""

    def __init__(self, state: str, why: str | None = None) -> None:
        self.state = state
        self._description = {"state": state} | ({"last_error": why} if why else {})

    def start(self) -> None:
        """There is nothing to start."""

    def stop(self) -> Deferred[None]:
        return succeed(None)

    def buildProtocol(self, peer: Peer) -> Protocol:
        return Protocol()

    def describe(self) -> Mapping[str, object]:
        return self._description


@frozen(eq=False)
class RunningDriver:
    context: DriverContext[Any, Any]
    driver: IDriver
    amendments: ChannelAmendments

    @property
    def config(self) -> Driver:
        return self.context.config

    @property
    def channel(self) -> Channel:
        return self.context.channel

    @cached_property
    def takes_values(self) -> bool:
        """Whether its far end is a source. On a link that goes both ways, its type says."""
        directions = {binding.is_inbound for binding in self.config.bindings}
        return directions.pop() if len(directions) == 1 else self.config.type.owns_tags

    def describe(self) -> dict[str, Any]:
        own = {
            "name": self.config.name,
            "type": self.config.type.name,
            "takes_values": self.takes_values,
        }
        return own | self.channel.describe() | {"backlog": 0} | dict(self.driver.describe())

    def listening_failure(self) -> Mistake | None:
        channel = self.channel
        if (
            not channel.settings.listen
            or not channel.events.last_error
            or channel.manager.state is State.OPEN
        ):
            return None
        mend = "stop what is using the port, or choose another port or address"
        return Mistake(self.config.scope.place("listen"), channel.events.last_error, mend)


class Roster:
    """To replace drivers: await `wind_down`; then, in one turn, `retire`, `build`, `start` and `open`.

    A retired driver queues events until that turn, and its successor from then on, so none is missed.
    """

    def __init__(
        self,
        reactor: Any,
        journal: Journal,
        gauges: Gauges,
        traffic: Worker,
        announce: Callable[[str, str, object], None],
    ) -> None:
        self.drivers: dict[str, RunningDriver] = {}
        self._reactor = reactor
        self._journal = journal
        self._gauges = gauges
        self._registry = gauges.registry
        self._traffic = traffic
        self._announce = announce
        self._shared: dict[str, Any] = {}
        self._former: dict[str, Any] = {}
        self._predecessors: dict[str, RunningDriver] = {}

    def failed(self) -> set[str]:
        drivers = ((name, running.driver) for name, running in self.drivers.items())
        return {name for name, driver in drivers if isinstance(driver, Dormant) and driver.state == "failed"}

    def renew_certificates(self) -> None:
        for running in self.drivers.values():
            try:
                running.channel.load_tls()
            except BadValue as bad:
                running.channel.events.warn(f"the old certificates stay in use: {bad}")

    def can_hand_over(self, successor: Driver) -> bool:
        driver: Any = self.drivers[successor.name].driver
        return IKeepsConnections.providedBy(driver) and bool(driver.can_hand_over(successor))

    async def wind_down(
        self, closing: Iterable[str], handing_over: Iterable[str], *, is_loss: bool = True
    ) -> None:
        """With `is_loss`, the tags of the drivers that close are marked as out of contact."""
        leaving = [self.drivers[name] for name in closing if name in self.drivers]
        await self.stop_drivers(leaving)
        await self.close_channels(leaving)
        for running in leaving if is_loss else ():
            read = (b.tag for b in running.config.bindings if b.is_inbound and b.is_read)
            mark_lost(running.context.registry, read)
        self._predecessors = {name: self.drivers[name] for name in handing_over}
        drivers: list[Any] = [running.driver for running in self._predecessors.values()]
        await all_of(maybeDeferred(driver.wind_down) for driver in drivers)

    async def stop_drivers(self, leaving: Iterable[RunningDriver]) -> None:
        await all_of(maybeDeferred(running.driver.stop) for running in leaving)

    async def close_channels(self, leaving: Iterable[RunningDriver]) -> None:
        await all_of(running.channel.stop() for running in leaving)

    def retire(self, names: Collection[str]) -> None:
        for running in [self.drivers.pop(name) for name in names if name in self.drivers]:
            self._release(running.context)
        self._gauges.forget(names)
        self._registry.commands.forget(tag for tag in self._registry if tag.owner in names)

    @building()
    def build(self, configs: Mapping[str, Driver], standby: TagRegistry | None) -> list[RunningDriver]:
        """Build those that are missing. On a standby, those that run there are given that registry."""
        built = {
            name: self._build(config, standby) for name, config in configs.items() if name not in self.drivers
        }
        self.drivers = {name: built.get(name) or self.drivers[name] for name in configs}
        self._former.clear()
        return list(built.values())

    def start(self, built: Iterable[RunningDriver]) -> None:
        for running in built:
            try:
                running.driver.start()
            except Exception:
                _log.failure("driver {name} failed to start", name=running.config.name)
            running.context.predecessor = None  # or each would keep all before it alive

    def open(self, built: Iterable[RunningDriver]) -> None:
        for running in built:
            if isinstance(running.driver, Dormant):
                running.channel.manager.go_offline()
            elif running.config.name in self._predecessors:
                running.channel.serve(running.driver.buildProtocol)
            else:
                running.channel.start(running.driver.buildProtocol)
            self._predecessors.pop(running.config.name, None)

    def _build(self, config: Driver, standby: TagRegistry | None) -> RunningDriver:
        old = self._predecessors.get(config.name)
        channel = (
            old.channel
            if old
            else Channel(config.name, config.channel, self._reactor, self._registry.now, self._traffic)
        )
        amendments = old.amendments if old else ChannelAmendments(config)
        context = DriverContext(
            config,
            self._reactor,
            self._registry if standby is None else standby,
            self._journal,
            channel,
            StatusBoard(self._gauges, config.name),
            self._shared,
            self._former,
            predecessor=old and old.driver,
            is_standby=standby is not None,
            announce=partial(self._announce, config.name),
        )
        if standby is not None and not config.type.stays_open_on_standby(config.settings):
            return RunningDriver(context, Dormant("standby"), amendments)
        try:
            driver = config.type.build(context)
        except Exception:
            _log.failure("driver {name} could not be built", name=config.name)
            self._release(context)
            mark_lost(self._registry, (b.tag for b in config.bindings if b.is_inbound))
            return RunningDriver(context, Dormant("failed", "the driver failed; see the log"), amendments)
        ChannelStatus(channel, context.status, amendments)
        return RunningDriver(context, driver, amendments)

    def _release(self, context: DriverContext[Any, Any]) -> None:
        context.channel.forget_watchers()
        while context.subscriptions:
            context.subscriptions.pop()()
        for name in context.config.type.queues(context.config):
            if name in self._journal.queues:
                self._journal.queues[name].detach()
            if name in self._shared:
                state = self._shared.pop(name)
                if not context.is_standby:  # where it heard of nothing
                    self._former[name] = state


async def all_of(steps: Iterable[Deferred[None]]) -> None:
    """One step that fails must not keep the rest, such as flushing the journal, from happening."""
    for succeeded, outcome in await DeferredList(list(steps), consumeErrors=True):
        if not succeeded:
            _log.failure("part of the gateway did not stop cleanly", outcome)
