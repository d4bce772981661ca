"""Several connections at once, each with a connection manager of its own."""

from collections.abc import Callable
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
    def __init__(self, owner: Medium, index: int, on_change: Callable[[], None]) -> None:
        self.settings = evolve(
            owner.settings, connect=owner.settings.connect[index : index + 1], mode="automatic"
        )
        self.events = owner.channel.events
        self.manager = ConnectionManager(self, owner.reactor)
        self._owner = owner
        self._index = index
        self._on_change = on_change
        self.dialer: TcpDialer | None = None

    def open_medium(self, address_index: int) -> Deferred[None]:
        self.dialer = TcpDialer(self._owner.channel, self._index)
        return Deferred.fromCoroutine(self.dialer.open())

    def close_medium(self) -> Deferred[None]:
        return self.dialer.close() if self.dialer else succeed(None)

    def state_changed(self) -> None:
        self._on_change()


class ParallelDialer(Medium):
    """Keeps every address in `connect` open."""

    outlives_connections = True

    def __init__(self, channel: "Channel", address_index: int) -> None:
        super().__init__(channel, address_index)
        self._paths = [_Path(self, index, self._path_changed) for index in range(len(self.settings.connect))]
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

    def _path_changed(self) -> None:
        if self._is_open and all(path.manager.state is State.OFFLINE for path in self._paths):
            self.channel.manager.go_offline()
        self.channel.state_changed()


class PooledDialer(TcpDialer):
    """A main connection, and extra ones to the same address. These come and go, and end with the main one."""

    def __init__(self, channel: "Channel", address_index: int) -> None:
        super().__init__(channel, address_index)
        count = self.settings.extra_connections
        self._extras = [_Path(self, address_index, channel.state_changed) for _ in range(count)]

    async def open(self) -> None:
        await super().open()
        for path in self._extras:
            path.manager.go_online()

    def close(self) -> Deferred[None]:
        closing = [super().close(), *(path.manager.go_offline() for path in self._extras)]
        return gatherResults(closing).addCallback(lambda _: None)

    def connection_closed(self, connection: Connection, message: str) -> None:
        if connection is self.connection:
            super().connection_closed(connection, message)
        for path in self._extras:
            if path.dialer and connection is path.dialer.connection:
                path.manager.lost(message, was_healthy=connection.was_heard)
