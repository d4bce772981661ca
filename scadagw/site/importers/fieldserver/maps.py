"""Map descriptors: each ties a run of a node's points to a run of an array."""

from collections.abc import Iterable
from enum import Enum, auto

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Place
from scadagw.site.importers.draft import Draft, Remark
from scadagw.site.importers.fieldserver.arrays import Arrays, Element, length
from scadagw.site.importers.fieldserver.nodes import Node, Nodes
from scadagw.site.importers.fieldserver.sections import SCALE_COLUMNS, interval
from scadagw.site.importers.records import Record, between, folded
from scadagw.tags.scaling import UNSCALED, Scaling

CLASSES = 60
USUAL_SCAN = 2.0

_STATIC = {1: "BI", 10: "BO", 20: "CI", 21: "FCI", 30: "AI", 31: "FAI", 40: "AO"}
_EVENTS = {2: "BI", 22: "CI", 23: "FCI", 32: "AI", 33: "FAI"}
_COMMANDS = {12: "BO", 41: "AO"}
_KINDS = _STATIC | _EVENTS | _COMMANDS
_INSTEAD = {
    **dict.fromkeys((50, 51, 52), "the driver's `time_sync` does that"),
    80: "use IIN cells, or the status tag IO.IIN",
}
_SPECIAL = {"dnpii": "IO.IIN", "dnpstats": "IO.Link and IO.Stats"}


class Function(Enum):
    POLL = auto()
    READ_ONCE = auto()
    WRITE_ON_CHANGE = auto()
    WRITE_CYCLICALLY = auto()
    PASSIVE = auto()


_function = readers.keyed(
    {
        "Rdbc": Function.POLL,
        "Rdb": Function.READ_ONCE,
        "Wrbx": Function.WRITE_ON_CHANGE,
        "Wrbc": Function.WRITE_CYCLICALLY,
        "Passive": Function.PASSIVE,
        "Server": Function.PASSIVE,
    }
)
_field = readers.keyed({"value": None, "flags": "flags", "time1": "time"})
_qualifier = readers.keyed(
    {"zero": "00"}
    | {
        spelling: code
        for code in ("00", "01", "06", "07", "08", "17", "28")
        for spelling in (code, str(int(code)), f"{code}h")
    }
)
_octet = readers.integer(0, 255)
_label = readers.integer(0, 2**31)


@frozen(eq=False, kw_only=True)
class Map:
    """Rows with a `label` in common share a request. A class's row has no elements."""

    place: Place
    name: str
    node: Node
    function: Function
    group: int
    variation: int
    first_index: int
    elements: list[Element]
    field: str | None
    qualifier: str | None
    function_code: int | None
    scan: float
    scaling: Scaling
    labels: frozenset[tuple[str, int]]

    @property
    def kind(self) -> str:
        return _KINDS[self.group]

    @property
    def is_binary(self) -> bool:
        return self.kind in ("BI", "BO") and self.field is None

    @property
    def fits_a_bit(self) -> bool:
        return self.kind in ("BI", "BO", "AI") and self.field is None and self.scaling == UNSCALED

    @property
    def is_event(self) -> bool:
        return self.group in _EVENTS

    @property
    def is_command(self) -> bool:
        return self.group in _COMMANDS

    @property
    def reads(self) -> bool:
        return self.function in (Function.POLL, Function.READ_ONCE)

    @property
    def writes(self) -> bool:
        return self.function in (Function.WRITE_ON_CHANGE, Function.WRITE_CYCLICALLY)


def read_maps(draft: Draft, records: Iterable[Record], nodes: Nodes, arrays: Arrays) -> list[Map]:
    maps = []
    for record in records:
        with draft.carrying(record.place):
            maps.append(read := _read_map(record, nodes, arrays))
            if read.function is Function.POLL and "Scan_Interval" not in record.cells:
                draft.note(record.place, Remark.ASSUMED, f"a Scan_Interval of {USUAL_SCAN:g} s")
    return maps


def _read_map(record: Record, nodes: Nodes, arrays: Arrays) -> Map:
    name = record.text("Map_Descriptor_Name")
    if folded(name) in _SPECIAL:
        raise BadValue(f"{name} has no array here", f"use the status tags {_SPECIAL[folded(name)]}")
    node = nodes.names.named_in(record)
    record.require_sound()
    group = record.need("dnpDataType", _octet)
    if group != CLASSES and group not in _KINDS:
        raise BadValue(f"object {group} is not a point", _INSTEAD.get(group, "check dnpDataType"))
    variation = record.get("dnpDataVari", _octet, 0)
    if group == CLASSES and not 1 <= variation <= 4:
        raise BadValue(f"object 60 has no variation {variation}", "use 1 to 4, for classes 0 to 3")
    if group == 12 and variation > 1:
        raise BadValue("a pattern is not a point", "give each output a row of variation 1")
    if folded(record.text("dnpSubType")) == "combo":
        raise BadValue("Combo builds a command from several elements", "add a tag for this output by hand")
    is_class = group == CLASSES
    limits = [record.get(column, readers.number, 100 * ("High" in column)) for column in SCALE_COLUMNS]
    labels = {(column, record.get(column, _label, 0)) for column in ("dnpAssociate", "dnpMultiMsg")}
    read = Map(
        place=record.place,
        name=name,
        node=node,
        function=record.need("Function", _function),
        group=group,
        variation=variation,
        first_index=0 if is_class else record.need("Address", readers.integer(0, 65535)),
        elements=[] if is_class else arrays.elements(record, record.get("Length", length, 1)),
        field=record.get("dnpSubType", _field, None),
        qualifier=record.get("dnpQualifier", _qualifier, None),
        function_code=record.get("dnpFunction", _octet, None),
        scan=max(record.get("Scan_Interval", interval, USUAL_SCAN), 0.001),
        scaling=between(limits[:2], limits[2:]),
        labels=frozenset(label for label in labels if label[1]),
    )
    if not is_class and read.is_binary and read.scaling != UNSCALED:
        raise BadValue("a binary point cannot be scaled", "add it by hand, with invert=true if that is meant")
    return read
