"""Application fragments, and the object headers in them."""

from collections.abc import Sequence
from enum import IntEnum, IntFlag

from attrs import frozen

from scadagw.drivers.dnp3.wire.objects import ATTRIBUTES, TIME, VARIATIONS, Variation

FIR, FIN, CON, UNS, SEQUENCE = 0x80, 0x40, 0x20, 0x10, 0x0F
RESPONSE_HEADER_SIZE = 4


class Function(IntEnum):
    CONFIRM = 0
    READ = 1
    WRITE = 2
    SELECT = 3
    OPERATE = 4
    DIRECT_OPERATE = 5
    DIRECT_OPERATE_NO_ACK = 6
    FREEZE = 7
    FREEZE_NO_ACK = 8
    FREEZE_CLEAR = 9
    FREEZE_CLEAR_NO_ACK = 10
    FREEZE_AT_TIME = 11
    FREEZE_AT_TIME_NO_ACK = 12
    COLD_RESTART = 13
    WARM_RESTART = 14
    ENABLE_UNSOLICITED = 20
    DISABLE_UNSOLICITED = 21
    ASSIGN_CLASS = 22
    DELAY_MEASUREMENT = 23
    RECORD_TIME = 24
    RESPONSE = 0x81
    UNSOLICITED_RESPONSE = 0x82


UNANSWERED = frozenset(function for function in Function if function.name.endswith("NO_ACK"))


class IIN(IntFlag):
    """The internal indications, as a little-endian word: a flag's bit number is its index in group 80."""

    BROADCAST = 0x0001
    CLASS1 = 0x0002
    CLASS2 = 0x0004
    CLASS3 = 0x0008
    NEED_TIME = 0x0010
    LOCAL = 0x0020
    TROUBLE = 0x0040
    RESTART = 0x0080
    NO_FUNCTION = 0x0100
    NO_OBJECT = 0x0200
    BAD_PARAMETER = 0x0400
    OVERFLOW = 0x0800
    BUSY = 0x1000
    BAD_CONFIG = 0x2000


NO_IIN = IIN(0)
REJECTED = IIN.NO_FUNCTION | IIN.NO_OBJECT | IIN.BAD_PARAMETER
ANY_CLASS = IIN.CLASS1 | IIN.CLASS2 | IIN.CLASS3


class Qualifier(IntEnum):
    RANGE8 = 0x00
    RANGE16 = 0x01
    ALL = 0x06
    COUNT8 = 0x07
    COUNT16 = 0x08
    LIST8 = 0x17
    LIST16 = 0x28


# The sizes in octets that the two halves of a qualifier stand for.
_RANGE_SIZES = {0: 1, 1: 2, 2: 4}
_COUNT_SIZES = {7: 1, 8: 2, 9: 4, 0xB: 1}
_INDEX_SIZES = {1: 1, 2: 2, 3: 4}
_LENGTH_SIZES = {4: 1, 5: 2, 6: 4}


class Dnp3Error(ValueError):
    """A fragment cannot be used. `iin` is how an outstation says so."""

    def __init__(self, message: str, iin: IIN = IIN.BAD_PARAMETER) -> None:
        super().__init__(message)
        self.iin = iin


@frozen
class Fragment:
    control: int
    function: int
    objects: bytes = b""
    iin: IIN = NO_IIN

    @property
    def sequence(self) -> int:
        return self.control & SEQUENCE

    @property
    def is_response(self) -> bool:
        return self.function >= Function.RESPONSE

    def encode(self) -> bytes:
        iin = self.iin.to_bytes(2, "little") if self.is_response else b""
        return bytes([self.control, self.function]) + iin + self.objects

    @classmethod
    def decode(cls, data: bytes) -> "Fragment":
        if len(data) >= 2 and data[1] < Function.RESPONSE:
            return cls(data[0], data[1], data[2:])
        if len(data) < RESPONSE_HEADER_SIZE:
            raise Dnp3Error("the fragment is cut short")
        return cls(data[0], data[1], data[RESPONSE_HEADER_SIZE:], IIN(int.from_bytes(data[2:4], "little")))


@frozen
class Header:
    """`indexes` is None for all points; a bare count stands for that many points from 0.

    `ends` has the position after each object, where a command keeps its status.
    """

    group: int
    variation: int
    qualifier: int
    indexes: Sequence[int] | None
    objects: Sequence[bytes] = ()
    ends: Sequence[int] = ()

    @property
    def lists_indexes(self) -> bool:
        return self.qualifier >> 4 in _INDEX_SIZES

    @property
    def is_count(self) -> bool:
        return self.qualifier & 0x0F in _COUNT_SIZES and not self.lists_indexes


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def take(self, size: int) -> bytes:
        start, self.position = self.position, self.position + size
        if self.position > len(self.data):
            raise Dnp3Error("an object header is cut short")
        return self.data[start : self.position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")


def parse_headers(fragment: Fragment) -> list[Header]:
    """All of a fragment's headers, or Dnp3Error."""
    function = fragment.function
    all_have_objects = fragment.is_response or Function.WRITE <= function <= Function.DIRECT_OPERATE_NO_ACK
    times_have_objects = function in (Function.FREEZE_AT_TIME, Function.FREEZE_AT_TIME_NO_ACK)
    cursor, headers = _Cursor(fragment.objects), []
    while cursor.position < len(cursor.data):
        has_objects = all_have_objects or (times_have_objects and cursor.data[cursor.position] == TIME)
        headers.append(_parse_header(cursor, has_objects))
    return headers


def _parse_header(cursor: _Cursor, has_objects: bool) -> Header:
    group, number, qualifier = cursor.take(3)
    prefix = qualifier >> 4
    indexes = _parse_range(cursor, qualifier)
    if not has_objects:
        if indexes is not None and prefix in _INDEX_SIZES:
            return Header(group, number, qualifier, [cursor.number(_INDEX_SIZES[prefix]) for _ in indexes])
        return Header(group, number, qualifier, indexes)

    variation = VARIATIONS.get((group, number))
    if variation is None and group != ATTRIBUTES and prefix not in _LENGTH_SIZES:
        raise Dnp3Error(f"group {group} variation {number} is unknown", IIN.NO_OBJECT)
    if indexes is None or (variation and not variation.size):
        raise Dnp3Error(f"group {group} variation {number} has no objects where it needs some")
    if variation and variation.bits:
        if prefix:
            raise Dnp3Error("packed bits cannot have a prefix")
        return Header(group, number, qualifier, indexes, _unpack_bits(cursor, len(indexes), variation.bits))

    listed, objects, ends = [], [], []
    for index in indexes:
        listed.append(cursor.number(_INDEX_SIZES[prefix]) if prefix in _INDEX_SIZES else index)
        objects.append(_take_object(cursor, variation, prefix))
        ends.append(cursor.position)
    return Header(group, number, qualifier, listed, objects, ends)


def _parse_range(cursor: _Cursor, qualifier: int) -> range | None:
    prefix, code = divmod(qualifier, 16)
    if qualifier == Qualifier.ALL:
        return None
    if qualifier in _RANGE_SIZES:
        start, stop = cursor.number(_RANGE_SIZES[code]), cursor.number(_RANGE_SIZES[code])
        if start > stop:
            raise Dnp3Error("a range ends before it starts")
        return range(start, stop + 1)
    if code in _COUNT_SIZES and (prefix in _LENGTH_SIZES or (prefix <= 3 and code != 0xB)):
        return range(cursor.number(_COUNT_SIZES[code]))
    raise Dnp3Error(f"qualifier {qualifier:02x} is unknown")


def _take_object(cursor: _Cursor, variation: Variation | None, prefix: int) -> bytes:
    if prefix in _LENGTH_SIZES:
        size = cursor.number(_LENGTH_SIZES[prefix])
        if variation and size != variation.size:
            raise Dnp3Error("an object's stated size is not its variation's")
        return cursor.take(size)
    if variation:
        return cursor.take(variation.size)
    type_and_length = cursor.take(2)
    long_list = 256 if type_and_length[0] == 255 else 0
    return type_and_length + cursor.take(type_and_length[1] + long_list)


def _unpack_bits(cursor: _Cursor, count: int, bits: int) -> list[bytes]:
    packed, mask = cursor.take((count * bits + 7) // 8), (1 << bits) - 1
    return [bytes([packed[at >> 3] >> (at & 7) & mask]) for at in range(0, count * bits, bits)]


def index_size(qualifier: int) -> int:
    return _INDEX_SIZES.get(qualifier >> 4, 0)


def header_size(qualifier: int) -> int:
    code = qualifier & 0x0F
    return 3 + 2 * _RANGE_SIZES.get(code, 0) + _COUNT_SIZES.get(code, 0)


def encode_header(
    group: int, variation: int, qualifier: int, indexes: Sequence[int] = (), objects: Sequence[bytes] = ()
) -> bytes:
    """A header, and its objects if it has any. A range or a count takes `indexes` to be consecutive."""
    encoded, code = bytes([group, variation, qualifier]), qualifier & 0x0F
    if code in _RANGE_SIZES:
        encoded += b"".join(
            index.to_bytes(_RANGE_SIZES[code], "little") for index in (indexes[0], indexes[-1])
        )
    elif code in _COUNT_SIZES:
        encoded += len(indexes).to_bytes(_COUNT_SIZES[code], "little")
    if size := index_size(qualifier):
        pairs = zip(indexes, objects or [b""] * len(indexes), strict=True)
        return encoded + b"".join([index.to_bytes(size, "little") + octets for index, octets in pairs])
    known = VARIATIONS.get((group, variation))
    if known and known.bits and objects:
        packed = sum(octet[0] << position * known.bits for position, octet in enumerate(objects))
        return encoded + packed.to_bytes((len(objects) * known.bits + 7) // 8, "little")
    return encoded + b"".join(objects)


def single_object(group: int, variation: int, octets: bytes) -> bytes:
    return encode_header(group, variation, Qualifier.COUNT8, [0], [octets])
