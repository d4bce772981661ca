"""Remembers the last request that acted, so that its retry acts no second time."""

from collections.abc import Callable
from typing import Generic, TypeVar

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime

from scadagw.drivers.dnp3.wire.application import Fragment, Function
from scadagw.runtime.waiters import Waiters

T = TypeVar("T")

_ACTING = {Function.WRITE, *range(Function.OPERATE, Function.FREEZE_AT_TIME_NO_ACK + 1)}


class _Action(Generic[T]):
    def __init__(self, request: Fragment, path: str) -> None:
        self.request = request
        self.path = path
        self.answers: list[T] = []
        self.answered = Waiters()
        self.last_seen = float("inf")  # until it is answered


class LastAction(Generic[T]):
    """A retry can come over a new connection or a redundant path, so this belongs to the station.

    After `memory` seconds, though, the same octets are a new request from a master that has restarted.
    """

    def __init__(self, clock: IReactorTime, memory: float) -> None:
        self._clock = clock
        self._memory = memory
        self._last: _Action[T] | None = None

    def forget(self, path: str) -> None:
        """The master has gone on. What it does on a spare path, such as polling it, does not show that."""
        if self._last and self._last.path == path:
            self._last = None

    def is_repeated_by(self, request: Fragment) -> bool:
        """If it is, the request is remembered anew."""
        last, now = self._last, self._clock.seconds()
        if last is None or last.request != request or now > last.last_seen + self._memory:
            return False
        last.last_seen = max(last.last_seen, now)
        return True

    def answer(self, request: Fragment, path: str, carry_out: Callable[[], Deferred[T]]) -> Deferred[T]:
        last = self._last
        if last and self.is_repeated_by(request):
            return (succeed(None) if last.answers else last.answered.add()).addCallback(
                lambda _: last.answers[0]
            )
        action: _Action[T] = _Action(request, path)
        self.forget(path)
        if request.function in _ACTING:
            self._last = action

        def keep(answer: T) -> T:
            action.answers.append(answer)
            action.last_seen = self._clock.seconds()
            action.answered.release()
            return answer

        return carry_out().addCallback(keep)
