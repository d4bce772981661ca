"""Carries each command to its tag's owner, at most once, and logs what became of it."""

import json
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from math import inf

from attrs import asdict, evolve
from twisted.internet.defer import CancelledError, Deferred, maybeDeferred, succeed
from twisted.internet.defer import TimeoutError as TimedOut
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from scadagw.config.mistakes import BadValue
from scadagw.interfaces import ICommandTarget
from scadagw.runtime.clock import Timer, iso_time
from scadagw.runtime.throttle import Throttle, printable
from scadagw.runtime.waiters import Waiters
from scadagw.tags.command import TOO_LATE, Cause, Command, CommandKind, NotSent, Result, Status, unknown
from scadagw.tags.tag import DoubleBit, Tag, TagType

# A command waits this long to be on record before it leaves; a stalled disk must not block a trip.
LOG_PATIENCE = 0.25

# Raises NotSent to stop a command. It is asked at a select, on admission, and just before sending.
Guard = Callable[[Tag, Command], None]

_WITHDRAWN = NotSent(Cause.OFFLINE, "the gateway stopped, or changed its role, before it was sent").result

_log = Logger(namespace="commands")


class CommandDispatcher:
    def __init__(
        self, clock: IReactorTime, now: Callable[[], int], record: Callable[[str], Deferred[None] | None]
    ) -> None:
        self._clock = clock
        self._now = now
        self._record = record
        self._targets: dict[Tag, ICommandTarget] = {}
        self._running: dict[Tag, Deferred[Result]] = {}
        self._refusals: list[tuple[str, Container[str | None] | None]] = []
        self._last_ended: dict[str | None, float] = {}
        self._ended = Waiters()
        self._is_cancelling = False
        self.guards: Mapping[Tag, Sequence[Guard]] = {}
        self.results: Counter[Status] = Counter()
        self._mention = Throttle(clock, lambda line: _log.info("{line}", line=line), burst=120)

    def route(self, tags: Iterable[Tag], target: ICommandTarget) -> None:
        self._targets.update(dict.fromkeys(tags, target))

    def target(self, tag: Tag) -> ICommandTarget | None:
        return self._targets.get(tag)

    def forget(self, tags: Iterable[Tag]) -> None:
        for tag in tags:
            self._targets.pop(tag, None)

    def check(self, tag: Tag, command: Command) -> Result | None:
        """Why the command would not be sent now, or None if it would. Operates nothing."""
        try:
            self._admit(tag, command)
        except NotSent as refusal:
            return refusal.result
        return None

    def send(
        self, tag: Tag, command: Command, last_check: Callable[[], None] = lambda: None
    ) -> Deferred[Result]:
        """Never fails, and fires by the command's deadline. `last_check` can still stop it with NotSent."""
        try:
            command = self._admit(tag, command)
        except NotSent as refusal:
            self.log(tag.name, command, refusal.result)
            return succeed(refusal.result)
        logged = self.log(tag.name, command, None)

        # The caller gets a Deferred of its own: cancelling that must not disturb a command under way.
        answer: Deferred[Result] = Deferred()
        running = self._running[tag] = Deferred.fromCoroutine(
            self._carry_out(tag, command, logged, last_check)
        )
        deadline = Timer(self._clock, running.cancel)
        deadline.start(command.deadline - self._clock.seconds())

        ends = tag.owner, _source(command)

        def finish(result: Result) -> None:
            if result == TOO_LATE and self._is_cancelling:
                result = _WITHDRAWN
            deadline.cancel()
            del self._running[tag]
            self._last_ended |= dict.fromkeys(ends, self._clock.seconds())
            self.log(tag.name, command, result)
            answer.callback(result)
            self._ended.release()

        running.addErrback(self._unanswered).addCallback(finish)
        return answer

    def ask_guards(self, tag: Tag, command: Command) -> None:
        """Raises NotSent."""
        for guard in self.guards.get(tag, ()):
            guard(tag, command)
            if command.kind is CommandKind.PULSE and command.value != (on := tag.type.coerce(True)):
                # A pulse to off ends by switching on.
                guard(tag, evolve(command, value=on, kind=CommandKind.SET, pulse=None))

    def refuse(self, reason: str, drivers: Container[str | None] | None = None) -> Callable[[], None]:
        """Refuse commands to or from these drivers, or all. Call the result to end that."""
        self._refusals.append((reason, drivers))
        return lambda: self._refusals.remove((reason, drivers))

    async def finish_running(self) -> None:
        """Wait for the commands that are under way now. Their deadlines bound that."""
        running = set(self._running.values())
        while not running.isdisjoint(self._running.values()):
            await self._ended.add()

    def quiet_time(self, drivers: Iterable[str]) -> float:
        """How long ago the last command to or from any of these drivers ended."""
        return self._clock.seconds() - max(
            (self._last_ended.get(each, -inf) for each in drivers), default=-inf
        )

    def stop(self) -> None:
        self._is_cancelling = True
        for running in list(self._running.values()):
            running.cancel()
        self._is_cancelling = False

    def log(self, target: str, command: Command, result: Result | None) -> Deferred[None] | None:
        """Write a line of the command log. With no result, the command is about to be sent."""
        entry: dict[str, object] = {
            "time": iso_time(self._now()),
            "id": command.id,
            "origin": command.origin,
            "tag": target,
            "kind": command.kind.value,
            "value": _loggable(command.value),
        }
        if command.pulse:
            entry["pulse"] = asdict(command.pulse)
        written = self._record(json.dumps(entry | (result.as_json() if result else {"status": "pending"})))
        if result:
            self.results[result.status] += 1
            what = f"{command.kind} {target} = {command.value!r:.60} from {command.origin}"
            self._mention(printable(f"{what}: {result.status} {result.reason}".rstrip()))
        return written

    async def _carry_out(
        self, tag: Tag, command: Command, logged: Deferred[None] | None, last_check: Callable[[], None]
    ) -> Result:
        if logged is not None:
            try:
                with suppress(TimedOut):
                    await logged.addTimeout(LOG_PATIENCE, self._clock)
                last_check()
                self._require_ready(tag, command)
            except CancelledError:
                return TOO_LATE
            except NotSent as refusal:
                return refusal.result
        return await maybeDeferred(self._targets[tag].send_command, tag, command)

    def _require_ready(self, tag: Tag, command: Command) -> None:
        self._require_open(tag, command)
        if self._clock.seconds() >= command.deadline:
            raise NotSent(Cause.TOO_LATE, TOO_LATE.reason)
        if tag not in self._targets:
            raise NotSent(Cause.READ_ONLY, f"{tag.name} no longer takes commands")
        self.ask_guards(tag, command)
        self._targets[tag].check_command(tag, command)

    def _require_open(self, tag: Tag, command: Command) -> None:
        for reason, drivers in self._refusals:
            if drivers is None or tag.owner in drivers or _source(command) in drivers:
                raise NotSent(Cause.OFFLINE, reason)

    def _admit(self, tag: Tag, command: Command) -> Command:
        if tag.access.writable:
            self._require_open(tag, command)
        if tag not in self._targets or not tag.access.writable:
            raise NotSent(Cause.READ_ONLY, f"{tag.name} is read-only")
        command = _fitted(tag, command)
        if tag in self._running:
            raise NotSent(Cause.BUSY, f"{tag.name} is still carrying out another command")
        self._require_ready(tag, command)
        return command

    def _unanswered(self, failure: Failure) -> Result:
        if failure.check(CancelledError):
            return unknown("the device did not answer in time")
        _log.failure("a driver failed while it sent a command", failure)
        return unknown("the driver failed; see the gateway's log")


def _source(command: Command) -> str:
    """A driver starts the origins of its commands with its name."""
    return command.origin.partition(" ")[0]


def _loggable(value: object) -> object:
    fits_json = isinstance(value, (int, str)) or (isinstance(value, float) and value - value == 0)
    return value if fits_json and len(repr(value)) <= 5000 else f"{value!r:.60}"


def _fitted(tag: Tag, command: Command) -> Command:
    """The command with a value of the tag's own type, if it is within the tag's limits."""
    if (command.kind is not CommandKind.SET or command.pulse) and not tag.type.is_switch:
        raise NotSent(Cause.UNSUPPORTED, f"a tag of type {tag.type} can only be set")
    try:
        value = tag.type.coerce(command.value)
    except BadValue as bad:
        raise NotSent(Cause.OUT_OF_LIMITS, str(bad)) from None
    if tag.type is TagType.DOUBLE_BIT and value not in (DoubleBit.OFF, DoubleBit.ON):
        raise NotSent(Cause.OUT_OF_LIMITS, "a double-bit can be commanded only to 1 (off) or 2 (on)")
    trips_or_closes = command.kind in (CommandKind.TRIP, CommandKind.CLOSE)
    if trips_or_closes and value != tag.type.coerce(command.kind is CommandKind.CLOSE):
        raise NotSent(Cause.OUT_OF_LIMITS, f"the value {value!r} contradicts {command.kind}")
    if not isinstance(value, str):
        if tag.min is not None and value < tag.min:
            raise NotSent(Cause.OUT_OF_LIMITS, f"{value} is below the minimum, {tag.min}")
        if tag.max is not None and value > tag.max:
            raise NotSent(Cause.OUT_OF_LIMITS, f"{value} is above the maximum, {tag.max}")
    return evolve(command, value=value)
