"""The S7 PDU, which is the same on every network."""

import struct
from collections.abc import Sequence
from enum import IntEnum

from attrs import frozen

from scadagw.drivers.s7.wire.errors import S7Error

MAX_ITEMS = 20
READ_JOB_OVERHEAD, ITEM_ADDRESS_SIZE = 12, 12
READ_REPLY_OVERHEAD, DATA_HEADER_SIZE = 14, 4

_HEADER = struct.Struct(">BB2xHHH")
_SETUP = struct.Struct(">BxHHH")
_ITEM = struct.Struct(">3sBHHI")
_DATA_HEADER = struct.Struct(">BBH")
_PROTOCOL_ID = 0x32
_ANY_POINTER = b"\x12\x0a\x10"
_UNIT_BIT, _UNIT_BYTE = 1, 2
_UNIT_SIZES = {_UNIT_BIT: 1, _UNIT_BYTE: 1, 3: 1, 4: 2, 5: 2, 6: 4, 7: 4, 8: 4}
_KIND_BIT, _KIND_BYTES = 3, 4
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
    INPUTS = 0x81
    OUTPUTS = 0x82
    MARKERS = 0x83
    DB = 0x84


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
    ItemCode.ACCESS_REFUSED: "the PLC refuses access; check its protection level",
    ItemCode.OUT_OF_RANGE: "the address is out of range; check the DB's size, and turn off optimised access",
    ItemCode.TYPE_UNSUPPORTED: "the PLC does not support this type here",
    ItemCode.DATA_MISFIT: "the data does not fit the address",
    ItemCode.NO_SUCH_OBJECT: "the PLC has no such DB or area",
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
    """`size` bytes from `start`; or, with `bit`, that one bit of the byte."""

    area: int
    db: int
    start: int
    size: int
    bit: int | None = None


def encode_items(function: Function, items: Sequence[Item]) -> bytes:
    """The parameters of a read or write job."""
    return bytes([function, len(items)]) + b"".join(
        _ITEM.pack(
            _ANY_POINTER,
            _UNIT_BYTE if item.bit is None else _UNIT_BIT,
            item.size,
            item.db,
            item.area << 24 | item.start << 3 | (item.bit or 0),
        )
        for item in items
    )


def decode_items(parameters: bytes) -> list[Item]:
    if len(parameters) < 2 or len(parameters) != 2 + parameters[1] * _ITEM.size:
        raise S7Error("a job's length disagrees with its item count")
    items = []
    for pointer, unit, count, db, address in _ITEM.iter_unpack(parameters[2:]):
        if pointer != _ANY_POINTER or unit not in _UNIT_SIZES:
            raise S7Error("an item's address is of an unknown form")
        bit = address & 7 if unit == _UNIT_BIT else None
        items.append(Item(address >> 24, db, (address & 0xFFFFFF) >> 3, count * _UNIT_SIZES[unit], bit))
    return items


@frozen
class Data:
    """One item's bytes. In a write job `code` is 0; in a reply only GOOD comes with bytes."""

    code: int
    value: bytes = b""
    is_bit: bool = False


def encode_data(items: Sequence[Data]) -> bytes:
    encoded = b""
    for item in items:
        kind = 0 if not item.value else _KIND_BIT if item.is_bit else _KIND_BYTES
        length = len(item.value) * (1 if item.is_bit else 8)
        encoded += b"\0" * (len(encoded) % 2) + _DATA_HEADER.pack(item.code, kind, length) + item.value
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
    for item, result in zip(items, results, strict=True):
        if result.code == ItemCode.GOOD and len(result.value) != item.size:
            raise S7Error(f"{len(result.value)} bytes came where {item.size} were asked for")
    return results


def decode_write_reply(reply: Pdu, count: int) -> bytes:
    """One return code for each item."""
    if reply.parameters != bytes([Function.WRITE, count]) or len(reply.data) != count:
        raise S7Error("a reply does not answer the items that were written")
    return reply.data
