"""A program that publishes and commands through the gateway's own API."""

from scripts.soak.gateway import Gateway
from scripts.soak.judges.commands import Commands, Told
from scripts.soak.judges.events import Events
from scripts.soak.peers.base import Peer


class ApiClient(Peer):
    def __init__(self, events: Events, commands: Commands, gateway: Gateway) -> None:
        super().__init__(events, commands)
        self._gateway = gateway

    async def start(self) -> None:
        """It connects for each request."""

    async def step(self, new_events: int) -> None:
        if new_events:
            await self._gateway.raise_events({"api.event": self.events.streams["api.event"].take(new_events)})

    async def command(self, device: str, value: int) -> Told:
        return await self._gateway.command(f"{device}.order", value)
