"""Devices that are one of our own serving drivers, on a gateway of their own with a tag for each point."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress

from attrs import field, frozen
from twisted.internet.defer import Deferred, succeed

from scadagw.channel.address import Peer
from scadagw.channel.settings import ChannelSettings
from scadagw.config.mistakes import BadValue, SiteError
from scadagw.drivers.context import DriverConfig
from scadagw.drivers.routing import COILS, means_on
from scadagw.simulation.device import A, CannotOpen, Desk, Device, S
from scadagw.simulation.sitefiles import make_site
from scadagw.site.gateway import Gateway
from scadagw.site.loader import Site
from scadagw.tags.binding import Binding, Use
from scadagw.tags.memory import MemoryTags
from scadagw.tags.sample import GOOD, Sample, Value
from scadagw.tags.scaling import nearest_whole
from scadagw.tags.tag import Tag, TagType

SERIAL_KEYS = ("baud", "parity", "stop_bits")
EVENTS_HELD = 100  # for each point, while no client takes them

_DRIVER = "device"


@frozen
class Point:
    """A point of the device. Several of the driver's addresses may name the one with this `key`."""

    key: Hashable
    cell: str = field(eq=False)
    type: TagType = field(eq=False)
    # Whether a command to it says trip or close. If not, the point is one coil, and is only ever energised.
    names_coil: bool = field(default=False, eq=False)


class ServedDevice(Device[S, A]):
    def __init__(self, config: DriverConfig[S, A], desk: Desk) -> None:
        super().__init__(config, desk)
        self._points: dict[Point, list[Binding[A]]] = {}
        # Addresses that carry the value go first, so that the point takes its type from them.
        for binding in sorted(self.bindings, key=lambda binding: not self.carries_value(binding)):
            if point := self.point_of(binding):
                self._points.setdefault(point, []).append(binding)
        self._named = {f"point{number}": point for number, point in enumerate(self._points)}
        self._tags: dict[Binding[A], Tag] = {}
        self._outputs = MemoryTags(desk.reactor, self._operated)
        self._gateway: Gateway | None = None

    @abstractmethod
    def point_of(self, binding: Binding[A]) -> Point | None:
        """None for what the serving driver supplies by itself."""

    @abstractmethod
    def carries_value(self, binding: Binding[A]) -> bool:
        """False for an address that takes a point's flags, its time or the like."""

    @abstractmethod
    def serving_table(self) -> Mapping[str, object]:
        """The type and the keys of the driver that answers the site's."""

    def site(self, line: ChannelSettings) -> Site:
        """Raises BadValue."""
        if line.serial:
            channel = {key: getattr(line, key) for key in ("serial", *SERIAL_KEYS)}
        else:
            channel = {"listen": str(line.listen[0]), "transport": self.transport}
        rows = [("tag", "type", "access", _DRIVER)]
        for name, point in self._named.items():
            is_output = any(binding.carries_commands for binding in self._points[point])
            rows.append((name, point.type, "rw" if is_output else "r", point.cell))
        table = {**self.serving_table(), **channel, "max_events": min(EVENTS_HELD * len(rows), 10**6)}
        return make_site(self._desk.folder / _DRIVER, _DRIVER, table, rows)

    def open(self, line: ChannelSettings) -> Peer:
        desk = self._desk
        gateway = self._gateway = Gateway(self.site(line), desk.reactor, desk.now, desk.new_worker)
        registry = gateway.registry
        tags = {point: registry[name] for name, point in self._named.items()}
        self._tags = {
            b: tag for point, tag in tags.items() for b in self._points[point] if self.carries_value(b)
        }
        registry.commands.route(tags.values(), self._outputs)
        try:
            gateway.start()
        except SiteError as error:
            raise CannotOpen(line, error.mistakes[0].problem) from None
        channel = gateway.drivers[_DRIVER].channel
        if channel.events.last_error:  # a gateway would keep trying a serial port
            raise CannotOpen(line, str(channel.events.last_error))
        self._publish((tag, _at_rest(tag.type)) for tag in tags.values())
        return Peer(line.serial) if line.serial else channel.listening_on[0]

    def close(self) -> Deferred[None]:
        self._outputs.stop()
        gateway, self._gateway = self._gateway, None
        return gateway.stop() if gateway else succeed(None)

    def show(self, values: Iterable[tuple[Binding[A], Value]]) -> None:
        fitted = []
        for binding, wire in values:
            if tag := self._tags.get(binding):
                with suppress(BadValue):
                    fitted.append((tag, _converted(wire, binding.tag, tag.type)))
        self._publish(fitted)

    def _publish(self, values: Iterable[tuple[Tag, Value]]) -> None:
        if self._gateway:
            now = self._desk.now()
            self._gateway.registry.publish([(tag, Sample(value, GOOD, now)) for tag, value in values])

    def _operated(self, tag: Tag, value: Value, is_lasting: bool) -> Deferred[None]:
        self._publish([(tag, value)])
        point = self._named[tag.name]
        for binding in self._points[point]:
            if binding.carries_commands:
                is_named = point.names_coil and binding.use in COILS
                self._commanded(binding, value == (binding.use is Use.CLOSE) if is_named else value)
        return succeed(None)


def _at_rest(point_type: TagType) -> Value:
    return "" if point_type is TagType.TEXT else point_type.coerce(False if point_type.is_switch else 0)


def _converted(wire: Value, source: Tag, point_type: TagType) -> Value:
    """Raises BadValue."""
    if isinstance(wire, str):
        return wire
    if source.type.is_switch and point_type.is_switch and source.type is not point_type:
        return point_type.coerce(means_on(source, wire))
    return point_type.coerce(float(wire) if point_type is TagType.FLOAT else nearest_whole(wire))
