"""The `s7` driver."""

from collections.abc import Mapping

from twisted.internet.defer import Deferred
from twisted.plugin import IPlugin
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.drivers.context import DriverConfig, DriverContext, DriverType
from scadagw.drivers.intake import mark_lost
from scadagw.drivers.routing import COILS
from scadagw.drivers.s7.address import S7Address, parse_address
from scadagw.drivers.s7.commands import Commands
from scadagw.drivers.s7.isolink import IsoLink
from scadagw.drivers.s7.poller import Poller
from scadagw.drivers.s7.pulses import Pulses
from scadagw.drivers.s7.session import Session
from scadagw.drivers.s7.settings import S7Settings
from scadagw.interfaces import IDriver, IDriverType
from scadagw.tags.binding import Use
from scadagw.tags.scaling import EXTENTS
from scadagw.tags.tag import Extent, Tag, TagType


@implementer(IDriver)
class S7Driver:
    def __init__(self, context: DriverContext[S7Settings, S7Address]) -> None:
        self._context = context
        points = [binding for binding in context.bindings if binding.is_read]
        self._tags = [point.tag for point in points]
        self._poller = Poller(context, points, context.settings.scan)
        self._pulses = Pulses(context)
        self._commands = Commands(context, self._pulses)
        self._marked_lost = self._stopping = False
        context.registry.commands.route(self._commands.routes.tags, self._commands)

    def start(self) -> None:
        self._context.channel.watch(self._channel_changed)

    def stop(self) -> Deferred[None]:
        self._stopping = True
        self._poller.stop()
        return self._pulses.stop()

    def buildProtocol(self, peer: Peer) -> IsoLink:
        context = self._context
        return IsoLink(
            context.settings, context.clock, context.channel.settings.timeout, self._ready, self._lost
        )

    def describe(self) -> Mapping[str, object]:
        session = self._commands.session
        return {"pdu_size": session and session.pdu_size} | self._poller.describe()

    def _ready(self, session: Session) -> None:
        if not self._stopping:
            self._commands.session, self._marked_lost = session, False
            self._pulses.start(session)
            self._poller.start(session)

    def _lost(self) -> None:
        self._commands.session = None
        self._pulses.pause()
        self._poller.stop()
        self._mark_lost()

    def _channel_changed(self) -> None:
        if self._context.channel.has_failed:
            self._mark_lost()

    def _mark_lost(self) -> None:
        # Our own stop says nothing about the PLC, and must not fill the journal with events.
        if not self._marked_lost and not self._stopping:
            self._marked_lost = True
            mark_lost(self._context.registry, self._tags)


@implementer(IPlugin, IDriverType)
class S7(DriverType):
    name = "s7"
    settings = S7Settings
    owns_tags = True
    media = frozenset({"connect"})
    default_port = 102
    options = frozenset({"as"})

    def parse_address(self, address: str, options: Mapping[str, str], tag: Tag) -> S7Address:
        return parse_address(address, options, tag)

    def extent(self, address: S7Address) -> Extent:
        return EXTENTS[address.type.layout.format[-1]]

    def check(self, config: DriverConfig[S7Settings, S7Address]) -> None:
        for binding in config.bindings:
            config.refuse_option(binding, "station", "an ISO-on-TCP connection reaches one PLC")
            if (
                binding.is_read
                and binding.tag.max_age
                and binding.tag.max_age <= (binding.scan or config.settings.scan)
            ):
                config.warn(binding, f"{binding.tag.name} will age between scans", "lengthen `max_age`")
            bit = binding.address.bit
            if bit is None:
                config.refuse_option(binding, "pulse", "only a bit can be pulsed")
                if binding.use in COILS:
                    config.error(
                        binding, f"use={binding.use} needs a bit", "give an address such as DB1.DBX4.0"
                    )
            elif binding.tag.type is TagType.DOUBLE_BIT:
                if binding.is_read and bit == 7:
                    config.error(
                        binding, "a double-bit is this bit and the next, in one byte", "use bit 0 to 6"
                    )
                if binding.carries_commands and binding.use not in (Use.COMMAND, *COILS):
                    mend = "add addresses with use=trip and use=close, or one with use=command"
                    config.error(binding, "a double-bit's two status bits cannot take commands", mend)

    def build(self, context: DriverContext[S7Settings, S7Address]) -> S7Driver:
        return S7Driver(context)
