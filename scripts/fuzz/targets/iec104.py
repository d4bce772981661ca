"""IEC 104's frames and ASDUs."""

from zoneinfo import ZoneInfo

from scadagw.drivers.iec104.wire.apci import Frame, FrameParser
from scadagw.drivers.iec104.wire.asdu import Codec, Cot
from scadagw.drivers.iec104.wire.errors import Iec104Error
from scadagw.drivers.iec104.wire.times import decode_time, encode_time
from scadagw.drivers.iec104.wire.types import TYPES, decode_element
from scripts.fuzz.target import Target, pieces
from scripts.fuzz.targets.traces import examples

_ZONE, _NOW = ZoneInfo("Europe/Berlin"), 1_792_890_000_000  # as summer time ends
_CODECS = Codec("little"), Codec("big")


def _link(data: bytes) -> None:
    parser = FrameParser()
    frames: list[Frame] = []
    for piece in pieces(data):
        parser.feed(piece)
        frames += iter(parser.next_frame, None)
    assert data.startswith(b"".join(frame.encode() for frame in frames))


def _asdu(data: bytes) -> None:
    for codec in _CODECS:
        asdu = codec.decode(data)
        assert codec.encode(asdu) == data
        if kind := TYPES.get(asdu.type_id):
            for _, body in codec.objects(asdu):
                if kind.is_monitor or kind.is_command:
                    decode_element(kind.family, body)
                if kind.time_size:
                    decode_time(body[-kind.time_size :], _ZONE, _NOW)


def _asdus() -> list[bytes]:
    codec, seeds = _CODECS[0], []
    for kind in TYPES.values():
        time = encode_time(kind.time_size, _NOW, _ZONE) if kind.time_size else b""
        seeds.append(
            codec.encode(codec.build(kind.id, Cot.SPONTANEOUS, 1, [(1, time.rjust(kind.size, b"\0"))]))
        )
    return seeds


TARGETS = {
    "iec104-link": Target(_link, lambda: examples("iec104"), (Iec104Error,)),
    "iec104-asdu": Target(_asdu, _asdus, (Iec104Error,)),
}
