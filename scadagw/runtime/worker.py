"""Blocking work, kept off the reactor thread."""

from collections.abc import Callable
from queue import SimpleQueue
from threading import Thread
from typing import Any, Protocol, TypeVar

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

T = TypeVar("T")


class Worker(Protocol):
    """Runs jobs one at a time, in the order given."""

    def run(self, job: Callable[[], T]) -> Deferred[T]: ...

    def stop(self) -> None: ...


class ThreadWorker:
    """A thread of its own, so that one stalled disk or lookup holds up nothing else.

    Twisted's thread pool would do, but its locks and contexts cost as much as a small commit.
    """

    def __init__(self, reactor: Any, name: str) -> None:
        self._reactor = reactor
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Deferred[Any]] | None] = SimpleQueue()
        # A start that fails half way must not leave a thread that keeps the process alive.
        self._thread = Thread(target=self._work, name=name, daemon=True)

    def run(self, job: Callable[[], T]) -> Deferred[T]:
        if self._thread.ident is None:
            self._thread.start()
        done: Deferred[T] = Deferred()
        self._jobs.put((job, done))
        return done

    def stop(self) -> None:
        self._jobs.put(None)
        if self._thread.ident is not None:
            self._thread.join()

    def _work(self) -> None:
        while self._do(self._jobs.get()):
            pass

    def _do(self, work: tuple[Callable[[], Any], Deferred[Any]] | None) -> bool:
        if work is not None:
            job, done = work
            try:
                self._reactor.callFromThread(done.callback, job())
            except BaseException:
                self._reactor.callFromThread(done.errback, Failure())
        return work is not None
