"""Mistakes in an IEC 104 driver that no single cell or key shows."""

from itertools import combinations
from typing import Any

from scadagw.config.settings import keys
from scadagw.drivers.context import DriverConfig
from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.settings import Iec104Settings, ServingSettings, TakingSettings
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import BROADCAST
from scadagw.drivers.routing import COILS, check_inversion
from scadagw.tags.binding import Binding

Config = DriverConfig[Iec104Settings, Iec104Address]


def check_driver(config: Config) -> None:
    settings, scope = config.settings, config.scope
    if not settings.is_sinaut:
        if config.type.owns_tags:
            scope.refuse_unused([*keys(ServingSettings), "peers"], 'a server, or dialect = "sinaut"')
        else:
            scope.refuse_unused([*keys(TakingSettings), "stations"], 'a client, or dialect = "sinaut"')
        idle = {"sent"} if config.type.owns_tags else {"received", "discarded"}
        for topic in idle & set(settings.debug):
            scope.error(
                "debug", f"a driver of type {config.type.name} logs nothing as {topic!r}", "remove it"
            )
    _check_peers(config)
    claims: dict[tuple[object, ...], Binding[Any]] = {}
    for binding in config.bindings:
        _check_cell(config, binding)
        address, station = binding.address, settings.station if binding.station is None else binding.station
        if binding.is_inbound:
            continue
        # Only Sinaut lets outputs of different types share an address.
        which = address.type.family if settings.is_sinaut or address.type.is_command else None
        for role in [binding.use] if binding.use in COILS else COILS:
            first = claims.setdefault((station, address.ioa, which, role), binding)
            if first is not binding:
                problem = f"the address {address.ioa} already serves {first.tag.name}, at {first.place}"
                config.error(binding, problem, "use another address")


def _check_cell(config: Config, binding: Binding[Iec104Address]) -> None:
    asdu_type, options = binding.address.type, binding.address.options
    check_inversion(config, binding)
    if binding.scaling.invert and asdu_type.family in (types.DOUBLE_COMMAND, types.STEP_COMMAND):
        config.error(binding, f"{asdu_type.name} names its coil, and cannot be inverted", "remove `invert`")
    if binding.station == BROADCAST:
        config.error(binding, "65535 is the broadcast address", "use one up to 65534")
    if binding.carries_values != asdu_type.is_monitor:
        config.error(
            binding, f"{asdu_type.name} cannot have use={binding.use}", "remove `use`, or change the type"
        )
    if binding.is_inbound and (options.group or not options.spontaneous):
        config.error(binding, "`group` and `spontaneous` are for served addresses", "remove them")
    if not binding.is_inbound and (options.field != "value" or options.qualifier is not None):
        config.error(binding, "`field` and `qualifier` are not for served addresses", "remove them")
    if binding.scan and not binding.is_inbound and asdu_type.family not in types.UNTAGGED:
        config.error(binding, f"{asdu_type.name} is only ever an event", "remove `scan`")
    if not options.spontaneous:
        config.refuse_option(binding, "deadband", "the address has no events")
        if asdu_type.family not in types.UNTAGGED:
            config.error(binding, f"{asdu_type.name} is only ever an event", "remove `spontaneous`")


def _check_peers(config: Config) -> None:
    peers, error = config.settings.peers, config.scope.findings.error
    for name, table in peers.items():
        needed, other = ("allow", "connect") if config.channel.listen else ("connect", "allow")
        if other in table or (needed not in table and len(peers) > 1):
            error(
                config.scope.place("peers", name),
                f"the peer {name} cannot be recognised",
                f"give it `{needed}` only",
            )
    if any("connect" in table for table in peers.values()):
        config.scope.refuse_unused(["connect"], "a driver whose peers have no `connect`")
    for (one, first), (another, second) in combinations(peers.items(), 2):
        if "allow" in first and "allow" in second and (both := first["allow"].shared_with(second["allow"])):
            problem = f"the peers {one} and {another} cannot be told apart: both allow {both}"
            error(
                config.scope.place("peers", another), problem, "give each its own `allow`, or its own driver"
            )
