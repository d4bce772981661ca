"""Between a tag's units and the wire's: tag = wire * scale + offset."""

import math
import struct
import sys

from attrs import frozen

from scadagw.tags.sample import GOOD, Flag, Value
from scadagw.tags.tag import INT_MAX, INT_MIN, DoubleBit, Extent, TagType

_INVERTED_DOUBLE_BIT = (0, 2, 1, 3)
# On Python 3.11, looking a member up in its enum costs as much as the rest of a conversion.
_BOOL, _DOUBLE_BIT, _FLOAT = TagType.BOOL, TagType.DOUBLE_BIT, TagType.FLOAT


def nearest_whole(value: float) -> int:
    """Round halves away from zero, as instruments do; `round` sends them to the even number."""
    whole = math.trunc(value)
    if abs(value - whole) >= 0.5:
        whole += 1 if value > 0 else -1
    return whole


def as_typed(single: float) -> float:
    """The short decimal that an operator meant by a 32-bit float, so that 0.1 is not above a limit of 0.1."""
    short = float(f"{single:.7g}")
    return short if abs(short) < 1e38 and struct.pack("f", short) == struct.pack("f", single) else single


@frozen
class Scaling:
    scale: float = 1
    offset: float = 0
    invert: bool = False

    def to_tag(self, wire: Value, tag_type: TagType) -> tuple[Value | None, Flag]:
        """The tag's value, and the flag that it has earned if it does not fit."""
        if isinstance(wire, str):
            return wire, GOOD
        if wire - wire != 0:
            return None, Flag.INVALID
        if tag_type is _BOOL:
            return bool(wire) != self.invert, GOOD
        if tag_type is _DOUBLE_BIT:
            if wire not in range(4):
                return int(DoubleBit.FAULTY), Flag.INVALID
            return (_INVERTED_DOUBLE_BIT[int(wire)] if self.invert else int(wire)), GOOD
        value = wire * self.scale + self.offset
        if value - value != 0:
            return None, Flag.INVALID
        if tag_type is _FLOAT:
            return float(value), GOOD
        whole = value if type(value) is int else nearest_whole(value)
        if INT_MIN <= whole <= INT_MAX:
            return whole, GOOD
        return (INT_MAX if whole > 0 else INT_MIN), Flag.OVER_RANGE

    def to_wire(self, value: float, tag_type: TagType) -> float:
        """Not yet rounded: only the driver knows whether the wire holds a whole number."""
        if self is UNSCALED:
            return value
        if self.invert:
            return _INVERTED_DOUBLE_BIT[int(value)] if tag_type is TagType.DOUBLE_BIT else not value
        return value - self.offset if self.scale == 1 else (value - self.offset) / self.scale

    def extent_of_tag(self, wire: Extent) -> Extent:
        if self is UNSCALED:
            return wire
        low, high = sorted(limit * self.scale + self.offset for limit in (wire.low, wire.high))
        return Extent(low, high, wire.bits)


UNSCALED = Scaling()

_FLOAT32_MAX = 3.4028234663852886e38

# By the code that `struct` has for the type.
EXTENTS = {
    "b": Extent(-(2**7), 2**7 - 1, 7),
    "B": Extent(0, 2**8 - 1, 8),
    "h": Extent(-(2**15), 2**15 - 1, 15),
    "H": Extent(0, 2**16 - 1, 16),
    "i": Extent(-(2**31), 2**31 - 1, 31),
    "I": Extent(0, 2**32 - 1, 32),
    "q": Extent(INT_MIN, INT_MAX, 63),
    "f": Extent(-_FLOAT32_MAX, _FLOAT32_MAX, 24),
    "d": Extent(-sys.float_info.max, sys.float_info.max, 53),
}
