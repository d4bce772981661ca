"""What a driver is given, and the defaults of a driver type."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from attrs import Factory, define, frozen
from twisted.internet.interfaces import IReactorTime

from scadagw.channel.channel import Channel
from scadagw.channel.settings import ChannelSettings
from scadagw.channel.trace import Decoder
from scadagw.config.settings import Scope
from scadagw.drivers.scan import Scan
from scadagw.interfaces import IDriverType
from scadagw.journal.journal import Journal
from scadagw.tags.binding import Binding, Use
from scadagw.tags.registry import Batch, TagRegistry
from scadagw.tags.status import StatusBoard, StatusTag
from scadagw.tags.tag import Extent, Tag

S = TypeVar("S")
A = TypeVar("A")


@frozen
class DriverConfig(Generic[S, A]):
    """One driver of a site: its table in the site file, and its column in the point lists."""

    name: str
    type: IDriverType
    settings: S
    channel: ChannelSettings
    bindings: list[Binding[A]]
    scope: Scope
    site_name: str

    def error(self, binding: Binding[A], problem: str, mend: str) -> None:
        self.scope.findings.error(binding.place, f"{self.name}: {problem}", mend)

    def warn(self, binding: Binding[A], problem: str, mend: str) -> None:
        self.scope.findings.warn(binding.place, f"{self.name}: {problem}", mend)

    def refuse_option(self, binding: Binding[A], option: str, why: str) -> None:
        if getattr(binding, option) is not None:
            self.error(binding, f"`{option}` has no effect on {binding.written!r}", f"remove it: {why}")


@define(eq=False)
class DriverContext(Generic[S, A]):
    """`shared` is the whole site's: drivers that share a queue keep their common state there, by its name.

    After a reload, `former` has what they kept there before it. `announce` tells the site's plugins of a
    "restart" or a "time_sync" that a control centre has asked for.
    """

    config: DriverConfig[S, A]
    clock: IReactorTime
    registry: TagRegistry
    journal: Journal
    channel: Channel
    status: StatusBoard
    shared: dict[str, Any]
    former: Mapping[str, Any]
    predecessor: Any
    is_standby: bool
    announce: Callable[[str, object], None]
    scans: list[Scan] = Factory(list)
    subscriptions: list[Callable[[], None]] = Factory(list)

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def settings(self) -> S:
        return self.config.settings

    @property
    def bindings(self) -> Sequence[Binding[A]]:
        return self.config.bindings

    def new_scan(self, period: float, begin: Callable[[], None]) -> Scan:
        """A poll's beat, whose duration and overruns show in the metrics. Call its `finished` each time."""
        self.scans.append(Scan(self.clock, period, begin))
        return self.scans[-1]

    def subscribe(self, subscriber: Callable[[Batch], None], *, repeats_of: Iterable[Tag] = ()) -> None:
        """Have every batch delivered until a reload replaces the driver. That is later than its `stop`."""
        self.subscriptions.append(self.registry.subscribe(subscriber, repeats_of=repeats_of))


class DriverType:
    """Defaults for IDriverType."""

    media = frozenset({"connect", "listen", "serial", "udp"})
    options: frozenset[str] = frozenset()
    reads_back_commands = False

    def channel_defaults(self, settings: Any, table: Mapping[str, object]) -> Mapping[str, object]:
        return {}

    def goes_both_ways(self, settings: Any) -> bool:
        return False

    def stays_open_on_standby(self, settings: Any) -> bool:
        return False

    def implied_use(self, address: Any) -> Use | None:
        return None

    def implied_station(self, address: Any) -> int | None:
        return None

    def extent(self, address: Any) -> Extent | None:
        return None

    def status_tags(self, settings: Any, stations: Iterable[int]) -> Iterable[StatusTag]:
        return ()

    def spell_out(self, binding: Binding[Any]) -> Mapping[str, object]:
        return {"address": str(binding.address)}

    def new_decoder(self, settings: Any) -> Decoder | None:
        return None

    def queues(self, config: DriverConfig[Any, Any]) -> Mapping[str, object]:
        return {}
