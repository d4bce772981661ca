"""The opendnp3 outstation and master. A restart kills them."""

import asyncio
import json
from collections.abc import Iterator
from typing import Any

from scripts.bench.rig import LOOPBACK
from scripts.soak.judges.commands import Commands, Told
from scripts.soak.judges.events import EPOCH, Events
from scripts.soak.peers.base import Peer
from scripts.soak.processes import new_port, take_lines
from scripts.soak.site import DEVICES, TAGS
from tests.interop import support

_ANALOG_EVENTS, _ONLINE = 32, 1


class Outstation(Peer):
    """Its events are in memory, so this is the one source that may lose some."""

    def __init__(self, events: Events, commands: Commands) -> None:
        super().__init__(events, commands)
        self.port = new_port()
        self._stream = events.streams["rtu.event"]

    async def start(self) -> None:
        self._stream.wipe()
        options = f"{LOOPBACK}:{self.port}", "--events", 20_000, "--timeout", 2
        self._stack = await asyncio.to_thread(support.Outstation, self.processes, *options)

    async def stop(self) -> None:
        await super().stop()
        await self.step(0)

    async def step(self, new_events: int) -> None:
        if words := [f"0,{n},{EPOCH + n}" for n in self._stream.take(new_events)]:
            await asyncio.to_thread(self._stack.ask, " ".join(["analogs", *words]))
        for operation in _said(self._stack, "operate"):
            self.commands.carried_out("rtu", operation["value"])


class Master(Peer):
    """It prints an event before it confirms it, so killing it loses none."""

    def __init__(self, events: Events, commands: Commands, link_port: int) -> None:
        super().__init__(events, commands)
        self._link_port = link_port

    async def start(self) -> None:
        options = f"{LOOPBACK}:{self._link_port}", "--unsol", "--retry", 200, "--timeout", 2
        self._stack = await asyncio.to_thread(support.Master, self.processes, *options)

    async def stop(self) -> None:
        await super().stop()
        await self.step(0)

    async def step(self, new_events: int) -> None:
        for point in _said(self._stack, "point"):
            if point["group"] == _ANALOG_EVENTS and point["index"] < len(TAGS):
                is_good = point["flags"] == _ONLINE
                self.events.arrived("scada", TAGS[point["index"]], point["value"], point["time"], is_good)

    async def command(self, device: str, value: int) -> Told:
        line = f"ao {'sbo' if value % 2 else 'direct'} {DEVICES.index(device)} i32 {value}"
        answer = (await asyncio.to_thread(self._stack.ask, line))[-1]
        outcomes = [(point["state"], point["status"]) for point in answer["points"]]
        return Told.SUCCESS if outcomes == [("SUCCESS", "SUCCESS")] else Told.UNSURE


def _said(stack: support.Peer, kind: str) -> Iterator[dict[str, Any]]:
    # A kill can cut the last line short.
    said = (json.loads(line) for line in take_lines(stack) if line.startswith("{") and line.endswith("}"))
    return (each for each in said if each["ev"] == kind)
