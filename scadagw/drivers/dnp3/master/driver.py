"""Joins a channel's one connection to the outstations on it."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, succeed
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.channel.connection import Connection
from scadagw.config.mistakes import BadValue
from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3.address import MASTER_OPTIONS, Dnp3Address, PointAddress, parse_address
from scadagw.drivers.dnp3.link import FrameProtocol, take_over
from scadagw.drivers.dnp3.master import requests
from scadagw.drivers.dnp3.master.checks import Config, check_master
from scadagw.drivers.dnp3.master.commands import Commands
from scadagw.drivers.dnp3.master.conversation import Interrupted, NoAnswer
from scadagw.drivers.dnp3.master.line import OFFLINE, Line
from scadagw.drivers.dnp3.master.outstation import Outstation, Rejected
from scadagw.drivers.dnp3.master.settings import MasterSettings
from scadagw.drivers.dnp3.role import Dnp3Role
from scadagw.drivers.dnp3.statistics import LINK_TAGS, LinkStatistics
from scadagw.drivers.dnp3.wire.application import Function
from scadagw.drivers.dnp3.wire.frames import FROM_MASTER, Frame
from scadagw.drivers.dnp3.wire.objects import VARIATIONS
from scadagw.interfaces import IDriver, IDriverType, IKeepsConnections
from scadagw.tags.binding import Binding
from scadagw.tags.command import SUCCESS, Cause, Command, NotSent, Result, refused, unknown
from scadagw.tags.scaling import EXTENTS
from scadagw.tags.status import StatusTag, order_tag
from scadagw.tags.tag import Extent, Tag, TagType

# Tries of every station that go unanswered before a network connection is taken to be dead.
TRIES_BEFORE_RECONNECTING = 3

ONLINE = StatusTag("IO.Online", TagType.BOOL, "The outstation is answering.")
INDICATIONS = StatusTag("IO.IIN", TagType.INT, "Its last internal indications: IIN1, plus 256 times IIN2.")


_ORDERS: dict[StatusTag, Callable[[Outstation], Awaitable[object]]] = {
    order_tag("Integrity", "Polls everything now."): Outstation.poll_integrity,
    order_tag("SyncTime", "Sets its clock now."): Outstation.sync_time,
    order_tag("Freeze", "Freezes its counters."): lambda o: o.ask(Function.FREEZE, requests.ALL_COUNTERS),
    order_tag("FreezeAndClear", "Freezes and clears them."): lambda o: o.ask(
        Function.FREEZE_CLEAR, requests.ALL_COUNTERS
    ),
    order_tag("ColdRestart", "Restarts it, cold."): lambda o: o.ask(Function.COLD_RESTART),
    order_tag("WarmRestart", "Restarts it, warm."): lambda o: o.ask(Function.WARM_RESTART),
}
STATION_TAGS = (ONLINE, INDICATIONS, *_ORDERS)


@implementer(IDriver, IKeepsConnections)
class MasterDriver:
    def __init__(self, context: DriverContext[MasterSettings, Dnp3Address]) -> None:
        self._context = context
        self.statistics: LinkStatistics = (
            context.predecessor.statistics if context.predecessor else LinkStatistics()
        )
        if context.predecessor:
            context.predecessor.stop()
        self._line = Line(context.clock, context.settings.poll_delay, self._check_connection)
        self._connection: Connection | None = None
        self._is_stopped = self._marked_lost = False
        self._shown: dict[Outstation, tuple[bool, int]] = {}
        by_station: dict[int | None, list[Binding[Any]]] = {}
        for binding in context.bindings:
            by_station.setdefault(self._address_of(binding), []).append(binding)
        self._outstations: dict[int | None, Outstation] = {
            address: Outstation(
                context, address, settings, by_station.get(address, []), self.statistics, self._changed
            )
            for address, settings in context.settings.of_stations(by_station).items()
        }
        self._line.outstations.extend(self._outstations.values())
        for outstation in self._outstations.values():
            outstation.conversation.must_give_way = self._line.has_orders
        commands = Commands(context, self._line, lambda binding: self._outstations[self._address_of(binding)])
        context.registry.commands.route(commands.routes.tags, commands)

    def start(self) -> None:
        board = self._context.status
        self.statistics.show_on(board)
        for outstation in self._outstations.values():
            self._changed(outstation)
            for button, run in _ORDERS.items():
                status = button.under(self._context.settings.prefix(outstation.address))
                board.order(status, partial(self._order, outstation, run))
        self._context.channel.watch(self._channel_changed)
        take_over(self, self._context.channel)

    def stop(self) -> Deferred[None]:
        self._is_stopped = True
        self._release()
        return succeed(None)

    def can_hand_over(self, config: Config) -> bool:
        return True

    def wind_down(self) -> Deferred[None]:
        return succeed(None)

    def buildProtocol(self, peer: Peer) -> FrameProtocol:
        return FrameProtocol(self._context, self)

    def describe(self) -> Mapping[str, object]:
        stations = [
            {"station": o.address, "online": o.is_online, "iin": [str(bit.name).lower() for bit in o.iin]}
            for o in self._outstations.values()
        ]
        return {"stations": stations, "link": self.statistics.as_json()}

    def _address_of(self, binding: Binding[Any]) -> int | None:
        return self._context.settings.station if binding.station is None else binding.station

    def opened(self, connection: Connection) -> None:
        if self._is_stopped or any(outstation.is_online for outstation in self._outstations.values()):
            connection.drop("the master already has a connection that works")
            for outstation in self._outstations.values():
                outstation.check_on()  # unless it has died unnoticed
            return
        if previous := self._connection:
            previous.drop("a new connection has replaced it")
            self._release()
        self._connection, self._marked_lost = connection, False
        for outstation in self._outstations.values():
            outstation.attach(connection)
        self._line.open()

    def closed(self, connection: Connection) -> None:
        if connection is self._connection:
            self._release()

    def _channel_changed(self) -> None:
        if self._context.channel.has_failed and not self._marked_lost:
            self._release()

    def _release(self) -> None:
        self._connection, self._marked_lost = None, True
        self._line.close()
        for outstation in self._outstations.values():
            # Our own stop says nothing about the outstations, and must not fill the journal with events.
            outstation.detach(mark_lost=not self._is_stopped)

    def frame_received(self, connection: Connection, frame: Frame) -> None:
        outstation = self._outstations.get(frame.source)
        if connection is not self._connection or outstation is None or frame.control & FROM_MASTER:
            return
        if frame.destination == outstation.settings.master:
            connection.heard()
            outstation.conversation.frame_received(frame)

    def _check_connection(self) -> None:
        channel, outstations = self._context.channel, self._outstations.values()
        tries = min(outstation.failures - outstation.settings.retries for outstation in outstations)
        if tries < 1 or self._connection is None:
            return
        channel.fell_silent()
        has_backup = len(channel.settings.connect) > 1
        is_wired = channel.settings.serial and not channel.settings.modem
        if not is_wired and (has_backup or tries >= TRIES_BEFORE_RECONNECTING):
            self._connection.drop("no outstation answers")

    def _changed(self, outstation: Outstation) -> None:
        self._line.wake()
        state = outstation.is_online, int(outstation.iin)
        if self._shown.get(outstation) != state and not self._is_stopped:
            self._shown[outstation] = state
            prefix = self._context.settings.prefix(outstation.address)
            self._context.status.show({ONLINE.under(prefix): state[0], INDICATIONS.under(prefix): state[1]})

    def _order(
        self, outstation: Outstation, run: Callable[[Outstation], Awaitable[object]], command: Command
    ) -> Deferred[Result]:
        async def carry_out() -> Result:
            try:
                await run(outstation)
            except Rejected as rejection:
                return refused(str(rejection))
            except Interrupted:
                return unknown("it gave way to another command")
            except NoAnswer as silence:
                outstation.conversation.recall()
                outstation.check_on()
                return unknown(f"it was sent, but {silence}")
            return SUCCESS

        if not outstation.is_online:
            raise NotSent(Cause.OFFLINE, OFFLINE.reason)
        return self._line.order(outstation, command.deadline, carry_out)


@implementer(IDriverType)
class Dnp3Master(Dnp3Role):
    name = "dnp3-master"
    settings = MasterSettings
    owns_tags = True
    options = MASTER_OPTIONS

    def parse_address(
        self, address: str, options: Mapping[str, str], tag: Tag, settings: object
    ) -> Dnp3Address:
        if address[:1].isdigit():
            raise BadValue(
                f"{address!r} is an outstation's numeric address", "write a kind and an index: AI 0"
            )
        return parse_address(address, options, tag)

    def extent(self, address: Dnp3Address) -> Extent | None:
        if not isinstance(address, PointAddress) or not address.options.variation:
            return None
        return EXTENTS.get(VARIATIONS[address.kind.static_group, address.options.variation].code)

    def status_tags(self, settings: MasterSettings, stations: Iterable[int]) -> Iterator[StatusTag]:
        yield from LINK_TAGS
        for address in settings.of_stations(stations):
            yield from (status.under(settings.prefix(address)) for status in STATION_TAGS)

    def check(self, config: Config) -> None:
        check_master(config)

    def build(self, context: DriverContext[MasterSettings, Dnp3Address]) -> MasterDriver:
        return MasterDriver(context)
