"""Cuts a stream into packets of bounded size, and says in a line what each is."""

from collections.abc import Iterator
from typing import NamedTuple

MAX_PACKET = 131_072  # after the fixed header

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGRESP = 1, 2, 3, 4, 8, 9, 13
_NAMES = (
    *("reserved", "CONNECT", "CONNACK", "PUBLISH", "PUBACK", "PUBREC", "PUBREL", "PUBCOMP", "SUBSCRIBE"),
    *("SUBACK", "UNSUBSCRIBE", "UNSUBACK", "PINGREQ", "PINGRESP", "DISCONNECT", "AUTH"),
)


class MqttError(ValueError):
    """The peer has broken the protocol."""


class Packet(NamedTuple):
    first: int
    body: bytes

    @property
    def type(self) -> int:
        return self.first >> 4

    @property
    def qos(self) -> int:
        return self.first >> 1 & 3

    def encode(self) -> bytes:
        header, length = bytearray([self.first]), len(self.body)
        while length > 127:
            header.append(length & 127 | 128)
            length >>= 7
        return bytes([*header, length]) + self.body

    def __str__(self) -> str:
        name, body = _NAMES[self.type], self.body
        if self.type == PUBLISH:
            end = 2 + int.from_bytes(body[:2])
            words = [name, repr(body[2:end][:200].decode("utf-8", "replace")), f"qos={self.qos}"]
            words += [f"id={int.from_bytes(body[end : end + 2])}"] * bool(self.qos)
            return " ".join(words + ["retain"] * (self.first & 1) + ["dup"] * (self.first >> 3 & 1))
        if self.type == CONNACK:
            return f"{name} session={int.from_bytes(body[:1])} code={int.from_bytes(body[1:2])}"
        if self.type == PUBACK:
            return f"{name} id={int.from_bytes(body[:2])} code={int.from_bytes(body[2:3])}"
        return f"{name} id={int.from_bytes(body[:2])}" if self.type in (SUBSCRIBE, SUBACK) else name


class Framer:
    """A PUBLISH that is too long is cut short, not refused: a broker would send it again for ever."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._surplus = 0

    def feed(self, data: bytes) -> Iterator[Packet]:
        buffer = self._buffer
        buffer += data
        while True:
            skipped = min(self._surplus, len(buffer))
            del buffer[:skipped]
            self._surplus -= skipped
            if (header := self._header()) is None:
                return
            start, length = header
            end = start + min(length, MAX_PACKET)
            if len(buffer) < end:
                return
            packet = Packet(buffer[0], bytes(buffer[start:end]))
            del buffer[:end]
            self._surplus = length - len(packet.body)
            yield packet

    def _header(self) -> tuple[int, int] | None:
        """Where the first packet's body starts, and its length."""
        length = 0
        for position, octet in enumerate(self._buffer[1:5]):
            length |= (octet & 127) << 7 * position
            if octet < 128:
                kind = self._buffer[0] >> 4
                if not kind or (length > MAX_PACKET and kind != PUBLISH):
                    raise MqttError(f"a packet of type {kind} and {length} bytes")
                return position + 2, length
        if len(self._buffer) >= 5:
            raise MqttError("a length of more than four bytes")
        return None


class PacketDecoder:
    """For traces. MQTT has no mark to find a packet by, so after nonsense it tries the next read."""

    def __init__(self) -> None:
        self._framer = Framer()

    def feed(self, data: bytes) -> list[str]:
        lines = []
        try:
            for packet in self._framer.feed(data):
                lines.append(str(packet))
        except MqttError as error:
            lines.append(f"not MQTT: {error}")
            self._framer = Framer()
        return lines
