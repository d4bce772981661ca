"""A text file that is appended to without blocking the reactor."""

import os
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from scadagw.runtime.clock import Timer
from scadagw.runtime.waiters import Waiters
from scadagw.runtime.worker import Worker

MAX_WAITING_BYTES = 8_000_000
RETRY_PERIOD = 5

_log = Logger(namespace="scadagw")


class LineLog:
    """Lines wait in bounded memory while the disk is slow or failing.

    A file that reaches `max_bytes` becomes NAME.1, and `keep` such files are kept.
    """

    def __init__(
        self,
        clock: IReactorTime,
        worker: Worker,
        path: Callable[[], Path],
        *,
        max_bytes: float | None = None,
        keep: int = 1,
        durable: bool = False,
    ) -> None:
        self.is_failing = False
        self._worker = worker
        self._path = path
        self._max_bytes = max_bytes
        self._keep = keep
        self._durable = durable
        self._lines: list[bytes] = []
        self._waiting_bytes = 0
        self._left_out = 0
        self._writing = False
        self._closed = False
        self._retry = Timer(clock, self._flush)
        self._idle = Waiters()

    def write(self, line: str) -> None:
        encoded = line.encode("utf-8", "backslashreplace") + b"\n"
        if self._waiting_bytes + len(encoded) > MAX_WAITING_BYTES:
            self._left_out += 1
            return
        self._lines.append(encoded)
        self._waiting_bytes += len(encoded)
        if not self._retry.running:
            self._flush()

    def record(self, line: str) -> Deferred[None]:
        """Write a line, and fire when it is in the file, or has failed to get there."""
        self.write(line)
        return self._idle.add() if self._writing else succeed(None)

    def close(self) -> Deferred[None]:
        """Fires when what is waiting has been written, or has failed once more."""
        self._closed = True
        self._retry.cancel()
        self._flush()
        return self._idle.add() if self._writing else succeed(None)

    def _flush(self) -> None:
        if self._writing or not self._lines:
            return
        self._writing = True
        lines, path = list(self._lines), self._path()
        appended = self._worker.run(lambda: self._append(path, lines))
        appended.addCallbacks(lambda _: self._written(path, lines), lambda why: self._failed(path, why))

    def _written(self, path: Path, lines: list[bytes]) -> None:
        del self._lines[: len(lines)]
        self._waiting_bytes -= sum(map(len, lines))
        self._writing = self.is_failing = False
        if self._left_out:
            _log.warn("{path} lacks {count} lines: the disk fell behind", path=path, count=self._left_out)
            self._left_out = 0
        self._flush()
        if not self._writing:
            self._idle.release()

    def _failed(self, path: Path, why: Failure) -> None:
        if not self.is_failing:
            _log.error("cannot write {path}: {why}", path=path, why=why.getErrorMessage())
        self._writing, self.is_failing = False, True
        if not self._closed:
            self._retry.start(RETRY_PERIOD)
        self._idle.release()

    def _append(self, path: Path, lines: list[bytes]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        size = path.stat().st_size if path.exists() else 0
        pending: list[bytes] = []
        for line in lines:
            if self._max_bytes is not None and size and size + len(line) > self._max_bytes:
                self._write_out(path, pending)
                self._rotate(path)
                size, pending = 0, []
            pending.append(line)
            size += len(line)
        self._write_out(path, pending)

    def _write_out(self, path: Path, lines: list[bytes]) -> None:
        data = b"".join(lines)
        with path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
                if self._durable:
                    os.fsync(file.fileno())
            except OSError:
                file.truncate(size)  # they will all be written again
                raise

    def _rotate(self, path: Path) -> None:
        names = [path, *(path.with_name(f"{path.name}.{age}") for age in range(1, self._keep + 1))]
        for newer, older in reversed(list(pairwise(names))):
            if newer.exists():
                newer.replace(older)
