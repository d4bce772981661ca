"""A driver's channel: one medium, its connections, and what is known about them."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, gatherResults, succeed
from twisted.internet.interfaces import IProtocol

from scadagw.channel import serialport
from scadagw.channel.address import Peer
from scadagw.channel.connection import Connection
from scadagw.channel.events import EventLog
from scadagw.channel.gate import Gate
from scadagw.channel.manager import ConnectionManager, State
from scadagw.channel.medium import Medium
from scadagw.channel.modem import Modem, ModemState
from scadagw.channel.parallel import ParallelDialer, PooledDialer
from scadagw.channel.pingwatch import watch_by_ping
from scadagw.channel.redial import Redial
from scadagw.channel.serialmedium import DirectSerial
from scadagw.channel.settings import ChannelSettings
from scadagw.channel.tcp import TcpDialer, TcpListener
from scadagw.channel.traffic import Traffic
from scadagw.channel.udp import UdpDialer, UdpListener
from scadagw.runtime.clock import Watchdog
from scadagw.runtime.throttle import Throttle
from scadagw.runtime.waiters import Waiters
from scadagw.runtime.worker import Worker

_MEDIA: dict[tuple[str, str], Callable[["Channel", int], Medium]] = {
    ("connect", "tcp"): TcpDialer,
    ("connect", "udp"): UdpDialer,
    ("listen", "tcp"): TcpListener,
    ("listen", "udp"): UdpListener,
    ("serial", "tcp"): DirectSerial,
}


class Channel:
    def __init__(
        self, name: str, settings: ChannelSettings, reactor: Any, now: Callable[[], int], worker: Worker
    ) -> None:
        self.name = name
        self.settings = settings
        self.reactor = reactor
        self.open_port = serialport.open_port
        self.events = EventLog(name, reactor, now)
        self.traffic = Traffic(settings, reactor, now, worker)
        self.manager = ConnectionManager(self, reactor)
        self.modem = ModemState(settings.modem.number if settings.modem else None)
        self.connections: list[Connection] = []
        self.is_communicating = False
        self.ping_is_forbidden = False
        # Set by a driver whose peer may close a socket at will. It is called just before `buildProtocol`.
        self.on_redial: Callable[[Redial], None] | None = None
        self._build_protocol: Callable[[Peer], IProtocol]
        self._medium: Medium | None = None
        self._watchers: list[Callable[[], None]] = []
        self._ping_watches: dict[Connection, Deferred[None]] = {}
        self._all_closed = Waiters()
        self._silence = Watchdog(reactor, settings.communication_check, self.fell_silent)
        self._report_refusal = Throttle(reactor, self.events.warn)
        # Made now, since reading certificates blocks.
        self._tls_options: dict[str | None, Any] = {}
        self.load_tls()

    # For the gateway and the operator.

    def start(self, build_protocol: Callable[[Peer], IProtocol]) -> None:
        self._build_protocol = build_protocol
        if self.settings.start_offline:
            self.state_changed()
        else:
            self.manager.go_online()

    def serve(self, build_protocol: Callable[[Peer], IProtocol]) -> None:
        """Carry on for another driver."""
        self._build_protocol = build_protocol
        self.state_changed()

    def forget_watchers(self) -> None:
        self._watchers = []

    def stop(self) -> Deferred[None]:
        return self.manager.go_offline().addCallback(lambda _: self.traffic.close())

    def reconfigure(self, settings: ChannelSettings) -> None:
        """Only while offline."""
        self.settings = settings
        self.manager.address_index = 0
        self._silence = Watchdog(self.reactor, settings.communication_check, self.fell_silent)
        self.load_tls()
        self.events.info("the settings were changed")
        self.state_changed()

    def watch(self, watcher: Callable[[], None]) -> None:
        self._watchers.append(watcher)

    @property
    def listening_on(self) -> list[Peer]:
        return self._medium.listening_on if self._medium and self.manager.state is State.OPEN else []

    @property
    def has_failed(self) -> bool:
        """Whether there is no connection, and not merely because the first is still being made."""
        is_resting = self.manager.state in (State.OFFLINE, State.IDLE, State.WAITING)
        return not self.connections and (is_resting or self.failed_attempts > 0)

    @property
    def failed_attempts(self) -> int:
        """In a row, on every address."""
        return (self._medium or self.manager).failed_attempts

    def describe(self) -> dict[str, object]:
        state = self.manager.state.value
        if self.manager.state is State.OPEN:
            state = "connected" if self.connections else "listening" if self.settings.listen else "opening"
        return {
            "state": state,
            "communicating": self.is_communicating,
            "addresses": [self.settings.serial]
            if self.settings.serial
            else list(map(str, self.settings.connect)),
            "listening_on": list(map(str, self.listening_on)),
            "connected_to": [str(connection.peer) for connection in self.connections],
            "last_error": self.events.last_error,
            "statistics": {
                "bytes_sent": self.traffic.total_sent,
                "bytes_received": self.traffic.total_received,
                "connections": self.traffic.connection_count,
                "refusals": self.traffic.refusals,
                "errors": self.events.errors,
            },
            "events": [event.as_json() for event in self.events.recent],
        }

    # For drivers and connections.

    def heard(self) -> None:
        self._silence.feed()
        if not self.is_communicating:
            self.is_communicating = True
            self.state_changed()

    def fell_silent(self) -> None:
        """No peer is answering, although the channel may still be open."""
        self._silence.cancel()
        if self.is_communicating:
            self.is_communicating = False
            self.state_changed()

    def connection_closed(self, connection: Connection, reason: str) -> None:
        self.connections.remove(connection)
        message = f"disconnected from {connection.peer}: {reason}"
        if not self.connections:
            self.traffic.set_connected(False)
            self.fell_silent()
        if watch := self._ping_watches.pop(connection, None):
            watch.cancel()
        if self._medium:
            self._medium.connection_closed(connection, message)
        else:
            self.events.info(message)
        self.state_changed()
        if not self.connections:
            self._all_closed.release()

    # For media.

    def allows(self, peer: Peer) -> bool:
        if self.settings.allow is None or self.settings.allow.allows(peer.ip):
            return True
        self.refuse(peer, "`allow` does not include it")
        return False

    def make_room(self, peer: Peer, *, evict_any: bool = False) -> bool:
        """At the limit, the oldest peer that has never said anything valid gives way to the new one."""
        if self.manager.state is not State.OPEN:
            return False
        present = [connection for connection in self.connections if connection.is_open]
        if len(present) < self.settings.max_connections:
            return True
        candidates = [connection for connection in present if not connection.was_heard]
        if not candidates and not evict_any:
            self.refuse(peer, "`max_connections` is reached")
            return False
        # One more than the limit is let in on trial, so that a stray datagram displaces no proven peer.
        if candidates or len(present) > self.settings.max_connections:
            (candidates or present)[0].drop("it gave way to a new peer")
        return True

    def refuse(self, peer: Peer, reason: str) -> None:
        self.traffic.refusals += 1
        self._report_refusal(f"refused {peer}: {reason}")

    def new_connection(self, gate: Gate, peer: Peer, address_index: int = 0) -> Connection:
        connection = Connection(self, gate, peer, self._build_protocol(peer), address_index)
        if period := self.settings.ping_period:
            self._ping_watches[connection] = Deferred.fromCoroutine(watch_by_ping(self, connection, period))
        self.connections.append(connection)
        self.traffic.connection_count += 1
        self.traffic.set_connected(True)
        self.events.info(f"connected to {peer}")
        self.state_changed()
        connection.begin()
        return connection

    def tls_options(self, host: str | None) -> Any:
        return self._tls_options[host]

    # For the manager.

    def open_medium(self, address_index: int) -> Deferred[None]:
        settings = self.settings
        if settings.modem:
            self._medium = Modem(self, settings.modem)
        elif settings.parallel:
            self._medium = ParallelDialer(self, address_index)
        elif settings.extra_connections:
            self._medium = PooledDialer(self, address_index)
        else:
            self._medium = _MEDIA[settings.medium, settings.transport](self, address_index)
        return Deferred.fromCoroutine(self._medium.open())

    def close_medium(self) -> Deferred[None]:
        medium, self._medium = self._medium, None
        closing = [self._all_closed.add() if self.connections else succeed(None)]
        for connection in list(self.connections):
            connection.drop("closed by the gateway")
        if medium:
            closing.append(medium.close())
        return gatherResults(closing).addCallback(lambda _: None)

    def state_changed(self) -> None:
        for watcher in self._watchers:
            watcher()

    def load_tls(self) -> None:
        tls = self.settings.tls
        if tls and self.settings.listen:
            self._tls_options = {None: tls.server_options()}
        elif tls:
            self._tls_options = {peer.host: tls.client_options(peer.host) for peer in self.settings.connect}
