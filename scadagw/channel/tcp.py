"""TCP, connecting and listening, with TLS or a modem server on top."""

import socket
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from twisted.internet.defer import CancelledError, Deferred, gatherResults, maybeDeferred, succeed
from twisted.internet.endpoints import TCP4ClientEndpoint, connectProtocol
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IProtocol
from twisted.internet.protocol import Factory
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

from scadagw.channel import at
from scadagw.channel.address import Peer
from scadagw.channel.connection import Connection
from scadagw.channel.dialer import Dialer
from scadagw.channel.events import plain_words
from scadagw.channel.gate import Gate
from scadagw.channel.medium import Medium
from scadagw.channel.redial import Redial
from scadagw.channel.settings import ChannelSettings
from scadagw.channel.tls import secured

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel

_KEEP_ALIVE_PROBES = 3
_MAX_GATHERED = 65536  # any more goes the usual way, which limits what a peer leaves unread


def bytes_in_flight(handle: Any) -> int | None:
    """How many bytes the peer's system has yet to acknowledge; None where there is no telling."""
    if sys.platform == "linux":
        import fcntl
        import termios

        with suppress(OSError, ValueError):
            return int.from_bytes(fcntl.ioctl(handle, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
    return None


def _is_idle_socket(transport: Any) -> bool:
    """Whether it is a plain socket of Twisted's with nothing waiting to be sent. In doubt, it is not."""
    return getattr(transport, "_tempDataLen", None) == 0 and not transport.dataBuffer


class _TcpGate(Gate):
    def __init__(self, settings: ChannelSettings) -> None:
        super().__init__()
        self._settings = settings
        self._replies: bytearray | None = None  # gathered while a read is being handled

    def dataReceived(self, data: bytes) -> None:
        """Replies leave at once. Twisted would wait a turn, which takes three more system calls."""
        if self._replies is not None or self._settings.tls or not _is_idle_socket(self.transport):
            return super().dataReceived(data)
        self._replies = bytearray()
        try:
            return super().dataReceived(data)
        finally:
            reply, self._replies = bytes(self._replies or b""), None
            if reply:
                sent = self.transport.writeSomeData(reply)
                # If that failed, the usual way will fail too, and report it.
                if rest := reply[sent if isinstance(sent, int) else 0 :]:
                    super().write([rest])

    def write(self, frames: Iterable[bytes]) -> None:
        if self._replies is not None:
            self._replies += b"".join(frames)
            if len(self._replies) <= _MAX_GATHERED:
                return
            frames, self._replies = [bytes(self._replies)], None
        super().write(frames)

    def connectionMade(self) -> None:
        super().connectionMade()
        # The peer may have reset the socket already; connectionLost will say so.
        with suppress(OSError):
            self._tune(self._tcp)

    def recall(self) -> bool:
        return not self.is_open or (not self._replies and bytes_in_flight(self._tcp.getHandle()) == 0)

    def close(self) -> Deferred[None]:
        self._replies = None
        return super().close()

    @property
    def _tcp(self) -> Any:
        return self.transport.transport if self._settings.tls else self.transport

    def _tune(self, tcp: Any) -> None:
        tcp.setTcpNoDelay(self._settings.no_delay)
        if self._settings.tcp_keep_alive is None:
            return
        tcp.setTcpKeepAlive(True)
        idle = min(max(1, round(self._settings.tcp_keep_alive)), 32767)
        options = {
            "TCP_KEEPIDLE": idle,
            "TCP_KEEPINTVL": max(1, idle // _KEEP_ALIVE_PROBES),
            "TCP_KEEPCNT": _KEEP_ALIVE_PROBES,
        }
        for name, value in options.items():
            if hasattr(socket, name):
                tcp.getHandle().setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


class TcpDialer(Dialer):
    connection: Connection | None = None
    _gate: Gate | None = None
    _redial: Redial | None = None

    async def connect(self, peer: Peer) -> None:
        gate = await self._dial(peer)
        if on_redial := self.channel.on_redial:
            gate = self._redial = Redial(gate, lambda: Deferred.fromCoroutine(self._dial_again(peer)))
            on_redial(gate)
        connection = self.connection = self.channel.new_connection(gate, peer, self.address_index)
        gate.attach(at.CarrierWatch(connection) if self.settings.ras else connection)

    def close(self) -> Deferred[None]:
        if self._redial:
            self._redial.close()
        return self._gate.close() if self._gate else succeed(None)

    async def _dial_again(self, peer: Peer) -> Gate:
        try:
            return await self._dial(peer)
        except Exception:
            if self._gate:
                self._gate.close()
            raise

    async def _dial(self, peer: Peer) -> Gate:
        settings = self.settings
        gate = self._gate = _TcpGate(settings)
        protocol: IProtocol = gate
        if settings.tls:
            options = self.channel.tls_options(settings.connect[self.address_index].host)
            protocol = secured(gate, options, is_client=True)
        local = settings.local_end(self.address_index)
        # Despite its name, this endpoint takes IPv6 literals too.
        endpoint = TCP4ClientEndpoint(
            self.reactor, peer.host, peer.port or 0, settings.timeout, local if any(local) else None
        )
        await connectProtocol(endpoint, protocol)
        if settings.tls:
            await gate.handshake().addTimeout(settings.timeout, self.reactor)
        if settings.ras:
            await deferLater(self.reactor, settings.ras.greeting)
            await at.call(gate, settings.ras.command, settings.ras.timeout, self.reactor)
        return gate


class TcpListener(Medium, Factory):
    outlives_connections = True
    noisy = False

    def __init__(self, channel: "Channel", address_index: int) -> None:
        super().__init__(channel, address_index)
        self._ports: list[Any] = []
        self._shaking_hands: dict[Gate, Deferred[bool]] = {}

    async def open(self) -> None:
        for address in self.settings.listen:
            self._ports.append(self._listen(address))
            self.listening_on.append(Peer(address.host, self._ports[-1].getHost().port))

    def close(self) -> Deferred[None]:
        closing = [maybeDeferred(port.stopListening) for port in self._ports]
        closing += [gate.close() for gate in list(self._shaking_hands)]
        return gatherResults(closing).addCallback(lambda _: None)

    def buildProtocol(self, addr: Any) -> Any:
        peer = Peer(addr.host, addr.port)
        if not self.channel.allows(peer):
            return None
        if self.settings.tls:
            return self._secured(peer)
        return _AcceptedGate(self.channel, peer) if self.channel.make_room(peer) else None

    def _secured(self, peer: Peer) -> IProtocol:
        """Handshakes have a limit of their own, so that strangers cannot displace proven peers."""
        if len(self._shaking_hands) >= self.settings.max_connections:
            next(iter(self._shaking_hands.values())).cancel()
        gate = _TcpGate(self.settings)

        def finish(outcome: bool | Failure) -> None:
            del self._shaking_hands[gate]
            if isinstance(outcome, Failure):
                why = "it gave way to a new peer" if outcome.check(CancelledError) else plain_words(outcome)
                self.channel.refuse(peer, f"no TLS session ({why})")
                gate.close()
            elif self.channel.make_room(peer):
                gate.attach(self.channel.new_connection(gate, peer))
            else:
                gate.close()

        self._shaking_hands[gate] = gate.handshake().addTimeout(self.settings.timeout, self.reactor)
        self._shaking_hands[gate].addBoth(finish)
        return secured(gate, self.channel.tls_options(None), is_client=False)

    def _listen(self, address: Peer) -> Any:
        if not self.settings.share_port:
            return self.reactor.listenTCP(address.port, self, interface=address.host)
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            shared = socket.create_server(
                (address.host, address.port),
                family=family,
                reuse_port=True,
                dualstack_ipv6=address.host == "::",
            )
        except OSError as error:
            raise CannotListenError(address.host, address.port, error) from None
        with shared:
            shared.setblocking(False)
            return self.reactor.adoptStreamPort(shared.fileno(), family, self)


class _AcceptedGate(_TcpGate):
    def __init__(self, channel: "Channel", peer: Peer) -> None:
        super().__init__(channel.settings)
        self._channel = channel
        self._peer = peer

    def connectionMade(self) -> None:
        super().connectionMade()
        self.attach(self._channel.new_connection(self, self._peer))
