"""Samples scadagw with py-spy, inside the measured intervals only."""

import signal
import subprocess
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from scripts.bench.checks import PATIENCE, expect
from tests.interop.support import BIN

RATE = 500
TOP = 25


class Profiler:
    """Writes CASE-PHASE.folded, which flame graph tools read, and CASE-PHASE.txt, the top functions."""

    def __init__(self, folder: Path, case: str) -> None:
        self._folder = folder
        self._case = case
        self._spies: dict[tuple[int, str], subprocess.Popen[str]] = {}
        folder.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def sampling(self, pid: int, phase: str) -> Iterator[None]:
        """py-spy cannot pause, so each phase has its own, which is stopped between its intervals."""
        spy = self._spies.get((pid, phase)) or self._attach(pid, phase)
        spy.send_signal(signal.SIGCONT)
        try:
            yield
        finally:
            spy.send_signal(signal.SIGSTOP)

    def close(self) -> None:
        for spy in self._spies.values():
            spy.send_signal(signal.SIGINT)
            spy.send_signal(signal.SIGCONT)
            with suppress(subprocess.TimeoutExpired):
                spy.communicate(timeout=PATIENCE)
            spy.kill()
        phases: dict[str, Counter[str]] = defaultdict(Counter)
        for pid, phase in self._spies:
            recording = self._path(phase, f"{pid}.raw")
            for line in recording.read_text().splitlines():
                stack, _, samples = line.rpartition(" ")
                phases[phase][stack or "(outside Python code)"] += int(samples)
            recording.unlink()
        for phase, stacks in phases.items():
            self._path(phase, "folded").write_text("".join(f"{stack} {n}\n" for stack, n in stacks.items()))
            self._path(phase, "txt").write_text("\n".join(_summary(stacks)) + "\n")

    def _path(self, phase: str, suffix: str) -> Path:
        return self._folder / f"{self._case}-{phase}.{suffix}"

    def _attach(self, pid: int, phase: str) -> subprocess.Popen[str]:
        # Without --nonblocking, a py-spy that is stopped in mid-sample would hold the gateway stopped too.
        options = f"record --pid {pid} --rate {RATE} --format raw --function --nonblocking".split()
        command = [str(BIN / "py-spy"), *options, "--output", str(self._path(phase, f"{pid}.raw"))]
        spy = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        assert spy.stdout
        expect(any("Sampling" in line for line in spy.stdout), f"py-spy cannot attach: {' '.join(command)}")
        self._spies[pid, phase] = spy
        return spy


def _summary(stacks: Counter[str]) -> Iterator[str]:
    own: Counter[str] = Counter()
    with_callees: Counter[str] = Counter()
    for stack, samples in stacks.items():
        frames = stack.split(";")
        own[frames[-1]] += samples
        with_callees.update(dict.fromkeys(frames, samples))
    yield f"{stacks.total()} samples"
    for title, counts in (("In the function itself", own), ("With its callees", with_callees)):
        yield f"\n{title}:"
        yield from (f"{n / stacks.total():6.1%}  {frame}" for frame, n in counts.most_common(TOP))
