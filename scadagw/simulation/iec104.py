"""The stations of an `iec104-client` driver, or the partner of a Sinaut line."""

from collections.abc import Mapping

from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.types import Family
from scadagw.simulation.device import Span, name_stations
from scadagw.simulation.served import Point, ServedDevice
from scadagw.tags.binding import Binding
from scadagw.tags.tag import TagType

_TAG_TYPES = {
    **dict.fromkeys(
        (types.SINGLE, types.SINGLE_COMMAND, types.DOUBLE_COMMAND, types.STEP_COMMAND), TagType.BOOL
    ),
    **dict.fromkeys((types.DOUBLE, types.PROTECTION), TagType.DOUBLE_BIT),
    **dict.fromkeys((types.NORMALISED, types.BARE_NORMALISED, types.NORMALISED_COMMAND), TagType.FLOAT),
    **dict.fromkeys((types.FLOAT, types.FLOAT_COMMAND), TagType.FLOAT),
}
_MEASURED = (types.NORMALISED, types.BARE_NORMALISED, types.SCALED, types.FLOAT, types.COUNTER)
_TAP_POSITIONS = Span(1, 19, is_whole=True)


class Iec104Device(ServedDevice[Iec104Settings, Iec104Address]):
    def describe(self) -> str:
        return f"IEC 104, {self.config.settings.dialect} dialect, {name_stations(self._stations())}"

    def serving_table(self) -> Mapping[str, object]:
        client = self.config.settings
        table: dict[str, object] = {
            "type": "iec104-server",
            "dialect": client.dialect,
            "station": client.station,
            "originator": client.originator,
            "timezone": str(client.timezone),
            "t1": f"{client.t1}s",
            # Neither end may wait for more frames than the other will send.
            "k": max(client.k, client.w),
            "w": min(client.k, client.w),
            "first_send_number": client.first_receive_number,
            "first_receive_number": client.first_send_number,
        }
        # A Sinaut line reports to its partner too, and this one has no use for those values.
        return table | {"report_unknown_addresses": False} if client.is_sinaut else table

    def point_of(self, binding: Binding[Iec104Address]) -> Point:
        asdu_type, ioa = binding.address.type, binding.address.ioa
        settings, family = self.config.settings, asdu_type.family
        station = settings.station if binding.station is None else binding.station
        key = station, ioa, family if asdu_type.is_command or settings.is_sinaut else None
        # A command type with no time tag takes commands both with and without.
        served = types.UNTAGGED[family] if asdu_type.is_command else asdu_type
        cell = f"{served.name} {ioa} station={station}"
        return Point(key, cell, _type_of(family), names_coil=family is not types.SINGLE_COMMAND)

    def carries_value(self, binding: Binding[Iec104Address]) -> bool:
        return binding.address.options.field == "value"

    def span(self, binding: Binding[Iec104Address]) -> Span | None:
        family, extent = binding.address.type.family, self.config.type.extent(binding.address)
        if extent is None or family not in _MEASURED:
            return _TAP_POSITIONS if family is types.STEP else None
        return Span(extent.low, extent.high, _type_of(family) is TagType.INT, family is types.COUNTER)

    def _stations(self) -> set[int]:
        return set(self.config.settings.of_stations(binding.station for binding in self.bindings))


def _type_of(family: Family) -> TagType:
    return _TAG_TYPES.get(family, TagType.INT)
