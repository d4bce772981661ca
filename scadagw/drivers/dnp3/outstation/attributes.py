"""Device attributes: group 0, set 0."""

from functools import cache
from importlib.metadata import version

from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.outstation.settings import StationSettings
from scadagw.drivers.dnp3.outstation.station import Station
from scadagw.drivers.dnp3.wire.application import IIN, Dnp3Error, Header, Qualifier, encode_header
from scadagw.drivers.dnp3.wire.objects import ATTRIBUTES
from scadagw.drivers.dnp3.wire.transport import MAX_FRAGMENT

ALL_ATTRIBUTES, LIST_OF_ATTRIBUTES = 254, 255
_TEXT, _UNSIGNED, _SIGNED, _LIST = 1, 2, 3, 254

# Each kind has three in a row: whether it has events, its highest index, and its number of points.
_FIRST_OF_KIND = {kinds.AO: 219, kinds.BO: 222, kinds.CI: 227, kinds.AI: 231, kinds.DBI: 234, kinds.BI: 237}


@cache
def _version() -> str:
    return version("scadagw")


def read_attributes(header: Header, station: Station, settings: StationSettings, name: str) -> list[bytes]:
    if header.indexes is not None and (len(header.indexes) != 1 or header.indexes[0] != 0):
        raise Dnp3Error("only attribute set 0 exists")
    attributes = _attributes(station, settings, name)
    if header.variation == LIST_OF_ATTRIBUTES:
        # Each is followed by its properties; none can be written.
        return [_header(LIST_OF_ATTRIBUTES, _LIST, b"".join(bytes([number, 0]) for number in attributes))]
    if header.variation != ALL_ATTRIBUTES and header.variation not in attributes:
        raise Dnp3Error(f"there is no attribute {header.variation}", IIN.NO_OBJECT)
    wanted = attributes if header.variation == ALL_ATTRIBUTES else [header.variation]
    return [_header(number, *_typed(attributes[number])) for number in wanted]


def _attributes(station: Station, settings: StationSettings, name: str) -> dict[int, bool | int | str]:
    attributes: dict[int, bool | int | str] = {216: settings.max_controls, 225: True, 226: True, 230: True}
    for kind, first in _FIRST_OF_KIND.items():
        points = station.table(kind).points
        attributes |= {first: True, first + 1: points[-1].index if points else 0, first + 2: len(points)}
    attributes |= {240: settings.fragment_size, 241: MAX_FRAGMENT, 242: _version(), 247: name}
    attributes |= {250: "scadagw", 252: "scadagw"}
    return dict(sorted(attributes.items()))


def _typed(value: bool | int | str) -> tuple[int, bytes]:
    if isinstance(value, str):
        return _TEXT, value.encode("ascii", "replace")[:200]
    if isinstance(value, bool):
        return _SIGNED, bytes([value])
    return _UNSIGNED, value.to_bytes(4, "little")


def _header(number: int, data_type: int, value: bytes) -> bytes:
    return encode_header(ATTRIBUTES, number, Qualifier.RANGE8, [0], [bytes([data_type, len(value)]) + value])
