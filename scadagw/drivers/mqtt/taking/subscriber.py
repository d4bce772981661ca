"""Hands each message on an inbound topic to its site, or judges it itself if it has none."""

from functools import partial
from secrets import token_hex

from scadagw.config.mistakes import BadValue
from scadagw.drivers.mqtt.client import Message
from scadagw.drivers.mqtt.layout import Context, Layout
from scadagw.drivers.mqtt.link import Link, Side, Subscription
from scadagw.drivers.mqtt.messages import read_reading
from scadagw.drivers.mqtt.taking.intake import Input, Intake
from scadagw.drivers.mqtt.taking.site import RemoteSite
from scadagw.drivers.mqtt.topics import Tree
from scadagw.tags.sample import GOOD, Flag

_Readers = list[tuple[Input, RemoteSite | None]]


class Subscriber(Side):
    def __init__(self, context: Context, layout: Layout) -> None:
        self.intake = Intake(context)
        self.sites: dict[Tree, RemoteSite] = {}
        self._context = context
        self._echo_topic = layout.own.echo
        # Sent to ourselves. What comes before it may have lain in the broker for any time.
        self._awaited_echo: bytes | None = None
        self._inputs: list[Input] = []
        self._unwatched: set[Input] = set()
        readers: dict[str, _Readers] = {}
        for binding in layout.inbound:
            tree = layout.source(binding)
            if tree and tree not in self.sites:
                self.sites[tree] = RemoteSite(context, tree, self.intake)
            if binding.is_read:
                source, site = Input(binding, layout.topic(binding)), self.sites[tree] if tree else None
                self._inputs.append(source)
                readers.setdefault(source.topic, []).append((source, site))
                if site:
                    site.inputs.append(source)
        subscriptions = self.subscriptions = {self._echo_topic: Subscription(1, self._echo_received)}
        for tree, site in self.sites.items():
            subscriptions[tree.status] = Subscription(1, site.status_received)
        for topic, its_readers in readers.items():
            refused = partial(self.intake.mark, [source for source, _ in its_readers], Flag.CONFIG_ERROR)
            subscriptions[topic] = Subscription(1, partial(self._received, its_readers), refused)

    def lose_all(self) -> None:
        self.intake.lose(self._inputs)

    def opened(self, link: Link, has_session: bool) -> None:
        self._awaited_echo = f'{{"token": "{token_hex(8)}"}}'.encode() if has_session else None
        for source in self._inputs:
            source.was_heard = source.is_independent = False
        for site in self.sites.values():
            site.opened(link)

    def subscribed(self, link: Link) -> None:
        for site in self.sites.values():
            site.ask()
        self.beat(link)

    def beat(self, link: Link) -> None:
        if self._awaited_echo:
            link.publish(self._echo_topic, self._awaited_echo)

    def read_ended(self, link: Link) -> None:
        self.intake.flush()

    def parting(self, link: Link) -> None:
        self.closed(link)

    def closed(self, link: Link) -> None:
        self.intake.flush()
        for site in self.sites.values():
            site.closed()

    def _echo_received(self, message: Message) -> None:
        if message.payload == self._awaited_echo:
            self._awaited_echo = None

    def _received(self, readers: _Readers, message: Message) -> None:
        if not message.payload:
            return  # someone is clearing a retained value
        warn = self._context.channel.events.warn
        for source, site in readers:
            tag = source.binding.tag
            try:
                reading = read_reading(message.payload, tag.type, self._context.registry.now())
            except BadValue as bad:
                warn(f"{tag.name} cannot take the message on {message.topic}: {bad.problem:.200}")
                if not (message.is_retained and source.was_heard):
                    self.intake.mark([source], Flag.INVALID)
                continue
            if site and reading.series:
                site.value_received(source, reading, message)
                continue
            if reading.series and source not in self._unwatched:
                self._unwatched.add(source)
                warn(f"{tag.name} comes from a gateway whose will is not watched; add site=NAME to its cell")
            may_be_old = message.is_retained or self._awaited_echo is not None
            self.intake.take(source, reading, message.is_retained, Flag.NOT_TOPICAL if may_be_old else GOOD)
