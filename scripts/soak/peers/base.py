"""What the soak asks of a peer."""

import asyncio

from scripts.soak.judges.commands import Commands, Told
from scripts.soak.judges.events import Events
from scripts.soak.processes import Processes


class Peer:
    """`port` is where its link leads. It is never restarted in the middle of a `step` or a `command`."""

    port: int

    def __init__(self, events: Events, commands: Commands) -> None:
        self.events = events
        self.commands = commands
        self.processes = Processes()
        self.stepping = asyncio.Lock()
        self.commanding = asyncio.Lock()
        self.restarts = 0

    async def start(self) -> None:
        raise NotImplementedError

    async def stop(self) -> None:
        self.processes.close()

    async def step(self, new_events: int) -> None:
        """Raise that many events, if it is a source, and tell the judges what has come."""

    async def command(self, device: str, value: int) -> Told:
        raise NotImplementedError

    async def restart(self, pause: float) -> None:
        async with self.commanding, self.stepping:
            await self.stop()
            await asyncio.sleep(pause)
            await self.start()
        self.restarts += 1
