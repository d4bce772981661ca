"""The PLC's data types. Bytes that are no value of their type, and values that do not fit, raise S7Error."""

import struct
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from typing import Any

from attrs import frozen

from scadagw.drivers.s7.wire.errors import S7Error

MAX_STRING = 254
LEGACY_STRING = 32
CHARSET = "cp1252"

_S5_STEPS = (10, 100, 1000, 10_000)  # in ms
_DAY_ZERO = date(1990, 1, 1)
_DTL = struct.Struct(">H6BI")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


@frozen(eq=False)
class DataType:
    """`code` is the `struct` code of a number that holds every value; text has none."""

    name: str
    size: int
    code: str
    decode: Callable[[bytes], Any]
    encode: Callable[[Any], bytes]


def _number(name: str, layout: str) -> DataType:
    packing = struct.Struct(f">{layout}")
    return DataType(name, packing.size, layout[-1], lambda raw: packing.unpack(raw)[0], packing.pack)


def _from_bcd(raw: bytes) -> int:
    digits = raw.hex()
    if not digits.isdecimal():
        raise S7Error(f"{digits} is not BCD")
    return int(digits)


def _decode_counter(raw: bytes) -> int:
    return _from_bcd(bytes([raw[0] & 0x0F, raw[1]]))


def _decode_bcd(raw: bytes) -> int:
    if raw[0] >> 4 not in (0, 0xF):
        raise S7Error(f"{raw.hex()} is not BCD")
    return -_decode_counter(raw) if raw[0] >> 4 else _decode_counter(raw)


def _encode_bcd(number: int) -> bytes:
    if abs(number) > 999:
        raise S7Error("it holds three digits")
    return bytes.fromhex(f"{'f' if number < 0 else 0}{abs(number):03}")


def _decode_s5time(raw: bytes) -> float:
    return _decode_counter(raw) * _S5_STEPS[raw[0] >> 4 & 3] / 1000


def _encode_s5time(seconds: float) -> bytes:
    if not (seconds == 0 or 0.01 <= seconds <= 9990):
        raise S7Error("it holds 0, and 0.01 to 9990 seconds")
    counts = ((base, int(seconds * 1000 / step + 0.5)) for base, step in enumerate(_S5_STEPS))
    return next(bytes.fromhex(f"{base}{count:03}") for base, count in counts if count <= 999)


def _seconds(name: str, least: int, most: int) -> DataType:
    def checked(milliseconds: float) -> float:
        if not least <= milliseconds <= most:
            raise S7Error(f"it holds {least / 1000} to {most / 1000} seconds")
        return milliseconds

    return DataType(
        name,
        4,
        "d",
        lambda raw: checked(int.from_bytes(raw, signed=True)) / 1000,
        lambda seconds: round(checked(seconds * 1000)).to_bytes(4, signed=True),
    )


BIT = _number("bool", "B")
NUMBERS = {
    each.name: each
    for each in (
        *map(_number, ("byte", "sint", "word", "int", "dword", "dint", "lint", "real", "lreal"), "BbHhIiqfd"),
        DataType("bcd", 2, "h", _decode_bcd, _encode_bcd),
        DataType("s5time", 2, "d", _decode_s5time, _encode_s5time),
        _seconds("time", -(2**31), 2**31 - 1),
        _seconds("tod", 0, 86_399_999),
    )
}
COUNTER = DataType("counter", 2, "H", _decode_counter, _encode_bcd)
COUNTER_200, LONG_200 = _number("int", "xh"), _number("dint", "xi")


def _decode_dt(raw: bytes) -> datetime:
    year, month, day, hour, minute, second = (_from_bcd(raw[at : at + 1]) for at in range(6))
    milliseconds = _from_bcd(raw[6:]) // 10
    return datetime(
        year + (1900 if year >= 90 else 2000), month, day, hour, minute, second, milliseconds * 1000
    )


def _weekday(moment: datetime) -> int:
    return moment.isoweekday() % 7 + 1  # Sunday is 1


def _encode_dt(moment: datetime) -> bytes:
    return bytes.fromhex(f"{moment:%y%m%d%H%M%S}{moment.microsecond // 1000:03}{_weekday(moment)}")


def _decode_dtl(raw: bytes) -> datetime:
    year, month, day, _, hour, minute, second, nanoseconds = _DTL.unpack(raw)
    return datetime(year, month, day, hour, minute, second, nanoseconds // 1000)


def _encode_dtl(moment: datetime) -> bytes:
    clock = moment.hour, moment.minute, moment.second, moment.microsecond * 1000
    return _DTL.pack(moment.year, moment.month, moment.day, _weekday(moment), *clock)


def _decode_date(raw: bytes) -> datetime:
    return datetime.fromordinal(_DAY_ZERO.toordinal() + int.from_bytes(raw))


def _encode_date(moment: datetime) -> bytes:
    return (moment.date() - _DAY_ZERO).days.to_bytes(2)


CALENDARS = {
    "date": (2, range(1990, 2169), _decode_date, _encode_date),
    "dt": (8, range(1990, 2090), _decode_dt, _encode_dt),
    "dtl": (12, range(1970, 2262), _decode_dtl, _encode_dtl),
}


def to_milliseconds(reading: datetime, zone: tzinfo) -> int:
    return (reading.replace(tzinfo=zone) - _EPOCH) // _MILLISECOND


@cache
def calendar_type(name: str, zone: tzinfo, *, as_text: bool) -> DataType:
    """As text, the PLC's own reading in ISO 8601; as a number, milliseconds since 1970."""
    size, years, from_bytes, to_bytes = CALENDARS[name]

    def decode(raw: bytes) -> str | int:
        try:
            reading = from_bytes(raw)
            text = reading.isoformat(timespec="milliseconds")
            return (text[:10] if name == "date" else text) if as_text else to_milliseconds(reading, zone)
        except (ValueError, OverflowError):
            raise S7Error(f"{raw.hex()} is not a date") from None

    def encode(value: Any) -> bytes:
        try:
            moment = datetime.fromisoformat(value) if as_text else _EPOCH + value * _MILLISECOND
            moment = moment.astimezone(zone) if moment.tzinfo else moment
        except (ValueError, OverflowError):
            raise S7Error("it is not a date, such as 2026-07-01T12:00") from None
        if moment.year not in years:
            raise S7Error(f"it holds the years {years[0]} to {years[-1]}")
        return to_bytes(moment)

    return DataType(name, size, "" if as_text else "q", decode, encode)


@frozen(eq=False)
class StringType(DataType):
    """`header` counts the bytes before the text: capacity and length, length alone, or none.

    `encode` never gives the capacity, which is the PLC's.
    """

    header: int


@cache
def string_type(capacity: int, header: int) -> StringType:
    def decode(raw: bytes) -> str:
        if header and min(raw[:header]) > capacity:
            raise S7Error("the text is longer than its cell declares")
        text = raw[header : header + min(raw[:header])] if header else raw.partition(b"\0")[0]
        return text.decode(CHARSET, "replace")

    def encode(text: str) -> bytes:
        try:
            encoded = text.encode(CHARSET)
        except UnicodeError:
            raise S7Error("it holds only the characters of Windows-1252") from None
        if len(encoded) > capacity:
            raise S7Error(f"it holds {capacity} characters")
        return bytes([len(encoded)]) + encoded if header else encoded.ljust(capacity, b"\0")

    return StringType(f"string[{capacity}]", header + capacity, "", decode, encode, header)
