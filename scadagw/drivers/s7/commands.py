"""Commands to a PLC: one write, or a pulse made of two."""

import struct
from collections.abc import Callable
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred, succeed
from zope.interface import implementer

from scadagw.drivers.context import DriverContext
from scadagw.drivers.routing import COILS, CommandRoutes, means_on
from scadagw.drivers.s7.address import REAL, S7Address
from scadagw.drivers.s7.session import Job, Session
from scadagw.drivers.s7.wire import pdu
from scadagw.interfaces import ICommandTarget
from scadagw.runtime.clock import Timer
from scadagw.runtime.waiters import Waiters
from scadagw.tags.binding import Binding
from scadagw.tags.command import (
    DEFAULT_PULSE,
    MAX_PULSE,
    SUCCESS,
    TOO_LATE,
    Cause,
    Command,
    CommandKind,
    NotSent,
    Result,
    Status,
    refused,
    unknown,
)
from scadagw.tags.scaling import nearest_whole
from scadagw.tags.tag import Tag

RELEASE_RETRY = 1

_OFFLINE = NotSent(Cause.OFFLINE, "the PLC is not connected").result


@frozen
class _Write:
    address: S7Address
    value: bytes
    pulse: float | None = None


@implementer(ICommandTarget)
class Commands:
    def __init__(self, context: DriverContext[Any, S7Address]) -> None:
        self.routes = CommandRoutes(context.bindings)
        self._clock = context.clock
        self._events = context.channel.events
        self._session: Session | None = None
        self._pulses: dict[Tag, _Pulse] = {}
        self._no_pulses = Waiters()

    def start(self, session: Session) -> None:
        self._session = session
        for pulse in list(self._pulses.values()):
            pulse.resume()

    def pause(self) -> None:
        self._session = None
        self._no_pulses.release()

    def finish(self) -> Deferred[None]:
        """End every pulse now, so that stopping the gateway leaves no coil energised."""
        for pulse in list(self._pulses.values()):
            pulse.cut_short()
        ended = self._no_pulses.add() if self._pulses and self._session else succeed(None)
        return ended.addCallback(self._abandon_pulses)

    def check_command(self, tag: Tag, command: Command) -> None:
        self._prepare(tag, command)
        if self._session is None:
            raise NotSent(Cause.OFFLINE, _OFFLINE.reason)
        if tag in self._pulses:
            raise NotSent(Cause.BUSY, f"a pulse on {tag.name} has not ended")

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        write, session = self._prepare(tag, command), self._session

        def withdraw(_: object) -> None:
            # A write that has left is still followed up, since a pulse that it began must be ended.
            if session and not job.was_sent:
                session.withdraw(job)
                finish(TOO_LATE)

        def finish(result: Result) -> None:
            if write.pulse is not None:
                self._pulses[tag].began(result)
            if not answer.called:
                answer.callback(result)

        answer: Deferred[Result] = Deferred(withdraw)
        if write.pulse is not None:
            self._pulses[tag] = _Pulse(self, tag, write)
        job = self._job(write, finish, command.deadline)
        self._submit(job)
        return answer

    def _submit(self, job: Job) -> None:
        if self._session:
            self._session.submit(job, is_command=True)
        else:
            job.on_failure()

    def _job(self, write: _Write, finish: Callable[[Result], None], deadline: float = float("inf")) -> Job:
        def in_time() -> bool:
            return bool(self._clock.seconds() < deadline)

        def fail() -> None:
            lost = unknown("the connection ended before the PLC answered")
            finish(lost if job.was_sent else _OFFLINE if in_time() else TOO_LATE)

        address = write.address
        item = pdu.Item(address.area, address.db, address.start, len(write.value), address.bit)
        job = Job(
            pdu.encode_items(pdu.Function.WRITE, [item]),
            on_reply=lambda reply: finish(_result(reply)),
            on_failure=fail,
            data=pdu.encode_data([pdu.Data(0, write.value, is_bit=address.bit is not None)]),
            may_send=in_time,
        )
        return job

    def _prepare(self, tag: Tag, command: Command) -> _Write:
        binding = self.routes.route(tag, command)
        if binding.address.bit is not None:
            return _bit_write(binding, command)
        if command.kind is CommandKind.PULSE:
            raise NotSent(Cause.UNSUPPORTED, "only a bit can be pulsed")
        data_type = binding.address.type
        try:
            wire = binding.scaling.to_wire(float(command.value), tag.type)
            if wire - wire != 0:
                raise OverflowError
            return _Write(
                binding.address, data_type.layout.pack(wire if data_type is REAL else nearest_whole(wire))
            )
        except (struct.error, OverflowError):
            raise NotSent(Cause.OUT_OF_LIMITS, f"{command.value} does not fit {binding.address}") from None

    def _pulse_ended(self, tag: Tag) -> None:
        del self._pulses[tag]
        if not self._pulses:
            self._no_pulses.release()

    def _abandon_pulses(self, _: None) -> None:
        for tag, pulse in self._pulses.items():
            pulse.abandon()
            self._events.error(f"the pulse on {tag.name} could not be ended; its bit may still be set")


class _Pulse:
    """Returns a bit to rest. That is no second command, so it is tried until the PLC has taken it."""

    def __init__(self, commands: Commands, tag: Tag, write: _Write) -> None:
        self._commands = commands
        self._tag = tag
        self._length = write.pulse or 0
        self._rest = _Write(write.address, bytes([not write.value[0]]))
        self._timer = Timer(commands._clock, self._release)
        self._interrupted = self._is_last_try = False

    def began(self, result: Result) -> None:
        if result.status is Status.SUCCESS:
            self._timer.start(self._length)
        elif result.status is Status.UNKNOWN:
            self._interrupted = True
        else:
            self._commands._pulse_ended(self._tag)

    def resume(self) -> None:
        if self._interrupted:
            self._commands._events.warn(f"ending the pulse on {self._tag.name}, which the outage prolonged")
            self._release()

    def cut_short(self) -> None:
        self._length, self._is_last_try = 0, True
        if self._timer.running:
            self._release()

    def abandon(self) -> None:
        self._timer.cancel()

    def _release(self) -> None:
        self._timer.cancel()
        self._interrupted = False
        self._commands._submit(self._commands._job(self._rest, self._released))

    def _released(self, result: Result) -> None:
        if result.status is Status.REFUSED:
            self._commands._events.error(f"cannot end the pulse on {self._tag.name}: {result.reason}")
        if result.status is Status.REFUSED and not self._is_last_try:
            self._timer.start(RELEASE_RETRY)
        elif result.status in (Status.SUCCESS, Status.REFUSED):
            self._commands._pulse_ended(self._tag)
        else:
            self._interrupted = True


def _bit_write(binding: Binding[S7Address], command: Command) -> _Write:
    on = binding.use in COILS or means_on(binding.tag, command.value)
    if command.kind is CommandKind.TRIP and binding.pulse and binding.use not in COILS:
        # Writing 0 to a bit that rests at 0 would report success for a breaker that never moved.
        raise NotSent(Cause.UNSUPPORTED, f"{binding.tag.name} has no address with use=trip")
    length = None
    if binding.use in COILS or command.kind is CommandKind.PULSE or (on and binding.pulse):
        length = (command.pulse and command.pulse.on) or binding.pulse or DEFAULT_PULSE
        if length > MAX_PULSE:
            raise NotSent(Cause.OUT_OF_LIMITS, f"a pulse may last at most {MAX_PULSE} s")
        if command.pulse and command.pulse.count != 1:
            raise NotSent(Cause.UNSUPPORTED, "a PLC bit takes single pulses only")
    return _Write(binding.address, bytes([on != binding.scaling.invert]), length)


def _result(reply: pdu.Pdu) -> Result:
    if reply.error:
        return refused(pdu.explain_job(reply.error))
    (code,) = pdu.decode_write_reply(reply, 1)
    return SUCCESS if code == pdu.ItemCode.GOOD else refused(pdu.explain_item(code))
