"""Mistakes in a master that no single cell or key shows."""

from typing import Any

from scadagw.drivers.context import DriverConfig
from scadagw.drivers.dnp3.address import Dnp3Address, PointAddress
from scadagw.drivers.dnp3.master.commands import is_output
from scadagw.drivers.dnp3.master.settings import MasterSettings
from scadagw.drivers.dnp3.settings import check_station
from scadagw.drivers.dnp3.wire.application import Qualifier
from scadagw.drivers.routing import check_inversion
from scadagw.tags.binding import Binding

Config = DriverConfig[MasterSettings, Dnp3Address]

_HIGHEST_INDEX: dict[int | None, int] = {
    Qualifier.RANGE8: 255,
    Qualifier.LIST8: 255,
    Qualifier.COUNT8: 254,
    Qualifier.COUNT16: 65534,
}


def check_master(config: Config) -> None:
    named = [binding.station for binding in config.bindings]
    stations = config.settings.of_stations(named)
    if (
        config.settings.station is None
        and (None in named or not stations)
        and "station" not in config.scope.table
    ):
        config.scope.error(None, f"[drivers.{config.name}] has no 'station'", "add the outstation's address")
    if any(address == settings.master for address, settings in stations.items()):
        config.scope.error("master", "the master and a station have the same address", "change one")
    event_variations: dict[tuple[object, ...], int] = {}
    for binding in config.bindings:
        check_station(config, binding)
        check_inversion(config, binding)
        if binding.carries_commands and not is_output(binding):
            mend = "give it a BO or AO address with use=command, or set `access` to r"
            config.error(binding, f"{binding.written!r} takes no commands", mend)
        if isinstance(binding.address, PointAddress):
            _check_point(config, binding, binding.address, event_variations)
        else:
            config.refuse_option(binding, "scan", "every response carries the indications")


def _check_point(
    config: Config,
    binding: Binding[Any],
    address: PointAddress,
    event_variations: dict[tuple[object, ...], int],
) -> None:
    options = address.options
    if address.index > _HIGHEST_INDEX.get(options.qualifier, address.index):
        config.error(binding, f"index {address.index} does not fit that qualifier", "use qualifier=01 or 28")
    if (options.control or options.command_variation) and not binding.carries_commands:
        config.error(
            binding, f"{binding.written!r} says how to command, and takes no commands", "set `access`"
        )
    if not binding.is_read and (
        options.variation or options.event_variation or options.event_class is not None
    ):
        config.error(binding, f"{binding.written!r} says how to read, and is not read", "remove that option")
    if options.event_variation:
        station = config.settings.station if binding.station is None else binding.station
        first = event_variations.setdefault((station, address.kind), options.event_variation)
        if first != options.event_variation:
            problem = f"all {address.kind.name} events are asked for at once, already as variation {first}"
            config.error(binding, problem, f"use event_variation={first}")
