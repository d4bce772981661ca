"""One conversation with a PLC, on any network: setup, then jobs, with commands ahead of polls."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from attrs import define
from twisted.internet.interfaces import IReactorTime

from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Pdu, PduType, Setup, explain_job
from scadagw.runtime.clock import Timer

WANTED_PDU_SIZE = 960
SMALLEST_PDU_SIZE = 64


class Link(Protocol):
    def send_pdu(self, pdu: bytes) -> None: ...

    def drop(self, reason: str) -> None: ...

    def recall(self) -> None: ...


@define(eq=False)
class Job:
    """One callback is called, unless the job is withdrawn. `on_reply` may raise S7Error, to fail it."""

    parameters: bytes
    on_reply: Callable[[Pdu], None]
    on_failure: Callable[[], None] = lambda: None
    data: bytes = b""
    # Asked just before sending, since a job can wait past its command's deadline.
    may_send: Callable[[], bool] = lambda: True
    was_sent: bool = False


class Session:
    def __init__(
        self, link: Link, clock: IReactorTime, timeout: float, on_ready: Callable[["Session"], None]
    ) -> None:
        self.pdu_size = 0
        self._link = link
        self._timeout = timeout
        self._on_ready = on_ready
        self._commands: deque[Job] = deque()
        self._polls: deque[Job] = deque()
        self._open: Job | None = None
        self._reference = 0
        self._closed = False
        self._timer = Timer(clock, lambda: link.drop("the PLC did not answer in time"))

    def begin(self) -> None:
        self.submit(Job(Setup(1, WANTED_PDU_SIZE).encode(), self._set_up))

    def submit(self, job: Job, *, is_command: bool = False) -> None:
        if self._closed:
            job.on_failure()
            return
        (self._commands if is_command else self._polls).append(job)
        self._send_next()

    def withdraw(self, job: Job) -> None:
        if job in self._commands:
            self._commands.remove(job)

    def recall(self) -> None:
        self._link.recall()

    def pdu_received(self, data: bytes) -> bool:
        """Returns whether it answered the open job. Raises S7Error."""
        reply, job = Pdu.decode(data), self._open
        if (
            job is None
            or reply.reference != self._reference
            or reply.type not in (PduType.REFUSAL, PduType.REPLY)
        ):
            return False
        if reply.type == PduType.REFUSAL and not reply.error:
            raise S7Error("a refusal gives no reason")
        job.on_reply(reply)
        self._timer.cancel()
        self._open = None
        self._send_next()
        return True

    def close(self) -> None:
        self._closed = True
        self._timer.cancel()
        jobs = [*([self._open] if self._open else []), *self._commands, *self._polls]
        self._open = None
        self._commands.clear()
        self._polls.clear()
        for job in jobs:
            job.on_failure()

    def _set_up(self, reply: Pdu) -> None:
        if reply.error:
            raise S7Error(explain_job(reply.error))
        self.pdu_size = min(Setup.decode(reply.parameters).pdu_size, WANTED_PDU_SIZE)
        if self.pdu_size < SMALLEST_PDU_SIZE:
            raise S7Error(f"it grants a PDU of only {self.pdu_size} bytes")
        self._on_ready(self)

    def _send_next(self) -> None:
        while self._open is None and (self._commands or self._polls):
            job = (self._commands or self._polls).popleft()
            if not job.may_send():
                job.on_failure()
                continue
            self._open, job.was_sent = job, True
            self._reference = (self._reference + 1) & 0xFFFF
            self._timer.start(self._timeout)
            self._link.send_pdu(Pdu(PduType.JOB, self._reference, job.parameters, job.data).encode())
