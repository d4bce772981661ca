"""One connection as a driver sees it, whatever carries it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from twisted.internet.interfaces import IProtocol
from twisted.internet.protocol import Protocol
from twisted.logger import Logger
from twisted.python.failure import Failure

from scadagw.channel.address import Peer
from scadagw.channel.echo import EchoFilter
from scadagw.channel.events import ChannelError
from scadagw.channel.gate import Gate
from scadagw.runtime.clock import Watchdog

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel

_log = Logger(namespace="channel")


class Connection:
    """The transport of a driver's protocol."""

    def __init__(
        self, channel: "Channel", gate: Gate, peer: Peer, protocol: IProtocol, address_index: int
    ) -> None:
        settings = channel.settings
        self.peer = peer
        self.address_index = address_index  # in `connect`
        self.is_open = True
        self.was_heard = False
        self._channel = channel
        self._gate = gate
        self.protocol = protocol
        self._byte_time = settings.character_time + settings.byte_delay
        self._frame_time = settings.frame_delay + settings.delay_before_send + settings.delay_after_send
        self._busy_until = 0.0
        self._idle = Watchdog(channel.reactor, settings.idle_disconnect, lambda: self.drop("it fell silent"))
        self._echo = None
        if settings.suppress_echo:
            self._echo = EchoFilter(lambda: channel.events.warn("the echo differs from what was sent"))

    def write(self, data: bytes) -> None:
        self.writeSequence([data])

    def writeSequence(self, data: Iterable[bytes]) -> None:
        """Send frames. Each is a datagram of its own on UDP, and is paced by itself on a serial line."""
        if not self.is_open:
            return
        frames = list(data)
        self._channel.traffic.sent(self.peer, frames)
        if self._echo:
            for frame in frames:
                self._echo.sent(frame)
        if self._byte_time:
            needed = sum(map(len, frames)) * self._byte_time + len(frames) * self._frame_time
            self._busy_until = max(self._busy_until, self._channel.reactor.seconds()) + needed
        self._gate.write(frames)

    @property
    def sending_time(self) -> float:
        """How long a serial line needs for what has been written. Add it to a wait for the reply."""
        return max(0.0, self._busy_until - float(self._channel.reactor.seconds())) if self._byte_time else 0.0

    def heard(self) -> None:
        """The driver has received a valid message."""
        self.was_heard = True
        self._channel.heard()

    def recall(self) -> None:
        """A command has gone unanswered. See that it cannot still arrive, even if that takes closing."""
        if self.is_open and not self._gate.recall():
            self.drop("a command was still on its way when its time ran out")

    def drop(self, reason: str) -> None:
        """Close. Nothing more is delivered; `connectionLost` follows from the reactor, never from here."""
        if self.is_open:
            self.is_open = False
            self._idle.cancel()
            self._channel.reactor.callLater(0, self._finish, reason)
            self._gate.detach()

    def loseConnection(self) -> None:
        self.drop("closed by the driver")

    def getPeer(self) -> Peer:
        return self.peer

    def begin(self) -> None:
        self._idle.feed()
        self._contain(self.protocol.makeConnection, self)

    def received(self, data: bytes) -> None:
        if not self.is_open:
            return
        self._channel.traffic.received(self.peer, data)
        if self._echo:
            data = self._echo.filter(data)
        if data:
            self._idle.feed()
            self._contain(self.protocol.dataReceived, data)

    def _finish(self, reason: str) -> None:
        self._contain(self.protocol.connectionLost, Failure(ChannelError(reason)))
        self._channel.connection_closed(self, reason)

    def _contain(self, call: Any, argument: object) -> None:
        try:
            call(argument)
        except Exception:
            _log.failure("driver {name} failed", name=self._channel.name)
            self.drop("the driver failed; see the gateway's log")


class ChannelProtocol(Protocol):
    """Base of drivers' protocols: it gives their transport its type."""

    connection: Connection

    def makeConnection(self, transport: Any) -> None:
        self.connection = transport
        super().makeConnection(transport)
