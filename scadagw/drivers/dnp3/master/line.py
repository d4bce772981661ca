"""Decides who may speak: one exchange at a time, commands first, and the outstations in turn."""

from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any

from attrs import define
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from scadagw.drivers.dnp3.master.outstation import Outstation
from scadagw.runtime.clock import Timer
from scadagw.tags.command import TOO_LATE, Cause, NotSent, Result, unknown

TURNS_EACH = 4
ORDERS_BETWEEN_POLLS = 4
LINK_POLL = 0.01
OFFLINE = NotSent(Cause.OFFLINE, "the outstation is not answering").result

_log = Logger(namespace="dnp3")


@define(eq=False)
class _Order:
    outstation: Outstation
    deadline: float
    run: Callable[[], Coroutine[Any, Any, Result]]
    answer: Deferred[Result]


class Line:
    def __init__(self, clock: IReactorTime, poll_delay: float, after_task: Callable[[], None]) -> None:
        self.outstations: deque[Outstation] = deque()
        self._clock = clock
        self._poll_delay = poll_delay
        self._after_task = after_task
        self._orders: deque[_Order] = deque()
        self._is_open = self._is_busy = False
        self._owed_to_alive = self._orders_in_a_row = 0
        self._next_poll = 0.0
        self._timer = Timer(clock, self._take_turn)

    def open(self) -> None:
        self._is_open = True
        self.wake()

    def close(self) -> None:
        self._is_open = False
        self._timer.cancel()
        while self._orders:
            self._orders.popleft().answer.callback(OFFLINE)

    def has_orders(self) -> bool:
        return bool(self._orders)

    def wake(self) -> None:
        if self._is_open and not self._is_busy:
            self._timer.start(0)

    def order(
        self, outstation: Outstation, deadline: float, run: Callable[[], Coroutine[Any, Any, Result]]
    ) -> Deferred[Result]:
        """Run a command ahead of all polls. Cancelling withdraws it, unless it has begun."""

        def withdraw(answer: Deferred[Result]) -> None:
            if order in self._orders:
                self._orders.remove(order)
                answer.callback(TOO_LATE)
            else:
                outstation.conversation.recall()

        order = _Order(outstation, deadline, run, Deferred(withdraw))
        self._orders.append(order)
        self.wake()
        return order.answer

    def _take_turn(self) -> None:
        if any(outstation.conversation.link.is_busy for outstation in self.outstations):
            self._timer.start(LINK_POLL)  # a link confirm is still to come
            return
        now = self._clock.seconds()
        due = [outstation for outstation in self.outstations if outstation.next_due <= now]
        # Polls are what finds out that a station has died, so commands must not shut them out for good.
        is_poll_owed = self._orders_in_a_row >= ORDERS_BETWEEN_POLLS and any(each.is_online for each in due)
        if self._orders and not is_poll_owed:
            self._orders_in_a_row += 1
            self._occupy(self._obey(self._orders.popleft()))
            return
        if self._orders:
            due = [outstation for outstation in due if outstation.is_online]
        if not due or now < self._next_poll:
            wake_at = max(self._next_poll, min(outstation.next_due for outstation in self.outstations))
            if wake_at < float("inf"):
                self._timer.start(wake_at - now)
            return
        # Each try of a silent station costs a whole timeout, so all that are alive go between two of them.
        alive = [outstation for outstation in due if not outstation.failures]
        chosen = alive[0] if alive and (self._owed_to_alive or len(alive) == len(due)) else None
        chosen = chosen or next(outstation for outstation in due if outstation.failures)
        self.outstations.remove(chosen)
        self.outstations.append(chosen)
        self._occupy(self._poll(chosen))

    async def _poll(self, outstation: Outstation) -> None:
        self._orders_in_a_row = 0
        await outstation.run_next_task()
        self._owed_to_alive = (
            TURNS_EACH * len(self.outstations) if outstation.failures else max(0, self._owed_to_alive - 1)
        )
        self._next_poll = self._clock.seconds() + self._poll_delay
        self._after_task()

    async def _obey(self, order: _Order) -> None:
        result = unknown("the driver failed; see the gateway's log")
        try:
            if not order.outstation.is_online:
                result = OFFLINE
            elif self._clock.seconds() >= order.deadline:
                result = TOO_LATE
            else:
                result = await order.run()
        finally:
            if not order.answer.called:
                order.answer.callback(result)

    def _occupy(self, exchange: Coroutine[Any, Any, None]) -> None:
        def release(outcome: Failure | None) -> None:
            if outcome is not None:
                _log.failure("an exchange failed", outcome)
            self._is_busy = False
            self.wake()

        self._is_busy = True
        Deferred.fromCoroutine(exchange).addBoth(release)
