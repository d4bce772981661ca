"""One connection to a broker: its handshake, subscriptions, windows, pings and parting."""

import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from twisted.internet.defer import Deferred
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.channel.connection import ChannelProtocol
from scadagw.drivers.mqtt.client import Accepted, Answered, Client, Closed, Message, News, Will
from scadagw.drivers.mqtt.layout import Context
from scadagw.drivers.mqtt.wire.packets import CONNACK, PINGRESP, Framer, MqttError, Packet
from scadagw.runtime.clock import Timer, Watchdog
from scadagw.runtime.waiters import Waiters

MAX_BYTES_IN_FLIGHT = 262_144
MAX_WAITING = 1000  # messages behind a full window
MAX_UNACKNOWLEDGED = 65535  # as many as there are packet ids
LIST_BYTES = 16_384
_PUBLISH_OVERHEAD = 10  # at most: the headers, the packet id, and the lengths

# Stand-ins for the packet ids of the two requests that have none.
_CONNECT, _PING = -1, -2

# Called with None for a PUBACK that confirms, or else with the broker's reason.
Outcome = Callable[[str | None], None]


class Subscription(NamedTuple):
    qos: int
    receive: Callable[[Message], None]
    refused: Callable[[], None] = lambda: None


class Side:
    """A part of the driver that uses a link. It hears of it in the order of these methods."""

    subscriptions: Mapping[str, Subscription] = {}

    def opened(self, link: "Link", has_session: bool) -> None:
        """The broker has accepted the connection. Messages may come."""

    def subscribed(self, link: "Link") -> None:
        """The broker has answered every subscription."""

    def beat(self, link: "Link") -> None:
        """Another `keep_alive` has passed."""

    def read_ended(self, link: "Link") -> None:
        """Finish with what one read has brought. Its messages are acknowledged with the next commit."""

    def parting(self, link: "Link") -> None:
        """The driver is stopping. What is published now is still sent."""

    def closed(self, link: "Link") -> None:
        """Called once, whether or not the link was opened."""


class _State(Enum):
    CONNECTING = auto()
    SUBSCRIBING = auto()
    READY = auto()
    PARTING = auto()  # waiting for the last answers and commits
    PARTED = auto()  # waiting for the broker to close
    CLOSED = auto()


class _Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    outcome: Outcome


class Link(ChannelProtocol):
    def __init__(
        self,
        context: Context,
        sides: Sequence[Side],
        will: Will | None,
        keeps_session: bool,
    ) -> None:
        clock, settings, timeout = context.clock, context.settings, context.channel.settings.timeout
        self._context = context
        self._sides = sides
        self._subscriptions = {topic: it for side in sides for topic, it in side.subscriptions.items()}
        self._will = will
        self._keeps_session = keeps_session
        self._state = _State.CONNECTING
        self._framer = Framer()
        self._unsubscribed = deque(self._subscriptions)
        self._window = settings.max_in_flight
        self._keep_alive = settings.keep_alive
        self._max_packet = sys.maxsize
        self._awaited: dict[int, Callable[[list[str | None]], None]] = {}  # oldest first
        self._waiting: deque[_Outgoing] = deque()
        self._in_flight = self._bytes_in_flight = 0
        self._unsettled: deque[Message] = deque()
        self._committing = 0
        self._gone = Waiters()
        self._patience = Watchdog(clock, timeout, partial(self.drop, "the broker did not answer in time"))
        self._parting_timer = Timer(clock, self._close)
        self._beat_timer = Timer(clock, self._beat)

    @property
    def is_ready(self) -> bool:
        return self._state is _State.READY and self.connection.is_open

    @property
    def room(self) -> int:
        """How many more messages could leave now."""
        if not self.is_ready or self._waiting or self._bytes_in_flight >= MAX_BYTES_IN_FLIGHT:
            return 0
        return self._window - self._in_flight

    @property
    def list_bytes(self) -> int:
        """How much of a packet a list of topics may fill, leaving room for one more and all else."""
        return min(LIST_BYTES, self._max_packet // 2)

    def publish(
        self, topic: str, payload: bytes, retain: bool = False, outcome: Outcome | None = None
    ) -> None:
        """Send at QoS 1, once. If the link closes first, `outcome` is never called."""
        if len(self._waiting) >= MAX_WAITING:
            self.drop("the broker takes messages too slowly")
        elif self.is_ready:
            self._waiting.append(_Outgoing(topic, payload, retain, outcome or partial(self._warn, topic)))
            self._send_waiting()

    def tell(self, topic: str, payload: bytes) -> None:
        """Send at QoS 0, which a broker neither repeats nor queues behind a backlog."""
        if self.is_ready:
            self._client.publish(topic, payload, 0, False)

    def settle(self) -> None:
        """Acknowledge, in their order and once all that they caused is on disk, the messages not held."""
        taken = []
        while self._unsettled and not self._unsettled[0].is_held:
            taken.append(self._unsettled.popleft())
        if taken:
            self._committing += len(taken)
            self._context.journal.committed().addCallback(lambda _: self._acknowledge(taken))

    def part(self) -> Deferred[None]:
        """Take no more, let what is under way finish, and say goodbye, all within `timeout`."""
        gone = self._gone.add()
        if self.is_ready:
            for side in self._sides:
                side.parting(self)
            self._state = _State.PARTING
            self._beat_timer.cancel()
            self._parting_timer.start(self._context.channel.settings.timeout)
            self._disconnect_if_done()
        else:
            self._close()
        return gone

    def drop(self, reason: str) -> None:
        self.connection.drop(reason)

    def connectionMade(self) -> None:
        context = self._context
        client_id = context.settings.client_id or f"scadagw-{context.config.site_name}-{context.name}"
        write = self.connection.write
        self._client = Client(write, context.settings, client_id, self._will, self._keeps_session)
        self._await(_CONNECT)

    def dataReceived(self, data: bytes) -> None:
        try:
            for packet in self._framer.feed(data):
                if self.connection.is_open and self._state not in (_State.PARTED, _State.CLOSED):
                    self._packet_received(packet)
        except MqttError as error:
            self.drop(f"the broker sent {error}")
        if self._state not in (_State.CONNECTING, _State.CLOSED):
            for side in self._sides:
                side.read_ended(self)
            self.settle()
            self._disconnect_if_done()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._close()

    def _packet_received(self, packet: Packet) -> None:
        if (packet.type == CONNACK) != (self._state is _State.CONNECTING):
            raise MqttError(f"a {packet} out of turn")
        for news in self._client.receive(packet):
            self._take(news)
        if packet.type == PINGRESP:
            self._answered(_PING, [])
        if self.is_ready:
            self.connection.heard()

    def _take(self, news: News) -> None:
        match news:
            case Closed():
                self.drop(news.reason)
            case Accepted():
                self._accepted(news)
            case Answered():
                self._answered(news.packet_id, news.refusals)
            case Message() if self._state is not _State.PARTING:
                if len(self._unsettled) + self._committing >= MAX_UNACKNOWLEDGED:
                    raise MqttError("more messages than can await an acknowledgement")
                if news.qos:
                    self._unsettled.append(news)
                if subscription := self._subscriptions.get(news.topic):
                    subscription.receive(news)

    def _accepted(self, accepted: Accepted) -> None:
        self._answered(_CONNECT, [])
        self._state = _State.SUBSCRIBING
        self._window = min(self._window, accepted.receive_maximum)
        self._keep_alive = min(self._keep_alive, accepted.keep_alive or self._keep_alive)
        self._max_packet = accepted.max_packet or self._max_packet
        self._beat_timer.start(self._keep_alive)
        for side in self._sides:
            side.opened(self, accepted.has_session)
        self._subscribe()

    def _subscribe(self) -> None:
        """A packet at a time, so that a large site does not flood the channel."""
        topics: list[str] = []
        size = 0
        while self._unsubscribed and size < self.list_bytes:
            topics.append(self._unsubscribed.popleft())
            size += len(topics[-1].encode()) + 3
        if topics:
            packet_id = self._client.subscribe((topic, self._subscriptions[topic].qos) for topic in topics)
            self._await(packet_id, partial(self._subscribed, topics))
        else:
            self._state = _State.READY
            for side in self._sides:
                side.subscribed(self)

    def _subscribed(self, topics: list[str], refusals: list[str | None]) -> None:
        if len(refusals) != len(topics):
            raise MqttError("a SUBACK of the wrong length")
        for topic, refusal in zip(topics, refusals, strict=True):
            if refusal:
                self._context.channel.events.warn(f"the broker refused a subscription to {topic}: {refusal}")
                self._subscriptions[topic].refused()
        self._subscribe()

    def _send_waiting(self) -> None:
        while (
            self._waiting and self._in_flight < self._window and self._bytes_in_flight < MAX_BYTES_IN_FLIGHT
        ):
            message = self._waiting[0]
            if len(message.topic.encode()) + len(message.payload) + _PUBLISH_OVERHEAD > self._max_packet:
                if self._in_flight:
                    return  # refused in its turn, or those before it would be sent again
                self._waiting.popleft().outcome(f"it takes packets of up to {self._max_packet} bytes")
                continue
            self._waiting.popleft()
            self._in_flight += 1
            self._bytes_in_flight += len(message.topic) + len(message.payload)
            packet_id = self._client.publish(message.topic, message.payload, 1, message.retain)
            self._await(packet_id, partial(self._published, message))

    def _published(self, message: _Outgoing, refusals: list[str | None]) -> None:
        if len(refusals) != 1:
            raise MqttError("a SUBACK for a PUBLISH")
        self._in_flight -= 1
        self._bytes_in_flight -= len(message.topic) + len(message.payload)
        message.outcome(refusals[0])
        self._send_waiting()

    def _warn(self, topic: str, refusal: str | None) -> None:
        if refusal:
            self._context.channel.events.warn(f"the broker refused a message to {topic}: {refusal}")

    def _await(self, packet_id: int, answered: Callable[[list[str | None]], None] = lambda _: None) -> None:
        if not self._awaited:
            self._patience.feed()
        self._awaited[packet_id] = answered

    def _answered(self, packet_id: int, refusals: list[str | None]) -> None:
        """Only an answer to the oldest request buys time, so that none can go unanswered for ever."""
        if packet_id in self._awaited:
            if packet_id == next(iter(self._awaited)):
                self._patience.feed()
            answered = self._awaited.pop(packet_id)
            if not self._awaited:
                self._patience.cancel()
            answered(refusals)

    def _acknowledge(self, messages: list[Message]) -> None:
        self._committing -= len(messages)
        if self._state is not _State.CLOSED:
            for message in messages:
                self._client.acknowledge(message)
            self._disconnect_if_done()

    def _beat(self) -> None:
        self._beat_timer.start(self._keep_alive)
        if _PING not in self._awaited:
            self._client.ping()
            self._await(_PING)
        if self.is_ready:
            for side in self._sides:
                side.beat(self)

    def _disconnect_if_done(self) -> None:
        if self._state is _State.PARTING and not self._awaited and not self._committing:
            # The channel closes abruptly, so wait for the broker to show that it has read this.
            self._state = _State.PARTED
            self._client.disconnect()

    def _close(self) -> None:
        if self._state is not _State.CLOSED:
            self._state = _State.CLOSED
            for timer in (self._patience, self._parting_timer, self._beat_timer):
                timer.cancel()
            for side in self._sides:
                side.closed(self)
        self._gone.release()
