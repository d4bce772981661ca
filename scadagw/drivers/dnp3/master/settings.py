"""The keys of a `dnp3-master` driver."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

from attrs import evolve, frozen

from scadagw.config import readers
from scadagw.config.readers import boolean, duration, or_never
from scadagw.config.settings import Overrides, Scope, setting
from scadagw.drivers.dnp3.address import control_mode
from scadagw.drivers.dnp3.settings import LinkSettings, link_address


@frozen(kw_only=True, slots=False)
class StationSettings(LinkSettings):
    """What may differ from one outstation to another."""

    scan: float | None = setting(or_never(duration), 1, "How often to poll for events.")
    integrity: float | None = setting(
        or_never(duration), 600, "How often to read everything, besides at the start and after a restart."
    )
    unsolicited: bool = setting(boolean, True, "Enable unsolicited responses after the start-up poll.")
    link_reset: bool = setting(boolean, False, "Begin with a link reset, for outstations that wait for one.")
    retries: int = setting(
        readers.integer(0, 100), 1, "Polls that may go unanswered before the station is lost."
    )
    max_backoff: float = setting(duration, 60, "The longest wait between tries of a lost station.")
    control: str = setting(control_mode, "select", "How to send commands, where a cell does not say.")
    time_sync: str = setting(
        readers.choice("never", "lan", "serial", "write"),
        "never",
        "How to set its clock when it asks: by recorded time, by delay measurement, or by a bare write.",
    )
    time_sync_period: float | None = setting(or_never(duration), None, "Also set its clock this often.")
    freeze_period: float | None = setting(or_never(duration), None, "Freeze its counters this often.")


@frozen(kw_only=True, slots=False)
class MasterSettings(StationSettings):
    station: int | None = setting(link_address, None, "The outstation of the cells that name none.")
    poll_delay: float = setting(
        readers.delay, 0, "The pause between one poll and the next, on the whole line."
    )
    stations: Mapping[int, Mapping[str, Any]] = setting(
        Overrides(link_address, StationSettings), MappingProxyType({}), "What differs for one outstation."
    )

    def check(self, scope: Scope) -> None:
        for table in [{}, *self.stations.values()]:
            if table.get("time_sync", self.time_sync) == "never" and "time_sync_period" in table:
                scope.error(
                    "stations", "`time_sync_period` has no effect", "set `time_sync` for that station"
                )
        if all(table.get("time_sync", self.time_sync) == "never" for table in [{}, *self.stations.values()]):
            scope.refuse_unused(["time_sync_period"], "`time_sync`")

    def of_stations(self, named_in_cells: Iterable[int | None]) -> dict[int, StationSettings]:
        addresses = sorted(a for a in {self.station, *self.stations, *named_in_cells} if a is not None)
        return {address: evolve(self, **self.stations.get(address, {})) for address in addresses}

    def prefix(self, address: int) -> str:
        """What sets a station's status tags apart."""
        return "" if address == self.station else f"Station.{address}"
