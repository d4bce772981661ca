"""Packs tags into as few read requests as the PLC's PDU allows."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain, compress

from attrs import Factory, define

from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.wire import pdu
from scadagw.tags.binding import Binding

Point = Binding[S7Address]


@define(eq=False)
class Block:
    """One item of a request. It holds each of its points whole, so that no number can tear."""

    item: pdu.Item
    points: Sequence[Point]
    last_read: bytes | None = None
    _holders: list[tuple[Point, ...]] = Factory(list)  # of each byte

    @classmethod
    def around(cls, points: Sequence[Point]) -> "Block":
        first = points[0].address
        size = max(point.address.end for point in points) - first.start
        return cls(pdu.Item(first.area, first.db, first.start, size), points)

    def changed_points(self, raw: bytes, last: bytes) -> list[Point]:
        """The work is in line with the changes, not with the points."""
        base, holders = self.item.start, self._holders or self._find_holders()
        flipped = (int.from_bytes(raw) ^ int.from_bytes(last)).to_bytes(len(raw))
        return [
            point
            for point in dict.fromkeys(chain.from_iterable(compress(holders, flipped)))
            # A double-bit is its bit and the next.
            if (address := point.address).bit is None or flipped[address.start - base] >> address.bit & 3
        ]

    def _find_holders(self) -> list[tuple[Point, ...]]:
        holders = self._holders = [()] * self.item.size
        for point in self.points:
            alone = (point,)
            for at in range(point.address.start - self.item.start, point.address.end - self.item.start):
                holders[at] += alone
        return holders


class Request:
    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.items = [block.item for block in blocks]
        self.parameters = pdu.encode_items(pdu.Function.READ, self.items)


def plan(points: Iterable[Point], pdu_size: int, *, merge: bool = True) -> list[Request]:
    """Fill each request in address order. Without `merge`, each point is an item of its own."""
    drafts = [_Draft(pdu_size, merge)]
    for point in sorted(points, key=lambda p: (p.address.area, p.address.db, p.address.start)):
        if not drafts[-1].try_add(point):
            drafts.append(_Draft(pdu_size, merge))
            drafts[-1].try_add(point)
    return [Request(draft.blocks(draft.cuts)) for draft in drafts if draft.points]


class _Draft:
    """A request being filled. Its items are cut at the widest gaps; narrower gaps are read along."""

    def __init__(self, pdu_size: int, merge: bool) -> None:
        self.points: list[Point] = []
        self.cuts: list[tuple[float, int]] = []  # each item's preceding gap and first point, narrowest first
        self._merge = merge
        self._pdu_size = pdu_size
        self._max_items = min(pdu.MAX_ITEMS, (pdu_size - pdu.READ_JOB_OVERHEAD) // pdu.ITEM_ADDRESS_SIZE)
        self._reply_size: float = pdu.READ_REPLY_OVERHEAD  # without fill bytes
        self._end = 0

    def try_add(self, point: Point) -> bool:
        address, cuts = point.address, self.cuts
        gap = self._gap_before(address)
        if gap <= pdu.DATA_HEADER_SIZE:
            end = max(self._end, address.end)
            size = self._reply_size + end - self._end
        else:
            end = address.end
            size = self._reply_size + pdu.DATA_HEADER_SIZE + end - address.start
            cuts = sorted([*cuts, (gap, len(self.points))])
            if len(cuts) > self._max_items:
                size += cuts.pop(0)[0] - pdu.DATA_HEADER_SIZE
        self.points.append(point)
        if size > self._pdu_size or (
            size + len(cuts) > self._pdu_size and size + self._fill(cuts) > self._pdu_size
        ):
            self.points.pop()
            return False
        self.cuts, self._reply_size, self._end = cuts, size, end
        return True

    def blocks(self, cuts: list[tuple[float, int]]) -> list[Block]:
        firsts = sorted(first for _, first in cuts)
        return [Block.around(self.points[a:b]) for a, b in zip(firsts, [*firsts[1:], None], strict=True)]

    def _gap_before(self, address: S7Address) -> float:
        if not self.points or not self._merge:
            return math.inf
        previous = self.points[-1].address
        return (
            address.start - self._end
            if (previous.area, previous.db) == (address.area, address.db)
            else math.inf
        )

    def _fill(self, cuts: list[tuple[float, int]]) -> int:
        return sum(block.item.size % 2 for block in self.blocks(cuts)[:-1]) if len(cuts) > 1 else 0
