"""Our own simulated relay, since no other exists, as if behind a device server."""

import asyncio

from scadagw.drivers.easy.simulator import SimulatedLine, SimulatedRelay
from scadagw.drivers.easy.wire.frames import WRITE, Request
from scadagw.drivers.easy.wire.memory import FIELDS, Object
from scripts.soak.judges.commands import Commands
from scripts.soak.judges.events import Events
from scripts.soak.listener import Listener
from scripts.soak.peers.base import Peer

HIGHEST = 9999  # of a counter, and so of its numbers and of the commands' values

_POLLED, _ORDER = FIELDS["c1.value"], FIELDS["c2.value"]


class Relay(Peer):
    """It counts at each `stride`th step, so that its numbers last the run."""

    def __init__(self, events: Events, commands: Commands, stride: int) -> None:
        super().__init__(events, commands)
        self._relay = SimulatedRelay()
        self._relay.on_change = self._written
        self._listener = Listener(self._serve)
        self._stride = stride
        self._steps = 0
        self.port = self._listener.port

    async def start(self) -> None:
        await self._listener.start()

    async def stop(self) -> None:
        self._listener.stop()

    async def step(self, new_events: int) -> None:
        self._steps += 1
        if new_events and self._steps % self._stride == 0:
            (number,) = self.events.streams["easy.polled"].take(1)
            self._relay.memory[Object.IMAGE][_POLLED.offset : _POLLED.end] = _POLLED.encode(number)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        line = SimulatedLine({1: self._relay})
        line.transport = writer
        while data := await reader.read(4096):
            line.dataReceived(data)

    def _written(self, request: Request) -> None:
        if request.kind == WRITE:
            self.commands.carried_out("easy", _ORDER.decode(request.data))
