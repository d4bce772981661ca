"""A broker that the test plays, packet by packet."""

import json
from itertools import count
from typing import NamedTuple

from scadagw.drivers.mqtt.wire.packets import PUBLISH, SUBSCRIBE, Framer, Packet
from scadagw.runtime.clock import iso_time
from tests.support.sites import SiteCase

PINGREQ, PINGRESP, DISCONNECT = b"\xc0\x00", b"\xd0\x00", b"\xe0\x00"


def table(settings="", site="north"):
    return f'name = "{site}"\n[drivers.fleet]\ntype = "mqtt"\nconnect = "127.0.0.1"\n{settings}\n'


class Published(NamedTuple):
    topic: str
    body: dict
    qos: int
    retain: bool
    id: bytes


class Broker:
    """Its end of one connection. It answers subscriptions and pings; all else is up to the test."""

    def __init__(self, wire, is_v5):
        self.wire = wire
        self.properties = b"\x00" if is_v5 else b""
        self.subscriptions = {}
        self.refused_topics = ()
        self.acknowledged = []
        self.others = []
        self._framer = Framer()
        self._published = []
        self._ids = count(1)

    def read(self):
        while data := self.wire.take():
            for packet in self._framer.feed(data):
                self._take(packet)

    def _take(self, packet):
        body = packet.body
        if packet.type == PUBLISH:
            end = 2 + int.from_bytes(body[:2])
            rest = end + 2 * packet.qos
            payload = json.loads(body[rest + len(self.properties) :])
            self._published.append(
                Published(body[2:end].decode(), payload, packet.qos, bool(packet.first & 1), body[end:rest])
            )
        elif packet.type == SUBSCRIBE:
            rest, codes = body[2 + len(self.properties) :], []
            while rest:
                end = 2 + int.from_bytes(rest[:2])
                topic = rest[2:end].decode()
                self.subscriptions[topic] = rest[end]
                codes.append(0x80 if topic in self.refused_topics else rest[end] & 3)
                rest = rest[end + 1 :]
            self.wire.send(Packet(0x90, body[:2] + self.properties + bytes(codes)).encode())
        elif packet.first == 0x40:
            self.acknowledged.append(int.from_bytes(body))
        elif packet.encode() == PINGREQ:
            self.wire.send(PINGRESP)
        else:
            self.others.append(packet.encode())

    def take(self):
        """What has been published since the last time, unacknowledged."""
        self.read()
        published, self._published = self._published, []
        return published

    def acknowledge(self, *messages, code=b""):
        self.wire.send(b"".join(Packet(0x40, m.id + code).encode() for m in messages if m.qos))

    def drain(self):
        """Take and acknowledge, until there is no more."""
        published = []
        while batch := self.take():
            self.acknowledge(*batch)
            published += batch
        return published

    def send(self, topic, body, qos=1, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body).encode()
        packet_id = next(self._ids) if qos else 0
        head = len(topic.encode()).to_bytes(2) + topic.encode() + packet_id.to_bytes(2) * qos
        self.wire.send(Packet(0x30 | qos << 1 | retain, head + self.properties + payload).encode())
        self.read()
        return packet_id


class MqttCase(SiteCase):
    def setUp(self):
        super().setUp()
        self.wires = self.network.answer(1883)

    def accept(self, has_session=False, properties=b"", wires=None, refused=()):
        """Accept the latest connection. Its CONNECT is kept in `hello`."""
        wire = (wires or self.wires)[-1]
        self.hello = wire.take()
        is_v5 = b"MQTT\x05" in self.hello
        rest = bytes([len(properties)]) + properties if is_v5 else b""
        self.broker = Broker(wire, is_v5)
        self.broker.refused_topics = refused
        wire.send(Packet(0x20, bytes([has_session, 0]) + rest).encode())
        self.broker.read()
        return self.broker

    def reconnect(self, **options):
        self.wires[-1].close()
        while not self.wires[-1].is_open:
            self.run_for(0.5)
        return self.accept(**options)

    def wait(self, seconds):
        """Let time pass, with a broker that answers. Returns what is published meanwhile."""
        published = []
        for _ in range(seconds):
            self.run_for(1)
            published += self.broker.drain()
        return published

    def stamp(self, seconds=0):
        return iso_time(self.now() + round(seconds * 1000))

    def backlog(self):
        return self.value("fleet.IO.Events.Backlog")

    def last_error(self):
        return self.gateway.drivers["fleet"].channel.events.last_error


def events(published):
    return [m for m in published if "series" in m.body and "refreshed" not in m.body]


def values(published):
    return [m.body["value"] for m in events(published)]
