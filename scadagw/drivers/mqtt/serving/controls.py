"""Commands that come through a broker. Each is logged and answered; none that is old or repeated is run."""

from collections.abc import Mapping
from functools import partial

from attrs import evolve
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.defer import TimeoutError as TimedOut

from scadagw.config.mistakes import BadValue, suggest
from scadagw.drivers.jsonfeed import encode
from scadagw.drivers.mqtt.client import Message
from scadagw.drivers.mqtt.layout import Context, Layout
from scadagw.drivers.mqtt.link import Link, Side, Subscription
from scadagw.drivers.mqtt.messages import token
from scadagw.drivers.mqtt.serving.ledger import Ledger, digest_of
from scadagw.drivers.mqtt.topics import COMMAND, RESULT, Address
from scadagw.drivers.routing import as_served, means_on
from scadagw.tags.binding import Binding
from scadagw.tags.command import Cause, Command, NotSent, Result, unknown
from scadagw.tags.commandjson import read_command, result_json
from scadagw.tags.dispatch import LOG_PATIENCE
from scadagw.tags.samplejson import optional, parse_object, read_time
from scadagw.tags.scaling import UNSCALED
from scadagw.tags.tag import DoubleBit, TagType

# A misspelt "kind" or "expires" must not be passed over.
_KEYS = ("id", "time", "expires", "origin", "value", "kind", "pulse", "pulse_off", "pulse_count")
MAX_ORIGIN = 200
# Not `not_sent`: it may be a retry, stamped anew, of one that ran.
_ID_TAKEN = unknown("its id belongs to an earlier command; it was not run now")


class Controls(Side):
    def __init__(self, context: Context, layout: Layout, ledger: Ledger) -> None:
        self._context = context
        self._ledger = ledger
        self._max_age = round(context.settings.command_max_age * 1000)
        self._link: Link | None = None
        self._opened_at = 0.0
        self._recording: set[Deferred[None]] = set()
        # Read-only addresses too, so that a sender learns why nothing happens. One for commands prevails.
        bindings = {layout.topic(b): b for b in sorted(layout.outbound, key=lambda b: b.carries_commands)}
        self.subscriptions = {
            topic + COMMAND: Subscription(0, partial(self._received, binding, topic + RESULT))
            for topic, binding in bindings.items()
        }

    def opened(self, link: Link, has_session: bool) -> None:
        self._link, self._opened_at = link, self._context.clock.seconds()

    def parting(self, link: Link) -> None:
        for recording in list(self._recording):
            recording.cancel()

    def closed(self, link: Link) -> None:
        self._link = None
        self.parting(link)

    def _received(self, binding: Binding[Address], reply_to: str, message: Message) -> None:
        if not message.payload:
            return  # someone is clearing a retained command
        command_id = None
        try:
            given = parse_object(message.payload)
            command_id = token.read(given.get("id"))
            command, time = self._read(given, command_id)
        except BadValue as bad:
            self._context.channel.events.warn(f"ignored a command to {binding.tag.name}: {bad.problem:.200}")
            self._answer(reply_to, command_id, NotSent(Cause.UNSUPPORTED, str(bad)).result)
            return
        digest = digest_of(binding.tag.name, command, time)
        if self._ledger.is_taken(command.id, digest):
            self._context.registry.commands.log(binding.tag.name, command, _ID_TAKEN)
            self._answer(reply_to, command.id, _ID_TAKEN)
            return
        if command.id in self._ledger.running:
            return  # its answer is to come
        if earlier := self._ledger.result_of(command.id):
            self._context.channel.events.warn(f"the command {command.id} came again, and was not run")
            self._answer(reply_to, command.id, earlier)
            return

        def finish(result: Result) -> None:
            self._ledger.end(command.id, result)
            self._answer(reply_to, command.id, result)

        running = self._run(binding, command, digest, time, message.is_retained)
        Deferred.fromCoroutine(running).addCallback(finish)

    def _read(self, given: Mapping[str, object], command_id: str) -> tuple[Command, int]:
        for key in given:
            if key not in _KEYS:
                raise BadValue(f"unknown key {key!r:.60}", suggest(key[:60], _KEYS))
        now, time = self._context.registry.now(), read_time(given.get("time"))
        end = min(time, now) + self._max_age
        if (expires := optional(given, "expires", read_time)) is not None:
            end = min(end, expires)
        origin = f"{self._context.name} {given.get('origin', '')!s:.{MAX_ORIGIN}}".strip()
        command = read_command(given, origin, self._context.clock.seconds() + (end - now) / 1000)
        return evolve(command, id=command_id), time

    async def _run(
        self, binding: Binding[Address], command: Command, digest: str, time: int, is_retained: bool
    ) -> Result:
        registry = self._context.registry
        horizon = registry.now() + self._max_age
        is_doubtful = self._ledger.may_have_forgotten(time, horizon)
        self._ledger.begin(command.id, digest, time, horizon)
        try:
            if not is_doubtful:
                self._require_fresh(command, time, is_retained)
                translated = _translated(binding, command)
                await self._be_on_record(time)
                return await registry.command(binding.tag, translated)
            result = unknown("it is too old to tell whether it has come before; it was not run now")
        except NotSent as refusal:
            result = refusal.result
        registry.commands.log(binding.tag.name, command, result)
        return result

    def _require_fresh(self, command: Command, time: int, is_retained: bool) -> None:
        seconds, age = self._context.clock.seconds(), self._context.registry.now() - time
        if is_retained:
            raise NotSent(Cause.TOO_LATE, "a retained command is never run")
        if age < -self._max_age:
            raise NotSent(Cause.TOO_LATE, f"its time is {-age / 1000:g} s ahead of the gateway's")
        if command.deadline <= seconds:
            raise NotSent(Cause.TOO_LATE, f"it has expired, at an age of {age / 1000:g} s")
        if age - 1 > (seconds - self._opened_at) * 1000:  # 1 ms for the rounding of stamps
            raise NotSent(Cause.TOO_LATE, "it was given before the gateway connected")

    async def _be_on_record(self, time: int) -> None:
        """A stalled disk must not block a trip: after a restart, a repeat predates the connection."""
        journal = self._context.journal
        recording = journal.committed().addTimeout(LOG_PATIENCE, self._context.clock)
        self._recording.add(recording)
        try:
            await recording
            is_on_record = journal.is_durable
        except TimedOut:
            is_on_record = False
        except CancelledError:
            raise NotSent(Cause.OFFLINE, "the connection to the broker ended") from None
        finally:
            self._recording.discard(recording)
        if not is_on_record and time > self._context.registry.now():
            raise NotSent(Cause.BUSY, "its time is ahead of the gateway's, and the disk cannot record it")

    def _answer(self, topic: str, command_id: str | None, result: Result) -> None:
        if self._link:
            self._link.publish(topic, encode({"id": command_id, **result_json(result)}))


def _translated(binding: Binding[Address], command: Command) -> Command:
    """JSON can hold anything, where `as_served` expects a switch's boolean or a number."""
    tag = binding.tag
    try:
        if tag.type.is_switch:
            state = tag.type.coerce(command.value)
            if tag.type is TagType.DOUBLE_BIT and state not in (DoubleBit.OFF, DoubleBit.ON):
                raise BadValue(f"a double-bit cannot be commanded to {state}", "give 1 (off) or 2 (on)")
            command = evolve(command, value=means_on(tag, state))
        elif binding.scaling is not UNSCALED:
            TagType.FLOAT.coerce(command.value)
    except BadValue as bad:
        raise NotSent(Cause.OUT_OF_LIMITS, str(bad)) from None
    return as_served(binding, command)
