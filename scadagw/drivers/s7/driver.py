"""The `s7` driver."""

from collections.abc import Callable, Iterable, Mapping

from twisted.internet.defer import Deferred, gatherResults
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.channel.trace import Decoder
from scadagw.drivers.context import DriverContext, DriverType
from scadagw.drivers.polled import ONLINE, by_station, online_tag
from scadagw.drivers.s7.address import OPTIONS, S7Address, parse_address
from scadagw.drivers.s7.checks import Config, check_driver
from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.links.adapter import AdapterLink
from scadagw.drivers.s7.links.base import Context, S7Link
from scadagw.drivers.s7.links.ibh import IbhLink
from scadagw.drivers.s7.links.iso import IsoLink
from scadagw.drivers.s7.links.ppi import PpiLink
from scadagw.drivers.s7.plc import Plc
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.trace import new_decoder
from scadagw.interfaces import IDriver, IDriverType, IKeepsConnections
from scadagw.tags.scaling import EXTENTS
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Extent, Tag

_LINKS: dict[str, Callable[[Context, Mapping[int, Jobs]], S7Link]] = {
    "iso-tcp": IsoLink,
    "cp243": IsoLink,
    "ppi": PpiLink,
    "mpi": AdapterLink,
    "ibhlink": IbhLink,
}
_NARROWER = {"bcd": Extent(-999, 999, 10), "counter": Extent(0, 999, 10), "s5time": Extent(0, 9990, 20)}
_SERIAL_DEFAULTS: dict[str, dict[str, object]] = {
    "ppi": {"parity": "even"},
    "mpi": {"baud": 38400, "parity": "odd"},
}


def _online_tags(settings: S7Settings, stations: Iterable[int]) -> dict[int, StatusTag]:
    if not settings.is_bus:
        return {settings.station: ONLINE}
    return {each: online_tag(each) for each in sorted({settings.station, *stations} - {0})}


@implementer(IDriver, IKeepsConnections)
class S7Driver:
    def __init__(self, context: Context) -> None:
        self._context = context
        old: S7Driver | None = context.predecessor
        self._plcs: dict[int, Plc] = {
            station: Plc(context, station, old._plcs[station].jobs if old else Jobs(), bindings, self._show)
            for station, bindings in by_station(context.config).items()
        }
        self._link: S7Link | None = old._link if old else None

    def start(self) -> None:
        self._context.channel.watch(self._channel_changed)
        self._show()
        for plc in self._plcs.values():
            if plc.jobs.is_up:
                plc.came_up()
            elif self._context.predecessor:
                plc.went_down()

    def stop(self) -> Deferred[None]:
        stopped = gatherResults([plc.stop() for plc in self._plcs.values()])
        return stopped.addCallback(lambda _: self._link.part() if self._link else None)

    def can_hand_over(self, config: Config) -> bool:
        return by_station(config).keys() == self._plcs.keys()

    def wind_down(self) -> Deferred[None]:
        return gatherResults([plc.wind_down() for plc in self._plcs.values()]).addCallback(lambda _: None)

    def buildProtocol(self, peer: Peer) -> S7Link:
        jobs = {station: plc.jobs for station, plc in self._plcs.items()}
        self._link = _LINKS[self._context.settings.network](self._context, jobs)
        return self._link

    def describe(self) -> Mapping[str, object]:
        plcs = {str(station): plc.describe() for station, plc in self._plcs.items()}
        return {"stations": plcs} if self._context.settings.is_bus else plcs.popitem()[1]

    def _show(self) -> None:
        tags = _online_tags(self._context.settings, self._plcs)
        self._context.status.show(
            {tag: at in self._plcs and self._plcs[at].jobs.is_up for at, tag in tags.items()}
        )

    def _channel_changed(self) -> None:
        if self._context.channel.has_failed:
            for plc in self._plcs.values():
                plc.went_down()


@implementer(IDriverType)
class S7(DriverType):
    name = "s7"
    settings = S7Settings
    owns_tags = True
    media = frozenset({"connect", "serial", "extras"})
    options = OPTIONS

    def default_port(self, settings: S7Settings) -> int:
        return 1099 if settings.network == "ibhlink" else 102

    def channel_defaults(self, settings: S7Settings, table: Mapping[str, object]) -> Mapping[str, object]:
        return _SERIAL_DEFAULTS.get(settings.network, {}) if "serial" in table else {}

    def parse_address(
        self, address: str, options: Mapping[str, str], tag: Tag, settings: S7Settings
    ) -> S7Address:
        return parse_address(address, options, tag, settings)

    def implied_station(self, address: S7Address) -> int | None:
        return address.station

    def extent(self, address: S7Address) -> Extent | None:
        return _NARROWER.get(address.type.name) or EXTENTS.get(address.type.code)

    def status_tags(self, settings: S7Settings, stations: Iterable[int]) -> Iterable[StatusTag]:
        return _online_tags(settings, stations).values()

    def new_decoder(self, settings: S7Settings) -> Decoder:
        return new_decoder(settings)

    def check(self, config: Config) -> None:
        check_driver(config)

    def build(self, context: DriverContext[S7Settings, S7Address]) -> S7Driver:
        return S7Driver(context)
