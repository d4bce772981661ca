"""Status tags: the gateway's own state, offered as tags."""

from collections.abc import Callable, Container, Mapping

from attrs import frozen
from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from zope.interface import implementer

from scadagw.interfaces import ICommandTarget
from scadagw.runtime.clock import Timer
from scadagw.tags.command import SUCCESS, Command, NotSent, Result
from scadagw.tags.registry import TagRegistry
from scadagw.tags.sample import GOOD, Sample, Value
from scadagw.tags.tag import MAX_TEXT, Access, Tag, TagType

GAUGE_PERIOD = 1

Control = Callable[[Command], Deferred[Result] | None]


@frozen
class StatusTag:
    """`name` is what follows the driver's name and a dot."""

    name: str
    type: TagType
    description: str
    access: Access = Access.READ

    def under(self, prefix: str) -> "StatusTag":
        """The same tag for one part of a driver, such as a station: IO.x becomes IO.PREFIX.x."""
        name = self.name.replace("IO.", f"IO.{prefix}.", 1) if prefix else self.name
        return StatusTag(name, self.type, self.description, self.access)


def order_tag(name: str, description: str) -> StatusTag:
    """One for `StatusBoard.order`."""
    return StatusTag(f"IO.{name}", TagType.BOOL, description, Access.WRITE)


class Gauges:
    """Publishes all counters of all drivers as one batch a second, so that counting costs only the sum."""

    def __init__(self, registry: TagRegistry, clock: IReactorTime) -> None:
        self.registry = registry
        self.readings: dict[Tag, Callable[[], Value]] = {}
        self._timer = Timer(clock, self.start)

    def start(self) -> None:
        self._timer.start(GAUGE_PERIOD)
        self.refresh()

    def stop(self) -> None:
        self._timer.cancel()

    def forget(self, owners: Container[str | None]) -> None:
        self.readings = {tag: read for tag, read in self.readings.items() if tag.owner not in owners}

    def refresh(self) -> None:
        now = self.registry.now()
        self.registry.publish((tag, Sample(read(), GOOD, now)) for tag, read in self.readings.items())


@implementer(ICommandTarget)
class StatusBoard:
    """One driver's status tags."""

    def __init__(self, gauges: Gauges, driver: str) -> None:
        self._gauges = gauges
        self.registry = gauges.registry
        self._driver = driver
        self._controls: dict[Tag, Control] = {}

    def show(self, values: Mapping[StatusTag, Value]) -> None:
        now = self.registry.now()
        self.registry.publish(
            (self._tag(status), Sample(value[:MAX_TEXT] if isinstance(value, str) else value, GOOD, now))
            for status, value in values.items()
        )

    def gauge(self, status: StatusTag, read: Callable[[], Value]) -> None:
        self._gauges.readings[self._tag(status)] = read

    def control(self, status: StatusTag, act: Control) -> None:
        """Have `act` carry out the tag's commands. It returns None if done, or raises NotSent."""
        tag = self._tag(status)
        self._controls[tag] = act
        self.registry.commands.route([tag], self)

    def button(self, status: StatusTag, act: Callable[[], Deferred[Result] | None]) -> None:
        """A control that acts whatever value it is sent, and reads as false."""
        self.control(status, lambda _: act())
        self.gauge(status, bool)

    def order(self, status: StatusTag, act: Control) -> None:
        """A control that acts only on true, so that latching it on and off again acts once."""
        self.control(status, lambda command: act(command) if command.value else None)
        self.gauge(status, bool)

    def check_command(self, tag: Tag, command: Command) -> None:
        """Controls decide when they act."""

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        try:
            outcome = self._controls[tag](command)
        except NotSent as refusal:
            return succeed(refusal.result)
        return succeed(SUCCESS) if outcome is None else outcome

    def _tag(self, status: StatusTag) -> Tag:
        return self.registry[f"{self._driver}.{status.name}"]
