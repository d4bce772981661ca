"""Data arrays, and the moves that make two of their elements one."""

from collections import Counter
from typing import NamedTuple

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.site.importers.draft import Draft, Remark
from scadagw.site.importers.fieldserver.sections import Names, Sections
from scadagw.site.importers.records import Record, folded

MAX_LENGTH = 10_000

length = readers.integer(1, MAX_LENGTH)
_offset = readers.integer(0, MAX_LENGTH - 1)
_PACKED = ("packedbit", "packedbyte", "swappedbyte")


@frozen(eq=False)
class Array:
    name: str
    format: str
    length: int

    @property
    def is_packed(self) -> bool:
        """Whether an offset counts other units for a row of bits than for a row of words."""
        return self.format in _PACKED


class Element(NamedTuple):
    array: Array
    offset: int

    def __str__(self) -> str:
        return f"{self.array.name}.{self.offset}"


class Arrays:
    def __init__(self, draft: Draft, sections: Sections) -> None:
        self.names: Names[Array] = Names("Data_Array_Name")
        self._sources: dict[Element, Element] = {}
        for record in sections["Data_Arrays"]:
            with draft.carrying(record.place):
                name, data_format = (
                    self.names.declare(record),
                    folded(record.need("Data_Format", readers.text)),
                )
                self.names.define(name, Array(name, data_format, record.need("Data_Array_Length", length)))
        self._follow_moves(draft, sections["Moves"])

    def elements(
        self, record: Record, count: int, array: str = "Data_Array_Name", offset: str = "Data_Array_Offset"
    ) -> list[Element]:
        found, first = self.names.named_in(record, array), record.get(offset, _offset, 0)
        if first + count > found.length * (16 if found.is_packed else 1):
            raise BadValue(f"it runs past the end of {found.name}", "check its offset and its length")
        return [Element(found, first + n) for n in range(count)]

    def origin(self, element: Element) -> Element:
        """The element that this one is a copy of, or itself."""
        while element in self._sources:
            element = self._sources[element]
        return element

    def _follow_moves(self, draft: Draft, records: list[Record]) -> None:
        moves = []
        for record in records:
            with draft.carrying(record.place):
                moves.append((record.place, self._read_move(record)))
        writers = Counter(target for _, pairs in moves for _, target in pairs)
        for place, pairs in moves:
            for source, target in pairs:
                if writers[target] > 1:
                    draft.note(place, Remark.LEFT_OUT, "another move has the same target", str(target))
                elif self.origin(source) != target:
                    self._sources[target] = source

    def _read_move(self, record: Record) -> list[tuple[Element, Element]]:
        record.require_sound()
        mend = "use a cell's `scale`, or a script on the API"
        if folded(record.text("Function")) != "moveonly" or record.text("Conditional_Data_Array"):
            raise BadValue("only a Move_Only with no condition is followed", mend)
        count = record.get("Length", length, 1)
        sources = self.elements(record, count, "Source_Data_Array", "Source_Offset")
        targets = self.elements(record, count, "Target_Data_Array", "Target_Offset")
        if sources[0].array.format != targets[0].array.format or sources[0].array.is_packed:
            raise BadValue("this move converts or packs its values", mend)
        return list(zip(sources, targets, strict=True))
