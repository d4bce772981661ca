"""A simulator: the device at the far end of one driver, and the plant behind it."""

from collections.abc import Callable, Mapping
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred

from scadagw.channel.address import Peer
from scadagw.channel.settings import ChannelSettings
from scadagw.config.mistakes import BadValue, suggest
from scadagw.demo.substation import Substation
from scadagw.drivers.context import DriverConfig
from scadagw.drivers.routing import COILS
from scadagw.simulation import samples
from scadagw.simulation.device import Desk, Device
from scadagw.simulation.dnp3 import Dnp3Device
from scadagw.simulation.easy import EasyDevice
from scadagw.simulation.iec104 import Iec104Device
from scadagw.simulation.plant import Plant
from scadagw.simulation.s7 import S7Device
from scadagw.site.loader import Site
from scadagw.tags.binding import Binding
from scadagw.tags.sample import Value

Config = DriverConfig[Any, Any]

# For each protocol: the type of driver that polls it, and its device.
PROTOCOLS: dict[str, tuple[str, Callable[[Config, Desk], Device[Any, Any]]]] = {
    "s7": ("s7", S7Device),
    "easy": ("easy", EasyDevice),
    "dnp3": ("dnp3-master", Dnp3Device),
    "iec104": ("iec104-client", Iec104Device),
}


@frozen
class Simulator:
    site: Site
    device: Device[Any, Any]
    plant: Plant | Substation

    @classmethod
    def of_site(cls, protocol: str, site: Site, driver: str | None, desk: Desk) -> "Simulator":
        """Raises BadValue."""
        _, new_device = PROTOCOLS[protocol]
        device = new_device(_choose(protocol, site, driver), desk)
        return cls(site, device, Plant(device, desk.reactor))

    @classmethod
    def of_sample(cls, protocol: str, keys: Mapping[str, object], desk: Desk) -> "Simulator":
        """`keys` are those of the driver that would poll it. Raises BadValue."""
        driver_type, _ = PROTOCOLS[protocol]
        site = samples.sample_site(desk.folder, protocol, {"type": driver_type, **keys})
        if protocol != "s7":
            return cls.of_site(protocol, site, None, desk)
        config = site.drivers[samples.DRIVER]
        substation = Substation(desk.reactor, is_s7_200=config.settings.is_s7_200)
        return cls(site, S7Device(config, desk, substation.plc), substation)

    def start(self, line: ChannelSettings, report: Callable[[str], object]) -> Peer:
        """`report` gets a line for each command. Raises BadValue, and must be stopped even then."""
        self.device.watchers.append(lambda output, value: report(_describe_command(output, value)))
        address = self.device.open(line)
        self.plant.start()
        return address

    def stop(self) -> Deferred[None]:
        self.plant.stop()
        return self.device.close()


def devices_of(protocol: str, site: Site) -> dict[str, Config]:
    """The drivers whose far end can be simulated. A Sinaut line has a partner, whichever its type."""
    driver_type, _ = PROTOCOLS[protocol]
    return {
        name: config
        for name, config in site.drivers.items()
        if config.type.name == driver_type
        or (protocol == "iec104" and config.type.name == "iec104-server" and config.settings.is_sinaut)
    }


def _choose(protocol: str, site: Site, name: str | None) -> Config:
    found, (driver_type, _) = devices_of(protocol, site), PROTOCOLS[protocol]
    if not found:
        others = [other for other in PROTOCOLS if devices_of(other, site)]
        mend = f"simulate {' or '.join(others)}" if others else "leave out --site"
        raise BadValue(f"the site has no driver of type {driver_type}", mend)
    if name is None and len(found) > 1:
        raise BadValue(
            f"the site has several drivers of type {driver_type}", f"add --driver {' or '.join(found)}"
        )
    if name is not None and name not in found:
        raise BadValue(f"the site has no driver {name!r} of type {driver_type}", suggest(name, found))
    return found[name or next(iter(found))]


def _describe_command(output: Binding[Any], value: Value) -> str:
    shown = (
        f"{value:.7g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else repr(value)
    )
    order = f"{output.use} {output.tag.name}" if output.use in COILS else f"set {output.tag.name} = {shown}"
    return f"{order} ({output.written})"
