"""An IEC 104 driver's status and control tags."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from twisted.internet.defer import Deferred

from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.drivers.iec104.taking.client import Client
from scadagw.drivers.iec104.taking.requests import Reply
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.types import TYPES
from scadagw.journal.status import QUEUE_TAGS, show_queue
from scadagw.tags.command import Command, Result
from scadagw.tags.sample import Value
from scadagw.tags.status import StatusTag, order_tag
from scadagw.tags.tag import Access, TagType

if TYPE_CHECKING:
    from scadagw.drivers.iec104.driver import Iec104Driver

BOOL, RW = TagType.BOOL, Access.READ_WRITE

STANDBY = StatusTag("IO.Standby", BOOL, "While true, it only acknowledges, tests and interrogates.", RW)
CONNECTIONS = StatusTag("IO.Connections", TagType.INT, "How many connections are open.")
HEALTHY = StatusTag("IO.LineHealthy", BOOL, "At least `healthy_connections` are open.")
ACTIVE = StatusTag("IO.Session.Active", BOOL, "Data transfer with the peer is started.")
ENABLED = StatusTag(
    "IO.Enabled", BOOL, "False stops the station. With all stopped, the channel goes offline.", RW
)
STATE = StatusTag(
    "IO.State", TagType.TEXT, "The station is `ok`, `waiting`, in `comm_error` or `hard_error`, or `stopped`."
)


INTERROGATE = order_tag("Interrogate", "Interrogates the station.")
_ORDERS: dict[StatusTag, Callable[[Client, int, float], Deferred[Reply]]] = {
    INTERROGATE: lambda c, at, by: c.perform(at, "interrogation", by),
    order_tag("InterrogateCounters", "Reads its counters."): lambda c, at, by: c.perform(at, "counters", by),
    order_tag("SyncTime", "Sets its clock."): lambda c, at, by: c.perform(at, "clock", by),
    order_tag("Reset", "Resets its process."): lambda c, at, by: c.requests.activate(
        at, TYPES[types.RESET_PROCESS], 0, b"\1", deadline=by
    ),
    order_tag("Test", "Sends it a test command."): lambda c, at, by: c.requests.activate(
        at, TYPES[types.TEST], 0, b"\xaa\x55", deadline=by
    ),
}
LINE_TAGS = (STANDBY, CONNECTIONS, HEALTHY)
ALL_TAGS = (*LINE_TAGS, ACTIVE, *QUEUE_TAGS, ENABLED, STATE, *_ORDERS)


def _of_peer(name: str | None) -> str:
    return f"Peer.{name}" if name else ""


def _of_station(settings: Iec104Settings, station: int) -> str:
    return "" if station == settings.station else f"Station.{station}"


def status_tags(
    settings: Iec104Settings, named: Iterable[int], *, takes: bool, serves: bool
) -> Iterator[StatusTag]:
    yield from LINE_TAGS
    for peer in settings.queues(""):
        yield from (status.under(_of_peer(peer)) for status in (ACTIVE, *(QUEUE_TAGS if serves else ())))
    for station in settings.of_stations(named):
        yield from (
            s.under(_of_station(settings, station)) for s in (ENABLED, STATE, *(_ORDERS if takes else ()))
        )


class LineStatus:
    def __init__(self, driver: "Iec104Driver") -> None:
        self._driver = driver
        self._line = driver.line
        self._context = context = driver.line.context
        self._last_up = context.clock.seconds()
        board = context.status
        board.control(STANDBY, lambda command: driver.set_standby(bool(command.value)))
        for partner, server in driver.servers.items():
            show_queue(server.feed.queue, board, _of_peer(partner.name))
        for station in self._line.stations:
            prefix = _of_station(context.settings, station)
            board.control(ENABLED.under(prefix), partial(self._enable, station))
            board.gauge(STATE.under(prefix), partial(self.state, station))
            for button in _ORDERS if driver.clients else ():
                board.order(button.under(prefix), partial(self._order, station, button))
        self._was_up = self._was_lost = False
        self.show()

    def show(self) -> None:
        partners, settings = self._driver.partners, self._context.settings
        count = sum(len(partner.links) for partner in partners)
        if self._was_up:
            self._last_up = self._context.clock.seconds()
        self._was_lost = self._context.channel.manager.online and (self._was_lost or self._was_up)
        self._was_up = any(partner.active for partner in partners)
        values: dict[StatusTag, Value] = {
            STANDBY: self._line.is_standby,
            CONNECTIONS: count,
            HEALTHY: count >= (settings.healthy_connections or self._usual_connections()),
        }
        values |= {ACTIVE.under(_of_peer(partner.name)): partner.active is not None for partner in partners}
        for station in self._line.stations:
            prefix = _of_station(settings, station)
            values |= {
                ENABLED.under(prefix): self._line.is_running(station),
                STATE.under(prefix): self.state(station),
            }
        self._context.status.show(values)

    def state(self, station: int) -> str:
        if not self._line.is_running(station):
            return "stopped"
        if self._was_up:
            return "ok"
        channel, settings = self._context.channel, self._context.settings
        failures = channel.failed_attempts - self._was_lost  # the loss itself was no attempt
        if channel.settings.listen:
            failures = int((self._context.clock.seconds() - self._last_up) / channel.settings.retry)
        if failures >= settings.hard_error_after:
            return "hard_error"
        return "comm_error" if failures >= settings.comm_error_after else "waiting"

    def _usual_connections(self) -> int:
        channel = self._context.channel.settings
        if channel.connect:
            return len(channel.connect) if channel.parallel else 1
        return len(self._driver.partners) * (2 if self._context.settings.is_sinaut else 1)

    def _enable(self, station: int, command: Command) -> None:
        self._driver.set_running(station, bool(command.value))

    def _order(self, station: int, button: StatusTag, command: Command) -> Deferred[Result]:
        client = self._driver.commands.target(station, even_on_standby=button is INTERROGATE)
        return _ORDERS[button](client, station, command.deadline).addCallback(lambda reply: reply.result)
