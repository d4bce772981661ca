"""The C snap7 server, and the program of docs/s7-events.rst. Its blocks are retentive."""

import asyncio
import re
import struct
from datetime import UTC, datetime, timedelta

from scripts.bench.checks import expect
from scripts.soak.judges.commands import Commands
from scripts.soak.judges.events import EPOCH, Events
from scripts.soak.peers.base import Peer
from scripts.soak.processes import new_port, take_lines
from scripts.soak.site import BALLAST, BALLAST_AT
from tests.interop import support

_CAPACITY = 2000
_HEADER, _EVENT = struct.Struct(">4H"), struct.Struct(">H4BHi")
_SIZE = _HEADER.size + _CAPACITY * _EVENT.size
_ORDER = re.compile(rb"\x05\x01\x12\x0a\x10...\x00\x01\x84\x00\x00\x20\x00...(....)\Z", re.DOTALL)  # DB1.DBD4


class Plc(Peer):
    def __init__(self, events: Events, commands: Commands) -> None:
        super().__init__(events, commands)
        self._blocks = {1: bytearray(_SIZE), 2: bytearray(_SIZE)}
        self._waiting = self._next = 0
        _HEADER.pack_into(self._blocks[2], 0, 0, 0, 0, _CAPACITY)

    async def start(self) -> None:
        port = new_port()  # which the link learns only once the blocks are back
        self._server = await asyncio.to_thread(support.Plc, self.processes, port, _SIZE, "--dbs", 2)
        for db, block in self._blocks.items():
            await asyncio.to_thread(self._set, db, 0, bytes(block))
        self.port = port

    def overhear(self, frame: bytes) -> None:
        """Memory cannot show that it was written twice, so commands are counted on their way in."""
        if write := _ORDER.search(frame):
            self.commands.carried_out("plc", int.from_bytes(write[1]))

    async def step(self, new_events: int) -> None:
        streams = self.events.streams
        numbers = streams["plc.event"].take(min(new_events, _CAPACITY - 1 - self._waiting))
        await asyncio.to_thread(self._cycle, numbers, streams["plc.polled"].take(min(new_events, 1)))

    def _cycle(self, numbers: range, polled: range) -> None:
        for number in polled:
            self._set(1, 0, number.to_bytes(4))
            self._set(1, BALLAST_AT + number * 10 % (2 * BALLAST), (number % 2**16).to_bytes(2) * 5)
        for number in numbers:
            self._set(2, _HEADER.size + self._next * _EVENT.size, _event(number))
            self._next = (self._next + 1) % _CAPACITY
        taken = int(self._server.ask("get 2 4 2"), 16)
        self._waiting += len(numbers) - min(taken, self._waiting)
        # The acquisition status is left alone unless it was set, since the gateway may be writing it now.
        self._set(2, 0, struct.pack(">2H", self._waiting, self._next) + bytes(2 if taken else 0))
        take_lines(self._server)

    def _set(self, db: int, at: int, data: bytes) -> None:
        self._blocks[db][at : at + len(data)] = data
        expect(self._server.ask(f"set {db} {at} {data.hex()}") == "ok", "the PLC refused its own program")


def _event(number: int) -> bytes:
    at = datetime.fromtimestamp(EPOCH // 1000, UTC) + timedelta(milliseconds=number)
    rest = at.second << 10 | at.microsecond // 1000
    return _EVENT.pack(at.year, at.day, at.month, at.hour, at.minute, rest, number)
