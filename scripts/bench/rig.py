"""What a case runs on: a folder, a core for the measured processes, and the clean-up of both."""

import os
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.bench.checks import PATIENCE
from scripts.bench.meter import Meter
from scripts.bench.profiler import Profiler
from tests.interop.support import Peer
from tests.support.sites import ROOT

LOOPBACK = "127.0.0.1"
PEERS = Path(__file__).parent / "peers"
_SCRATCH = ROOT / "build"  # the system's temporary folder may be in memory, where a commit costs nothing


class Rig(ExitStack):
    """The measured processes share the last core. The harness and its devices keep to the others, if any."""

    def __init__(self, shrink: int = 1, profiler: Profiler | None = None) -> None:
        super().__init__()
        self.shrink = shrink
        self.profiler = profiler
        *others, self._core = sorted(os.sched_getaffinity(0))
        self.enter_context(_pinned(set(others or [self._core])))
        if profiler:
            self.callback(profiler.close)

    def size(self, full: int) -> int:
        return max(full // self.shrink, 1)

    def repeats(self, full: int) -> int:
        """Of rounds, or of seconds."""
        return max(full // self.shrink, 2)

    def addCleanup(self, cleanup: Callable[[], object]) -> None:
        """All that the interop tests' processes ask of a test case."""
        self.callback(cleanup)

    @contextmanager
    def part(self) -> Iterator[None]:
        """What is started within it ends with it."""
        earlier = self.pop_all()
        try:
            yield
        finally:
            later = self.pop_all()
            self.push(earlier)
            later.close()

    @contextmanager
    def measured_core(self) -> Iterator[None]:
        """A process that is started within it inherits the core, for all its threads."""
        with _pinned({self._core}):
            yield

    def folder(self) -> Path:
        _SCRATCH.mkdir(exist_ok=True)
        return Path(self.enter_context(TemporaryDirectory(prefix="bench-", dir=_SCRATCH)))

    def peer(self, script: str | Path, module: str, *arguments: object) -> tuple[Peer, Meter]:
        """A stack to be measured. A bare name is one of the interop tests' scripts."""
        with self.measured_core():
            peer = Peer(self, script, module, *arguments)
        return peer, Meter(peer.process.pid)

    def connect(self, port: int) -> socket.socket:
        return self._own(socket.create_connection((LOOPBACK, port), PATIENCE))

    def listen(self) -> socket.socket:
        return self._own(socket.create_server((LOOPBACK, 0)))

    def accept(self, listener: socket.socket) -> socket.socket:
        return self._own(listener.accept()[0])

    def _own(self, connection: socket.socket) -> socket.socket:
        connection.settimeout(PATIENCE)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        return self.enter_context(connection)


def port_of(listener: socket.socket) -> int:
    return int(listener.getsockname()[1])


@contextmanager
def _pinned(cores: set[int]) -> Iterator[None]:
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)
