"""The S7 PDU, which is the same on every network."""

import struct
from collections.abc import Sequence
from enum import IntEnum

from attrs import frozen

from scadagw.drivers.s7.wire.errors import S7Error

MAX_ITEMS = 20
READ_JOB_OVERHEAD, ITEM_ADDRESS_SIZE = 12, 12
READ_REPLY_OVERHEAD, DATA_HEADER_SIZE = 14, 4
WRITE_OVERHEAD = 28

_HEADER = struct.Struct(">BB2xHHH")
_SETUP = struct.Struct(">BxHHH")
_ITEM = struct.Struct(">3sBHHI")
_DATA_HEADER = struct.Struct(">BBH")
_PROTOCOL_ID = 0x32
_ANY_POINTER = b"\x12\x0a\x10"
_UNIT_BIT, _UNIT_BYTE, _UNIT_WORD = 1, 2, 4
_UNIT_SIZES = {_UNIT_BIT: 1, _UNIT_BYTE: 1, 3: 1, 4: 2, 5: 2, 6: 4, 7: 4, 8: 4}
_KIND_BIT, _KIND_BYTES, _KIND_OCTETS = 3, 4, 9
_KINDS_COUNTED_IN_BITS = (_KIND_BIT, _KIND_BYTES, 5)


class PduType(IntEnum):
    JOB = 1
    REFUSAL = 2
    REPLY = 3


class Function(IntEnum):
    READ = 0x04
    WRITE = 0x05
    SETUP = 0xF0


class Area(IntEnum):
    SEQUENCE = 0x04
    SPECIAL = 0x05
    ANALOG_INPUTS = 0x06
    ANALOG_OUTPUTS = 0x07
    COUNTERS = 0x1C
    TIMERS = 0x1D
    COUNTERS_200 = 0x1E
    TIMERS_200 = 0x1F
    HIGH_SPEED_COUNTERS = 0x20
    PERIPHERALS = 0x80
    INPUTS = 0x81
    OUTPUTS = 0x82
    MARKERS = 0x83
    DB = 0x84


# Areas that are addressed by element, and the bytes of each. On an S7-200 the first is a status.
ELEMENT_SIZES: dict[int, int] = {
    Area.COUNTERS: 2,
    Area.TIMERS: 2,
    Area.COUNTERS_200: 3,
    Area.TIMERS_200: 5,
    Area.HIGH_SPEED_COUNTERS: 5,
}
WORD_AREAS = (Area.ANALOG_INPUTS, Area.ANALOG_OUTPUTS)


class ItemCode(IntEnum):
    HARDWARE_FAULT = 0x01
    ACCESS_REFUSED = 0x03
    OUT_OF_RANGE = 0x05
    TYPE_UNSUPPORTED = 0x06
    DATA_MISFIT = 0x07
    NO_SUCH_OBJECT = 0x0A
    GOOD = 0xFF


TOO_BIG = 0x8500
NOT_SUPPORTED = 0x8104

_ITEM_ADVICE = {
    ItemCode.HARDWARE_FAULT: "the PLC reports a hardware fault",
    ItemCode.ACCESS_REFUSED: "the PLC refuses access; check its protection level, or an S7-200's address",
    ItemCode.OUT_OF_RANGE: "the address is out of range; check the DB's size, and turn off optimised access",
    ItemCode.TYPE_UNSUPPORTED: "the PLC does not support this type here",
    ItemCode.DATA_MISFIT: "the data does not fit the address",
    ItemCode.NO_SUCH_OBJECT: "the PLC has no such DB or area; check it, and turn off optimised access",
}
_JOB_ADVICE = {
    TOO_BIG: "the request is larger than the PLC's PDU",
    NOT_SUPPORTED: "the PLC refuses the service; allow PUT/GET access in its protection settings",
}


def explain_item(code: int) -> str:
    return _ITEM_ADVICE[ItemCode(code)] if code in _ITEM_ADVICE else f"the PLC returned code {code:02X}"


def explain_job(error: int) -> str:
    return _JOB_ADVICE.get(error, f"the PLC refused the request with error {error:04X}")


@frozen
class Pdu:
    type: int
    reference: int
    parameters: bytes = b""
    data: bytes = b""
    error: int = 0

    def encode(self) -> bytes:
        header = _HEADER.pack(_PROTOCOL_ID, self.type, self.reference, len(self.parameters), len(self.data))
        error = b"" if self.type == PduType.JOB else self.error.to_bytes(2)
        return header + error + self.parameters + self.data

    @classmethod
    def decode(cls, pdu: bytes) -> "Pdu":
        if len(pdu) < _HEADER.size or pdu[0] != _PROTOCOL_ID:
            raise S7Error("this is not an S7 PDU")
        _, kind, reference, parameter_size, data_size = _HEADER.unpack_from(pdu)
        start = _HEADER.size + (2 if kind in (PduType.REFUSAL, PduType.REPLY) else 0)
        if len(pdu) != start + parameter_size + data_size:
            raise S7Error("a PDU's length disagrees with its header")
        error = int.from_bytes(pdu[_HEADER.size : start])
        return cls(kind, reference, pdu[start : start + parameter_size], pdu[start + parameter_size :], error)


@frozen
class Setup:
    jobs: int
    pdu_size: int

    def encode(self) -> bytes:
        return _SETUP.pack(Function.SETUP, self.jobs, self.jobs, self.pdu_size)

    @classmethod
    def decode(cls, parameters: bytes) -> "Setup":
        if len(parameters) != _SETUP.size or parameters[0] != Function.SETUP:
            raise S7Error("a setup message is malformed")
        _, jobs_out, jobs_in, pdu_size = _SETUP.unpack(parameters)
        return cls(min(jobs_out, jobs_in), pdu_size)


@frozen
class Item:
    """`size` bytes from `start`; or, with `bit`, that one bit. Elements are counted in bytes too."""

    area: int
    db: int
    start: int
    size: int
    bit: int | None = None


def encode_items(function: Function, items: Sequence[Item]) -> bytes:
    """The parameters of a read or write job."""
    return bytes([function, len(items)]) + b"".join(map(_encode_item, items))


def _encode_item(item: Item) -> bytes:
    if size := ELEMENT_SIZES.get(item.area):
        unit, count, address = item.area, item.size // size, item.start // size
    elif item.area in WORD_AREAS:
        unit, count, address = _UNIT_WORD, item.size // 2, item.start << 3
    else:
        unit = _UNIT_BYTE if item.bit is None else _UNIT_BIT
        count, address = item.size, item.start << 3 | (item.bit or 0)
    return _ITEM.pack(_ANY_POINTER, unit, count, item.db, item.area << 24 | address)


def decode_items(parameters: bytes) -> list[Item]:
    if len(parameters) < 2 or len(parameters) != 2 + parameters[1] * _ITEM.size:
        raise S7Error("a job's length disagrees with its item count")
    items = []
    for pointer, unit, count, db, address in _ITEM.iter_unpack(parameters[2:]):
        area, offset = divmod(address, 1 << 24)
        size = ELEMENT_SIZES.get(area)
        if pointer != _ANY_POINTER or unit not in ((area,) if size else _UNIT_SIZES):
            raise S7Error("an item's address is of an unknown form")
        if size:
            items.append(Item(area, db, offset * size, count * size))
        else:
            bit = offset & 7 if unit == _UNIT_BIT else None
            items.append(Item(area, db, offset >> 3, count * _UNIT_SIZES[unit], bit))
    return items


@frozen
class Data:
    """One item's bytes. In a write job `code` is 0; in a reply only GOOD comes with bytes."""

    code: int
    value: bytes = b""
    is_bit: bool = False
    is_elements: bool = False


def encode_data(items: Sequence[Data]) -> bytes:
    encoded = b""
    for item in items:
        kind = _KIND_BIT if item.is_bit else _KIND_OCTETS if item.is_elements else _KIND_BYTES
        length = len(item.value) * (8 if kind == _KIND_BYTES else 1)
        encoded += (
            b"\0" * (len(encoded) % 2) + _DATA_HEADER.pack(item.code, length and kind, length) + item.value
        )
    return encoded


def decode_data(data: bytes, count: int, *, in_reply: bool) -> list[Data]:
    items, offset = [], 0
    for _ in range(count):
        offset += offset % 2
        if offset + _DATA_HEADER.size > len(data):
            raise S7Error("there are fewer data items than were counted")
        code, kind, length = _DATA_HEADER.unpack_from(data, offset)
        offset += _DATA_HEADER.size
        if in_reply and code != ItemCode.GOOD:
            length = 0  # nothing follows, whatever the length says
        elif kind in _KINDS_COUNTED_IN_BITS:
            length = (length + 7) // 8
        if offset + length > len(data):
            raise S7Error("a data item is cut short")
        items.append(Data(code, data[offset : offset + length], kind == _KIND_BIT))
        offset += length
    return items


def decode_read_reply(reply: Pdu, items: Sequence[Item]) -> list[Data]:
    if reply.parameters != bytes([Function.READ, len(items)]):
        raise S7Error("a reply does not answer the items that were asked for")
    results = decode_data(reply.data, len(items), in_reply=True)
    return [
        _refitted(item, result) if result.code == ItemCode.GOOD and len(result.value) != item.size else result
        for item, result in zip(items, results, strict=True)
    ]


def _refitted(item: Item, result: Data) -> Data:
    """The size of an S7-200's elements is not certain, so take each one's number from its tail."""
    expected, value = ELEMENT_SIZES.get(item.area, 0), result.value
    size, rest = divmod(len(value), item.size // expected) if expected % 2 else (0, 0)
    if rest or size not in range(2, 6):
        raise S7Error(f"{len(value)} bytes came where {item.size} were asked for")
    numbers = (
        int.from_bytes(value[at + size % 2 : at + size], signed=True) for at in range(0, len(value), size)
    )
    return Data(result.code, b"".join(number.to_bytes(5, signed=True)[-expected:] for number in numbers))


def decode_write_reply(reply: Pdu, count: int) -> bytes:
    """One return code for each item."""
    if reply.parameters != bytes([Function.WRITE, count]) or len(reply.data) != count:
        raise S7Error("a reply does not answer the items that were written")
    return reply.data
