"""The outstations of a `dnp3-master` driver."""

from collections.abc import Mapping

from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import Dnp3Address, IndicationAddress, PointAddress
from scadagw.drivers.dnp3.master.settings import MasterSettings, StationSettings
from scadagw.drivers.dnp3.wire.application import IIN
from scadagw.drivers.dnp3.wire.objects import VARIATIONS
from scadagw.simulation.device import Span, name_stations
from scadagw.simulation.served import Point, ServedDevice
from scadagw.tags.binding import Binding
from scadagw.tags.scaling import EXTENTS
from scadagw.tags.tag import TagType

_FIXED_TYPES = {
    kinds.BI: TagType.BOOL,
    kinds.BO: TagType.BOOL,
    kinds.DBI: TagType.DOUBLE_BIT,
    kinds.CI: TagType.INT,
    kinds.FCI: TagType.INT,
    kinds.AO: TagType.FLOAT,
    kinds.STR: TagType.TEXT,
}
# Outputs have no events by default, and a commanded value would not show until the next integrity poll.
_OUTPUT_OPTIONS = {kinds.BO: "class=1", kinds.AO: "class=2 variation=4 event_variation=8"}
_SWITCHABLE = IIN.LOCAL | IIN.TROUBLE | IIN.BAD_CONFIG


class Dnp3Device(ServedDevice[MasterSettings, Dnp3Address]):
    @property
    def transport(self) -> str:
        return self.config.channel.transport

    def describe(self) -> str:
        return f"DNP3, {name_stations(self._stations())}, master {self.config.settings.master}"

    def serving_table(self) -> Mapping[str, object]:
        stations = {
            address: {
                "master": settings.master,
                "unsolicited": settings.unsolicited,
                "timezone": settings.timezone and str(settings.timezone),
            }
            for address, settings in self._stations().items()
        }
        return {"type": "dnp3-outstation", "station": min(stations), "stations": stations}

    def point_of(self, binding: Binding[Dnp3Address]) -> Point | None:
        address = binding.address
        station = self.config.settings.station if binding.station is None else binding.station
        if isinstance(address, IndicationAddress):
            point = Point((station, address.bit), f"{address} station={station}", TagType.BOOL)
            return point if address.bit in _SWITCHABLE else None
        kind, index = address.kind, address.index
        cell = f"{kind.name} {index} station={station} {_OUTPUT_OPTIONS.get(kind, '')}"
        return Point((station, kind, index), cell, _type_of(binding, address), names_coil=kind is kinds.BO)

    def carries_value(self, binding: Binding[Dnp3Address]) -> bool:
        return isinstance(binding.address, IndicationAddress) or binding.address.options.field == "value"

    def span(self, binding: Binding[Dnp3Address]) -> Span | None:
        address = binding.address
        if isinstance(address, IndicationAddress) or address.kind in kinds.OUTPUTS:
            return None
        asked_for = VARIATIONS.get((address.kind.static_group, address.options.variation or 0))
        code = asked_for.code if asked_for else "i" if _type_of(binding, address) is TagType.INT else "f"
        return Span(EXTENTS[code].low, EXTENTS[code].high, code not in "fd", address.kind in kinds.COUNTERS)

    def _stations(self) -> dict[int, StationSettings]:
        return self.config.settings.of_stations(binding.station for binding in self.bindings)


def _type_of(binding: Binding[Dnp3Address], address: PointAddress) -> TagType:
    if address.kind in _FIXED_TYPES:
        return _FIXED_TYPES[address.kind]
    is_raw_count = binding.tag.type is not TagType.FLOAT or abs(binding.scaling.scale) < 1
    return TagType.INT if is_raw_count else TagType.FLOAT
