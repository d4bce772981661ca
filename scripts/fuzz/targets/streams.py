"""The other formats in bytes: Easy, MQTT, a modem's results, the pair's frames, the journal's chunks."""

import zlib
from contextlib import suppress

from scadagw.channel.at import take_result
from scadagw.drivers.easy.wire import frames
from scadagw.drivers.easy.wire.memory import FIELDS
from scadagw.drivers.mqtt.wire.packets import Framer, MqttError
from scadagw.journal.event import ChunkError, Event, pack_chunk, unpack_chunk
from scadagw.site.pair.wire import NONCE_SIZE, Message, PairError, Sealer
from scripts.fuzz.target import Target, pieces
from scripts.fuzz.targets.traces import examples
from tests.drivers.mqtt.test_link import PACKETS

_DIALECTS = frames.Dialect(), frames.Dialect(reply_address="always", checksum_carry=True)
_REQUESTS = frames.Request(1, frames.READ | 1, 0, 3), frames.Request(1, frames.COMMAND)
_FIELDS = [FIELDS[name] for name in ("c1.value", "t1.setpoint", "w1.2.on", "status.running")]


def _easy(data: bytes) -> None:
    frames.split_request(data)
    for field in _FIELDS:
        with suppress(frames.EasyError):
            field.decode(data.ljust(8, b"\0")[: field.end - field.offset])
    for dialect in _DIALECTS:
        for request in _REQUESTS:
            with suppress(frames.EasyError):
                frames.decode_reply(data, request, dialect)


def _mqtt(data: bytes) -> None:
    framer = Framer()
    assert [packet for piece in pieces(data) for packet in framer.feed(piece)] == list(Framer().feed(data))


def _modem(data: bytes) -> None:
    held = bytearray(data)
    list(iter(lambda: take_result(held), None))


def _end(*, is_caller: bool) -> Sealer:
    return Sealer(b"secret", bytes([is_caller]) * NONCE_SIZE, is_caller=is_caller)


_MESSAGES: list[Message] = [{"hello": 1}, {"values": [["a", 1.5]]}]


def _pair(data: bytes) -> None:
    called = _end(is_caller=False)
    messages: list[Message] = []
    for piece in pieces(data):
        called.feed(piece)
        messages += called.messages()
        assert messages == _MESSAGES[: len(messages)], "a forged message was taken"


def _conversation() -> list[bytes]:
    caller = _end(is_caller=True)
    caller.feed(_end(is_caller=False).greeting)
    return [caller.greeting + b"".join(map(caller.seal, _MESSAGES))]


def _chunk(data: bytes) -> None:
    unpack_chunk(zlib.crc32(data).to_bytes(4, "little") + data)


def _chunks() -> list[bytes]:
    return [pack_chunk([Event(1, 2, value, 0, 0, 0)] * 2)[4:] for value in (True, 1, 1.5, "a")]


TARGETS = {
    "easy": Target(_easy, lambda: examples("easy")),
    "mqtt": Target(_mqtt, lambda: PACKETS, (MqttError,)),
    "modem": Target(_modem, lambda: [b"ATD1\r\r\nCONNECT 9600\r\n", b"\r\nRING\r\n\r\nOK\r\n"]),
    "pair": Target(_pair, _conversation, (PairError,)),
    "journal-chunk": Target(_chunk, _chunks, (ChunkError,)),
}
