"""The object table: every group and variation of fixed layout, and how its fields are packed."""

import math
import struct
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any, Literal, NamedTuple

ONLINE, RESTART, COMM_LOST, REMOTE_FORCED, LOCAL_FORCED = 0x01, 0x02, 0x04, 0x08, 0x10
CHATTER = ROLLOVER = OVER_RANGE = 0x20
DISCONTINUITY = REFERENCE_ERROR = 0x40

ATTRIBUTES, RELAY_COMMAND, DEADBAND, ANALOG_COMMAND = 0, 12, 34, 41
TIME, COMMON_TIME, DELAY, CLASS, INDICATIONS = 50, 51, 52, 60, 80
STRINGS = (110, 111)
MAX_TIME = 2**48 - 1

# F flags, S status, T time, R time since the common time; the rest are values.
_COUNTER_EVENTS = {1: "F u32", 2: "F u16", 3: "F u32", 4: "F u16"}
_COUNTER_EVENTS |= {5: "F u32 T", 6: "F u16 T", 7: "F u32 T", 8: "F u16 T"}
_ANALOG_EVENTS = {1: "F i32", 2: "F i16", 3: "F i32 T", 4: "F i16 T"}
_ANALOG_EVENTS |= {5: "F f32", 6: "F f64", 7: "F f32 T", 8: "F f64 T"}
_CROB = "u8 u8 u32 u32 S"

GROUPS: dict[int, tuple[str, dict[int, str]]] = {
    1: ("Binary input", {1: "bit", 2: "F"}),
    2: ("Binary input event", {1: "F", 2: "F T", 3: "F R"}),
    3: ("Double-bit input", {1: "2bits", 2: "F"}),
    4: ("Double-bit input event", {1: "F", 2: "F T", 3: "F R"}),
    10: ("Binary output status", {1: "bit", 2: "F"}),
    11: ("Binary output event", {1: "F", 2: "F T"}),
    12: ("Relay command", {1: _CROB, 2: _CROB, 3: "bit"}),
    13: ("Relay command event", {1: "S", 2: "S T"}),
    20: ("Counter", {1: "F u32", 2: "F u16", 3: "F u32", 4: "F u16", 5: "u32", 6: "u16", 7: "u32", 8: "u16"}),
    21: ("Frozen counter", _COUNTER_EVENTS | {9: "u32", 10: "u16", 11: "u32", 12: "u16"}),
    22: ("Counter event", _COUNTER_EVENTS),
    23: ("Frozen counter event", _COUNTER_EVENTS),
    30: ("Analog input", {1: "F i32", 2: "F i16", 3: "i32", 4: "i16", 5: "F f32", 6: "F f64"}),
    31: ("Frozen analog input", _ANALOG_EVENTS | {5: "i32", 6: "i16", 7: "F f32", 8: "F f64"}),
    32: ("Analog input event", _ANALOG_EVENTS),
    33: ("Frozen analog input event", _ANALOG_EVENTS),
    34: ("Analog input deadband", {1: "u16", 2: "u32", 3: "f32"}),
    40: ("Analog output status", {1: "F i32", 2: "F i16", 3: "F f32", 4: "F f64"}),
    41: ("Analog command", {1: "i32 S", 2: "i16 S", 3: "f32 S", 4: "f64 S"}),
    42: ("Analog output event", _ANALOG_EVENTS),
    43: ("Analog command event", {number: "S" + fields[1:] for number, fields in _ANALOG_EVENTS.items()}),
    50: ("Time", {1: "T", 2: "T u32", 3: "T", 4: "T u32 u8"}),
    51: ("Common time", {1: "T", 2: "T"}),
    52: ("Delay", {1: "u16", 2: "u16"}),
    60: ("Class", {1: "", 2: "", 3: "", 4: ""}),
    80: ("Internal indications", {1: "bit"}),
    102: ("Unsigned octet", {1: "u8"}),
}

_VALUE_CODES = {"u8": "B", "u16": "H", "u32": "I", "i16": "h", "i32": "i", "f32": "f", "f64": "d"}
_CODES = _VALUE_CODES | {"F": "B", "S": "B", "R": "H", "T": "6s", "bit": "B", "2bits": "B"}
_FLOAT32_MAX = 3.4028234663852886e38
_FLOAT64_MAX = 1.7976931348623157e308
_LIMITS = {
    "h": (-(2**15), 2**15 - 1),
    "i": (-(2**31), 2**31 - 1),
    "f": (-_FLOAT32_MAX, _FLOAT32_MAX),
    "d": (-_FLOAT64_MAX, _FLOAT64_MAX),
}
_MODULI = {"H": 2**16, "I": 2**32}
_LITTLE_ENDIAN: Iterable[Literal["little"]] = repeat("little")
_STATE_SHIFT = {1: 7, 2: 7, 10: 7, 11: 7, 3: 6, 4: 6}


class Measurement(NamedTuple):
    """`flags` has no state bits. In a variation with R, `time` is the offset."""

    value: float | bytes
    flags: int
    time: int | None


class Variation:
    """Packed variations, of `bits` each on the wire, are handled here as one octet an object."""

    def __init__(self, group: int, number: int, fields: str) -> None:
        names = fields.split()
        self.group = group
        self.number = number
        self.fields = fields
        self.layout = struct.Struct("<" + "".join(_CODES.get(name, name) for name in names))
        self.size = self.layout.size
        self._indexed = struct.Struct("<H" + self.layout.format[1:])
        self.bits = {"bit": 1, "2bits": 2}.get(fields, 0)
        self.has_flags = "F" in names
        self.has_time = "T" in names
        self.has_offset = "R" in names
        self.code = next((_VALUE_CODES[name] for name in names if name in _VALUE_CODES), "")
        self.is_whole = self.code not in ("f", "d")
        self._state_shift = _STATE_SHIFT.get(group)
        self._limits = _LIMITS.get(self.code)

    def __repr__(self) -> str:
        return f"g{self.group}v{self.number}"

    def encode(self, value: float, flags: int, time: int = 0) -> tuple["Variation", bytes]:
        """A measurement's octets, and the variation that they are in.

        An analog that does not fit is clamped and flagged, and a counter wraps. Flags other than plain
        ONLINE are never dropped: a variation without flags gives way to its flagged twin.
        """
        if self._limits:
            low, high = self._limits
            if not low <= value <= high:
                if value != value:
                    value, flags = 0, flags & ~ONLINE
                elif not (self.is_whole and low - 1 < value < high + 1):
                    value, flags = (high if value > 0 else low), flags | OVER_RANGE
        if not self.has_flags and flags != ONLINE:
            return _FLAGGED[self].encode(value, flags, time)

        fields: tuple[object, ...]
        if self._state_shift:
            fields = (flags | int(value) << self._state_shift if self.has_flags else int(value),)
        else:
            if self.is_whole:
                value = math.trunc(value) if self._limits else math.trunc(value) % _MODULI[self.code]
            fields = (flags, value) if self.has_flags else (value,)
        if self.has_time:
            return self, self.layout.pack(*fields, encode_time(time))
        return self, self.layout.pack(*fields, time) if self.has_offset else self.layout.pack(*fields)

    def encode_good(
        self, indexes: Iterable[int], values: Sequence[Any], times: Iterable[int]
    ) -> bytes | None:
        """Many numbers that are ONLINE, each after its index. None unless all go as they are."""
        if self._state_shift or not self.has_flags or self.has_offset or not self.code:
            return None
        if self._limits and not self.is_whole and max(map(abs, values)) > self._limits[1]:
            return None  # `struct` would round one that is just beyond
        columns: list[Iterable[Any]] = [indexes, repeat(ONLINE), values]
        if self.has_time:
            columns.append(map(int.to_bytes, times, repeat(6), _LITTLE_ENDIAN))
        try:
            return b"".join(map(self._indexed.pack, *columns))
        except (struct.error, OverflowError):
            return None

    def decode(self, octets: bytes) -> Measurement:
        fields = self.layout.unpack(octets)
        flags = fields[0] if self.has_flags else ONLINE
        if self._state_shift and self.has_flags:
            value, flags = flags >> self._state_shift, flags & ((1 << self._state_shift) - 1)
        else:
            value = fields[self.has_flags]
        time = decode_time(fields[-1]) if self.has_time else fields[-1] if self.has_offset else None
        return Measurement(value, flags, time)


def encode_time(milliseconds: int) -> bytes:
    return min(max(milliseconds, 0), MAX_TIME).to_bytes(6, "little")


def decode_time(octets: bytes) -> int:
    return int.from_bytes(octets, "little")


VARIATIONS = {
    (group, number): Variation(group, number, fields)
    for group, (_, variations) in GROUPS.items()
    for number, fields in variations.items()
}
# A string's variation is its length.
VARIATIONS |= {
    (group, size): Variation(group, size, f"{size}s") for group in STRINGS for size in range(1, 256)
}

_FLAGGED = {
    VARIATIONS[group, plain]: VARIATIONS[group, flagged]
    for group, twins in {
        1: {1: 2},
        3: {1: 2},
        10: {1: 2},
        20: {5: 1, 6: 2, 7: 3, 8: 4},
        21: {9: 1, 10: 2, 11: 3, 12: 4},
        30: {3: 1, 4: 2},
        31: {5: 1, 6: 2},
    }.items()
    for plain, flagged in twins.items()
}


def flagged(variation: Variation) -> Variation:
    return _FLAGGED.get(variation, variation)
