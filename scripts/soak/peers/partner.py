"""A second gateway: the far end of the Sinaut line, which no other stack speaks, and a site of the fleet."""

import json
from pathlib import Path
from typing import Any

from scripts.soak import site
from scripts.soak.gateway import Gateway
from scripts.soak.judges.commands import Commands, Told
from scripts.soak.judges.events import Events
from scripts.soak.peers.base import Peer
from scripts.soak.peers.feed import take_event
from scripts.soak.peers.webhook import receiver
from scripts.soak.processes import new_port


class Partner(Peer):
    """A restart is clean, so that its command log, which shows what it carried out, is whole."""

    def __init__(self, events: Events, commands: Commands, folder: Path, broker_port: int) -> None:
        super().__init__(events, commands)
        self.port = new_port()
        self.gateway = Gateway("partner", folder)
        self._hook = receiver(self._take)
        self.gateway.write(
            site.partner_tables(self.port, broker_port, self._hook.port), site.partner_points()
        )

    async def start(self) -> None:
        await self._hook.start()
        self.processes.callback(self._hook.stop)
        await self.gateway.start(self.processes)

    async def stop(self) -> None:
        await self.gateway.stop()
        await super().stop()

    async def step(self, new_events: int) -> None:
        if new_events:
            tags = "line.event", "fleet.event"
            await self.gateway.raise_events({tag: self.events.streams[tag].take(new_events) for tag in tags})

    async def command(self, device: str, value: int) -> Told:
        return await self.gateway.command(f"far.{device}.order", value)

    def report_commands(self) -> None:
        """Once it has stopped for good."""
        for log in (self.gateway.folder / "state").glob("commands*.jsonl*"):
            for entry in map(json.loads, log.read_text().splitlines()):
                # Each has one line with its result. A refused one has come all the same.
                if entry["tag"] in ("line.order", "fleet.order") and entry["status"] != "pending":
                    self.commands.carried_out(entry["tag"].removesuffix(".order"), entry["value"])

    def _take(self, event: dict[str, Any]) -> None:
        # What it has stamped itself came in an interrogation, which may overtake events.
        if event["time_source"] != "gateway":
            take_event(self.events, "line", event["name"].removeprefix("far."), event)
