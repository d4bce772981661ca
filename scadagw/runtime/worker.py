"""Blocking work, kept off the reactor thread."""

from collections.abc import Callable
from functools import partial
from threading import Thread
from typing import Any, Protocol, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.threads import deferToThreadPool
from twisted.python.threadpool import ThreadPool

T = TypeVar("T")


class Worker(Protocol):
    """Runs jobs one at a time, in the order given."""

    def run(self, job: Callable[[], T]) -> Deferred[T]: ...

    def stop(self) -> None: ...


class ThreadWorker:
    """A thread of its own, so that one stalled disk or lookup holds up nothing else."""

    def __init__(self, reactor: Any, name: str) -> None:
        self._reactor = reactor
        self._pool = ThreadPool(0, 1, name)
        # A start that fails half way must not leave a thread that keeps the process alive.
        self._pool.threadFactory = partial(Thread, daemon=True)  # type: ignore[assignment]
        self._pool.start()

    def run(self, job: Callable[[], T]) -> Deferred[T]:
        return deferToThreadPool(self._reactor, self._pool, job)

    def stop(self) -> None:
        self._pool.stop()
