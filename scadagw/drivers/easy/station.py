"""The requests to one relay, and whether it answers them."""

from collections.abc import Callable

from scadagw.drivers.easy.line import Line, Silence, Unsent
from scadagw.drivers.easy.wire import frames
from scadagw.drivers.easy.wire.frames import Refusal, Request
from scadagw.drivers.easy.wire.memory import COMMANDS, Object

MISSES_UNTIL_LOST = 2

Gate = Callable[[], bool]


class Station:
    """A request that has a `gate` goes ahead of polls, and only if the gate is still open by then.

    Each raises EasyError or Unsent.
    """

    def __init__(self, number: int, on_change: Callable[[], None]) -> None:
        self.number = number
        self.is_online = False
        self.outages = 0
        self._line: Line | None = None
        self._on_change = on_change
        self._misses = 0

    @property
    def is_attached(self) -> bool:
        return self._line is not None

    @property
    def is_lost(self) -> bool:
        return self._line is None or self._misses >= MISSES_UNTIL_LOST

    def attach(self, line: Line | None) -> None:
        self._line, self._misses, self.is_online = line, 0, False
        self.outages += 1
        self._on_change()

    def search_delay(self, least: float) -> float:
        return self._line.search_delay(least) if self._line and not self.is_online else least

    async def read(self, place: Object, offset: int, size: int, gate: Gate | None = None) -> bytes:
        return await self._ask(Request(self.number, frames.READ | place, offset, size), gate)

    async def write(self, place: Object, offset: int, data: bytes, gate: Gate | None = None) -> None:
        await self._ask(Request(self.number, frames.WRITE | place, offset, len(data), data), gate)

    async def command(self, name: str, gate: Gate | None = None) -> None:
        await self._ask(Request(self.number, COMMANDS[name]), gate)

    async def _ask(self, request: Request, gate: Gate | None) -> bytes:
        line = self._line
        if line is None:
            raise Unsent
        try:
            data = await line.ask(request, gate or (lambda: True), is_command=gate is not None)
        except Silence:
            self._misses += 1
            if self._misses == MISSES_UNTIL_LOST:
                line.online.discard(self.number)
                self.is_online = False
                self.outages += 1
                self._on_change()
            raise
        except Refusal:
            self._answered(line)
            raise
        self._answered(line)
        return data

    def _answered(self, line: Line) -> None:
        line.online.add(self.number)
        self._misses = 0
        if not self.is_online:
            self.is_online = True
            self._on_change()
