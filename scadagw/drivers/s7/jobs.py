"""The jobs that wait for one PLC. Its sessions take them, commands first, as their links have room."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from attrs import define

from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Function, Pdu


class Taker(Protocol):
    max_open: int

    def wake(self) -> None: ...

    def recall(self) -> None: ...


@define(eq=False)
class Job:
    """Exactly one callback is called. `on_reply` may raise S7Error, to fail it."""

    parameters: bytes
    on_reply: Callable[[Pdu], None]
    on_failure: Callable[[], None] = lambda: None
    data: bytes = b""
    # Asked just before sending, since a job can wait past its command's deadline.
    may_send: Callable[[], bool] = lambda: True
    sent_by: Taker | None = None

    @property
    def writes(self) -> bool:
        return self.parameters[0] == Function.WRITE


class Jobs:
    def __init__(self) -> None:
        self.pdu_size = 0
        self.outages = 0
        self.commands: deque[Job] = deque()
        self.polls: deque[Job] = deque()
        self.on_up: Callable[[], None] = lambda: None
        self.on_down: Callable[[], None] = lambda: None
        self._takers: list[Taker] = []
        self._reference = 0

    @property
    def is_up(self) -> bool:
        return bool(self._takers)

    @property
    def max_open(self) -> int:
        return sum(taker.max_open for taker in self._takers)

    def submit(self, job: Job, *, is_command: bool = False) -> None:
        if not self._takers:
            job.on_failure()
            return
        (self.commands if is_command else self.polls).append(job)
        for taker in list(self._takers):
            taker.wake()

    def take(self) -> Job | None:
        while self.commands or self.polls:
            job = (self.commands or self.polls).popleft()
            if job.may_send():
                return job
            job.on_failure()
        return None

    def next_reference(self) -> int:
        """It runs on from one session to the next, so that a late reply matches no newer job."""
        self._reference = (self._reference + 1) & 0xFFFF
        return self._reference

    def join(self, taker: Taker, pdu_size: int) -> None:
        """Raises S7Error."""
        if self._takers and pdu_size < self.pdu_size:
            raise S7Error("it grants a smaller PDU than on the first connection")
        self._takers.append(taker)
        if len(self._takers) == 1:
            self.pdu_size = pdu_size
            self.on_up()

    def leave(self, taker: Taker, unanswered: list[Job]) -> None:
        if taker in self._takers:
            self._takers.remove(taker)
        if not self._takers:
            unanswered = [*unanswered, *self.commands, *self.polls]
            self.commands.clear()
            self.polls.clear()
            self.outages += 1
            self.on_down()
        for job in unanswered:
            job.on_failure()
