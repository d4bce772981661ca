"""Ports and clean-up for the interop tests' processes, outside a test."""

from collections.abc import Callable
from contextlib import ExitStack

from scripts.bench.checks import patiently
from tests.interop.support import Process
from tests.support.ports import free_port

_given: set[int] = set()


class Processes(ExitStack):
    """Closing it kills all that were started with it as their test case."""

    def addCleanup(self, cleanup: Callable[[], object]) -> None:
        self.callback(cleanup)


def new_port() -> int:
    """Never the same twice: one that has been given out is free while its peer restarts."""
    port: int = next(port for _ in patiently("a free port") if (port := free_port()) not in _given)
    _given.add(port)
    return port


def take_lines(process: Process) -> list[str]:
    """What it has printed since the last call, which a long run cannot afford to keep."""
    lines: list[str] = process.lines[:]
    del process.lines[: len(lines)]
    return lines
