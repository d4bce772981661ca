"""Where a simulator answers, which is never at a plant's address, and how a site is pointed there."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from scadagw.channel.address import Peer, listening_address
from scadagw.channel.settings import MEDIA, ChannelSettings
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Reader
from scadagw.config.settings import specs
from scadagw.drivers.context import DriverConfig
from scadagw.simulation.device import Device
from scadagw.simulation.served import SERIAL_KEYS
from scadagw.site.loader import Site

LOOPBACK = "127.0.0.1"

Config = DriverConfig[Any, Any]

_FIRST_UNPRIVILEGED = 1024
# What a simulator does not play along with.
_NOT_SIMULATED = ("tls", "ras", "modem", "local_address", "suppress_echo")


def listening_line(site: Site, config: Config, written: str | None) -> ChannelSettings:
    """`written` is the user's own choice. Raises BadValue."""
    usual = _usual_address(site, config)
    address = usual if written is None else listening_address.read(written)
    if not _on_loopback(address):
        raise BadValue(f"a simulator listens only on loopback, not on {address.host}", f"use {LOOPBACK}")
    return ChannelSettings(listen=(Peer(address.host, usual.port) if address.port is None else address,))


def serial_line(config: Config, device: str, given: Mapping[str, Any]) -> ChannelSettings:
    """Set as the driver's line is, or would be, except for what is `given`. Raises BadValue."""
    if config.channel.serial:
        keys: Mapping[str, Any] = {key: getattr(config.channel, key) for key in SERIAL_KEYS}
    else:
        keys = config.type.channel_defaults(config.settings, {"serial": device})
    values = {key: keys[key] for key in SERIAL_KEYS if key in keys}
    for key, spec, _ in specs(ChannelSettings):
        if key in given and isinstance(spec.reader, Reader):
            values[key] = spec.reader.read(given[key])
    return ChannelSettings(serial=device, **values)


def advice(device: Device[Any, Any], address: Peer) -> str | None:
    """What the site file needs, if anything, for its driver to reach `address`: a port, or a device."""
    config, medium = device.config, "serial" if address.port is None else "connect"
    table, path = config.scope.table, f"drivers.{config.name}"
    unwanted = [key for key in (*MEDIA, *_NOT_SIMULATED) if key != medium and key in table]
    if config.channel.transport != (device.transport if medium == "connect" else "tcp"):
        unwanted.append("transport")
    if not unwanted and list(map(_on_loopback, config.channel.connect)) == [address]:
        return None
    if "peers" in table:
        unwanted.append("peers")
    removal = f", and remove {', '.join(f'`{key}`' for key in unwanted)}" if unwanted else ""
    return f"In [{path}], put {medium} = '{address}'{removal}."


def _on_loopback(address: Peer) -> Peer | None:
    """The address in a form to listen on, if it is this machine's alone."""
    if address.host.lower() == "localhost":
        return Peer(LOOPBACK, address.port)
    return address if address.ip and address.ip.is_loopback else None


def _usual_address(site: Site, config: Config) -> Peer:
    """The driver's own, on loopback. Otherwise one that neither the site nor its other simulators take."""
    drivers = site.drivers.values()
    if config.channel.connect and (own := _on_loopback(config.channel.connect[0])):
        return own
    taken = {site.web.listen.port} if site.web else set()
    for driver in drivers:
        taken.update(
            each.port for each in (*driver.channel.listen, *filter(_on_loopback, driver.channel.connect))
        )
    ports = {}
    for driver in drivers:
        if driver.type.owns_tags or driver is config:
            wanted = driver.type.default_port(driver.settings)
            first = wanted if wanted >= _FIRST_UNPRIVILEGED else wanted + 1000
            ports[driver.name] = next(port for port in count(first) if port not in taken)
            taken.add(ports[driver.name])
    return Peer(LOOPBACK, ports[config.name])
