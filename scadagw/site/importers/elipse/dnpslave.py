"""The DNP3 Slave driver's tags, as an outstation's."""

import re
from collections.abc import Sequence
from contextlib import suppress

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Place
from scadagw.site.importers.draft import Draft, Remark, address
from scadagw.site.importers.elipse.special import Status
from scadagw.site.importers.elipse.table import Entry, Tag
from scadagw.site.importers.elipse.translator import Options, Translator
from scadagw.tags.tag import Access, TagType

_ON_OFF, _ALL_EVENTS, _STATISTICS, _EVERY_WRITE = 999, 50, -13, 100
_RELAY, _SET_POINT = 12, 41
_USUAL_STATION = 10

_LINK = dict(enumerate(["FramesSent", "Unanswered", "BadFrames", "SendErrors", "Retries"], 1))
_BY_FUNCTION = {
    -20: Status("IO.Session.Enabled", Access.READ_WRITE, "it covers all of the master's connections"),
    -21: Status("IO.Session.Active", difference="it is true while active, not while inactive"),
    -30: Status("IO.InvalidatePoints", Access.READ_WRITE, "it holds until it is set false"),
    -42: Status("IO.ForceEvents", Access.WRITE, 'it takes the kinds as text, such as "BI AI"'),
}
_TYPES = {
    **dict.fromkeys((1, 2, 10, 11, _RELAY), TagType.BOOL),
    **dict.fromkeys((3, 4), TagType.DOUBLE_BIT),
    **dict.fromkeys((20, 21, 22, 23, 30, 31, 32, 33, 40, _SET_POINT, 42), TagType.INT),
    **dict.fromkeys((110, 111), TagType.TEXT),
}
_FIRST_FLOAT_VARIATION = {30: 5, 31: 7, 32: 5, 33: 5, 40: 3, _SET_POINT: 3, 42: 5}
_DEADBAND = re.compile(r"DB(R?):(?:BSTR|([0-9.,]+)([%A]))")
_station = readers.integer(0, 65519)


class DnpSlave(Translator):
    driver_name = "scada"
    driver_type = "dnp3-outstation"

    def __init__(self, draft: Draft, header: Place, options: Options) -> None:
        super().__init__(draft, header, options)
        self._outputs: dict[tuple[object, ...], tuple[Entry, TagType]] = {}

    def own_status(self, entry: Entry) -> Status | None:
        n1, function, _, n4 = entry.numbers
        if n1 == _ON_OFF:
            return Status("IO.WorkOnline", Access.READ_WRITE)
        if function == _STATISTICS and n4 in _LINK:
            return Status(f"IO.Link.{_LINK[n4]}", difference="it counts all connections")
        if function in (-22, -23):
            raise BadValue("no tag carries events between drivers", "give redundant paths one `queue`")
        if function < 0 and function not in _BY_FUNCTION:
            raise BadValue("no status tag matches this special tag", "see the outstation's status tags")
        return _BY_FUNCTION.get(function)

    def points_of(self, tag: Tag) -> list[Entry]:
        whole = tag.whole()
        if whole.numbers[0] == _ALL_EVENTS:
            raise BadValue("the block of all events does not list its points", "give each point a row")
        if tag.is_block and whole.numbers[2] // 100 not in (_RELAY, _SET_POINT):
            raise BadValue("only a command's block is documented", "give each point a row")
        return [whole]

    def configure(self, entries: Sequence[Entry]) -> None:
        named = set()
        for entry in entries:
            with suppress(BadValue):
                named.add(_station.read(entry.device))
        self.driver.set_medium(self.options.medium, "listen")
        if self.options.station is None:
            station = min(named, default=_USUAL_STATION)
            self.driver.assume("station", station, "the first of My DNP Addresses; see --station")
        else:
            station = self.driver.keys["station"] = self.options.station
        self.driver.set_master(self.options.master, {station, *named}, "the master's address; see --master")
        text = "scripts gave these tags their values; add a driver's column, or publish them to the API"
        self.draft.note(self.driver.place, Remark.CHANGED, text)

    def add_point(self, entry: Entry) -> None:
        entry.require("N2", "N3", "N4")
        n1, function, n3, index = entry.numbers
        group, variation = divmod(n3, 100)
        if group not in _TYPES:
            raise BadValue(
                f"object {group} is not a point", "the outstation needs no tag for it, or lacks it"
            )
        is_float = variation >= _FIRST_FLOAT_VARIATION.get(group, 100)
        tag_type = TagType.FLOAT if is_float else _TYPES[group]
        station = _station.read(entry.device) if entry.device else self.driver.keys["station"]
        options: dict[str, object] = {"station": None if station == self.driver.keys["station"] else station}
        if group not in (_RELAY, _SET_POINT):
            # AllowWrite let a script set the value. It never let a master command the point.
            options |= _deadband(entry, tag_type)
            cell = address(f"{n1}.{function}.{n3}.{index}", entry.scaling, **options)
            self.add_row(entry, tag_type, cell, Access.READ)
            return
        if not 2 <= function <= 6:
            raise BadValue(f"function {function} is not a command", "use 2 to 6")
        first, first_type = self._outputs.setdefault((station, group, index), (entry, tag_type))
        if (first_type, first.scaling) != (tag_type, entry.scaling):
            problem = f"line {first.place.line} takes this output's commands, with another type or scaling"
            raise BadValue(problem, "keep the row that the master uses")
        if first is not entry:
            text = f"the tag of line {first.place.line} takes all of this output's commands"
            self.draft.note(entry.place, Remark.CHANGED, text, entry.name)
            return
        cell = address(
            f"{'BO' if group == _RELAY else 'AO'} {index}", entry.scaling, use="command", **options
        )
        self.add_row(entry, tag_type, cell, Access.WRITE)
        reason = "a tag with no device would report success; remove this once each command has one"
        self.driver.assume("commands", "deny", reason)


def _deadband(entry: Entry, tag_type: TagType) -> dict[str, object]:
    if not entry.item or not tag_type.is_number or entry.numbers[0] >= _EVERY_WRITE:
        return {}
    match = _DEADBAND.fullmatch("".join(entry.item.upper().split()))
    if match is None:
        raise BadValue(f"Item: {entry.item!r} is not a dead band", "write DB:3%, DBR:3A or DB:BSTR")
    is_relative, size, unit = match.groups()
    if size is None:
        return {"events": "bits"}
    amount = readers.number.read(size)
    deadband = f"{amount}%" if unit == "%" else amount * abs(entry.scaling.scale)
    return {"deadband": deadband, "hold": None if is_relative else "true"}
