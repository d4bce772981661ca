"""Quality, between the gateway's flags and IEC 104's bits."""

from functools import cache

from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.types import BL, CA, CY, IV, NT, OV, SB, Family
from scadagw.tags.sample import GOOD, Flag, Quality, Sample

LETTERS = "ABCDEFGH"

_STATUS = ((Flag.INVALID, IV), (Flag.NOT_TOPICAL, NT), (Flag.SUBSTITUTED, SB), (Flag.BLOCKED, BL))
_MEASURED = (*_STATUS, (Flag.OVER_RANGE, OV))
_COUNTED = ((Flag.INVALID, IV), (Flag.DISCONTINUITY, CA), (Flag.ROLLOVER, CY))
_WITHOUT_OVERFLOW = (types.SINGLE, types.DOUBLE, types.PROTECTION, types.STARTS, types.CIRCUITS)
_ICCP_LETTERS = {0: "A", BL: "D", SB: "C", SB | BL: "F"}


def _bits(family: Family) -> tuple[tuple[Flag, int], ...]:
    return _COUNTED if family is types.COUNTER else _STATUS if family in _WITHOUT_OVERFLOW else _MEASURED


@cache
def to_wire_quality(family: Family, flags: int) -> int:
    """What has no bit of its own is sent as not topical or, in a counter, as invalid: never as good."""
    octet, unsaid = 0, Flag(flags) & ~Flag.FORCED_LOCALLY
    for flag, bit in _bits(family):
        if flag in unsaid:
            octet, unsaid = octet | bit, unsaid & ~flag
    if family is types.COUNTER:
        return octet | IV if unsaid else octet
    is_bad = Sample(None, unsaid, 0).quality is Quality.BAD
    return octet | (IV if is_bad else 0) | (NT if Flag.COMM_LOST in unsaid or (unsaid and not is_bad) else 0)


@cache
def from_wire_quality(family: Family, octet: int) -> Flag:
    flags = GOOD
    for flag, bit in _bits(family):
        if octet & bit:
            flags |= flag
    return flags


def letter_mask(letters: str) -> int:
    return sum(1 << LETTERS.index(letter) for letter in set(letters.upper()))


def as_iccp(octet: int) -> int:
    """The one flag of A to H that Sinaut's ICCP link would show for this quality."""
    return letter_mask("H" if octet & IV else _ICCP_LETTERS[octet & (SB | BL)])


def letters_only(family: Family, octet: int) -> int:
    """The octet without the bits that hold a state or a sequence number."""
    if family is types.COUNTER:
        return octet & (IV | CA | CY)
    return octet & ~3 if family in (types.SINGLE, types.DOUBLE, types.PROTECTION) else octet
