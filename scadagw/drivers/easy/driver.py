"""The `easy` driver."""

from collections.abc import Iterable, Mapping

from twisted.internet.defer import Deferred, gatherResults
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.channel.trace import Decoder
from scadagw.drivers.context import DriverConfig, DriverContext, DriverType
from scadagw.drivers.easy.address import OPTIONS, CommandAddress, EasyAddress, parse_address
from scadagw.drivers.easy.line import Line
from scadagw.drivers.easy.relay import Relay
from scadagw.drivers.easy.settings import MAX_STATION, EasySettings
from scadagw.drivers.easy.trace import new_decoder
from scadagw.drivers.easy.wire.memory import Object
from scadagw.drivers.polled import by_station, check_polled, online_tag
from scadagw.drivers.routing import COILS
from scadagw.interfaces import IDriver, IDriverType, IKeepsConnections
from scadagw.tags.binding import Binding, Use
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Extent, Tag

Config = DriverConfig[EasySettings, EasyAddress]

_DEVICE_SERVER_PORT = 4001


@implementer(IDriver, IKeepsConnections)
class EasyDriver:
    def __init__(self, context: DriverContext[EasySettings, EasyAddress]) -> None:
        self._context = context
        self._line: Line | None = None
        self._relays = {
            number: Relay(context, number, bindings, self._show)
            for number, bindings in by_station(context.config).items()
        }

    def start(self) -> None:
        self._show()
        old: EasyDriver | None = self._context.predecessor
        if old and (line := old._line):
            line.online.clear()
            line.on_change = self._line_changed
            self._line_changed(line)
        elif old:
            for relay in self._relays.values():
                relay.station.attach(None)

    def stop(self) -> Deferred[None]:
        return gatherResults([relay.stop() for relay in self._relays.values()]).addCallback(lambda _: None)

    def can_hand_over(self, config: Config) -> bool:
        return True

    def wind_down(self) -> Deferred[None]:
        return self.stop()

    def buildProtocol(self, peer: Peer) -> Line:
        return Line(self._context, self._line_changed)

    def describe(self) -> Mapping[str, object]:
        return {"stations": {str(number): relay.describe() for number, relay in self._relays.items()}}

    def _line_changed(self, line: Line) -> None:
        if not line.is_open and line is not self._line:
            return
        previous, self._line = self._line, line if line.is_open else None
        for relay in self._relays.values():
            if previous:
                relay.station.attach(None)
            if self._line:
                relay.station.attach(self._line)
        if previous and self._line:
            previous.connection.drop("a newer connection takes its place")

    def _show(self) -> None:
        online = {self._context.settings.station: False}
        online |= {number: relay.station.is_online for number, relay in self._relays.items()}
        self._context.status.show({online_tag(number): state for number, state in online.items()})
        if not any(online.values()):
            self._context.channel.fell_silent()


@implementer(IDriverType)
class Easy(DriverType):
    name = "easy"
    settings = EasySettings
    owns_tags = True
    options = OPTIONS

    def default_port(self, settings: object) -> int:
        return _DEVICE_SERVER_PORT

    def channel_defaults(self, settings: object, table: Mapping[str, object]) -> Mapping[str, object]:
        return {"baud": 4800, "timeout": "500ms"} if "serial" in table else {"timeout": "1s"}

    def parse_address(
        self, address: str, options: Mapping[str, str], tag: Tag, settings: EasySettings
    ) -> EasyAddress:
        return parse_address(address, options, tag, settings)

    def implied_use(self, address: EasyAddress) -> Use | None:
        return Use.COMMAND if isinstance(address, CommandAddress) else None

    def implied_station(self, address: EasyAddress) -> int | None:
        return address.station

    def extent(self, address: EasyAddress) -> Extent | None:
        if isinstance(address, CommandAddress) or address.is_text:
            return None
        most = address.field.most or 256**address.field.size - 1
        return Extent(0, most, most.bit_length())

    def status_tags(self, settings: EasySettings, stations: Iterable[int]) -> Iterable[StatusTag]:
        return map(online_tag, sorted({settings.station, *stations} - {0}))

    def new_decoder(self, settings: EasySettings) -> Decoder:
        return new_decoder(settings)

    def check(self, config: Config) -> None:
        check_polled(config, MAX_STATION)
        for binding in config.bindings:
            _check_cell(config, binding)

    def build(self, context: DriverContext[EasySettings, EasyAddress]) -> EasyDriver:
        return EasyDriver(context)


def _check_cell(config: Config, binding: Binding[EasyAddress]) -> None:
    address, written = binding.address, repr(binding.written)
    if isinstance(address, CommandAddress):
        changes_program, changes_book = "program_write" in address.name, "order_book" in address.name
        config.refuse_option(binding, "pulse", "a command has no length")
        if binding.carries_values or binding.scaling.invert:
            config.error(binding, f"{written} has no value to read or invert", "remove that option")
    else:
        place = address.field.object if binding.carries_commands else None
        changes_program, changes_book = place is Object.PROGRAM, place in (Object.SPECIAL, Object.BOOK)
        if place is not None and address.field.most is None:
            mend = "give it access=r; the clock, and each named field, is written only whole"
            config.error(binding, f"{written} cannot be written", mend)
            return
        if changes_program and (binding.pulse or binding.use in COILS):
            config.error(binding, "the program cannot be pulsed", "use a marker")
    if changes_program and config.settings.program_writes == "never":
        config.error(
            binding, f"{written} would change the relay's program", "set `program_writes`, or access=r"
        )
    if changes_book and config.settings.order_book:
        config.error(binding, f"{written} would disturb the driver's order book", "set order_book = false")
