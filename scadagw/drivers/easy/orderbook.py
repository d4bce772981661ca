"""Has the relay gather scattered bytes, so that one read brings what took several."""

from collections.abc import Sequence

from scadagw.drivers.easy.planner import Read
from scadagw.drivers.easy.station import Station
from scadagw.drivers.easy.wire.frames import MAX_DATA, EasyError
from scadagw.drivers.easy.wire.memory import END_OF_BOOK, FIELDS, Object, book_entry

Place = tuple[Object, int]

# The format of an entry is not certain, so the first names a byte whose value is known, and is never 0.
_WITNESS = FIELDS["firmware"]


class OrderBook:
    """It takes over the sparsest `reads` that hold only single bytes, if that saves any."""

    def __init__(self, station: Station, reads: Sequence[Read], capacity: int) -> None:
        self.reads: list[Read] = []
        self._station = station
        self._entries: list[Place] = [(_WITNESS.object, _WITNESS.offset)]
        self._expected: bytes | None = None
        for read in sorted(reads, key=lambda each: len(_places(each))):
            is_bytes = all(point.address.field.size == 1 for point in read.points)
            if (
                is_bytes
                and read.object <= Object.CLOCK
                and len(self._entries) + len(_places(read)) <= capacity
            ):
                self.reads.append(read)
                self._entries += _places(read)
        if len(self.reads) <= len(self._spans()):
            self.reads.clear()

    async def gather(self) -> dict[Place, bytes]:
        """Raises EasyError or Unsent."""
        expected, self._expected = self._expected or await self._write(), None
        raw = b"".join([await self._station.read(Object.SPECIAL, *span) for span in self._spans()])
        if not raw.startswith(expected):
            raise EasyError("it does not hold what was ordered")
        self._expected = expected
        return {place: raw[n : n + 1] for n, place in enumerate(self._entries, start=1)}

    def _spans(self) -> list[tuple[int, int]]:
        size = 1 + len(self._entries)
        return [(at, min(MAX_DATA, size - at)) for at in range(0, size, MAX_DATA)]

    async def _write(self) -> bytes:
        station = self._station
        witness = await station.read(_WITNESS.object, _WITNESS.offset, 1)
        book = b"".join(book_entry(*place) for place in self._entries) + bytes([END_OF_BOOK])
        await station.command("order_book_off")
        for at in range(0, len(book), MAX_DATA):
            await station.write(Object.BOOK, at, book[at : at + MAX_DATA])
        await station.command("order_book_on")
        return bytes([len(self._entries)]) + witness


def _places(read: Read) -> list[Place]:
    return sorted({(read.object, point.address.field.offset) for point in read.points})
