"""Commands to a PLC: one write, the first write of a pulse, or the several that a string needs."""

from collections.abc import Callable, Sequence

from attrs import frozen
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from zope.interface import implementer

from scadagw.drivers.pulses import Pulses, as_level
from scadagw.drivers.routing import CommandRoutes, wire_number
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.jobs import Job, Jobs
from scadagw.drivers.s7.reads import Refused, Unanswered, read_span
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import WRITE_OVERHEAD
from scadagw.drivers.s7.wire.values import StringType
from scadagw.drivers.s7.writes import OFFLINE, item_at, write_job
from scadagw.interfaces import ICommandTarget
from scadagw.tags.binding import Binding
from scadagw.tags.command import (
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
from scadagw.tags.tag import Tag


@frozen
class _Write:
    address: S7Address
    value: bytes
    pulse: float | None = None


class _Delivery:
    """One command on its way. A write that has left is seen through, even after the command's deadline."""

    def __init__(self, jobs: Jobs, address: S7Address, in_time: Callable[[], bool]) -> None:
        self.answer: Deferred[Result] = Deferred(self._withdraw)
        self._jobs = jobs
        self._outages = jobs.outages
        self._address = address
        self._in_time = in_time
        self._job: Job | None = None
        self._has_written = False

    def finish(self, result: Result) -> None:
        if not self.answer.called:
            self.answer.callback(result)

    async def write(self, value: bytes, skipping: int = 0) -> Result:
        if self._jobs.outages != self._outages and not self._has_written:
            return OFFLINE
        written: Deferred[Result] = Deferred()
        item = item_at(self._address, value, skipping)
        self._job = write_job(
            item, value, written.callback, lambda: self._in_time() and not self.answer.called
        )
        self._jobs.submit(self._job, is_command=True)
        result = await written
        if result.status is not Status.SUCCESS and self._has_written:
            return unknown(f"it was written only in part: {result.reason}")
        self._has_written = True
        return result

    def _withdraw(self, _: object) -> None:
        if self._job and self._job.sent_by:
            self._job.sent_by.recall()
        elif not self._has_written:
            self.finish(TOO_LATE)


@implementer(ICommandTarget)
class Commands:
    def __init__(
        self,
        clock: IReactorTime,
        jobs: Jobs,
        bindings: Sequence[Binding[S7Address]],
        pulses: Pulses[S7Address],
    ) -> None:
        self.routes = CommandRoutes(bindings)
        self._clock = clock
        self._jobs = jobs
        self._pulses = pulses

    def check_command(self, tag: Tag, command: Command) -> None:
        self._prepare(tag, command)
        self._pulses.require_ready(tag, OFFLINE.reason)

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        write = self._prepare(tag, command)
        delivery = _Delivery(self._jobs, write.address, lambda: self._clock.seconds() < command.deadline)
        Deferred.fromCoroutine(self._deliver(tag, write, delivery)).addCallback(delivery.finish)
        return delivery.answer

    async def _deliver(self, tag: Tag, write: _Write, delivery: _Delivery) -> Result:
        if isinstance(write.address.type, StringType):
            return await self._write_string(write, write.address.type.header, delivery)
        if write.pulse is None:
            return await delivery.write(write.value)
        await self._pulses.expect(tag, write.address, rest=1 - write.value[0])
        result = await delivery.write(write.value)
        self._pulses.began(tag, write.pulse, result)
        return result

    async def _write_string(self, write: _Write, header: int, delivery: _Delivery) -> Result:
        address, value, skipping = write.address, write.value, max(header - 1, 0)
        if skipping:
            # The PLC's own capacity decides, since it does not stop a write from running into what follows.
            try:
                (capacity,) = await read_span(
                    self._jobs, address.area, address.db, address.start, 1, urgent=True
                )
            except Unanswered:
                return OFFLINE
            except Refused as refusal:
                return refused(refusal.reason)
            if value[0] > capacity:
                return NotSent(Cause.OUT_OF_LIMITS, f"the PLC's string holds {capacity} characters").result
        most = self._jobs.pdu_size - WRITE_OVERHEAD
        pieces = [(value, 0)]
        if len(value) > most:
            # The string is empty until all its text is there.
            emptied = b"\0" + value[1:]
            pieces = [*((emptied[at : at + most], at) for at in range(0, len(value), most)), (value[:1], 0)]
        for piece, at in pieces:
            result = await delivery.write(piece, skipping + at)
            if result.status is not Status.SUCCESS:
                return result
        return SUCCESS

    def _prepare(self, tag: Tag, command: Command) -> _Write:
        binding = self.routes.route(tag, command)
        address, data_type = binding.address, binding.address.type
        if address.bit is not None:
            level, length = as_level(binding, command)
            return _Write(address, bytes([level]), length)
        if command.kind is CommandKind.PULSE:
            raise NotSent(Cause.UNSUPPORTED, "only a bit can be pulsed")
        value = wire_number(binding, command, data_type.code) if data_type.code else command.value
        try:
            return _Write(address, data_type.encode(value))
        except S7Error as error:
            raise NotSent(
                Cause.OUT_OF_LIMITS, f"the value does not fit {binding.written!r}: {error}"
            ) from None
