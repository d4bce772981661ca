"""Reads [drivers.NAME]: a type, a channel, and the type's own keys."""

from collections.abc import Mapping
from typing import Any

from attrs import evolve

from scadagw.channel.address import Peer
from scadagw.channel.settings import MEDIA, ChannelSettings
from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Findings, suggest
from scadagw.config.settings import Scope, keys, read_settings
from scadagw.drivers.context import DriverConfig
from scadagw.interfaces import IDriverType
from scadagw.site.tomlfile import parse_toml

# A command must not be able to weaken security, write a file, or change which status tags exist.
_FIXED_KEYS = {
    "tls",
    "allow",
    "traffic_log",
    "traffic_log_limit",
    "modem",
    "start_offline",
    "parallel",
    "extra_connections",
}


def read_driver(
    name: str, scope: Scope, types: Mapping[str, IDriverType], site_name: str
) -> DriverConfig[Any, Any] | None:
    try:
        readers.name.read(name)
    except BadValue as bad:
        scope.error(None, bad.problem, bad.mend)
    written = scope.table.get("type")
    driver_type = types.get(str(written).strip().lower())
    if driver_type is None:
        problem = f"driver {name!r} has no `type`" if written is None else f"unknown type {written!r}"
        scope.error("type", problem, suggest(str(written or ""), sorted(types)))
        # Its own keys cannot be judged, but its channel's can.
        read_settings(ChannelSettings, scope, also_known=scope.table)
        return None
    settings = read_settings(driver_type.settings, scope, also_known=scope.table)
    channel = _read_channel(scope, driver_type, settings)
    return DriverConfig(name, driver_type, settings, channel, [], scope, site_name)


def _read_channel(scope: Scope, driver_type: IDriverType, settings: object) -> ChannelSettings:
    scope = evolve(scope, table={**driver_type.channel_defaults(settings, scope.table), **scope.table})
    channel = read_settings(ChannelSettings, scope, also_known=["type", *keys(driver_type.settings)])
    used = {key: key for key in MEDIA if getattr(channel, key)}
    if channel.transport == "udp":
        used["udp"] = "transport"
    if channel.parallel:
        used["parallel"] = "parallel"
    if channel.extra_connections:
        used["extras"] = "extra_connections"
    for medium in used.keys() - driver_type.media:
        is_main = medium in MEDIA
        mend = f"use {' or '.join(sorted(driver_type.media & set(MEDIA)))}" if is_main else "remove it"
        what = "extra connections" if medium == "extras" else medium
        scope.error(used[medium], f"a driver of type {driver_type.name} cannot use {what}", mend)
    if channel.serial and channel.data_bits != 8:
        scope.error("data_bits", f"{driver_type.name} sends whole bytes", "use 8 data bits")

    def with_ports(addresses: tuple[Peer, ...]) -> tuple[Peer, ...]:
        return tuple(
            Peer(a.host, driver_type.default_port(settings)) if a.port is None else a for a in addresses
        )

    return evolve(channel, connect=with_ports(channel.connect), listen=with_ports(channel.listen))


class ChannelAmendments:
    """Applies lines of TOML to a driver's channel, under the site file's rules. "" unsets a key."""

    def __init__(self, config: DriverConfig[Any, Any]) -> None:
        self._config = config
        self._table = dict(config.scope.table)

    def __call__(self, text: str) -> ChannelSettings:
        findings = Findings()
        scope = parse_toml(text, "command", self._config.scope.folder, findings)
        if scope is not None:
            other_media = set(MEDIA) - {self._config.channel.medium}
            changeable = set(keys(ChannelSettings)) - _FIXED_KEYS - other_media
            for key in scope.table.keys() - changeable:
                scope.error(key, f"{key!r} cannot be changed by a command", suggest(key, sorted(changeable)))
            if not findings.has_errors:
                table = {
                    key: value for key, value in (self._table | dict(scope.table)).items() if value != ""
                }
                settings = _read_channel(evolve(scope, table=table), self._config.type, self._config.settings)
                if not {a.host for a in settings.listen} <= {a.host for a in self._config.channel.listen}:
                    scope.error("listen", "a command cannot open another interface", "change only the port")
                if not findings.has_errors:
                    self._table = table
                    return settings
        first = findings.mistakes[0]
        raise BadValue(first.problem, first.mend)
