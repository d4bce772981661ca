"""Reads another process's CPU time and memory."""

import ctypes
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from scripts.bench.checks import patiently
from scripts.bench.profiler import Profiler


class Meter:
    """`cpu` and `wall` hold, for each phase, the seconds of each time that it was measured."""

    def __init__(self, pid: int, profiler: Profiler | None = None) -> None:
        self.cpu: dict[str, list[float]] = defaultdict(list)
        self.wall: dict[str, list[float]] = defaultdict(list)
        self._pid = pid
        self._profiler = profiler
        self._clock = _cpu_clock(pid)
        self._born = time.perf_counter()

    @contextmanager
    def work(self, phase: str) -> Iterator[None]:
        """From rest to rest, so that what trails the last reply, such as a commit, counts too."""
        self.await_rest()
        with self.window(phase):
            yield
            self.await_rest()

    @contextmanager
    def window(self, phase: str) -> Iterator[None]:
        """For a process under a steady load, which need never rest."""
        with self._profiler.sampling(self._pid, phase) if self._profiler else nullcontext():
            cpu, wall = time.clock_gettime(self._clock), time.perf_counter()
            yield
            self.cpu[phase].append(time.clock_gettime(self._clock) - cpu)
            self.wall[phase].append(time.perf_counter() - wall)

    @contextmanager
    def from_birth(self, phase: str) -> Iterator[None]:
        with self.window(phase):
            yield
        self.cpu[phase][-1] = time.clock_gettime(self._clock)
        self.wall[phase][-1] = time.perf_counter() - self._born

    def total_cpu(self, *phases: str) -> list[float]:
        return [sum(parts) for parts in zip(*(self.cpu[phase] for phase in phases), strict=True)]

    def percent_of_core(self, phase: str) -> float:
        return 100 * sum(self.cpu[phase]) / sum(self.wall[phase])

    def peak_megabytes(self) -> float:
        (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{self._pid}/status").read_text())
        return int(kibibytes) * 1024 / 1e6

    def await_rest(self) -> None:
        # One look could fall between a thread's going to sleep and the waking of the next.
        calm_looks = 0
        for _ in patiently("a process to come to rest"):
            calm_looks = 0 if self._is_busy() else calm_looks + 1
            if calm_looks == 3:
                return
            time.sleep(0.0003)

    def _is_busy(self) -> bool:
        """A thread runs, or waits for the core or the disk. Its clock stands still in those waits."""
        for thread in Path(f"/proc/{self._pid}/task").iterdir():
            with suppress(FileNotFoundError, ProcessLookupError):  # the thread has just ended
                if (thread / "stat").read_text().rpartition(") ")[2][0] in "RD":
                    return True
        return False


def _cpu_clock(pid: int) -> int:
    """It counts nanoseconds, user and system, of all threads, including those that have ended."""
    clock = ctypes.c_int()
    if error := ctypes.CDLL(None).clock_getcpuclockid(pid, ctypes.byref(clock)):
        raise OSError(error, os.strerror(error))
    return clock.value
