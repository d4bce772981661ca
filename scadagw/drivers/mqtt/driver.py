"""Joins the sides that a driver's cells call for to each connection of its channel."""

from collections.abc import Iterable, Mapping

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IProtocol
from twisted.internet.protocol import Protocol
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.drivers.context import DriverType
from scadagw.drivers.intake import Contact
from scadagw.drivers.jsonfeed import feed_queues, queue_name
from scadagw.drivers.mqtt.checks import PORT, check_driver
from scadagw.drivers.mqtt.layout import Config, Context, Layout
from scadagw.drivers.mqtt.link import Link, Side
from scadagw.drivers.mqtt.serving.controls import Controls
from scadagw.drivers.mqtt.serving.outlet import Outlet
from scadagw.drivers.mqtt.serving.publisher import Publisher
from scadagw.drivers.mqtt.settings import MqttSettings
from scadagw.drivers.mqtt.taking.commands import Commands
from scadagw.drivers.mqtt.taking.subscriber import Subscriber
from scadagw.drivers.mqtt.topics import Address, parse_address
from scadagw.drivers.mqtt.wire.packets import PacketDecoder
from scadagw.interfaces import IDriver, IDriverType
from scadagw.journal.status import QUEUE_TAGS, show_queue
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Tag, TagType

REPEATS = StatusTag("IO.Repeats", TagType.INT, "Events that came again since the start, and were dropped.")
STATUS_TAGS = (*QUEUE_TAGS, REPEATS)


@implementer(IDriver)
class MqttDriver(Side):
    def __init__(self, context: Context) -> None:
        layout, queue = Layout(context.config), queue_name(context.config)
        if queue not in context.shared:
            context.shared[queue] = Outlet(context)
        self._outlet: Outlet = context.shared[queue]
        self._context = context
        self._link: Link | None = None
        self._publisher = Publisher(context, layout, self._outlet) if layout.outbound else None
        self._subscriber = Subscriber(context, layout) if layout.inbound else None
        self._contact = Contact(self._subscriber.lose_all if self._subscriber else lambda: None)
        sides = (
            self._publisher,
            Controls(context, layout, self._outlet.ledger) if context.settings.commands else None,
            Commands(context, layout, self._subscriber.sites) if self._subscriber else None,
            self._subscriber,
        )
        self._sides: list[Side] = [side for side in (*sides, self) if side]
        if password := context.settings.password:
            context.channel.traffic.hide(password.value.encode())

    def start(self) -> None:
        status, subscriber = self._context.status, self._subscriber
        show_queue(self._outlet.feed.queue, status, "")
        status.gauge(REPEATS, lambda: subscriber.intake.repeats if subscriber else 0)
        self._contact.watch(self._context.channel)

    def stop(self) -> Deferred[None]:
        self._contact.is_stopping = True
        return self._link.part() if self._link else succeed(None)

    def buildProtocol(self, peer: Peer) -> IProtocol:
        if self._contact.is_stopping:
            return Protocol()
        will = self._publisher.new_will() if self._publisher else None
        # Only values are worth keeping while we are away. Commands must not be.
        self._link = Link(self._context, self._sides, will, keeps_session=self._subscriber is not None)
        return self._link

    def describe(self) -> Mapping[str, object]:
        sites = self._subscriber.sites.values() if self._subscriber else ()
        return self._outlet.feed.describe() | {"sites": [site.describe() for site in sites]}

    def opened(self, link: Link, has_session: bool) -> None:
        self._contact.made()

    def closed(self, link: Link) -> None:
        self._link = None
        self._contact.lost()


@implementer(IDriverType)
class Mqtt(DriverType):
    name = "mqtt"
    settings = MqttSettings
    owns_tags = False
    media = frozenset({"connect"})
    options = frozenset({"site"})

    def default_port(self, settings: object) -> int:
        return PORT

    def parse_address(self, address: str, options: Mapping[str, str], tag: Tag, settings: object) -> Address:
        return parse_address(address, options)

    def channel_defaults(self, settings: object, table: Mapping[str, object]) -> Mapping[str, object]:
        return {"timeout": "5s"}

    def goes_both_ways(self, settings: object) -> bool:
        return True

    def status_tags(self, settings: object, stations: Iterable[int]) -> Iterable[StatusTag]:
        return STATUS_TAGS

    def new_decoder(self, settings: object) -> PacketDecoder:
        return PacketDecoder()

    def queues(self, config: Config) -> Mapping[str, object]:
        return feed_queues(config)

    def check(self, config: Config) -> None:
        check_driver(config)

    def build(self, context: Context) -> MqttDriver:
        return MqttDriver(context)
