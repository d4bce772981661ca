"""The rows that meet in an array's element become one tag."""

from collections import Counter
from collections.abc import Iterable

from attrs import evolve

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.site.importers.draft import Draft, Driver, Remark, Row, address
from scadagw.site.importers.fieldserver.arrays import Array, Arrays, Element
from scadagw.site.importers.fieldserver.ends import End, Role
from scadagw.site.importers.records import Record
from scadagw.tags.tag import Access, TagType


def add_tags(draft: Draft, ends: Iterable[End], arrays: Arrays, preloads: Iterable[Record]) -> None:
    meetings = _meetings(draft, list(ends), arrays)
    claims = Counter((end.role, end.point) for met in meetings.values() for end in met)
    rows = {}
    for element, met in meetings.items():
        meeting = _Meeting(draft, element, met)
        # Which of two rows for one output a FieldServer obeyed is not documented.
        contested = [end for end in meeting.of(Role.CONTROL) if claims[end.role, end.point] > 1]
        meeting.leave_out(contested, "another row takes commands for the same point")
        if row := meeting.row():
            draft.add_row(row)
            if not meeting.of(Role.SOURCE, Role.TARGET):
                draft.note(row.place, Remark.CHANGED, "no device gives this value; publish it", row.name)
                rows[element] = row
    for record in preloads:
        with draft.carrying(record.place):
            _preload(record, arrays, rows)


def _meetings(draft: Draft, ends: list[End], arrays: Arrays) -> dict[Element, list[End]]:
    """Each element's ends, with one for each point."""
    widths: dict[Array, set[bool]] = {}
    for end in ends:
        widths.setdefault(end.element.array, set()).add(end.map.is_binary)
    meetings: dict[Element, dict[object, End]] = {}
    for end in sorted(ends, key=lambda end: end.map.place):
        array = end.element.array
        if array.is_packed and len(widths[array]) > 1:
            text = f"{array.name} packs bits into words, which a tag cannot do"
            draft.note(end.map.place, Remark.LEFT_OUT, text)
            continue
        met = meetings.setdefault(arrays.origin(end.element), {})
        # Commands at two scales stay apart, to be left out as rivals.
        slot = end.role, end.point, end.map.scaling if end.map.is_command else None
        first = met.setdefault(slot, end)
        if first.map.scaling != end.map.scaling:
            text = f"its scaling: a point has only one, which is that of line {first.map.place.line}"
            draft.note(end.map.place, Remark.LEFT_OUT, text, str(end.element))
        if more := {key: value for key, value in end.options.items() if first.options.get(key) is None}:
            met[slot] = evolve(first, options={**first.options, **more})
    return {element: list(met.values()) for element, met in meetings.items()}


def _preload(record: Record, arrays: Arrays, memory_tags: dict[Element, Row]) -> None:
    record.require_sound()
    (element,) = arrays.elements(record, 1)
    row = memory_tags.get(arrays.origin(element))
    if row is None:
        raise BadValue(f"{element} is unused, or a device's", "only a memory tag starts with a good value")
    value = record.need("Preload_Data_Value", readers.number)
    if row.type is TagType.INT and value != int(value):
        raise BadValue(f"{element} holds whole numbers", "round the value")
    row.initial = str(bool(value)).lower() if row.type is TagType.BOOL else f"{value:.15g}"


class _Meeting:
    def __init__(self, draft: Draft, element: Element, ends: list[End]) -> None:
        self._draft = draft
        self._element = element
        self._ends = sorted(ends, key=lambda end: end.role.value)

    def of(self, *roles: Role) -> list[End]:
        return [end for end in self._ends if end.role in roles]

    def leave_out(self, ends: list[End], why: str) -> None:
        for end in ends:
            self._ends.remove(end)
            self._draft.note(end.map.place, Remark.LEFT_OUT, why, str(self._element))

    def row(self) -> Row | None:
        self.leave_out(self.of(Role.SOURCE)[1:], "another row already reads into this element")
        self._settle_target()
        if not self._ends:
            return None
        tag_type = self._settle_type()
        source, target = self.of(Role.SOURCE), self.of(Role.TARGET)
        if not target:
            self.leave_out(self.of(Role.CONTROL), "no write that was carried over takes this command on")
        elif not source:
            self.leave_out(self.of(Role.SERVED), "it would echo the last command; read the output's status")
        if not self._ends:
            return None
        access = Access.READ if not target else Access.READ_WRITE if source else Access.WRITE
        cells: dict[Driver, list[str]] = {}
        for end in self._ends:
            cells.setdefault(end.driver, []).append(_address(end, access))
        return Row(
            place=(target or self._ends)[0].map.place,
            name=str(self._element),
            type=tag_type,
            access=access,
            description=" / ".join(dict.fromkeys(end.map.name for end in self._ends if end.map.name)),
            cells={driver: " | ".join(addresses) for driver, addresses in cells.items()},
        )

    def _settle_target(self) -> None:
        targets, sources = self.of(Role.TARGET), self.of(Role.SOURCE)
        if len(targets) > 1:
            self.leave_out(targets, "several rows write this element, and a command goes to one output")
        elif targets and sources and targets[0].driver is not sources[0].driver:
            self.leave_out(targets, "it is read on one connection and written on another")
        elif targets and sources and targets[0].point != sources[0].point and not self.of(Role.CONTROL):
            self.leave_out(targets, "it copies one point to another, and a value never starts a command")

    def _settle_type(self) -> TagType:
        first, data_format = self._ends[0].map, self._element.array.format
        if first.is_binary or (data_format == "bit" and first.fits_a_bit):
            tag_type = TagType.BOOL
            misfits = [end for end in self._ends if not end.map.fits_a_bit]
        else:
            tag_type = TagType.FLOAT if data_format == "float" and not first.field else TagType.INT
            misfits = [end for end in self._ends if end.map.is_binary]
        self.leave_out(misfits, f"this kind of point cannot carry a tag of type {tag_type}")
        return tag_type


def _address(end: End, access: Access) -> str:
    options = dict(end.options)
    if end.role in (Role.TARGET, Role.CONTROL):
        options = {"use": "command"} | options
    elif end.map.kind in ("BO", "AO") or (access.writable and end.role is Role.SOURCE):
        # Said even of a read-only tag, so that widening its access opens no output that was only read.
        options = {"use": "status"} | options
    if end.role is Role.SERVED:
        # A FieldServer's default variation is 1, and it has no events unless a row asks for them.
        options["class_"] = options["class_"] or 0
        if not options.get("event_variation"):
            options["variation"] = options.get("variation") or 1
    return address(f"{end.map.kind} {end.index}", end.map.scaling, **options)
