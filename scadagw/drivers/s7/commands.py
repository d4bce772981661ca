"""Commands to a PLC: one write, or the first write of a pulse."""

from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred, succeed
from zope.interface import implementer

from scadagw.drivers.context import DriverContext
from scadagw.drivers.routing import COILS, CommandRoutes, means_on, wire_number
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.pulses import Pulses
from scadagw.drivers.s7.session import Session
from scadagw.drivers.s7.writes import OFFLINE, write_job
from scadagw.interfaces import ICommandTarget
from scadagw.tags.binding import Binding
from scadagw.tags.command import (
    DEFAULT_PULSE,
    MAX_PULSE,
    TOO_LATE,
    Cause,
    Command,
    CommandKind,
    NotSent,
    Result,
)
from scadagw.tags.tag import Tag


@frozen
class _Write:
    address: S7Address
    value: bytes
    pulse: float | None = None


@implementer(ICommandTarget)
class Commands:
    def __init__(self, context: DriverContext[Any, S7Address], pulses: Pulses) -> None:
        self.routes = CommandRoutes(context.bindings)
        self.session: Session | None = None
        self._clock = context.clock
        self._pulses = pulses

    def check_command(self, tag: Tag, command: Command) -> None:
        self._prepare(tag, command)
        if self.session is None:
            raise NotSent(Cause.OFFLINE, OFFLINE.reason)
        if tag in self._pulses:
            raise NotSent(Cause.BUSY, f"a pulse on {tag.name} has not ended")

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        write, session = self._prepare(tag, command), self.session
        if session is None:
            return succeed(OFFLINE)

        def withdraw(_: object) -> None:
            # A write that has left is still followed up, since a pulse that it began must be ended.
            if not job.was_sent:
                session.withdraw(job)
                finish(TOO_LATE)
            else:
                session.recall()

        def finish(result: Result) -> None:
            if write.pulse is not None:
                self._pulses.began(tag, write.pulse, result)
            if not answer.called:
                answer.callback(result)

        answer: Deferred[Result] = Deferred(withdraw)
        job = write_job(write.address, write.value, finish, lambda: self._clock.seconds() < command.deadline)
        if write.pulse is None:
            session.submit(job, is_command=True)
        else:
            noted = self._pulses.expect(tag, write.address, rest=1 - write.value[0])
            noted.addCallback(lambda _: None if answer.called else session.submit(job, is_command=True))
        return answer

    def _prepare(self, tag: Tag, command: Command) -> _Write:
        binding = self.routes.route(tag, command)
        if binding.address.bit is not None:
            return _bit_write(binding, command)
        if command.kind is CommandKind.PULSE:
            raise NotSent(Cause.UNSUPPORTED, "only a bit can be pulsed")
        layout = binding.address.type.layout
        return _Write(binding.address, layout.pack(wire_number(binding, command, layout.format[-1])))


def _bit_write(binding: Binding[S7Address], command: Command) -> _Write:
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
            raise NotSent(Cause.UNSUPPORTED, "a PLC bit takes single pulses only")
    return _Write(binding.address, bytes([on != binding.scaling.invert]), length)
