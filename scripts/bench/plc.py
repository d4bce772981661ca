"""Mixed tags in the data blocks of the C snap7 server."""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scripts.bench.checks import expect
from scripts.bench.rig import Rig
from scripts.bench.signals import Signals
from tests.interop import support
from tests.support.ports import free_port

PDU_SIZE = 480


class Kind(NamedTuple):
    tag_type: str
    address: str
    pys7_address: str
    dnp3: str
    layout: str


REAL = Kind("float", "DB{db}.DBF{at}", "DB{db},R{at}", "AI", ">f")
INT = Kind("int", "DB{db}.DBW{at} as=int", "DB{db},I{at}", "AI", ">h")
DWORD = Kind("int", "DB{db}.DBD{at}", "DB{db},DW{at}", "CI", ">I")
BIT = Kind("bool", "DB{db}.DBX{at}.{bit}", "DB{db},X{at}.{bit}", "BI", "")

# A block is an array of this record, as a PLC program would lay out ten signals of a feeder.
_RECORD = [(REAL, 0, 0), (REAL, 4, 0), (REAL, 8, 0), (DWORD, 12, 0), (INT, 16, 0), (INT, 18, 0)]
_RECORD += [(BIT, 20, bit) for bit in range(4)]
_RECORD_SIZE = 22
TAGS_IN_A_BLOCK = 10_000


class Tag(NamedTuple):
    name: str
    kind: Kind
    db: int
    at: int
    bit: int
    dnp3_index: int

    def spelt(self, form: str) -> str:
        return form.format(db=self.db, at=self.at, bit=self.bit)

    def row(self, *cells: str) -> str:
        return ",".join([self.name, self.kind.tag_type, *cells])

    @property
    def s7_cell(self) -> str:
        return self.spelt(self.kind.address)

    @property
    def dnp3_cell(self) -> str:
        return f"{self.kind.dnp3} {self.dnp3_index}"


def lay_out(how_many: int, in_a_block: int = TAGS_IN_A_BLOCK) -> list[Tag]:
    """At most half are of one DNP3 kind, so 100,000 fit its 65,536 indexes."""
    tags = []
    served: Counter[str] = Counter()
    for n in range(how_many):
        block, place = divmod(n, in_a_block)
        record, field = divmod(place, len(_RECORD))
        kind, offset, bit = _RECORD[field]
        tags.append(Tag(f"t{n}", kind, block + 1, record * _RECORD_SIZE + offset, bit, served[kind.dnp3]))
        served[kind.dnp3] += 1
    return tags


def served_rows(tags: Sequence[Tag]) -> Iterator[str]:
    """A point list for the drivers `plc` and `scada`."""
    yield "tag,type,plc,scada"
    yield from (tag.row(tag.s7_cell, tag.dnp3_cell) for tag in tags)


class Plc:
    """`values` is what each of `tags` holds."""

    def __init__(self, rig: Rig, tags: Sequence[Tag]) -> None:
        self.tags = tags
        self.values: list[float] = [0] * len(tags)
        self.port = free_port()
        size = max(tag.at for tag in tags) + _RECORD_SIZE
        self._blocks = {db: bytearray(size) for db in range(1, tags[-1].db + 1)}
        self._server = support.Plc(rig, self.port, size, "--dbs", len(self._blocks), "--pdu", PDU_SIZE)
        self._signals = Signals(len(tags))
        self.change(len(tags))

    def change(self, how_many: int) -> list[int]:
        """Gives the numbers of the tags that have changed."""
        changes = self._signals.change(how_many)
        for n, serial, _ in changes:
            self.values[n] = self._store(self.tags[n], self.values[n], serial)
        for db, block in self._blocks.items():
            self._server.tell(f"set {db} 0 {block.hex()}")
        answers = {self._server.until("")[-1] for _ in self._blocks}
        expect(answers == {"ok"}, f"the PLC answered {answers}")
        return [change.point for change in changes]

    def _store(self, tag: Tag, old: float, serial: int) -> float:
        block = self._blocks[tag.db]
        if tag.kind is BIT:
            # They start as a mixture, so that a bit read from its neighbour's place shows.
            value = serial % 2 if serial <= len(self.tags) else int(not old)
            block[tag.at] = block[tag.at] & ~(1 << tag.bit) | value << tag.bit
            return value
        # A prime modulus keeps an INT from coming round to the value that it has.
        number = serial / 4 if tag.kind is REAL else serial % 65_521 - 32_768 if tag.kind is INT else serial
        struct.pack_into(tag.kind.layout, block, tag.at, number)
        return number
