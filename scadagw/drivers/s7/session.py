"""One conversation with a PLC, on any network: setup, then as many open jobs as it grants."""

from typing import Protocol

from twisted.internet.interfaces import IReactorTime

from scadagw.drivers.s7.jobs import Job, Jobs
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Pdu, PduType, Setup, explain_job
from scadagw.runtime.clock import Timer

SMALLEST_PDU_SIZE = 64
BUS_SETUP = Setup(jobs=1, pdu_size=240)


class Link(Protocol):
    def wake(self) -> None:
        """Call `next_job` when there is room on the wire."""

    def drop(self, reason: str) -> None: ...

    def recall(self) -> None:
        """A command's time has run out. See that it cannot still arrive."""


class Session:
    def __init__(self, link: Link, jobs: Jobs, clock: IReactorTime, timeout: float, wanted: Setup) -> None:
        self.max_open = 1
        self.is_ready = False
        self.wake, self.recall = link.wake, link.recall
        self._jobs = jobs
        self._clock = clock
        self._timeout = timeout
        self._wanted = wanted
        self._open: dict[int, tuple[Job, float]] = {}  # by reference, oldest first, with the time of sending
        self._timer = Timer(clock, lambda: link.drop("the PLC did not answer in time"))

    def next_job(self) -> tuple[Job, bytes] | None:
        """A job and its PDU, which must be sent now."""
        if len(self._open) >= self.max_open:
            return None
        job = self._jobs.take() if self.is_ready else Job(self._wanted.encode(), self._set_up)
        if job is None:
            return None
        reference, job.sent_by = self._jobs.next_reference(), self
        self._open[reference] = job, self._clock.seconds()
        self._timer.ensure(self._timeout)
        return job, Pdu(PduType.JOB, reference, job.parameters, job.data).encode()

    def pdu_received(self, data: bytes) -> bool:
        """Returns whether it answered an open job. Raises S7Error."""
        reply = Pdu.decode(data)
        if reply.reference not in self._open or reply.type not in (PduType.REFUSAL, PduType.REPLY):
            return False
        if reply.type == PduType.REFUSAL and not reply.error:
            raise S7Error("a refusal gives no reason")
        self._open[reply.reference][0].on_reply(reply)
        self._forget(reply.reference)
        return True

    def take_back(self, job: Job) -> None:
        """Fail a job that the PLC has declined to take."""
        self._forget(next(reference for reference, (each, _) in self._open.items() if each is job))
        job.sent_by = None
        job.on_failure()

    def close(self) -> None:
        self._timer.cancel()
        unanswered, self._open, self.max_open = self._open, {}, 0
        if any(job.writes for job, _ in unanswered.values()):
            self.recall()
        self._jobs.leave(self, [job for job, _ in unanswered.values()])

    def _forget(self, reference: int) -> None:
        del self._open[reference]
        self._timer.cancel()
        if self._open:
            _, oldest = next(iter(self._open.values()))
            self._timer.start(oldest + self._timeout - self._clock.seconds())
        self.wake()

    def _set_up(self, reply: Pdu) -> None:
        if reply.error:
            raise S7Error(explain_job(reply.error))
        granted = Setup.decode(reply.parameters)
        if granted.pdu_size < SMALLEST_PDU_SIZE:
            raise S7Error(f"it grants a PDU of only {granted.pdu_size} bytes")
        self.is_ready, self.max_open = True, max(1, min(granted.jobs, self._wanted.jobs))
        self._jobs.join(self, min(granted.pdu_size, self._wanted.pdu_size))
