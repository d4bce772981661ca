"""UDP. Each sender looks like a connection to the driver, and replies go back to it."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from twisted.internet.defer import Deferred, gatherResults, maybeDeferred, succeed
from twisted.internet.protocol import DatagramProtocol

from scadagw.channel.address import Peer, literal_ip
from scadagw.channel.dialer import Dialer
from scadagw.channel.gate import Gate
from scadagw.channel.medium import Medium

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel

_MAX_DATAGRAM = 65535


class _Socket(DatagramProtocol):
    noisy = False
    transport: Any

    def __init__(self, deliver: Callable[["_Socket", bytes, Peer], None]) -> None:
        self._deliver = deliver

    def datagramReceived(self, datagram: bytes, addr: Any) -> None:
        self._deliver(self, datagram, Peer(addr[0], addr[1]))


class _Flow:
    """The transport of one remote address's gate."""

    def __init__(self, channel: "Channel", udp: _Socket, peer: Peer, on_close: Callable[[], object]) -> None:
        self.gate = Gate()
        self.peer = peer
        self._channel = channel
        self._udp = udp
        self._on_close = on_close
        self.gate.makeConnection(self)

    def begin(self) -> None:
        self.gate.attach(self._channel.new_connection(self.gate, self.peer))

    def writeSequence(self, frames: Iterable[bytes]) -> None:
        try:
            for frame in frames:
                self._udp.transport.write(frame, (self.peer.host, self.peer.port))
        except OSError as error:
            self._channel.events.warn(f"cannot send to {self.peer}: {error.strerror}")

    def registerProducer(self, producer: object, streaming: bool) -> None:
        """Datagrams are never buffered."""

    def discard_unsent(self) -> None:
        """So there is nothing to discard."""

    def abortConnection(self) -> None:
        self._on_close()
        self.gate.connectionLost()


class UdpDialer(Dialer):
    _port: Any = None

    async def connect(self, peer: Peer) -> None:
        def deliver(udp: _Socket, datagram: bytes, sender: Peer) -> None:
            # Some devices answer from another port, so only the host is compared. Requests keep theirs.
            if sender.ip == literal_ip(peer.host):
                flow.gate.dataReceived(datagram)
            else:
                self.channel.refuse(sender, "it is not the address in `connect`")

        interface, port = self.settings.local_end(self.address_index)
        udp = _Socket(deliver)
        interface = interface or ("::" if ":" in peer.host else "")
        self._port = self.reactor.listenUDP(port, udp, interface, _MAX_DATAGRAM)
        flow = _Flow(self.channel, udp, peer, lambda: None)
        flow.begin()

    def close(self) -> Deferred[None]:
        return maybeDeferred(self._port.stopListening) if self._port else succeed(None)


class UdpListener(Medium):
    outlives_connections = True

    def __init__(self, channel: "Channel", address_index: int) -> None:
        super().__init__(channel, address_index)
        self._ports: list[Any] = []
        self._flows: dict[tuple[_Socket, Peer], _Flow] = {}

    async def open(self) -> None:
        for address in self.settings.listen:
            port = self.reactor.listenUDP(address.port, _Socket(self._deliver), address.host, _MAX_DATAGRAM)
            self._ports.append(port)
            self.listening_on.append(Peer(address.host, port.getHost().port))

    def close(self) -> Deferred[None]:
        return gatherResults([maybeDeferred(p.stopListening) for p in self._ports]).addCallback(
            lambda _: None
        )

    def _deliver(self, udp: _Socket, datagram: bytes, sender: Peer) -> None:
        key = (udp, sender)
        flow = self._flows.get(key)
        if flow is None:
            # A sender never says goodbye, so the oldest gives way rather than the newest being refused.
            if not self.channel.allows(sender) or not self.channel.make_room(sender, evict_any=True):
                return
            flow = self._flows[key] = _Flow(self.channel, udp, sender, lambda: self._flows.pop(key, None))
            flow.begin()
        flow.gate.dataReceived(datagram)
