"""paho as a codec for one connection: it has no socket, no thread and no timer of its own."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from attrs import define, frozen
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from scadagw.drivers.mqtt.settings import MqttSettings
from scadagw.drivers.mqtt.wire.packets import MAX_PACKET, PUBACK, PUBLISH, MqttError, Packet

RECEIVE_MAXIMUM = 1000
_NEVER_EXPIRES = 0xFFFFFFFF
_TOO_LARGE, _QUOTA_EXCEEDED = b"\x95", b"\x97"


class Will(NamedTuple):
    topic: str
    payload: bytes


@define(eq=False)
class Message:
    """While it `is_held`, neither it nor any later one is acknowledged."""

    topic: str
    payload: bytes
    is_retained: bool
    qos: int
    packet_id: int
    is_held: bool = False


@frozen
class Accepted:
    has_session: bool
    receive_maximum: int
    keep_alive: int | None
    max_packet: int | None


@frozen
class Answered:
    """A PUBACK or a SUBACK: for each topic, why it was refused, or None."""

    packet_id: int
    refusals: list[str | None]


@frozen
class Closed:
    reason: str


News = Accepted | Answered | Closed | Message


class _Socket:
    def __init__(self, write: Callable[[bytes], None]) -> None:
        self.unread = b""
        self._write = write

    def recv(self, size: int) -> bytes:
        if not self.unread:
            raise BlockingIOError
        data, self.unread = self.unread[:size], self.unread[size:]
        return data

    def send(self, data: bytes) -> int:
        self._write(bytes(data))
        return len(data)

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """The channel owns the connection."""


class _Paho(paho.Client):
    """All that is used of paho's private interface."""

    stand_in: _Socket

    def _create_socket(self) -> Any:
        return self.stand_in

    def ping(self) -> None:
        self._send_pingreq()


class Client:
    """Making one sends CONNECT. It is never reconnected, so it never sends anything again."""

    def __init__(
        self,
        write: Callable[[bytes], None],
        settings: MqttSettings,
        client_id: str,
        will: Will | None,
        keeps_session: bool,
    ) -> None:
        self._is_v5 = settings.version == "5"
        # Gathered, since paho holds its locks while it calls back.
        self._news: list[News] = []
        self._paho = client = _Paho(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if self._is_v5 else not keeps_session,
            protocol=paho.MQTTv5 if self._is_v5 else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.stand_in = _Socket(write)
        client.max_inflight_messages = 0  # the link keeps the window
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_publish, client.on_subscribe = self._on_publish, self._on_subscribe
        client.on_message = self._on_message
        if settings.username:
            client.username_pw_set(settings.username, settings.password.value if settings.password else None)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=settings.retain)
        options: dict[str, Any] = {}
        if self._is_v5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum, properties.MaximumPacketSize = RECEIVE_MAXIMUM, MAX_PACKET
            if keeps_session:
                properties.SessionExpiryInterval = _NEVER_EXPIRES
            options = {"clean_start": not keeps_session, "properties": properties}
        client.connect("channel", keepalive=int(settings.keep_alive), **options)

    def receive(self, packet: Packet) -> list[News]:
        """Raises MqttError."""
        if packet.type == PUBLISH and packet.qos > 1:
            raise MqttError("a QoS that was not asked for")
        if self._is_v5 and packet.type == PUBACK and packet.body[2:3] == _TOO_LARGE:
            # Mosquitto's answer to a payload above its limit. The standard has no such PUBACK, nor has paho.
            packet = packet._replace(body=packet.body[:2] + _QUOTA_EXCEEDED)
        self._news = []  # what sending called back with is no news
        self._paho.stand_in.unread = packet.encode()
        try:
            failed = self._paho.loop_read()
        except Exception as error:  # paho's parsers raise whatever they meet
            raise MqttError(f"a malformed {packet}") from error
        if failed and not any(isinstance(news, Closed) for news in self._news):
            raise MqttError(f"a {packet} that cannot be used")
        news, self._news = self._news, []
        return news

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        return self._paho.publish(topic, payload, qos, retain).mid

    def subscribe(self, topics: Iterable[tuple[str, int]]) -> int:
        wanted: list[Any] = list(topics)
        if self._is_v5:
            # At QoS 0 come commands, and it matters whether their sender had them retained.
            wanted = [(topic, SubscribeOptions(qos, retainAsPublished=not qos)) for topic, qos in wanted]
        return self._paho.subscribe(wanted)[1] or 0

    def acknowledge(self, message: Message) -> None:
        self._paho.ack(message.packet_id, message.qos)

    def ping(self) -> None:
        self._paho.ping()

    def disconnect(self) -> None:
        self._paho.disconnect()

    def _on_connect(self, _: object, __: object, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._news.append(Closed(f"the broker refused the connection: {reason}"))
        elif getattr(properties, "MaximumQoS", 1) < 1:
            self._news.append(Closed("the broker does not offer QoS 1"))
        else:
            window = getattr(properties, "ReceiveMaximum", 65535)
            keep_alive = getattr(properties, "ServerKeepAlive", None)
            max_packet = getattr(properties, "MaximumPacketSize", None)
            self._news.append(Accepted(flags.session_present, window, keep_alive, max_packet))

    def _on_disconnect(self, _: object, __: object, flags: Any, reason: Any, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._news.append(Closed(f"the broker ended the connection: {reason}"))

    def _on_publish(self, _: object, __: object, packet_id: int, reason: Any, properties: Any) -> None:
        self._on_subscribe(_, __, packet_id, [reason], properties)

    def _on_subscribe(self, _: object, __: object, packet_id: int, reasons: Any, properties: Any) -> None:
        self._news.append(Answered(packet_id, [str(code) if code.is_failure else None for code in reasons]))

    def _on_message(self, _: object, __: object, message: paho.MQTTMessage) -> None:
        payload = bytes(message.payload)
        self._news.append(Message(message.topic, payload, bool(message.retain), message.qos, message.mid))
