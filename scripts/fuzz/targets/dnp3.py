"""DNP3's three layers."""

from scadagw.drivers.dnp3.wire.application import Dnp3Error, Fragment, Qualifier, encode_header, parse_headers
from scadagw.drivers.dnp3.wire.controls import RelayCommand
from scadagw.drivers.dnp3.wire.frames import FrameParser
from scadagw.drivers.dnp3.wire.objects import VARIATIONS
from scadagw.drivers.dnp3.wire.transport import Reassembler
from scripts.fuzz.target import Target, pieces
from scripts.fuzz.targets.traces import examples

_RELAY_COMMAND = (12, 1)
_MEASUREMENTS = {1, 2, 3, 4, 10, 11, 20, 21, 22, 23, 30, 31, 32, 33, 40, 42}


def _link(data: bytes) -> None:
    parser, whole = FrameParser(), FrameParser().feed(data)
    assert [frame for piece in pieces(data) for frame in parser.feed(piece)] == whole
    reassembler = Reassembler()
    for segment in data.split(b"\x05\x64"):  # past the CRCs, which the fuzzer cannot meet
        reassembler.add(segment)


def _application(data: bytes) -> None:
    fragment = Fragment.decode(data)
    assert fragment.encode() == data
    for header in parse_headers(fragment):
        key = header.group, header.variation
        for octets in header.objects:
            if key == _RELAY_COMMAND:
                RelayCommand.decode(octets)
            elif header.group in _MEASUREMENTS and key in VARIATIONS:
                VARIATIONS[key].decode(octets)


def _fragments() -> list[bytes]:
    frames = FrameParser().feed(b"".join(examples("dnp3")))
    return [frame.data[1:] for frame in frames if frame.data] + [
        b"\xc0\x81\0\0" + encode_header(*key, Qualifier.RANGE8, [0], [bytes(variation.size)])
        for key, variation in VARIATIONS.items()
        if variation.size and key[1] < 20
    ]


TARGETS = {
    "dnp3-link": Target(_link, lambda: examples("dnp3")),
    "dnp3-application": Target(_application, _fragments, (Dnp3Error,)),
}
