"""Several callers waiting for one thing to happen."""

from typing import TypeVar

from twisted.internet.defer import Deferred

T = TypeVar("T")


def detached(work: Deferred[T]) -> Deferred[T]:
    """The outcome of `work`, which goes on if the result is cancelled."""
    outcome: Deferred[T] = Deferred()
    work.addCallbacks(outcome.callback, outcome.errback)
    return outcome


class Waiters:
    def __init__(self) -> None:
        self._waiting: list[Deferred[None]] = []

    def add(self) -> Deferred[None]:
        waiter: Deferred[None] = Deferred()
        self._waiting.append(waiter)
        return waiter

    def release(self) -> None:
        """Fire those waiting now; any that they add wait for the next time."""
        waiting, self._waiting = self._waiting, []
        for waiter in waiting:
            waiter.callback(None)
