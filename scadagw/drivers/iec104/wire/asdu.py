"""ASDUs, in either byte order of their addresses."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import groupby
from operator import itemgetter
from typing import Literal

from attrs import evolve, frozen

from scadagw.drivers.iec104.wire.apci import MAX_ASDU
from scadagw.drivers.iec104.wire.errors import Iec104Error
from scadagw.drivers.iec104.wire.types import TYPES, AsduType

BROADCAST = 0xFFFF
MAX_ADDRESS = 2**24 - 1

_HEADER_SIZE, _ADDRESS_SIZE, _MAX_COUNT = 6, 3, 127
_IS_SEQUENCE, _NEGATIVE, _TEST = 0x80, 0x40, 0x80
_SHORTEST_SEQUENCE = 4

InformationObject = tuple[int, bytes]
_address, _body = itemgetter(0), itemgetter(1)


class Cot(IntEnum):
    """Causes of transmission."""

    CYCLIC = 1
    BACKGROUND = 2
    SPONTANEOUS = 3
    INITIALISED = 4
    REQUEST = 5
    ACTIVATION = 6
    CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    TERMINATION = 10
    REMOTE_COMMAND = 11
    LOCAL_COMMAND = 12
    INTERROGATED = 20
    COUNTERS_INTERROGATED = 37
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_STATION = 46
    UNKNOWN_ADDRESS = 47


EVENT_CAUSES = (Cot.SPONTANEOUS, Cot.REMOTE_COMMAND, Cot.LOCAL_COMMAND)
UNKNOWN_CAUSES = range(Cot.UNKNOWN_TYPE, Cot.UNKNOWN_ADDRESS + 1)


@frozen
class Asdu:
    """`payload` is kept as it came, so that even an unknown type can be mirrored."""

    type_id: int
    structure: int
    cause: int
    station: int
    payload: bytes
    originator: int = 0
    is_negative: bool = False
    is_test: bool = False

    def answer(self, cause: Cot, *, negative: bool = False) -> "Asdu":
        return evolve(self, cause=cause, is_negative=negative or cause in UNKNOWN_CAUSES)


@frozen
class Codec:
    address_order: Literal["little", "big"]

    def decode(self, data: bytes) -> Asdu:
        if len(data) < _HEADER_SIZE:
            raise Iec104Error("an ASDU is shorter than its header")
        type_id, structure, cause, originator = data[:4]
        station = int.from_bytes(data[4:_HEADER_SIZE], self.address_order)
        negative, test = bool(cause & _NEGATIVE), bool(cause & _TEST)
        return Asdu(
            type_id, structure, cause & 0x3F, station, data[_HEADER_SIZE:], originator, negative, test
        )

    def encode(self, asdu: Asdu) -> bytes:
        cause = asdu.cause | _NEGATIVE * asdu.is_negative | _TEST * asdu.is_test
        header = bytes([asdu.type_id, asdu.structure, cause, asdu.originator])
        return header + asdu.station.to_bytes(2, self.address_order) + asdu.payload

    def objects(self, asdu: Asdu) -> list[InformationObject]:
        """All the objects of an ASDU of a known type, or Iec104Error."""
        size, count, payload = TYPES[asdu.type_id].size, asdu.structure & _MAX_COUNT, asdu.payload
        is_sequence = asdu.structure & _IS_SEQUENCE
        if not count or len(payload) != count * size + _ADDRESS_SIZE * (1 if is_sequence else count):
            raise Iec104Error(
                f"an ASDU of type {asdu.type_id} counts {count} objects in {len(payload)} bytes"
            )
        if is_sequence:
            first, elements = (
                int.from_bytes(payload[:_ADDRESS_SIZE], self.address_order),
                payload[_ADDRESS_SIZE:],
            )
            return [(first + n, elements[n * size : (n + 1) * size]) for n in range(count)]
        step = _ADDRESS_SIZE + size
        return [
            (
                int.from_bytes(payload[at : at + _ADDRESS_SIZE], self.address_order),
                payload[at + _ADDRESS_SIZE : at + step],
            )
            for at in range(0, len(payload), step)
        ]

    def build(
        self,
        type_id: int,
        cause: int,
        station: int,
        objects: Sequence[InformationObject],
        originator: int = 0,
    ) -> Asdu:
        payload = b"".join(
            [address.to_bytes(_ADDRESS_SIZE, self.address_order) + body for address, body in objects]
        )
        return Asdu(type_id, len(objects), cause, station, payload, originator)

    def pack(
        self,
        asdu_type: AsduType,
        cause: int,
        station: int,
        objects: Sequence[InformationObject],
        originator: int,
    ) -> Iterator[Asdu]:
        """Objects in rising order of address, in few ASDUs. Only untagged types are sent as sequences."""
        scattered: list[InformationObject] = []
        most = min(_MAX_COUNT, (MAX_ASDU - _HEADER_SIZE - _ADDRESS_SIZE) // asdu_type.size)
        for run in _consecutive(objects):
            if asdu_type.time_size or len(run) < _SHORTEST_SEQUENCE:
                scattered += run
                continue
            for start in range(0, len(run), most):
                part = run[start : start + most]
                payload = part[0][0].to_bytes(_ADDRESS_SIZE, self.address_order) + b"".join(map(_body, part))
                yield Asdu(asdu_type.id, _IS_SEQUENCE | len(part), cause, station, payload, originator)
        most = capacity(asdu_type)
        for start in range(0, len(scattered), most):
            yield self.build(asdu_type.id, cause, station, scattered[start : start + most], originator)


def _consecutive(objects: Sequence[InformationObject]) -> Iterator[Sequence[InformationObject]]:
    addresses = list(map(_address, objects))
    if addresses and addresses == list(range(addresses[0], addresses[0] + len(addresses))):
        yield objects
        return
    for _, numbered in groupby(enumerate(objects), key=lambda pair: pair[1][0] - pair[0]):
        yield [each for _, each in numbered]


def capacity(asdu_type: AsduType) -> int:
    """How many objects, each with its own address, fit one ASDU."""
    return (MAX_ASDU - _HEADER_SIZE) // (_ADDRESS_SIZE + asdu_type.size)
