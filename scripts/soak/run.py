"""What happens in a run: load throughout, faults until the time is up, and then a calm in which to drain."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from itertools import repeat
from typing import TypeVar

from scripts.bench.checks import PATIENCE
from scripts.soak import site
from scripts.soak.peers.base import Peer
from scripts.soak.plant import Plant
from scripts.soak.proxy import Fault

T = TypeVar("T")

STEP = 0.1
EVENTS_IN_A_STEP = 4
_SUBSCRIBING = 3  # seconds in which the fleet's session is made, before which the broker keeps nothing for it
_LAST_EVENTS = 3  # seconds of load after the last fault, so that every source ends on an event that is owed
_SECONDS = {Fault.CUT: (0.3, 1.5), Fault.STALL: (0.3, 4), Fault.FRAGMENT: (1, 4), Fault.NOISE: (0.5, 2)}


class Run:
    """The seed fixes each link's order of faults, and their lengths. The system decides what they meet."""

    def __init__(self, plant: Plant, seconds: float, seed: int, command_period: float) -> None:
        self._plant = plant
        self._seconds = seconds
        self._seed = seed
        self._command_period = command_period
        self._new_events = EVENTS_IN_A_STEP
        self._end = 0.0

    async def run(self) -> None:
        await asyncio.sleep(_SUBSCRIBING)
        self._end = time.monotonic() + self._seconds
        async with asyncio.TaskGroup() as load:
            steps = [load.create_task(self._step(peer)) for peer in self._plant.peers.values()]
            async with asyncio.TaskGroup() as trouble:
                for work in (*map(self._trouble, site.DRIVERS), *map(self._command, site.ORIGINS)):
                    trouble.create_task(work)
                trouble.create_task(self._reload())
                trouble.create_task(self._watch())
            await asyncio.sleep(_LAST_EVENTS)
            self._new_events = 0
            await self._drain()
            for step in steps:
                step.cancel()

    async def _drain(self) -> None:
        """What has not come by the end of it counts as lost."""
        for _ in range(PATIENCE):
            await asyncio.sleep(1)
            if self._plant.events.is_drained():
                return

    async def _step(self, peer: Peer) -> None:
        """Until it is cancelled."""
        while True:
            async with peer.stepping:
                await peer.step(self._new_events)
            await asyncio.sleep(STEP)

    async def _trouble(self, name: str) -> None:
        rng, link = self._random(f"faults {name}"), self._plant.links[name]
        # The fleet's broker is also the cloud's, and restarts in that link's turn.
        faults = _dealt(rng, [*Fault] if name == "fleet" else [*Fault, None])
        async for _ in self._turns(rng, 2, 7):
            if fault := next(faults):
                await link.suffer(fault, rng.uniform(*_SECONDS[fault]), way_in=rng.random() < 0.5)
            else:
                await self._plant.peer_on(name).restart(rng.uniform(0, 2))

    async def _command(self, origin: str) -> None:
        rng, peer = self._random(f"commands {origin}"), self._plant.peers[origin]
        devices = _dealt(rng, [device for device in site.DEVICES if device != origin])
        async for _ in self._turns(rng, self._command_period, 2 * self._command_period):
            async with peer.commanding:
                order = self._plant.commands.order(origin, next(devices))
                order.told = await peer.command(order.device, order.value)

    async def _reload(self) -> None:
        rng = self._random("reloads")
        edits = self._edits(rng)
        async for _ in self._turns(rng, 5, 10):
            await self._plant.reload(*next(edits))

    def _edits(self, rng: random.Random) -> Iterator[tuple[set[str], set[str]]]:
        """In four reloads, each driver has its table edited once, and its column once."""
        while True:
            half = set(rng.sample(site.DRIVERS, len(site.DRIVERS) // 2))
            rest = set(site.DRIVERS) - half
            yield from ((set(), half), (half, rest), (rest, set()), (set(), set()))

    async def _watch(self) -> None:
        async for _ in self._turns(self._random("gauges"), 2, 2):
            if reading := await self._plant.gateway.gauges():
                self._plant.readings.append(reading)

    async def _turns(self, rng: random.Random, shortest: float, longest: float) -> AsyncIterator[None]:
        """One after each pause, until the time is up."""
        while time.monotonic() + (pause := rng.uniform(shortest, longest)) < self._end:
            await asyncio.sleep(pause)
            yield

    def _random(self, purpose: str) -> random.Random:
        return random.Random(f"{self._seed} {purpose}")


def _dealt(rng: random.Random, cards: Sequence[T]) -> Iterator[T]:
    """Shuffled anew for each round, so that even a short run has them all."""
    return (card for deck in repeat(cards) for card in rng.sample(deck, len(deck)))
