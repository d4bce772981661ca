"""A channel's bytes: counted always, and shown to a file or a trace that asks for them."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime

from scadagw.channel.address import Peer
from scadagw.channel.settings import ChannelSettings
from scadagw.channel.trace import Chunk
from scadagw.runtime.clock import iso_time, to_datetime
from scadagw.runtime.linelog import LineLog
from scadagw.runtime.worker import Worker


def expand_macros(template: Path, now: int) -> Path:
    moment = to_datetime(now)
    macros = {
        "%PROCESS%": f"{os.getpid():08X}",
        "%DATE_HOUR%": f"{moment:%Y_%m_%d_%H}",
        "%DATE%": f"{moment:%Y_%m_%d}",
    }
    name = str(template)
    for macro, value in macros.items():
        name = name.replace(macro, value)
    return Path(name)


class Traffic:
    """Partial figures cover the current connection: on a listener, the time since it last had none."""

    def __init__(
        self, settings: ChannelSettings, clock: IReactorTime, now: Callable[[], int], worker: Worker
    ) -> None:
        self.total_sent = self.total_received = self.partial_sent = self.partial_received = 0
        self.connection_count = self.refusals = 0
        self.taps: list[Callable[[Chunk], None]] = []
        self._secrets: set[bytes] = set()
        self._clock = clock
        self._now = now
        self._connected = False
        self._since = clock.seconds()
        self._earlier_seconds = {True: 0.0, False: 0.0}
        self._file: LineLog | None = None
        if template := settings.traffic_log:
            self._file = LineLog(
                clock, worker, lambda: expand_macros(template, now()), max_bytes=settings.traffic_log_limit
            )

    def sent(self, peer: Peer, frames: Sequence[bytes]) -> None:
        size = sum(map(len, frames))
        self.total_sent += size
        self.partial_sent += size
        if self._file or self.taps:
            for frame in frames:
                self._show(peer, True, frame)

    def received(self, peer: Peer, data: bytes) -> None:
        self.total_received += len(data)
        self.partial_received += len(data)
        if self._file or self.taps:
            self._show(peer, False, data)

    def hide(self, secret: bytes) -> None:
        """Show asterisks in its place, wherever one write or one read holds it."""
        self._secrets.add(secret)

    def set_connected(self, connected: bool) -> None:
        if connected != self._connected:
            now = self._clock.seconds()
            self._earlier_seconds[self._connected] += now - self._since
            self._connected, self._since = connected, now
            self.partial_sent = self.partial_received = 0

    def seconds(self, *, connected: bool, total: bool) -> int:
        current = self._clock.seconds() - self._since if connected == self._connected else 0
        return int(current + (self._earlier_seconds[connected] if total else 0))

    def close(self) -> Deferred[None]:
        return self._file.close() if self._file else succeed(None)

    def _show(self, peer: Peer, is_sent: bool, data: bytes) -> None:
        for secret in self._secrets:
            data = data.replace(secret, b"*" * len(secret))
        chunk = Chunk(self._now(), peer, is_sent, data)
        if self._file:
            self._file.write(f"{iso_time(chunk.time)} {peer} {'TX' if is_sent else 'RX'} {data.hex(' ')}")
        for tap in list(self.taps):
            tap(chunk)
