"""What carries a channel. A medium is made for one opening, and closed once."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from twisted.internet.defer import Deferred

from scadagw.channel.address import Peer
from scadagw.channel.connection import Connection

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel


class Medium(ABC):
    # True if connections come and go while it stays open; false if it is its one connection.
    outlives_connections = False

    def __init__(self, channel: "Channel", address_index: int) -> None:
        self.channel = channel
        self.settings = channel.settings
        self.reactor = channel.reactor
        self.address_index = address_index
        self.listening_on: list[Peer] = []

    @abstractmethod
    async def open(self) -> None:
        """Listen, or make the one connection and hand it to the channel. May be cancelled."""

    @abstractmethod
    def close(self) -> Deferred[None]:
        """Release all that `open` took, however far it came. Never fails."""

    @property
    def failed_attempts(self) -> int:
        return self.channel.manager.failed_attempts

    def connection_closed(self, connection: Connection, message: str) -> None:
        if self.outlives_connections:
            self.channel.events.info(message)
            return
        # A line that we answer on is healthy when quiet; a peer that we call must have spoken.
        modem = self.settings.modem
        answers = self.settings.serial is not None and (modem is None or modem.answer)
        self.channel.manager.lost(message, was_healthy=connection.was_heard or answers)
