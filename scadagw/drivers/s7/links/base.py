"""What the links share."""

from collections.abc import Mapping

from twisted.internet.defer import Deferred, succeed

from scadagw.channel.connection import ChannelProtocol
from scadagw.drivers.context import DriverContext
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.settings import S7Settings

Context = DriverContext[S7Settings, S7Address]


class S7Link(ChannelProtocol):
    def __init__(self, context: Context, plcs: Mapping[int, Jobs]) -> None:
        self.context = context
        self.settings = context.settings
        self.clock = context.clock
        self.timeout = context.channel.settings.timeout
        self.retry = context.channel.settings.retry
        self._failures: dict[int, str | None] = dict.fromkeys(plcs)

    @property
    def has_no_station(self) -> bool:
        return all(self._failures.values())

    def part(self) -> Deferred[None]:
        """Take leave, where closing the channel is not enough."""
        return succeed(None)

    def station_answered(self, station: int) -> None:
        if self._failures[station]:
            self.context.channel.events.info(f"station {station} answers again")
        self._failures[station] = None
        self.connection.heard()

    def station_failed(self, station: int, reason: str) -> None:
        if self._failures[station] != reason:
            self.context.channel.events.warn(f"station {station}: {reason}")
        self._failures[station] = reason
        if self.has_no_station:
            self.all_failed()

    def all_failed(self) -> None:
        # An adapter that has lost its power needs setting up again.
        self.connection.drop("no station answers")
