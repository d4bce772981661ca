"""Pulses on devices that have only bits to set: one write to begin, and one to return the bit to rest."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from attrs import define
from twisted.internet.defer import Deferred, succeed

from scadagw.drivers.context import DriverContext
from scadagw.drivers.routing import COILS, means_on
from scadagw.runtime.clock import Timer
from scadagw.runtime.waiters import Waiters
from scadagw.tags.binding import Binding
from scadagw.tags.command import (
    DEFAULT_PULSE,
    MAX_PULSE,
    Cause,
    Command,
    CommandKind,
    NotSent,
    Result,
    Status,
)
from scadagw.tags.tag import Tag

A = TypeVar("A")

RETRY_PERIOD = 1
ATTEMPTS_AT_STOP = 3


def as_level(binding: Binding[Any], command: Command) -> tuple[bool, float | None]:
    """What to write to a bit, and for a pulse its length. Raises NotSent."""
    on = binding.use in COILS or means_on(binding.tag, command.value)
    if command.kind is CommandKind.TRIP and binding.pulse and binding.use not in COILS:
        # Writing 0 to a bit that rests at 0 would report success for a breaker that never moved.
        raise NotSent(Cause.UNSUPPORTED, f"{binding.tag.name} has no address with use=trip")
    if command.kind is CommandKind.PULSE and binding.pulse and not on:
        raise NotSent(
            Cause.UNSUPPORTED, f"{binding.tag.name} rests off, and a pulse to off would leave it on"
        )
    length = None
    if binding.use in COILS or command.kind is CommandKind.PULSE or (on and binding.pulse):
        length = (command.pulse and command.pulse.on) or binding.pulse or DEFAULT_PULSE
        if length > MAX_PULSE:
            raise NotSent(Cause.OUT_OF_LIMITS, f"a pulse may last at most {MAX_PULSE} s")
        if command.pulse and command.pulse.count != 1:
            raise NotSent(Cause.UNSUPPORTED, "a bit takes single pulses only")
    return on != binding.scaling.invert, length


@define
class _Pulse(Generic[A]):
    address: A
    rest: int
    timer: Timer
    is_overdue: bool = False
    failures_at_stop: int = 0


class Pulses(Generic[A]):
    """Ending a pulse is no second command, so it is tried until the device has taken it.

    Pulses under way are noted in the journal, so that one which outlives the process is ended too.
    """

    def __init__(
        self,
        context: DriverContext[Any, A],
        station: int,
        bindings: Sequence[Binding[A]],
        is_up: Callable[[], bool],
        write: Callable[[A, int], Deferred[Result]],
    ) -> None:
        self._context = context
        self._note = f"pulses:{context.name}:{station}"
        self._pulses: dict[Tag, _Pulse[A]] = {}
        self._is_up = is_up
        self._write = write
        self._is_stopping = False
        self._none_left = Waiters()
        noted = dict(context.journal.noted(self._note) or {})
        for binding in bindings:
            if binding.carries_commands and str(binding.address) in noted:
                self._add(binding.tag, binding.address, noted.pop(str(binding.address))).is_overdue = True
        self._orphans = list(noted)

    def require_ready(self, tag: Tag, when_offline: str) -> None:
        """Raises NotSent unless the device is there, and no pulse on the tag is under way."""
        if not self._is_up():
            raise NotSent(Cause.OFFLINE, when_offline)
        if tag in self._pulses:
            raise NotSent(Cause.BUSY, f"a pulse on {tag.name} has not ended")

    def start(self) -> None:
        while self._orphans:
            address = self._orphans.pop()
            self._context.channel.events.error(
                f"a pulse on {address} was never ended, and no tag commands it now"
            )
            self._take_note()
        for tag in [tag for tag, pulse in self._pulses.items() if pulse.is_overdue]:
            self._context.channel.events.warn(f"ending the pulse on {tag.name}, which an outage prolonged")
            self._release(tag)

    def pause(self) -> None:
        self._none_left.release()

    def stop(self) -> Deferred[None]:
        """End every pulse now, so that stopping the gateway leaves no coil energised."""
        self._is_stopping = True
        for tag in [tag for tag, pulse in self._pulses.items() if pulse.timer.running]:
            self._release(tag)
        ended = self._none_left.add() if self._is_up() and not self._are_settled() else succeed(None)
        return ended.addCallback(lambda _: self._report_unended())

    def expect(self, tag: Tag, address: A, rest: int) -> Deferred[None]:
        """Fires once a crash could no longer make us forget the pulse."""
        self._add(tag, address, rest)
        self._take_note()
        return self._context.journal.committed()

    def began(self, tag: Tag, length: float, result: Result) -> None:
        if result.status is Status.SUCCESS:
            self._pulses[tag].timer.start(0 if self._is_stopping else length)
        elif result.status is Status.UNKNOWN:
            self._end_when_possible(tag)
        else:
            self._remove(tag)

    def _add(self, tag: Tag, address: A, rest: int) -> _Pulse[A]:
        self._pulses[tag] = _Pulse(address, rest, Timer(self._context.clock, partial(self._release, tag)))
        return self._pulses[tag]

    def _release(self, tag: Tag) -> None:
        pulse = self._pulses[tag]
        pulse.timer.cancel()
        pulse.is_overdue = False
        self._write(pulse.address, pulse.rest).addCallback(partial(self._released, tag))

    def _released(self, tag: Tag, result: Result) -> None:
        if result.status is Status.SUCCESS:
            self._remove(tag)
            return
        if self._is_up():
            self._context.channel.events.error(f"cannot end the pulse on {tag.name}: {result.reason}")
        self._end_when_possible(tag)

    def _end_when_possible(self, tag: Tag) -> None:
        pulse = self._pulses[tag]
        pulse.failures_at_stop += self._is_stopping
        if self._is_up() and pulse.failures_at_stop < ATTEMPTS_AT_STOP:
            pulse.timer.start(RETRY_PERIOD)  # later, so as not to overtake an unanswered write
            return
        pulse.is_overdue = True
        if self._are_settled():
            self._none_left.release()

    def _are_settled(self) -> bool:
        return all(pulse.is_overdue for pulse in self._pulses.values())

    def _remove(self, tag: Tag) -> None:
        del self._pulses[tag]
        self._take_note()
        if self._are_settled():
            self._none_left.release()

    def _take_note(self) -> None:
        under_way = {str(pulse.address): pulse.rest for pulse in self._pulses.values()}
        self._context.journal.note(self._note, under_way)

    def _report_unended(self) -> None:
        for tag, pulse in self._pulses.items():
            pulse.timer.cancel()
            self._context.channel.events.error(f"the pulse on {tag.name} will be ended at the next start")
