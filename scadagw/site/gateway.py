"""A running site: its journal, registry, drivers and plugins, through reloads and changes of role."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred, DeferredLock
from twisted.internet.task import deferLater
from twisted.logger import Logger

from scadagw.config.mistakes import BadValue, Mistake, SiteError
from scadagw.journal.database import Refused
from scadagw.journal.journal import FILE_NAME, Journal
from scadagw.journal.status import describe_queue, show_journal
from scadagw.runtime.clock import wall_time
from scadagw.runtime.linelog import LineLog
from scadagw.runtime.throttle import printable
from scadagw.runtime.worker import ThreadWorker, Worker
from scadagw.site.changes import Changes, compare
from scadagw.site.loader import Site
from scadagw.site.logic.host import FAILURES, PluginHost
from scadagw.site.pair.pair import Pair, Role
from scadagw.site.pointlist import GATEWAY
from scadagw.site.roster import Roster, RunningDriver, all_of
from scadagw.tags.registry import TagRegistry
from scadagw.tags.sample import Flag
from scadagw.tags.status import Gauges, StatusBoard
from scadagw.tags.tag import Tag

COMMAND_LOG = "commands.jsonl"
COMMAND_LOG_BYTES = 10_000_000
COMMAND_LOGS_KEPT = 9
# After a command, a reload leaves its driver alone this long, so that it cuts no ordinary pulse short.
SETTLING_TIME = 2
STANDBY = "this gateway is the standby"

_log = Logger(namespace=GATEWAY)


@frozen
class Reloaded:
    """Each driver is `unchanged`, `repointed`, `restarted`, `added`, `removed` or `failed`."""

    drivers: Mapping[str, str]
    warnings: list[Mistake]


class Gateway:
    """Making one opens the journal, and `start` opens the channels. Both raise SiteError.

    Those in `watchers` are called when a reload or a change of role has replaced what they may hold.
    """

    def __init__(
        self,
        site: Site,
        reactor: Any,
        now: Callable[[], int] = wall_time,
        new_worker: Callable[[Any, str], Worker] = ThreadWorker,
    ) -> None:
        self.site = site
        self.watchers: list[Callable[[], None]] = []
        self.is_running = False
        self._reactor = reactor
        self._workers = {
            name: new_worker(reactor, name) for name in ("journal", "commands", "traffic", "site")
        }
        self._one_change = DeferredLock()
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
        self._board = StatusBoard(self._gauges, GATEWAY)
        self.pair: Pair | None = None
        if site.pair:
            self.pair = Pair(
                site.pair, reactor, self.journal, self._board, self._workers["traffic"], site.digest
            )
            self.pair.on_contact_lost = self._tell_watchers
            self._admit_commands = self.registry.commands.refuse(STANDBY)
        self._plugins = PluginHost(site.plugins, self.registry, reactor)
        self._roster = Roster(
            reactor,
            self.journal,
            self._gauges,
            self._workers["traffic"],
            lambda *news: self._plugins.announce(*news),
        )
        self._build()

    @property
    def drivers(self) -> Mapping[str, RunningDriver]:
        return self._roster.drivers

    @property
    def role(self) -> Role:
        return self.pair.role if self.pair else Role.HOT

    def start(self, known_failures: Iterable[Mistake] = ()) -> None:
        """With `known_failures` it does not start, but adds to them the listeners that cannot open."""
        failures = [*known_failures]
        if self.pair and (problem := self.pair.start()):
            failures.append(Mistake(self.site.scope.place("pair", "listen"), problem, "choose another port"))
        self._board.gauge(FAILURES, lambda: self._plugins.failures)
        self._begin(list(self.drivers.values()))
        # Listeners first: a site that cannot start should not have touched a device.
        listeners = [running for running in self.drivers.values() if running.config.channel.listen]
        self._roster.open(listeners)
        if failures := [*failures, *filter(None, (running.listening_failure() for running in listeners))]:
            raise SiteError(failures)
        self._roster.open(running for running in self.drivers.values() if running not in listeners)
        self._gauges.start()
        self.is_running = True

    def stop(self) -> Deferred[None]:
        self.is_running = False
        self.registry.commands.refuse("the gateway is stopping")
        return self._one_change.run(self._stop)

    async def reload(self) -> Reloaded:
        """Run the site as its files now have it. Raises SiteError, and then nothing has changed."""
        try:
            self._require_running()
            site = await self._workers["site"].run(self.site.load_again)
            reloaded: Reloaded = await self._one_change.run(self._reload, site)
        except SiteError as error:
            for mistake in error.mistakes:
                _log.error("{text}", text=printable(str(mistake)))
            _log.error("the reload is refused, and the site runs on as it was")
            raise
        for warning in reloaded.warnings:
            _log.warn("{text}", text=printable(str(warning)))
        touched = [f"{name} {fate}" for name, fate in reloaded.drivers.items() if fate != "unchanged"]
        _log.info("reloaded: {what}", what=", ".join(touched) or "no driver changed")
        return reloaded

    def set_role(self, role: Role) -> Deferred[None]:
        """Fails with BadValue."""
        # A demotion refuses commands at once, though the change itself may have to wait for a reload.
        admit_commands = self.registry.commands.refuse(
            STANDBY, None if self.pair and role is Role.STANDBY else ()
        )

        def ended(outcome: Any) -> Any:
            admit_commands()
            return outcome

        return self._one_change.run(self._set_role, role).addBoth(ended)

    def describe(self) -> dict[str, Any]:
        self._gauges.refresh()
        journal = {
            "alarm": self.journal.failure,
            "damaged_file": self.journal.damaged_file and self.journal.damaged_file.name,
            "queues": {
                name: describe_queue(queue) | {"has_consumer": queue.has_consumer}
                for name, queue in sorted(self.journal.queues.items())
            },
        }
        return {
            "site": self.site.settings.name,
            "role": self.role,
            "pair": self.pair and self.pair.describe(),
            "drivers": [running.describe() for running in self.drivers.values()],
            "journal": journal,
        }

    async def _reload(self, site: Site) -> Reloaded:
        self._require_running()
        old, failed = self.site, self._roster.failed()
        changes = await self._workers["site"].run(lambda: compare(old, site, failed))
        new = changes.site.drivers
        handing_over = {name for name in changes.repointed if self._roster.can_hand_over(new[name])}
        affected = changes.repointed | changes.restarted
        await self._plugins.finish_actions()
        commands = self.registry.commands
        admit_commands = commands.refuse("the site is being reloaded", affected)
        try:
            await commands.finish_running()
            if (wait := SETTLING_TIME - commands.quiet_time(affected)) > 0:
                await deferLater(self._reactor, wait)
            await self._roster.wind_down(affected - handing_over, handing_over)
            built = self._replace(affected, lambda: self._adopt(changes), changes.resourced)
        finally:
            admit_commands()
        self._roster.renew_certificates()

        fates = dict.fromkeys(new, "unchanged") | dict.fromkeys(affected, "restarted")
        fates |= dict.fromkeys(handing_over, "repointed")
        fates |= dict.fromkeys(new.keys() - old.drivers.keys(), "added")
        fates |= dict.fromkeys(old.drivers.keys() - new.keys(), "removed")
        fates |= dict.fromkeys(self._roster.failed(), "failed")
        unopened = filter(None, (running.listening_failure() for running in built))
        retried = [Mistake(each.place, each.problem, each.mend, "warning") for each in unopened]
        return Reloaded(fates, site.warnings + retried)

    def _adopt(self, changes: Changes) -> None:
        self.site = changes.site
        if self.pair:
            self.pair.site_changed(self.site.digest)
        if changes.resourced:
            self.registry.end_pulses()
        changes.edit_tags()
        self.journal.list_tags(self.site.listed)
        self.registry.replace(self.site.tags)

    async def _set_role(self, role: Role) -> None:
        if self.pair is None or not self.is_running:
            problem = "the gateway is stopping" if self.pair else "this gateway is not one of a pair"
            raise BadValue(problem, "start it again" if self.pair else "give its site a [pair] table")
        if role is self.role:
            return
        pair, configs = self.pair, self.site.drivers
        open_on_both = {name for name, c in configs.items() if c.type.stays_open_on_standby(c.settings)}
        handing_over = {name for name in open_on_both if self._roster.can_hand_over(configs[name])}
        if role is Role.STANDBY:
            self._admit_commands = self.registry.commands.refuse(STANDBY)
        await self._roster.wind_down(configs.keys() - handing_over, handing_over, is_loss=False)
        self.registry.end_pulses()
        self.registry.commands.stop()
        await self.journal.committed()

        def change_role() -> None:
            pair.take_role(role)
            self.registry.restore(self.registry)

        self._replace(set(configs), change_role)
        if role is Role.HOT:
            self._admit_commands()
        _log.info("this gateway is now {role}", role="hot" if role is Role.HOT else "the standby")

    def _replace(
        self, names: set[str], meanwhile: Callable[[], None], resourced: Sequence[Tag] = ()
    ) -> list[RunningDriver]:
        self._plugins.stop()
        self._roster.retire(names)
        meanwhile()
        self._plugins = PluginHost(self.site.plugins, self.registry, self._reactor)
        built = self._build()
        self._begin(built, resourced)
        self._roster.open(built)
        self._gauges.refresh()
        self._tell_watchers()
        return built

    def _build(self) -> list[RunningDriver]:
        standby = self.pair.overheard if self.pair and self.role is Role.STANDBY else None
        return self._roster.build(self.site.drivers, standby)

    def _begin(self, built: list[RunningDriver], resourced: Sequence[Tag] = ()) -> None:
        if self.role is Role.HOT:
            self._plugins.listen()
        self.registry.mark((tag for tag in resourced if tag.owner), Flag.NEVER_READ)
        self.registry.mark((tag for tag in resourced if not tag.owner), Flag.NOT_TOPICAL)
        show_journal(self.journal, self._board)
        self._roster.start(built)
        if self.role is Role.HOT:
            self._plugins.start()
            self._warn_of_unconsumed()
        if self.pair:
            self.pair.resume()

    def _warn_of_unconsumed(self) -> None:
        message = "queue {name} holds {count} events, and has no consumer; name it in a driver's `queue`"
        for name, queue in self.journal.queues.items():
            if len(queue) and not queue.has_consumer:
                _log.warn(message, name=name, count=len(queue))

    def _tell_watchers(self) -> None:
        for watcher in list(self.watchers):
            watcher()

    def _require_running(self) -> None:
        if not self.is_running:
            raise SiteError([Mistake(self.site.scope.place(), "the gateway is stopping", "start it again")])

    async def _stop(self) -> None:
        self._gauges.stop()
        await self._roster.stop_drivers(self.drivers.values())
        self.registry.stop()
        await self._roster.close_channels(self.drivers.values())
        self._plugins.stop()
        if self.pair:
            await all_of([Deferred.fromCoroutine(self.pair.stop())])
        await all_of([self.journal.close(), self._command_log.close()])
        await self._workers["site"].run(lambda: None)  # stopping a busy worker would block
        for worker in self._workers.values():
            worker.stop()
