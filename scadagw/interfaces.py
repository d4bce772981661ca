"""The interfaces of drivers and site plugins. The built-in drivers use nothing else to plug in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zope.interface import Attribute, Interface

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping

    from twisted.internet.defer import Deferred
    from twisted.internet.interfaces import IProtocol

    from scadagw.channel.address import Peer
    from scadagw.channel.trace import Decoder
    from scadagw.drivers.context import DriverConfig, DriverContext
    from scadagw.tags.binding import Binding, Use
    from scadagw.tags.command import Command, Result
    from scadagw.tags.sample import Flag, Sample, Value
    from scadagw.tags.status import StatusTag
    from scadagw.tags.tag import Extent, Tag

__all__ = ["ICommandTarget", "IDriver", "IDriverType", "IDriverTypeOffer", "IKeepsConnections", "ISite"]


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


class IKeepsConnections(Interface):
    """A driver whose connections can outlive a change of its points. Any other is stopped, and reconnects.

    Its successor is built with it as `context.predecessor`. The successor must silence it, and take over.
    """

    def can_hand_over(config: DriverConfig[Any, Any]) -> bool:
        """Whether a driver with that column, and the same settings, could carry on."""

    def wind_down() -> Deferred[None]:
        """Called instead of `stop`. Finish what must not be left half done, but take leave of no peer."""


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

    def stays_open_on_standby(settings: Any) -> bool:
        """Whether it runs on the standby of a pair. If so, it must report and command nothing there."""

    def implied_use(address: Any) -> Use | None:
        """What an address is for, where its form says so."""

    def implied_station(address: Any) -> int | None:
        """The station that an address itself names."""

    def extent(address: Any) -> Extent | None:
        """The numbers that an address which it owns can hold, if known; `check` warns of narrower outlets."""

    def status_tags(settings: Any, stations: Iterable[int]) -> Iterable[StatusTag]:
        """Its status tags, besides its channel's. `stations` are those that cells name."""

    def spell_out(binding: Binding[Any]) -> Mapping[str, object]:
        """An address as columns of `scadagw export`, with its defaults filled in. Rows sort by them."""

    def new_decoder(settings: Any) -> Decoder | None:
        """For the trace of one direction of one connection. With None, the trace shows only bytes."""

    def queues(config: DriverConfig[Any, Any]) -> Mapping[str, object]:
        """The event queues that it consumes. Drivers may share one if they give equal values for it."""

    def check(config: DriverConfig[Any, Any]) -> None:
        """Report, through `config.scope`, mistakes that involve several cells or settings."""

    def build(context: DriverContext[Any, Any]) -> IDriver:
        """Make the driver. It may subscribe here, but must not publish before it is started."""


class IDriverTypeOffer(Interface):
    """Provide this as the plugin instead, and the type is imported only by sites that use it."""

    name: str = Attribute("The value of `type`.")

    def load() -> IDriverType:
        """The same object each time."""


class ISite(Interface):
    """What a site plugin's `setup` is called with. Tags are given by name.

    The first group of methods is for `setup`; those from `sample` on, for the functions that it hands over.
    """

    def tags(pattern: str) -> list[str]:
        """The names that match a pattern such as "feeder*.power", in the order of the point list."""

    def derive(tag: str, inputs: str | Iterable[str], compute: Callable[..., Any]) -> None:
        """Keep a memory tag at `compute(*values)`. It has its inputs' flags; None makes it invalid."""

    def guard(tags: str | Iterable[str], check: Callable[..., Any]) -> None:
        """Have `check(tag, command)` see each command first. It raises Veto, and operates nothing."""

    def reroute(tag: str, choose: Callable[..., Any]) -> None:
        """Send each command to the tag that `choose(tag, command)` names; with None, the usual way."""

    def every(period: str, act: Callable[..., Any]) -> None:
        """Call `act()` on a beat, such as "10s", but never before its last call has ended."""

    def on_change(tags: str | Iterable[str], act: Callable[..., Any]) -> None:
        """Call `act(tag, sample)` after each change."""

    def on_restart(act: Callable[..., Any]) -> None:
        """Call `act(driver, kind)` when a control centre has asked for a "cold" or a "warm" restart."""

    def on_time_sync(act: Callable[..., Any]) -> None:
        """Call `act(driver, time)` when a control centre has sent its time, in milliseconds since 1970."""

    def sample(tag: str) -> Sample:
        """The tag's sample, whatever its quality."""

    def value(tag: str) -> Value:
        """The tag's value. Raises Veto unless it is good, so that an interlock fails safe."""

    def publish(tag: str, value: Value | None, flags: Flag = ...) -> Deferred[None]:
        """Give a memory tag a value; None or NaN makes it invalid. Fires when that is on disk."""

    def command(tag: str, value: Value, kind: str = ...) -> Deferred[Result]:
        """Send a command, through every check and guard."""

    def log(message: str) -> None:
        """Write a line in the gateway's log."""
