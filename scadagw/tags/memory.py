"""Commands to tags that no driver owns."""

from collections.abc import Callable

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from zope.interface import implementer

from scadagw.interfaces import ICommandTarget
from scadagw.runtime.clock import Timer
from scadagw.tags.command import (
    DEFAULT_PULSE,
    MAX_PULSE,
    SUCCESS,
    Cause,
    Command,
    CommandKind,
    NotSent,
    Result,
)
from scadagw.tags.sample import Value
from scadagw.tags.tag import Tag


@implementer(ICommandTarget)
class MemoryTags:
    """`set_value` is told whether the value lasts: a pulse cut off by a crash must not come back good."""

    def __init__(self, clock: IReactorTime, set_value: Callable[[Tag, Value, bool], Deferred[None]]) -> None:
        self._clock = clock
        self._set_value = set_value
        self._pulses: dict[Tag, tuple[Timer, Value]] = {}

    def check_command(self, tag: Tag, command: Command) -> None:
        if tag in self._pulses:
            raise NotSent(Cause.BUSY, f"a pulse on {tag.name} has not ended")
        pulse = command.pulse if command.kind is CommandKind.PULSE else None
        if pulse and (pulse.count != 1 or pulse.on > MAX_PULSE):
            raise NotSent(Cause.UNSUPPORTED, f"a memory tag takes single pulses of up to {MAX_PULSE} s")

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        is_pulse = command.kind is CommandKind.PULSE
        if is_pulse:
            timer = Timer(self._clock, lambda: self._end_pulse(tag))
            timer.start((command.pulse and command.pulse.on) or DEFAULT_PULSE)
            self._pulses[tag] = timer, tag.type.coerce(command.value != tag.type.coerce(True))
        return self._set_value(tag, command.value, not is_pulse).addCallback(lambda _: SUCCESS)

    def stop(self) -> None:
        for tag in list(self._pulses):
            self._end_pulse(tag)

    def _end_pulse(self, tag: Tag) -> None:
        timer, rest = self._pulses.pop(tag)
        timer.cancel()
        self._set_value(tag, rest, True)
