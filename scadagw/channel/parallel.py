"""Keeps every address in `connect` open at once, each with a connection manager of its own."""

from typing import TYPE_CHECKING

from attrs import evolve
from twisted.internet.defer import Deferred, gatherResults, succeed

from scadagw.channel.connection import Connection
from scadagw.channel.manager import ConnectionManager, State
from scadagw.channel.medium import Medium
from scadagw.channel.tcp import TcpDialer

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel


class _Path:
    def __init__(self, owner: "ParallelDialer", index: int) -> None:
        self.settings = evolve(
            owner.settings, connect=owner.settings.connect[index : index + 1], mode="automatic"
        )
        self.events = owner.channel.events
        self.manager = ConnectionManager(self, owner.reactor)
        self._owner = owner
        self._index = index
        self._dialer: TcpDialer | None = None

    def open_medium(self, address_index: int) -> Deferred[None]:
        self._dialer = TcpDialer(self._owner.channel, self._index)
        return Deferred.fromCoroutine(self._dialer.open())

    def close_medium(self) -> Deferred[None]:
        return self._dialer.close() if self._dialer else succeed(None)

    def state_changed(self) -> None:
        self._owner.path_changed()


class ParallelDialer(Medium):
    outlives_connections = True

    def __init__(self, channel: "Channel", address_index: int) -> None:
        super().__init__(channel, address_index)
        self._paths = [_Path(self, index) for index in range(len(self.settings.connect))]
        self._is_open = False

    @property
    def failed_attempts(self) -> int:
        return min(path.manager.failed_attempts for path in self._paths)

    async def open(self) -> None:
        for path in self._paths:
            path.manager.go_online()
        self._is_open = True

    def close(self) -> Deferred[None]:
        self._is_open = False
        return gatherResults([path.manager.go_offline() for path in self._paths]).addCallback(lambda _: None)

    def connection_closed(self, connection: Connection, message: str) -> None:
        self._paths[connection.address_index].manager.lost(message, was_healthy=connection.was_heard)

    def path_changed(self) -> None:
        if self._is_open and all(path.manager.state is State.OFFLINE for path in self._paths):
            self.channel.manager.go_offline()
        self.channel.state_changed()
