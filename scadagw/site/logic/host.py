"""Runs a site's plugins."""

from collections.abc import Callable, Sequence
from functools import partial

from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import deferLater

from scadagw.drivers.scan import Scan
from scadagw.runtime.clock import Timer
from scadagw.site.logic.commands import Detour, guard
from scadagw.site.logic.derived import DerivedTags
from scadagw.site.logic.faults import Faults
from scadagw.site.logic.plugin import Action, Plugin
from scadagw.tags.dispatch import Guard
from scadagw.tags.registry import Batch, TagRegistry
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Change, Tag, TagType

PATIENCE = 10

FAILURES = StatusTag("Plugins.Failures", TagType.INT, "How often a plugin has failed since the last reload.")


class PluginHost:
    """Start it after the drivers are built, since a detour stands in for a driver."""

    def __init__(self, plugins: Sequence[Plugin], registry: TagRegistry, clock: IReactorTime) -> None:
        self._plugins = plugins
        self._registry = registry
        self._clock = clock
        self._faults: dict[str | None, Faults] = {p.name: Faults(p.name, clock) for p in plugins}
        self._detours: dict[Tag, Detour] = {}
        self._watchers: dict[Tag, list[tuple[Faults, Action]]] = {}
        self._untold: list[Change] = []
        # On the next turn, so that a plugin which answers its own changes cannot hold the reactor.
        self._tell_soon = Timer(clock, self._tell)
        self._endings: list[Callable[[], None]] = [self._tell_soon.cancel]

    @property
    def failures(self) -> int:
        return sum(faults.count for faults in self._faults.values())

    def listen(self) -> None:
        """Note changes from now on. Plugins are told of them after `start`."""
        for plugin in self._plugins:
            for names, act in plugin.watchers:
                for name in names:
                    self._watchers.setdefault(self._registry[name], []).append(
                        (self._faults[plugin.name], act)
                    )
        if self._watchers:
            self._endings.append(self._registry.subscribe(self._take))

    async def finish_actions(self) -> None:
        """Wait, for a while, until no plugin is in the middle of something such as a switching sequence."""
        give_up = self._clock.seconds() + PATIENCE
        while any(faults.running for faults in self._faults.values()) and self._clock.seconds() < give_up:
            await deferLater(self._clock, 0.1)

    def start(self) -> None:
        registry = self._registry
        guards: dict[Tag, list[Guard]] = {}
        rerouted = {name for plugin in self._plugins for name, _, _ in plugin.reroutes}
        for plugin in self._plugins:
            plugin.running, faults = (registry, self._clock), self._faults[plugin.name]
            for names, check in plugin.guards:
                for name in names:
                    guards.setdefault(registry[name], []).append(partial(guard, check, faults))
            for name, choose, _ in plugin.reroutes:
                tag = registry[name]
                self._detours[tag] = Detour(registry, choose, faults, registry.commands.target(tag), rerouted)
                registry.commands.route([tag], self._detours[tag])
            for period, act in plugin.timers:
                self._repeat(period, faults, act)
        registry.commands.guards = guards
        if derivations := [each for plugin in self._plugins for each in plugin.derivations]:
            derived = DerivedTags(registry, derivations, self._faults)
            self._endings.append(registry.subscribe(derived.take))
            derived.start()

    def stop(self) -> None:
        """The guards stay, and refuse what they can no longer judge, until another host replaces them."""
        while self._endings:
            self._endings.pop()()
        while self._detours:
            tag, detour = self._detours.popitem()
            self._registry.commands.forget([tag])
            if detour.usual:
                self._registry.commands.route([tag], detour.usual)
        for plugin in self._plugins:
            plugin.running = None
            for action in list(self._faults[plugin.name].running):
                action.cancel()

    def announce(self, driver: str, what: str, detail: object) -> None:
        for plugin in self._plugins:
            for hooked, act in plugin.hooks:
                if hooked == what and plugin.running:
                    self._faults[plugin.name].run(f"on_{what}", act, driver, detail)

    def _repeat(self, period: float, faults: Faults, act: Action) -> None:
        def beat() -> None:
            faults.run("a timer", act).addCallback(lambda _: scan.finished())

        scan = Scan(self._clock, period, beat)
        self._endings.append(scan.stop)
        scan.start(period)

    def _take(self, batch: Batch) -> None:
        self._untold += (change for change in batch.changes if change[0] in self._watchers)
        if self._untold:
            self._tell_soon.ensure(0)

    def _tell(self) -> None:
        changes, self._untold = self._untold, []
        for tag, sample in changes:
            for faults, act in self._watchers[tag]:
                faults.run(f"on_change of {tag.name}", act, tag, sample)
