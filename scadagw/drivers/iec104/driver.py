"""Joins a channel's connections to partners, and each partner to the sides that this driver has."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from twisted.internet.defer import Deferred, gatherResults, succeed
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.channel.trace import Decoder
from scadagw.drivers.context import DriverContext, DriverType
from scadagw.drivers.iec104.address import OPTIONS, Iec104Address, parse_address
from scadagw.drivers.iec104.checks import Config, check_driver
from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Link
from scadagw.drivers.iec104.partner import Partner
from scadagw.drivers.iec104.serving.feed import Feed
from scadagw.drivers.iec104.serving.server import Server
from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.drivers.iec104.status import LineStatus, status_tags
from scadagw.drivers.iec104.taking.client import Client
from scadagw.drivers.iec104.taking.commands import Commands
from scadagw.drivers.iec104.taking.intake import Intake
from scadagw.drivers.iec104.trace import new_decoder
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import UNKNOWN_CAUSES, Asdu, Cot
from scadagw.drivers.iec104.wire.errors import Iec104Error
from scadagw.drivers.intake import Contact
from scadagw.interfaces import IDriver, IDriverType, IKeepsConnections
from scadagw.journal.status import describe_queue
from scadagw.tags.binding import Binding, Use
from scadagw.tags.scaling import EXTENTS
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Extent, Tag

_REQUEST_CAUSES = (Cot.ACTIVATION, Cot.DEACTIVATION)


@implementer(IDriver, IKeepsConnections)
class Iec104Driver:
    def __init__(self, context: DriverContext[Iec104Settings, Iec104Address]) -> None:
        settings, is_client = context.settings, context.config.type.owns_tags
        self.line = line = Line(context)
        self.partners: list[Partner] = []
        self.servers: dict[Partner, Server] = {}
        self.clients: dict[Partner, Client] = {}
        self._context = context
        self._intake = Intake(line)
        self._partner_of: dict[Link, Partner] = {}
        self._source: Client | None = None  # the partner whose values the tags hold
        self._status: LineStatus | None = None
        self._contact = Contact(lambda: self._intake.lose(line.stations))
        self._has_started = self._was_wanted = False
        self._sends_start = bool(context.channel.settings.connect) if settings.is_sinaut else is_client
        for name, queue in settings.queues(context.name).items():
            partner = Partner(line, name, self._partner_changed)
            self.partners.append(partner)
            if is_client or settings.is_sinaut:
                self.clients[partner] = Client(line, partner, self._intake, self._values_came)
                partner.sides.append(self.clients[partner])
            if not is_client or settings.is_sinaut:
                if queue not in context.shared:
                    context.shared[queue] = Feed(line, queue)
                self.servers[partner] = Server(line, partner, context.shared[queue], self._intake)
                partner.sides.append(self.servers[partner])
        self.commands = Commands(line, self._intake, self._command_target)
        context.registry.commands.route(self.commands.routes.tags, self.commands)

    def start(self) -> None:
        self._status = LineStatus(self)
        self._contact.watch(self._context.channel)
        if self._context.predecessor:
            self._take_over(self._context.predecessor)

    def stop(self) -> Deferred[None]:
        self._contact.is_stopping = True

        def part(_: None) -> Deferred[Any]:
            parting = [link.part() for link in self._partner_of]
            for link, partner in self._partner_of.items():
                partner.stopped(link)
            return gatherResults(parting)

        return self._context.journal.committed().addCallback(part).addCallback(lambda _: None)

    def can_hand_over(self, config: Config) -> bool:
        return True

    def wind_down(self) -> Deferred[None]:
        return succeed(None)

    def _take_over(self, old: "Iec104Driver") -> None:
        old._contact.is_stopping = True
        in_use = [partner.active for partner in old.partners]
        unfinished = {partner.name: server.unfinished() for partner, server in old.servers.items()}
        for partner in old.partners:
            partner.release()
        self.line.stopped_stations = old.line.stopped_stations & self.line.stations.keys()
        self.line.is_standby |= old.line.is_standby and not old._context.is_standby
        self._was_wanted = old._was_wanted
        # Those that carry data come first, or a spare would be started in their place.
        for link in sorted(old._partner_of, key=lambda link: (link not in in_use, not link.is_started)):
            if link.connection.is_open:
                link.owner = self
                self.link_opened(link)
                if link.is_started and link.connection.is_open:
                    self.link_started(link)
        for partner, server in self.servers.items():
            if partner.active:
                server.succeed(unfinished[partner.name])
        self._follow_orders()

    def buildProtocol(self, peer: Peer) -> Link:
        return Link(self._context, self, controls=self._sends_start)

    def describe(self) -> Mapping[str, object]:
        queues = {partner: server.feed.queue for partner, server in self.servers.items()}
        peers = [
            {
                "peer": p.name,
                "connections": len(p.links),
                "active": p.active and str(p.active.connection.peer),
            }
            | (describe_queue(queues[p]) if p in queues else {})
            for p in self.partners
        ]
        states = {
            str(station): self._status and self._status.state(station) for station in self.line.stations
        }
        return {"backlog": sum(map(len, queues.values())), "peers": peers, "stations": states}

    # For the operator.

    def set_standby(self, standby: bool) -> None:
        self.line.is_standby = standby
        for partner in self.partners:
            partner.wake()
        self._follow_orders()

    def set_running(self, station: int, running: bool) -> None:
        if running == self.line.is_running(station):
            return
        self.line.stopped_stations ^= {station}
        if not running:
            self._intake.lose({station})
        for partner in self.partners:
            partner.wake()
            if running and partner in self.clients:
                self.clients[partner].start_up(only=station)
        self._follow_orders()

    def _follow_orders(self) -> None:
        line, manager = self.line, self._context.channel.manager
        is_closed = line.is_standby and not line.settings.keep_open_on_standby
        in_use = set(map(line.station_of, self._context.bindings)) or {line.settings.station}
        if is_closed or line.stopped_stations >= in_use:
            self._was_wanted = self._was_wanted or manager.online
            manager.go_offline()
        elif self._was_wanted:
            self._was_wanted = False
            manager.go_online()
        self._partner_changed()

    # For links.

    def link_opened(self, link: Link) -> None:
        partners = self._identify(link)
        if len(partners) != 1 or self._contact.is_stopping:
            link.connection.drop(
                "it could be several of the peers" if partners[1:] else "it is none of the peers"
            )
            return
        partner = self._partner_of[link] = partners[0]
        partner.links.append(link)
        self._start_transfer(partner)
        self._partner_changed()

    def link_started(self, link: Link) -> None:
        if not self._contact.is_stopping:
            self._contact.made()
            self._has_started = True
            self._partner_of[link].started(link)

    def link_stopped(self, link: Link) -> None:
        self._partner_of[link].stopped(link)

    def link_closed(self, link: Link) -> None:
        if (partner := self._partner_of.pop(link, None)) and link in partner.links:
            partner.links.remove(link)
            partner.stopped(link)
            self._start_transfer(partner)

    def link_has_room(self, link: Link) -> None:
        self._partner_of[link].pump()

    def asdu_received(self, link: Link, asdu: bytes) -> None:
        partner = self._partner_of[link]
        if not self._sends_start:
            partner.follow(link)
        try:
            self._dispatch(link, partner, self.line.codec.decode(asdu))
        except Iec104Error as error:
            self.line.report_once(f"ignored what {link.connection.peer.host} sent: {error}")
        if partner.active is None:  # it came between a STOPDT and our confirmation
            self._contact.made()
            self._partner_changed()

    def _dispatch(self, link: Link, partner: Partner, asdu: Asdu) -> None:
        server, client = self.servers.get(partner), self.clients.get(partner)
        is_request = asdu.cause in _REQUEST_CAUSES or (asdu.type_id, asdu.cause) == (types.READ, Cot.REQUEST)
        if client and not is_request:
            client.receive(link, asdu)
        elif server and asdu.cause not in UNKNOWN_CAUSES:
            server.receive(link, asdu)

    def _identify(self, link: Link) -> list[Partner]:
        connection, first_index, found = link.connection, 0, []
        for partner in self.partners:
            table = self._context.settings.peers.get(partner.name or "", {})
            if addresses := table.get("connect"):
                if connection.address_index - first_index in range(len(addresses)):
                    found.append(partner)
                first_index += len(addresses)
            elif "allow" not in table or table["allow"].allows(connection.peer.ip):
                found.append(partner)
        return found

    def _start_transfer(self, partner: Partner) -> None:
        """Sinaut starts every connection; the standard starts one, and keeps the others as spares."""
        for link in partner.links if self._sends_start and not self._contact.is_stopping else ():
            rivals = [link] if self._context.settings.is_sinaut else partner.links
            if link.connection.is_open and not any(rival.is_started or rival.is_starting for rival in rivals):
                link.start()

    # Where values come from, and commands go.

    def _values_came(self, client: Client, was_asked: bool) -> None:
        previous, self._source = self._source, client
        self._contact.made()
        if previous is not client and self._context.settings.is_sinaut:
            client.ask_again(in_any_case=previous is not None and not was_asked)

    def _command_target(self) -> Client | None:
        if self._source:
            return self._source
        started = [client for client in self.clients.values() if client.partner.active]
        return started[0] if len(started) == 1 else None

    def _partner_changed(self) -> None:
        if self._source and self._source.partner.active is None:
            self._source = None
            self._contact.lost()
            for client in self.clients.values():
                client.ask_again(in_any_case=True)
        elif self._has_started and not any(partner.active for partner in self.partners):
            self._contact.lost()
        if self._status and not self._contact.is_stopping:
            self._status.show()


@implementer(IDriverType)
class Iec104(DriverType):
    settings = Iec104Settings
    media = frozenset({"connect", "listen", "parallel"})
    options = OPTIONS
    reads_back_commands = True

    def __init__(self, *, is_client: bool) -> None:
        self.name = "iec104-client" if is_client else "iec104-server"
        self.owns_tags = is_client

    def default_port(self, settings: object) -> int:
        return 2404

    def parse_address(
        self, address: str, options: Mapping[str, str], tag: Tag, settings: object
    ) -> Iec104Address:
        return parse_address(address, options, tag)

    def channel_defaults(self, settings: Iec104Settings, table: Mapping[str, object]) -> Mapping[str, object]:
        addresses = [str(address) for peer in settings.peers.values() for address in peer.get("connect", ())]
        if addresses and "listen" not in table:
            return {"connect": addresses, "parallel": True}
        return {"parallel": True} if settings.is_sinaut and "connect" in table else {}

    def goes_both_ways(self, settings: Iec104Settings) -> bool:
        return settings.is_sinaut

    def stays_open_on_standby(self, settings: Iec104Settings) -> bool:
        return settings.is_sinaut and settings.keep_open_on_standby

    def implied_use(self, address: Iec104Address) -> Use:
        return Use.COMMAND if address.type.is_command else Use.STATUS

    def extent(self, address: Iec104Address) -> Extent | None:
        is_fraction = address.type.family in (types.NORMALISED, types.BARE_NORMALISED)
        return Extent(-1, 1, 15) if is_fraction else EXTENTS.get(address.type.family.code)

    def spell_out(self, binding: Binding[Iec104Address]) -> Mapping[str, object]:
        address = binding.address
        return {
            "ioa": address.ioa,
            "type_id": address.type.id,
            "asdu": address.type.name,
            "group": address.options.group,
        }

    def status_tags(self, settings: Iec104Settings, stations: Iterable[int]) -> Iterator[StatusTag]:
        both = settings.is_sinaut
        return status_tags(
            settings, stations, takes=both or self.owns_tags, serves=both or not self.owns_tags
        )

    def queues(self, config: Config) -> Mapping[str, object]:
        if self.owns_tags and not config.settings.is_sinaut:
            return {}
        cells = [
            (b.tag, b.address, b.station, b.scaling, b.deadband, b.scan)
            for b in config.bindings
            if not b.is_inbound
        ]
        served = config.settings.station, config.settings.max_events, cells
        return dict.fromkeys(config.settings.queues(config.name).values(), served)

    def new_decoder(self, settings: Iec104Settings) -> Decoder:
        return new_decoder(settings)

    def check(self, config: Config) -> None:
        check_driver(config)

    def build(self, context: DriverContext[Iec104Settings, Iec104Address]) -> Iec104Driver:
        return Iec104Driver(context)
