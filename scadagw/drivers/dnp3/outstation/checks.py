"""Mistakes in an outstation that no single cell or key shows."""

from itertools import combinations
from typing import Any

from scadagw.drivers.context import DriverConfig
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import Dnp3Address, IndicationAddress, Options, PointAddress
from scadagw.drivers.dnp3.outstation.controls import takes_commands
from scadagw.drivers.dnp3.outstation.point import choose_variations
from scadagw.drivers.dnp3.outstation.settings import OutstationSettings, associations
from scadagw.drivers.dnp3.outstation.station import serves_values
from scadagw.drivers.dnp3.settings import check_station
from scadagw.drivers.dnp3.wire.application import IIN
from scadagw.drivers.routing import COILS, check_inversion
from scadagw.tags.binding import Binding
from scadagw.tags.scaling import EXTENTS

Config = DriverConfig[OutstationSettings, Dnp3Address]

_DRIVEN_BY_TAGS = IIN.NEED_TIME | IIN.LOCAL | IIN.TROUBLE | IIN.BUSY | IIN.BAD_CONFIG


def check_outstation(config: Config) -> None:
    _check_peers(config)
    claims: dict[tuple[object, ...], Binding[Any]] = {}
    for binding in config.bindings:
        check_station(config, binding)
        check_inversion(config, binding)
        config.refuse_option(binding, "scan", "masters decide when to read")
        address = binding.address
        if not takes_commands(binding):
            config.refuse_option(binding, "pulse", "only BO takes commands")
            if not binding.carries_values:
                config.error(binding, f"{binding.written!r} takes no commands", "use BO or AO")
        if isinstance(address, IndicationAddress):
            if address.bit not in _DRIVEN_BY_TAGS:
                mend = "use need_time, local, trouble, busy or bad_config"
                config.error(binding, f"the outstation sets {address} itself", mend)
            continue
        _check_point(config, binding, address)
        station = config.settings.station if binding.station is None else binding.station
        for role in _roles(binding):
            first = claims.setdefault((station, address.kind, address.index, role), binding)
            if first is not binding:
                problem = (
                    f"{address.kind.name} {address.index} already serves {first.tag.name}, at {first.place}"
                )
                config.error(binding, problem, "use another index, or tell them apart with `use`")


def _roles(binding: Binding[Any]) -> list[object]:
    values = ["value"] if serves_values(binding) else []
    if not takes_commands(binding):
        return [*values]
    return [*values, *([binding.use] if binding.use in COILS else COILS)]


def _check_point(config: Config, binding: Binding[Any], address: PointAddress) -> None:
    options, tag = address.options, binding.tag
    if options.commands_only and not binding.carries_commands:
        config.error(
            binding, f"{binding.written!r} is for commands, and the tag takes none", "set `access` to rw or w"
        )
    if options.events == "bits" and address.kind not in kinds.ANALOG_INPUTS:
        config.error(binding, "events=bits is for analog inputs", "remove it")
    if not binding.carries_values and options != Options() and not options.commands_only:
        config.error(
            binding, f"{binding.written!r} says how to report, and only takes commands", "remove that"
        )
    if options.events != "changes":
        config.refuse_option(binding, "deadband", f"events={options.events} passes every change")
    has_events = address.kind.default_class if options.event_class is None else options.event_class
    if not has_events and not options.hold and binding.deadband:
        config.warn(
            binding, "the deadband filters events, and the point has no class", "add class=2, or remove it"
        )
    if tag.extent is None or not serves_values(binding) or address.kind in kinds.BINARIES:
        return
    static, _ = choose_variations(address.kind, address, tag.type)
    if options.variation or options.event_variation or address.kind in kinds.COUNTERS:
        return
    served = EXTENTS[static.code]
    low, high = sorted(binding.scaling.to_wire(limit, tag.type) for limit in tag.extent[:2])
    # A float source is no wider for being scaled: it never comes near its limits.
    out_of_range = static.is_whole and (low < served.low or high > served.high)
    if out_of_range or (not static.is_whole and tag.extent.bits > served.bits):
        double = 4 if address.kind is kinds.AO else 8 if address.kind is kinds.FAI else 6
        problem = f"the source of {tag.name} is wider than {static!r}"
        config.warn(
            binding, problem, f"add variation={double}, or variation={static.number} if its values fit"
        )


def _check_peers(config: Config) -> None:
    named = (binding.station for binding in config.bindings)
    found = list(associations(config.name, config.settings, named))
    for one, other in combinations(found, 2):
        same_addresses = (one.address, one.settings.master) == (other.address, other.settings.master)
        if same_addresses and (one.allow is None or other.allow is None or one.allow == other.allow):
            problem = f"the peers {one.peer} and {other.peer} cannot be told apart"
            place = config.scope.place("peers", str(other.peer))
            config.scope.findings.error(place, problem, "give each its own `master`, or its own `allow`")
    for association in found:
        if association.allow and config.channel.serial:
            place = config.scope.place("peers", str(association.peer), "allow")
            config.scope.findings.error(place, "a serial line has no IP addresses", "remove `allow`")
        if association.address == association.settings.master:
            config.scope.error("master", "the master and the station have the same address", "change one")
