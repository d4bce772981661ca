"""The Easy driver's tags."""

from collections.abc import Sequence

from attrs import evolve

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.site.importers.draft import Remark
from scadagw.site.importers.elipse.table import Entry
from scadagw.site.importers.elipse.translator import Translator
from scadagw.tags.tag import TagType

_FIRST_COMMAND = 0xC0
_LAST_OBJECT = 5
_MAX_ELEMENTS = 8
_USUAL_STATION = 1
_station = readers.integer(1, 15)


class Easy(Translator):
    """`station` is the Default Slave Address, which overrides N1; or 0, if that option was off."""

    driver_name = "easy"
    driver_type = "easy"

    def configure(self, entries: Sequence[Entry]) -> None:
        self.driver.set_medium(self.options.medium, "serial")
        if self.options.station is None:
            self.driver.assume("station", _USUAL_STATION, "the Default Slave Address; see --station")
        elif self.options.station:
            self.driver.keys["station"] = self.options.station

    def add_point(self, entry: Entry) -> None:
        n1, kind, offset, _ = entry.numbers
        if entry.item:
            raise BadValue("the Easy driver takes no Item", "give N1 to N3 alone")
        entry.require("N2")
        station, doubt = 0, None
        if self.options.station == 0:
            station = _station.read(n1)
        elif self.options.station is None and n1 > _USUAL_STATION:
            station = n1
            doubt = "by default Elipse ignored N1; give --station, as 0 if it did not"
            self.draft.note(entry.place, Remark.ASSUMED, "N1 is its relay; see --station", entry.name)
        if kind >= _FIRST_COMMAND and not entry.index:
            self.add_polled(evolve(entry, may_read=False), TagType.BOOL, f"{station}.{kind:X}h", doubt)
        elif not 0 <= kind <= _LAST_OBJECT:
            raise BadValue(f"N2: {kind} is no object or command", "write hexadecimal with an h, as in C0h")
        elif entry.index >= _MAX_ELEMENTS:
            raise BadValue(f"Elipse ignored a block's elements after {_MAX_ELEMENTS}", "start another block")
        else:
            entry.require("N3")
            self.add_polled(entry, TagType.INT, f"{station}.{kind:02X}h.{offset + entry.index:02X}h", doubt)
