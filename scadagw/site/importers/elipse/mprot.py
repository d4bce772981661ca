"""The M-Prot driver's tags, as an S7 driver's."""

import re
from collections.abc import Sequence
from contextlib import suppress

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.site.importers.draft import Remark
from scadagw.site.importers.elipse.table import Entry
from scadagw.site.importers.elipse.translator import Translator
from scadagw.tags.tag import TagType

NETWORKS = ("iso-tcp", "cp243", "ppi", "mpi", "ibhlink")

_BUSES = NETWORKS[2:]
_USUAL_STATION = 2
_DEFAULT, _BOOL, _DWORD, _STRING = 0, 1, 5, 8
_TIMERS, _DB, _EVENTS = 5, 9, 90
_ANALOG_AREAS, _NUMBERED_AREAS = (2, 3), (4, _TIMERS, 10)
# In bytes. Any other type's is not documented.
_SIZES = {2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 12: 2}
_WIDTHS = {"B": 1, "W": 2, "D": 4, "F": 4, "S5T": 2}
_TYPES = {_BOOL: TagType.BOOL, 7: TagType.FLOAT, _STRING: TagType.TEXT, 12: TagType.FLOAT}
_GUESSES = {
    _DWORD: "a DWORD is unsigned; if it was signed, give it as=dint",
    _STRING: "the string holds 254 characters; if the dialog listed another length, add it, as in [25]",
}
_TIMER_GUESS = "a timer is in seconds, or on an S7-200 in counts; the manual gives no unit"
_SYMBOL_TYPES = {"F": TagType.FLOAT, "S5T": TagType.FLOAT, "S": TagType.TEXT}
_SYMBOL = re.compile(
    r"(?:(?P<station>[0-9]{1,9}):)?"
    r"(?P<head>(?:DB[0-9]+[.:](?:DB|D(?=[A-Z]))?|(?P<area>SM|AI|AQ|HC|[SCTIQMV]))(?P<width>S5T|[XBWDFS])?)"
    r"(?P<offset>[0-9]{1,9})(?P<tail>(?P<bit>\.[0-9]+)|\[[0-9]+\])?"
)
_station = readers.integer(0, 126)


class MProt(Translator):
    driver_name = "plc"
    driver_type = "s7"

    def configure(self, entries: Sequence[Entry]) -> None:
        driver, stations = self.driver, set()
        for entry in entries:
            with suppress(BadValue):
                stations.add(_station_of(entry))
        if self.options.network:
            driver.keys["network"] = self.options.network
        elif stations - {0}:
            driver.assume("network", "mpi", "the tags name stations, so they are on a bus; see --network")
        else:
            driver.assume("network", "iso-tcp", "no tag names a station; see --network")
        network = driver.keys["network"]
        driver.set_medium(self.options.medium, "serial" if network in ("ppi", "mpi") else "connect")
        if network == "iso-tcp":
            driver.assume("slot", 2, "that of an S7-300, in rack 0; an S7-1200's is 1")
        if self.options.station:
            driver.keys["station"] = self.options.station
        elif network in _BUSES and 0 in stations:
            driver.assume("station", _USUAL_STATION, "the Default Slave Address; see --station")

    def add_point(self, entry: Entry) -> None:
        station = _station_of(entry)
        is_guessed = not station and "station" in self.driver.assumed
        doubt = "its station is a guess; give --station" if is_guessed else None
        if entry.item:
            self._add_symbolic(entry, station, doubt)
        else:
            self._add_numeric(entry, station, doubt)

    def _add_symbolic(self, entry: Entry, station: int, doubt: str | None) -> None:
        symbol = _symbol(entry)
        width, is_numbered = symbol["width"], symbol["area"] in ("C", "T", "HC")
        step = 1 if is_numbered else None if symbol["bit"] else _WIDTHS.get(width)
        written = f"{symbol['head']}{_offset(entry, int(symbol['offset']), step)}{symbol['tail'] or ''}"
        tag_type = TagType.FLOAT if symbol["area"] == "T" else _SYMBOL_TYPES.get(width, TagType.INT)
        if not (width or symbol["bit"] or is_numbered or symbol["area"] in ("AI", "AQ")):
            doubt = self._assume_byte(entry)
        # On a float tag, which a scaled one is, a double word would be taken for a REAL.
        kept = "dword" if width == "D" and not symbol["bit"] else None
        if guess := _TIMER_GUESS if symbol["area"] == "T" else kept and _GUESSES[_DWORD]:
            self.draft.note(entry.place, Remark.ASSUMED, guess, entry.name)
        tag_type = TagType.BOOL if symbol["bit"] else tag_type
        self.add_polled(entry, tag_type, written, doubt, as_=kept, station=station or None)

    def _add_numeric(self, entry: Entry, station: int, doubt: str | None) -> None:
        entry.require("N2")
        _, kind, db, offset = entry.numbers
        data_type, area = divmod(kind, 100)
        tag_type = TagType.FLOAT if area == _TIMERS else _TYPES.get(data_type, TagType.INT)
        if area == _EVENTS:
            if entry.size == 0:
                raise BadValue("the number of values in an event is not known", "give the block's Size")
            written = f"{station}.{kind}.{db}.{entry.index}"
            self.add_polled(entry, tag_type, written, "events are only read", values=entry.size or 1)
            return
        entry.require("N4")
        if data_type == _BOOL:
            raise BadValue("which bit N1 to N4 name is not documented", "give an Item, such as M10.1")
        step = 1 if area in _NUMBERED_AREAS else _SIZES.get(data_type, 2 if area in _ANALOG_AREAS else None)
        written = f"{station}.{kind}.{db if area == _DB else 0}.{_offset(entry, offset, step)}"
        if data_type == _DEFAULT and step is None:
            doubt = self._assume_byte(entry)
        if area == _TIMERS:
            self.draft.note(entry.place, Remark.ASSUMED, _TIMER_GUESS, entry.name)
        if data_type in _GUESSES:
            self.draft.note(entry.place, Remark.ASSUMED, _GUESSES[data_type], entry.name)
        self.add_polled(entry, tag_type, written, doubt)

    def _assume_byte(self, entry: Entry) -> str:
        self.draft.note(entry.place, Remark.ASSUMED, "the area's default type is a byte", entry.name)
        return "their width is a guess; give the type"


def _symbol(entry: Entry) -> re.Match[str]:
    symbol = _SYMBOL.fullmatch(re.sub(r"(?<![0-9])\s+", "", entry.item.upper()))
    if symbol is None:
        raise BadValue(f"Item: {entry.item!r} is not an address", "write one such as DB1:DW20 or M10.1")
    return symbol


def _station_of(entry: Entry) -> int:
    """0 is the driver's default."""
    written = (entry.device.removesuffix(":"), _symbol(entry)["station"] if entry.item else entry.numbers[0])
    named = {_station.read(each) for each in written if each} - {0}
    if len(named) > 1:
        raise BadValue("Device and the address name different stations", "remove one")
    return max(named, default=0)


def _offset(entry: Entry, first: int, step: int | None) -> int:
    if entry.index and step is None:
        raise BadValue("the size of this block's elements is not documented", "give each a row")
    return first + entry.index * (step or 0)
