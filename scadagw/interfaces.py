"""The interfaces that a driver implements. The built-in drivers use nothing else to plug in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zope.interface import Attribute, Interface

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping

    from twisted.internet.defer import Deferred
    from twisted.internet.interfaces import IProtocol

    from scadagw.channel.address import Peer
    from scadagw.channel.trace import Decoder
    from scadagw.drivers.context import DriverConfig, DriverContext
    from scadagw.tags.binding import Use
    from scadagw.tags.command import Command, Result
    from scadagw.tags.status import StatusTag
    from scadagw.tags.tag import Extent, Tag

__all__ = ["ICommandTarget", "IDriver", "IDriverType"]


class ICommandTarget(Interface):
    """Carries out the commands of the tags that it owns."""

    def check_command(tag: Tag, command: Command) -> None:
        """Raise NotSent if the command could not be sent now. Must operate nothing."""

    def send_command(tag: Tag, command: Command) -> Deferred[Result]:
        """Send a command that has just passed `check_command`, once, and give the device's result.

        The Deferred is cancelled at the deadline. If the command has not left by then, its canceller
        must withdraw it, and should answer that it was not sent.
        """


class IDriver(Interface):
    """One running driver: the factory of the protocols on its channel."""

    def start() -> None:
        """Called once all the site's drivers are built, before any channel opens."""

    def stop() -> Deferred[None]:
        """Finish what must not be left half done. The channel closes when the result fires."""

    def buildProtocol(peer: Peer) -> IProtocol:
        """The protocol for a connection that is ready: past its filter, handshake and dialling."""

    def describe() -> Mapping[str, object]:
        """State and statistics, as JSON values."""


class IDriverType(Interface):
    """A value of `type` in the site file. Provide it, with IPlugin, in a module of `twisted.plugins`."""

    name: str = Attribute("The value of `type`.")
    settings: type[Any] = Attribute("The attrs class of its own keys.")
    owns_tags: bool = Attribute("True if it takes values from the wire, false if it serves them.")
    reads_back_commands: bool = Attribute("True if a confirmed command gives a tag its value.")
    media: frozenset[str] = Attribute("Which it can use: connect, listen, serial, udp, parallel, extras.")
    options: frozenset[str] = Attribute("The cell options that it adds to the shared ones.")

    def parse_address(address: str, options: Mapping[str, str], tag: Tag, settings: Any) -> object:
        """Read one address of a cell. Raise BadValue if it is wrong, or cannot carry the tag."""

    def default_port(settings: Any) -> int:
        """The port of an address that names none."""

    def channel_defaults(settings: Any, table: Mapping[str, object]) -> Mapping[str, object]:
        """Keys of its channel, as a site file would give them, for those that its `table` does not give."""

    def goes_both_ways(settings: Any) -> bool:
        """Whether a cell's `dir` may say the opposite of `owns_tags`."""

    def implied_use(address: Any) -> Use | None:
        """What an address is for, where its form says so."""

    def implied_station(address: Any) -> int | None:
        """The station that an address itself names."""

    def extent(address: Any) -> Extent | None:
        """The numbers that an address which it owns can hold, if known; `check` warns of narrower outlets."""

    def status_tags(settings: Any, stations: Iterable[int]) -> Iterable[StatusTag]:
        """Its status tags, besides its channel's. `stations` are those that cells name."""

    def new_decoder(settings: Any) -> Decoder | None:
        """For the trace of one direction of one connection. With None, the trace shows only bytes."""

    def queues(config: DriverConfig[Any, Any]) -> Mapping[str, object]:
        """The event queues that it consumes. Drivers may share one if they give equal values for it."""

    def check(config: DriverConfig[Any, Any]) -> None:
        """Report, through `config.scope`, mistakes that involve several cells or settings."""

    def build(context: DriverContext[Any, Any]) -> IDriver:
        """Make the driver. It may subscribe here, but must not publish before it is started."""
