"""A simulated device, as the plant behind it and the command that runs it see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Generic, TypeVar

from attrs import frozen
from twisted.internet.defer import Deferred

from scadagw.channel.address import Peer
from scadagw.channel.settings import ChannelSettings
from scadagw.config.mistakes import BadValue
from scadagw.drivers.context import DriverConfig
from scadagw.drivers.routing import COILS
from scadagw.runtime.clock import wall_time
from scadagw.runtime.worker import ThreadWorker, Worker
from scadagw.tags.binding import Binding, Use
from scadagw.tags.sample import Value

S = TypeVar("S")
A = TypeVar("A")


@frozen
class Desk:
    """What a simulation runs on. `folder` is its own, and is thrown away afterwards."""

    reactor: Any
    folder: Path
    now: Callable[[], int] = wall_time
    new_worker: Callable[[Any, str], Worker] = ThreadWorker


@frozen
class Span:
    """The numbers that a measurement's address holds."""

    low: float
    high: float
    is_whole: bool
    is_counter: bool = False


class CannotOpen(BadValue):
    def __init__(self, line: ChannelSettings, problem: str) -> None:
        mend = (
            "check the device, and that nothing else has it open"
            if line.serial
            else "choose another with --listen"
        )
        super().__init__(problem, mend)


class Device(ABC, Generic[S, A]):
    """The far end of one driver. Its `watchers` are told of each command, in the terms of the tag."""

    def __init__(self, config: DriverConfig[S, A], desk: Desk) -> None:
        self.config = config
        self.bindings = [binding for binding in config.bindings if binding.is_inbound]
        self.watchers: list[Callable[[Binding[A], Value], object]] = []
        self._desk = desk

    @property
    def can_use_serial(self) -> bool:
        return "serial" in self.config.type.media

    @property
    def transport(self) -> str:
        return "tcp"

    @abstractmethod
    def describe(self) -> str:
        """What a client must know to reach it, besides its address."""

    @abstractmethod
    def open(self, line: ChannelSettings) -> Peer:
        """Start to answer on `line.listen` or `line.serial`, and say where. Raises BadValue."""

    @abstractmethod
    def close(self) -> Deferred[None]:
        """Release all that `open` took, however far it came."""

    @abstractmethod
    def span(self, binding: Binding[A]) -> Span | None:
        """None for a number that is no measurement, and should keep still."""

    @abstractmethod
    def show(self, values: Iterable[tuple[Binding[A], Value]]) -> None:
        """Put values, in the terms of the wire, at their addresses. One that does not fit is passed over."""

    def _commanded(self, binding: Binding[A], wire: Value) -> None:
        """A coil's `wire` is true when it is energised; its release is no command."""
        tag_type, value = binding.tag.type, None
        if isinstance(wire, bool):
            is_on = wire != binding.scaling.invert
            if binding.use not in COILS:
                value = tag_type.coerce(is_on)
            elif is_on:
                value = tag_type.coerce(binding.use is Use.CLOSE)
        else:
            value, _ = binding.scaling.to_tag(wire, tag_type)
        if value is not None:
            for watcher in self.watchers:
                watcher(binding, value)


def name_stations(stations: Iterable[int]) -> str:
    numbers = sorted(stations)
    return f"station{'s' if numbers[1:] else ''} {', '.join(map(str, numbers))}"
