"""Joins a channel's connections to the sessions of an outstation's masters and stations."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, succeed
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.channel.connection import Connection
from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.config.settings import keys
from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import OUTSTATION_OPTIONS, Dnp3Address, PointAddress, parse_address
from scadagw.drivers.dnp3.link import FrameProtocol, take_over
from scadagw.drivers.dnp3.outstation.checks import Config, check_outstation
from scadagw.drivers.dnp3.outstation.point import choose_variations
from scadagw.drivers.dnp3.outstation.session import Session
from scadagw.drivers.dnp3.outstation.settings import (
    Association,
    EventSettings,
    OutstationSettings,
    associations,
)
from scadagw.drivers.dnp3.outstation.station import Station, serves_values
from scadagw.drivers.dnp3.role import Dnp3Role
from scadagw.drivers.dnp3.statistics import LINK_TAGS, LinkStatistics
from scadagw.drivers.dnp3.wire.frames import BROADCASTS, FROM_MASTER, SELF_ADDRESS, Frame
from scadagw.interfaces import IDriver, IDriverType, IKeepsConnections
from scadagw.journal.status import QUEUE_TAGS, describe_queue, show_queue
from scadagw.runtime.throttle import Throttle
from scadagw.tags.binding import Binding, Use
from scadagw.tags.command import Cause, Command, NotSent
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Access, Tag, TagType

ACTIVE = StatusTag("IO.Session.Active", TagType.BOOL, "The master has spoken on the current connection.")
ENABLED = StatusTag(
    "IO.Session.Enabled", TagType.BOOL, "While false, the master is ignored.", Access.READ_WRITE
)
INVALIDATE = StatusTag(
    "IO.InvalidatePoints",
    TagType.BOOL,
    "While true, every live point is served as not online.",
    Access.READ_WRITE,
)
FORCE_EVENTS = StatusTag(
    "IO.ForceEvents",
    TagType.TEXT,
    'Makes an event of each point of some kinds: "BI AI", or "all".',
    Access.WRITE,
)
SESSION_TAGS = (ACTIVE, ENABLED, *QUEUE_TAGS)
DRIVER_TAGS = (INVALIDATE, FORCE_EVENTS, *LINK_TAGS)

_kinds = readers.keyed({"all": kinds.KINDS} | {kind.name: (kind,) for kind in kinds.KINDS})


def _served(config: Config) -> Iterator[tuple[Association, list[Binding[Dnp3Address]]]]:
    by_station: dict[int, list[Binding[Dnp3Address]]] = {}
    for binding in config.bindings:
        by_station.setdefault(
            config.settings.station if binding.station is None else binding.station, []
        ).append(binding)
    for association in associations(config.name, config.settings, by_station):
        yield association, by_station.get(association.address, [])


@implementer(IDriver, IKeepsConnections)
class OutstationDriver:
    def __init__(self, context: DriverContext[OutstationSettings, Dnp3Address]) -> None:
        self._context = context
        self.statistics: LinkStatistics = (
            context.predecessor.statistics if context.predecessor else LinkStatistics()
        )
        if context.predecessor:
            context.predecessor.stop()
        self._sessions: list[Session] = []
        self._reachable: dict[Connection, list[Session]] = {}
        self._is_stopped = False
        self._report_stranger = Throttle(context.clock, context.channel.events.warn, burst=1)
        for association, bindings in _served(context.config):
            if association.queue not in context.shared:
                context.shared[association.queue] = Station(context, association, bindings)
            station = context.shared[association.queue]
            self._sessions.append(Session(context, association, station, bindings, self.statistics))
        if context.predecessor:
            ignored = {s.association.prefix for s in context.predecessor._sessions if not s.is_enabled}
            for session in self._sessions:
                session.is_enabled = session.association.prefix not in ignored
        self._stations = list(dict.fromkeys(session.station for session in self._sessions))

    def start(self) -> None:
        board = self._context.status
        self.statistics.show_on(board)
        board.control(INVALIDATE, self._invalidate)
        board.gauge(INVALIDATE, lambda: self._stations[0].is_invalidated)
        board.control(FORCE_EVENTS, self._force_events)
        board.gauge(FORCE_EVENTS, str)
        for session in self._sessions:
            prefix = session.association.prefix
            show_queue(session.station.queue, board, prefix)
            board.control(ENABLED.under(prefix), partial(self._enable, session))
            self._show(session)
        take_over(self, self._context.channel)

    def stop(self) -> Deferred[None]:
        self._is_stopped = True
        for session in self._sessions:
            session.stop()
        return succeed(None)

    def can_hand_over(self, config: Config) -> bool:
        """A master that has reset the link once would not know to do so again."""
        return not any(session.settings.require_link_reset for session in self._sessions)

    def wind_down(self) -> Deferred[None]:
        return succeed(None)

    def buildProtocol(self, peer: Peer) -> FrameProtocol:
        return FrameProtocol(self._context, self)

    def describe(self) -> Mapping[str, object]:
        sessions = [
            {
                "peer": session.association.peer,
                "master": session.settings.master,
                "station": session.association.address,
                "active": session.is_active,
                "queue": session.association.queue,
                "clock_offset": session.station.clock.offset / 1000,
            }
            | describe_queue(session.station.queue)
            for session in self._sessions
        ]
        backlog = sum(len(station.queue) for station in self._stations)
        return {"backlog": backlog, "sessions": sessions, "link": self.statistics.as_json()}

    def opened(self, connection: Connection) -> None:
        ip = connection.peer.ip
        sessions = [
            s for s in self._sessions if s.association.allow is None or s.association.allow.allows(ip)
        ]
        self._reachable[connection] = sessions
        # Until a frame says who has connected, a session may speak first only if there is no doubt.
        is_certain = (
            not self._context.channel.settings.listen or len({s.association.peer for s in sessions}) == 1
        )
        for session in sessions:
            if is_certain and session.is_enabled and not session.is_active and not self._is_stopped:
                session.attach(connection)

    def closed(self, connection: Connection) -> None:
        for session in self._reachable.pop(connection):
            if session.link.connection is connection:
                session.detach()
                self._show(session)

    def frame_received(self, connection: Connection, frame: Frame) -> None:
        if not frame.control & FROM_MASTER or self._is_stopped:
            return
        settings, is_broadcast = self._context.settings, frame.destination in BROADCASTS
        address = (
            settings.station
            if settings.self_address and frame.destination == SELF_ADDRESS
            else frame.destination
        )
        addressed: dict[int, Session] = {}
        for session in self._reachable[connection]:
            if session.settings.master == frame.source and (
                is_broadcast or session.association.address == address
            ):
                addressed.setdefault(session.association.address, session)
        if not addressed and not self._context.channel.settings.serial:
            self._report_stranger(
                f"ignoring frames from master {frame.source} to station {frame.destination}"
            )
        for session in addressed.values():
            if session.is_enabled:
                connection.heard()
                self._deliver(session, connection, frame, is_broadcast)

    def _deliver(self, session: Session, connection: Connection, frame: Frame, is_broadcast: bool) -> None:
        previous, was_active = session.link.connection, session.is_active
        if previous is not connection:
            session.attach(connection)
            if (
                previous
                and was_active
                and not any(other.link.connection is previous for other in self._sessions)
            ):
                previous.drop("the master has connected again")
        (session.broadcast_received if is_broadcast else session.frame_received)(frame)
        if session.is_active != was_active:
            self._show(session)

    def _show(self, session: Session) -> None:
        if not self._is_stopped:
            prefix = session.association.prefix
            self._context.status.show(
                {ACTIVE.under(prefix): session.is_active, ENABLED.under(prefix): session.is_enabled}
            )

    def _enable(self, session: Session, command: Command) -> None:
        session.is_enabled = bool(command.value)
        if not session.is_enabled:
            session.detach()
        self._show(session)

    def _invalidate(self, command: Command) -> None:
        for station in self._stations:
            station.invalidate(bool(command.value))
        self._context.status.show({INVALIDATE: bool(command.value)})

    def _force_events(self, command: Command) -> None:
        try:
            wanted = [kind for word in str(command.value).split() or [""] for kind in _kinds.read(word)]
        except BadValue as bad:
            raise NotSent(Cause.OUT_OF_LIMITS, str(bad)) from None
        for station in self._stations:
            station.force_events(wanted, self._context.registry.now())


@implementer(IDriverType)
class Dnp3Outstation(Dnp3Role):
    name = "dnp3-outstation"
    settings = OutstationSettings
    owns_tags = False
    options = OUTSTATION_OPTIONS

    def parse_address(
        self, address: str, options: Mapping[str, str], tag: Tag, settings: object
    ) -> Dnp3Address:
        return parse_address(address, options, tag)

    def implied_use(self, address: Dnp3Address) -> Use | None:
        return None if isinstance(address, PointAddress) and address.kind in kinds.OUTPUTS else Use.STATUS

    def spell_out(self, binding: Binding[Dnp3Address]) -> Mapping[str, object]:
        address = binding.address
        columns = dict.fromkeys(["point", "index", "class", "static", "event"])
        if not isinstance(address, PointAddress):
            return columns | {"point": str(address)}
        columns |= {"point": address.kind.name, "index": address.index}
        if serves_values(binding):
            static, events = choose_variations(address.kind, address, binding.tag.type)
            chosen = address.options.event_class
            columns["class"] = event_class = address.kind.default_class if chosen is None else chosen
            if address.kind is not kinds.STR:
                columns |= {"static": static, "event": " ".join(map(str, events)) if event_class else None}
        return columns

    def status_tags(self, settings: OutstationSettings, stations: Iterable[int]) -> Iterator[StatusTag]:
        yield from DRIVER_TAGS
        for association in associations("", settings, stations):
            yield from (status.under(association.prefix) for status in SESSION_TAGS)

    def queues(self, config: Config) -> Mapping[str, object]:
        def cell(binding: Binding[Any]) -> tuple[object, ...]:
            return binding.tag, binding.address, binding.scaling, binding.deadband, binding.carries_values

        shaping = [*keys(EventSettings), "timezone", "time_sync_period"]
        return {
            association.queue: (
                [getattr(association.settings, key) for key in shaping],
                list(map(cell, bindings)),
            )
            for association, bindings in _served(config)
        }

    def check(self, config: Config) -> None:
        check_outstation(config)

    def build(self, context: DriverContext[OutstationSettings, Dnp3Address]) -> OutstationDriver:
        return OutstationDriver(context)
