"""What a plugin's `setup` is given: it records what the plugin asks for, and later lets it act."""

import inspect
import math
import traceback
from collections.abc import Callable, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from zope.interface import implementer

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Findings, Place, nearest
from scadagw.interfaces import ISite
from scadagw.runtime.throttle import printable
from scadagw.tags.command import COMMAND_TIMEOUT, Command, CommandKind, Result, Veto
from scadagw.tags.registry import TagRegistry
from scadagw.tags.sample import GOOD, Flag, Sample, Value
from scadagw.tags.tag import Tag

Action = Callable[..., Any]


@frozen
class Derivation:
    tag: str
    inputs: list[str]
    compute: Action
    place: Place


@implementer(ISite)
class Plugin:
    """It holds tags by name, since a reload keeps the running site's Tag objects."""

    def __init__(self, name: str, tags: Mapping[str, Tag], findings: Findings) -> None:
        self.name = name
        self.source = ""  # if it is a file
        self.derivations: list[Derivation] = []
        self.guards: list[tuple[list[str], Action]] = []
        self.reroutes: list[tuple[str, Action, Place]] = []
        self.timers: list[tuple[float, Action]] = []
        self.watchers: list[tuple[list[str], Action]] = []
        self.hooks: list[tuple[str, Action]] = []
        self.running: tuple[TagRegistry, IReactorTime] | None = None
        self._tags = tags
        self._findings: Findings | None = findings
        self._log = Logger(namespace=name)

    def end_setup(self) -> None:
        self._findings, self._tags = None, {}

    # During `setup`.

    def tags(self, pattern: str) -> list[str]:
        known = self._registry() if self._findings is None else self._tags.values()
        names = [tag.name for tag in known if fnmatchcase(tag.name, pattern)]
        if not names and self._findings is not None:
            self._error(f"no tag matches {pattern!r}", "check it against the point list")
        return names

    def derive(self, tag: str, inputs: str | Iterable[str], compute: Action) -> None:
        names = self._known(inputs, compute)
        for target in map(self._tags.__getitem__, self._known(tag, compute)):
            if target.owner:
                self._error(f"{tag} already takes its value from {target.owner}", "derive a memory tag")
            elif target.max_age is not None:
                self._error(f"{tag} is derived, and has a `max_age`", "give that to its inputs")
            else:
                target.owner = self.name
                self.derivations.append(Derivation(tag, names, compute, _caller()))

    def guard(self, tags: str | Iterable[str], check: Action) -> None:
        self.guards.append((self._writable(tags, check), check))

    def reroute(self, tag: str, choose: Action) -> None:
        self.reroutes += [(name, choose, _caller()) for name in self._writable(tag, choose)]

    def every(self, period: str, act: Action) -> None:
        self._require_setup(act)
        try:
            self.timers.append((readers.duration.read(period), act))
        except BadValue as bad:
            self._error(bad.problem, bad.mend)

    def on_change(self, tags: str | Iterable[str], act: Action) -> None:
        self.watchers.append((self._known(tags, act), act))

    def on_restart(self, act: Action) -> None:
        self._require_setup(act)
        self.hooks.append(("restart", act))

    def on_time_sync(self, act: Action) -> None:
        self._require_setup(act)
        self.hooks.append(("time_sync", act))

    # While the site runs.

    def sample(self, tag: str) -> Sample:
        return self._registry()[tag].sample

    def value(self, tag: str) -> Value:
        sample = self.sample(tag)
        if sample.flags or sample.value is None:
            raise Veto(f"the value of {tag} is {sample.quality}")
        return sample.value

    def publish(self, tag: str, value: Value | None, flags: Flag = GOOD) -> Deferred[None]:
        registry = self._registry()
        target = registry[tag]
        if target.owner:
            raise BadValue(f"{tag} takes its value from {target.owner}", "publish only to memory tags")
        is_missing = value is None or (isinstance(value, float) and not math.isfinite(value))
        sample = Sample(None if is_missing else target.type.coerce(value), Flag(flags), registry.now())
        return registry.publish([(target, sample)])

    def command(self, tag: str, value: Value, kind: str = "set") -> Deferred[Result]:
        registry, clock = self._require_running()
        deadline = clock.seconds() + COMMAND_TIMEOUT
        command = Command(value=value, kind=CommandKind(kind), origin=self.name, deadline=deadline)
        return registry.command(registry[tag], command)

    def log(self, message: str) -> None:
        self._log.info("{text}", text=printable(str(message)))

    def _registry(self) -> TagRegistry:
        return self._require_running()[0]

    def _require_running(self) -> tuple[TagRegistry, IReactorTime]:
        if self.running is None:
            raise RuntimeError("the site is not running; do this in a function that `setup` hands over")
        return self.running

    def _require_setup(self, act: object) -> None:
        if self._findings is None:
            raise RuntimeError("this can be asked for only in `setup`")
        if not callable(act):
            self._error(f"{act!r:.60} is not a function", "give the function itself, without calling it")
        elif inspect.isgeneratorfunction(act) or inspect.isasyncgenfunction(act):
            self._error("a function that yields would never run", "use `async def` and `await`")

    def _known(self, tags: str | Iterable[str], act: Action) -> list[str]:
        self._require_setup(act)
        names = [tags] if isinstance(tags, str) else list(tags)
        for name in names:
            if name not in self._tags:
                match = nearest(str(name), self._tags)
                mend = f"did you mean {match!r}?" if match else "add it to the point list"
                self._error(f"there is no tag {name!r}", mend)
        return [name for name in names if name in self._tags]

    def _writable(self, tags: str | Iterable[str], act: Action) -> list[str]:
        names = self._known(tags, act)
        for name in names:
            if not self._tags[name].access.writable:
                self._error(f"{name} takes no commands", "name the tag that is commanded")
        return names

    def _error(self, problem: str, mend: str) -> None:
        if self._findings is not None:
            self._findings.error(_caller(), problem, mend)


def _caller() -> Place:
    frame = next(frame for frame in reversed(traceback.extract_stack()) if frame.filename != __file__)
    return Place(frame.filename, frame.lineno or 1)
