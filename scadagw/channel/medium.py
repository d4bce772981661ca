"""What carries a channel. A medium is made for one opening, and closed once."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from twisted.internet.defer import Deferred

from scadagw.channel.address import Peer

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel


class Medium(ABC):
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
