"""The trace decoders, which may raise nothing, and must keep a terminal safe."""

from collections.abc import Callable
from functools import partial
from typing import Any

from scadagw.drivers.dnp3.wire.frames import MAX_DATA, Frame, FrameParser
from scadagw.drivers.mqtt.wire.packets import PacketDecoder
from scadagw.drivers.s7.wire import iso
from scripts.fuzz.target import Target, pieces
from tests.drivers.dnp3 import test_trace as dnp3
from tests.drivers.easy import test_trace as easy
from tests.drivers.iec104 import test_trace as iec104
from tests.drivers.mqtt.test_link import PACKETS
from tests.drivers.s7 import test_trace as s7

_EXAMPLES: dict[str, Any] = {
    "dnp3": dnp3.TraceTests(),
    "iec104": iec104.TraceTests(),
    "easy": easy.TraceTests(),
    "iso": s7.IsoTests(),
    "ppi": s7.PpiTests(),
    "mpi": s7.MpiTests(),
    "ibh": s7.IbhTests(),
}
# Puts the input in a sound frame as well, where the fuzzer could not guess a length or a checksum.
_FRAMED: dict[str, Callable[[bytes], bytes]] = {
    "dnp3": lambda data: Frame(0x44, 1, 10, data[:MAX_DATA]).encode(),
    "iso": iso.encode_data,
}


def examples(name: str) -> list[bytes]:
    return list(_EXAMPLES[name].wire())


def _seeds(name: str) -> list[bytes]:
    wire = examples(name)
    if name == "dnp3":
        wire += [frame.data for frame in FrameParser().feed(b"".join(wire))]
    return wire + [frame[7:] for frame in wire if name == "iso"]


def _decode(new_decoder: Callable[[], Any], framed: Callable[[bytes], bytes] | None, data: bytes) -> None:
    for reads in (pieces(data), [framed(data)] if framed else []):
        decoder = new_decoder()
        for line in (line for read in reads for line in decoder.feed(read)):
            assert line and line.isprintable(), line


TARGETS = {
    f"trace-{name}": Target(partial(_decode, case.decoder, _FRAMED.get(name)), partial(_seeds, name))
    for name, case in _EXAMPLES.items()
} | {"trace-mqtt": Target(partial(_decode, PacketDecoder, None), lambda: PACKETS)}
