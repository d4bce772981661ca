"""Reads the tags of one relay that share a scan period."""

from collections.abc import Sequence
from typing import Any

from twisted.internet.defer import Deferred

from scadagw.drivers.context import DriverContext
from scadagw.drivers.easy.line import Unsent
from scadagw.drivers.easy.orderbook import OrderBook
from scadagw.drivers.easy.planner import Point, Read, plan
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.station import Station
from scadagw.drivers.easy.wire.frames import EasyError, Refusal
from scadagw.drivers.intake import mark_lost, to_change
from scadagw.tags.sample import Flag, Sample
from scadagw.tags.tag import Change

BOOK_ATTEMPTS = 3


class Poller:
    def __init__(
        self,
        context: DriverContext[EasySettings, Any],
        station: Station,
        points: Sequence[Point],
        period: float,
        *,
        uses_book: bool,
    ) -> None:
        self.scan = context.new_scan(period, self._begin)
        self.reads = plan(points)
        self.problems: dict[Read, str] = {}
        self._context = context
        self._station = station
        self._book = OrderBook(station, self.reads if uses_book else [], context.settings.order_book_size)
        self._book_failures = 0
        self._is_reading = self._is_due_again = False

    def _begin(self) -> None:
        def finish(outcome: object) -> object:
            self._is_reading = False
            if self._is_due_again and self.scan.is_started:
                self.scan.start()
            else:
                self.scan.finished()
            return outcome

        # The relay can be lost and found again within one scan, whose first values are then no longer good.
        self._is_due_again = self._is_reading
        if not self._is_reading:
            self._is_reading = True
            Deferred.fromCoroutine(self._read_all()).addBoth(finish)

    async def _read_all(self) -> None:
        try:
            gathered = await self._gather()
            for read in self.reads:
                if read not in gathered and self.scan.is_started:
                    await self._read(read)
        except Unsent:
            pass

    async def _gather(self) -> Sequence[Read]:
        """The reads that the order book has spared us."""
        if not self._book.reads or self._book_failures >= BOOK_ATTEMPTS:
            return ()
        try:
            found = await self._book.gather()
        except EasyError as error:
            self._book_failures += self._station.is_online
            if self._book_failures == BOOK_ATTEMPTS:
                self._warn(f"its order book is not used: {error}")
            return ()
        self._book_failures = 0
        for read in self._book.reads:
            self._publish(read, [found[read.object, point.address.field.offset] for point in read.points])
        return self._book.reads

    async def _read(self, read: Read) -> None:
        try:
            raw = await self._station.read(read.object, read.offset, read.size)
        except EasyError as error:
            self._failed(read, error)
        else:
            fields = (point.address.field for point in read.points)
            self._publish(read, [raw[f.offset - read.offset : f.end - read.offset] for f in fields])

    def _publish(self, read: Read, values: Sequence[bytes]) -> None:
        self.problems.pop(read, None)
        now = self._context.registry.now()
        if self.scan.is_started:
            self._context.registry.publish(
                [_decode(*pair, now) for pair in zip(read.points, values, strict=True)]
            )

    def _failed(self, read: Read, error: EasyError) -> None:
        if self.problems.get(read) != str(error):
            self._warn(f"cannot read {read.points[0].tag.name}: {error}")
        self.problems[read] = str(error)
        tags = [point.tag for point in read.points]
        if isinstance(error, Refusal):
            self._context.registry.mark(tags, Flag.INVALID)
        elif self.scan.is_started:
            mark_lost(self._context.registry, tags)

    def _warn(self, message: str) -> None:
        self._context.channel.events.warn(f"station {self._station.number}: {message}")


def _decode(point: Point, raw: bytes, now: int) -> Change:
    try:
        return to_change(point, point.address.decode(raw), now)
    except EasyError:
        return point.tag, Sample(None, Flag.INVALID, now)
