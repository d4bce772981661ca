"""One link between the gateway and a peer, and the faults that it can have."""

import asyncio
import random
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum

from attrs import frozen

from scripts.bench.rig import LOOPBACK
from scripts.soak import framing
from scripts.soak.listener import Listener

_MOST_PIECES = 12


class Fault(StrEnum):
    CUT = "cut"
    STALL = "stall"
    FRAGMENT = "fragment"
    NOISE = "noise"


@frozen
class Wire:
    """Without a strong checksum, noise within a frame could forge a value or an acknowledgement, and no
    receiver could know. There it comes only between the frames to the gateway, and cannot begin one.
    """

    frame_size: framing.FrameSize = framing.as_read
    has_crc: bool = False
    gateway_listens: bool = False


class Proxy:
    """`hits` counts the spells of each fault that met traffic. `tap` sees each frame to the peer."""

    def __init__(self, wire: Wire, target: Callable[[], int], rng: random.Random) -> None:
        self.hits: Counter[str] = Counter()
        self.tap: Callable[[bytes], None] = lambda frame: None
        self.listener = Listener(self._serve)
        self._wire = wire
        self._target = target
        self._rng = rng
        self._fault: Fault | None = None
        self._has_hit = self._cuts_way_in = False
        self._ended = asyncio.Event()

    async def suffer(self, fault: Fault, seconds: float, *, way_in: bool) -> None:
        """A cut first swallows one direction, so that one end has acted on what the other never learns."""
        self._fault, self._has_hit, self._cuts_way_in = fault, False, way_in
        self._ended.clear()
        try:
            await asyncio.sleep(seconds)
        finally:
            if fault is Fault.CUT:
                self.listener.hang_up()
            self.hits[fault] += self._has_hit
            self._fault = None
            self._ended.set()

    async def _serve(self, near_reader: asyncio.StreamReader, near: asyncio.StreamWriter) -> None:
        far_reader, far = await asyncio.open_connection(LOOPBACK, self._target())
        ways = [
            asyncio.create_task(self._carry(near_reader, far, self._wire.gateway_listens)),
            asyncio.create_task(self._carry(far_reader, near, not self._wire.gateway_listens)),
        ]
        try:
            for ended in (await asyncio.wait(ways, return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
        finally:
            for way in ways:
                way.cancel()
            far.close()

    async def _carry(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, is_way_in: bool
    ) -> None:
        held, is_cut = b"", False
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                held += data
                while held and (size := self._wire.frame_size(held)) <= len(held):
                    frame, held = held[:size], held[size:]
                    if self._fault is Fault.CUT and is_way_in == self._cuts_way_in:
                        self._has_hit = is_cut = True  # for good, since TCP never leaves a gap
                    if not is_cut:
                        await self._pass(frame, writer, is_way_in)

    async def _pass(self, frame: bytes, writer: asyncio.StreamWriter, is_way_in: bool) -> None:
        *first, last = self._pieces(frame, is_way_in)
        if self._fault is Fault.STALL:
            self._has_hit = True
            await self._ended.wait()
        for piece in first:
            writer.write(piece)
            await writer.drain()
            await asyncio.sleep(0.001)  # so that each is read by itself
        writer.write(last)
        if not is_way_in:
            self.tap(frame)
        await writer.drain()

    def _pieces(self, frame: bytes, is_way_in: bool) -> list[bytes]:
        rng = self._rng
        if self._fault is Fault.FRAGMENT and len(frame) > 1:
            self._has_hit = True
            cuts = sorted(rng.sample(range(1, len(frame)), rng.randrange(1, min(len(frame), _MOST_PIECES))))
            return [frame[start:end] for start, end in zip([0, *cuts], [*cuts, len(frame)], strict=True)]
        if self._fault is Fault.NOISE and (is_way_in or self._wire.has_crc) and rng.random() < 0.5:
            self._has_hit = True
            at = rng.randrange(len(frame)) if self._wire.has_crc else 0
            return [frame[:at] + b"\0" + rng.randbytes(rng.randrange(4, 60)) + frame[at:]]
        return [frame]
