"""The type table: each ASDU type, the family of its element, and its time tag."""

import math
import struct
from typing import NamedTuple

from attrs import frozen

OV, EI, BL, SB, NT, IV = 0x01, 0x08, 0x10, 0x20, 0x40, 0x80
CY, CA = 0x20, 0x40
CP24, CP56 = 3, 7
SELECT = 0x80
NORMALISED_ONE = 32768

END_OF_INIT, INTERROGATION, COUNTER_INTERROGATION, READ, CLOCK_SYNC = 70, 100, 101, 102, 103
FIXED_TEST, RESET_PROCESS, TEST = 104, 105, 107


@frozen(eq=False)
class Family:
    """Types whose elements differ only in their time tag. `code` is the `struct` code of a number's value."""

    name: str
    layout: struct.Struct
    code: str = ""


def _family(name: str, layout: str, code: str = "") -> Family:
    return Family(name, struct.Struct(f"<{layout}"), code)


SINGLE = _family("single point", "B")
DOUBLE = _family("double point", "B")
STEP = _family("step position", "BB", "b")
BITS = _family("bit string", "IB", "I")
NORMALISED = _family("normalised value", "hB", "h")
BARE_NORMALISED = _family("normalised value without quality", "h", "h")
SCALED = _family("scaled value", "hB", "h")
FLOAT = _family("float", "fB", "f")
COUNTER = _family("integrated total", "iB", "i")
PROTECTION = _family("protection event", "BH")
STARTS = _family("protection start events", "BBH", "B")
CIRCUITS = _family("protection output circuits", "BBH", "B")
PACKED = _family("packed single points", "HHB", "H")

SINGLE_COMMAND = _family("single command", "B")
DOUBLE_COMMAND = _family("double command", "B")
STEP_COMMAND = _family("regulating step command", "B")
NORMALISED_COMMAND = _family("normalised set point", "hB", "h")
SCALED_COMMAND = _family("scaled set point", "hB", "h")
FLOAT_COMMAND = _family("float set point", "fB", "f")
BITS_COMMAND = _family("bit string command", "I", "I")


@frozen(eq=False)
class AsduType:
    id: int
    name: str
    family: Family
    time_size: int

    @property
    def size(self) -> int:
        return self.family.layout.size + self.time_size

    @property
    def is_monitor(self) -> bool:
        return self.id < 45

    @property
    def is_command(self) -> bool:
        return 45 <= self.id < END_OF_INIT


# A family's types: without a time tag, with CP24, and with CP56.
_TABLE: dict[Family, tuple[str, str, str]] = {
    SINGLE: ("1 M_SP_NA_1", "2 M_SP_TA_1", "30 M_SP_TB_1"),
    DOUBLE: ("3 M_DP_NA_1", "4 M_DP_TA_1", "31 M_DP_TB_1"),
    STEP: ("5 M_ST_NA_1", "6 M_ST_TA_1", "32 M_ST_TB_1"),
    BITS: ("7 M_BO_NA_1", "8 M_BO_TA_1", "33 M_BO_TB_1"),
    NORMALISED: ("9 M_ME_NA_1", "10 M_ME_TA_1", "34 M_ME_TD_1"),
    SCALED: ("11 M_ME_NB_1", "12 M_ME_TB_1", "35 M_ME_TE_1"),
    FLOAT: ("13 M_ME_NC_1", "14 M_ME_TC_1", "36 M_ME_TF_1"),
    COUNTER: ("15 M_IT_NA_1", "16 M_IT_TA_1", "37 M_IT_TB_1"),
    PROTECTION: ("", "17 M_EP_TA_1", "38 M_EP_TD_1"),
    STARTS: ("", "18 M_EP_TB_1", "39 M_EP_TE_1"),
    CIRCUITS: ("", "19 M_EP_TC_1", "40 M_EP_TF_1"),
    PACKED: ("20 M_PS_NA_1", "", ""),
    BARE_NORMALISED: ("21 M_ME_ND_1", "", ""),
    SINGLE_COMMAND: ("45 C_SC_NA_1", "", "58 C_SC_TA_1"),
    DOUBLE_COMMAND: ("46 C_DC_NA_1", "", "59 C_DC_TA_1"),
    STEP_COMMAND: ("47 C_RC_NA_1", "", "60 C_RC_TA_1"),
    NORMALISED_COMMAND: ("48 C_SE_NA_1", "", "61 C_SE_TA_1"),
    SCALED_COMMAND: ("49 C_SE_NB_1", "", "62 C_SE_TB_1"),
    FLOAT_COMMAND: ("50 C_SE_NC_1", "", "63 C_SE_TC_1"),
    BITS_COMMAND: ("51 C_BO_NA_1", "", "64 C_BO_TA_1"),
    _family("end of initialisation", "B"): ("70 M_EI_NA_1", "", ""),
    _family("interrogation", "B"): ("100 C_IC_NA_1", "", ""),
    _family("counter interrogation", "B"): ("101 C_CI_NA_1", "", ""),
    _family("read", ""): ("102 C_RD_NA_1", "", ""),
    _family("clock sync", ""): ("", "", "103 C_CS_NA_1"),
    _family("test", "H"): ("104 C_TS_NA_1", "", "107 C_TS_TA_1"),
    _family("reset process", "B"): ("105 C_RP_NA_1", "", ""),
}

TYPES = {
    int(entry.split()[0]): AsduType(int(entry.split()[0]), entry.split()[1], family, time_size)
    for family, entries in _TABLE.items()
    for entry, time_size in zip(entries, (0, CP24, CP56), strict=True)
    if entry
}
UNTAGGED = {each.family: each for each in TYPES.values() if not each.time_size}

_STATE_BITS = {SINGLE: 1, DOUBLE: 3, PROTECTION: 3, SINGLE_COMMAND: 1, DOUBLE_COMMAND: 3, STEP_COMMAND: 3}
_FRACTIONS = (NORMALISED, BARE_NORMALISED, NORMALISED_COMMAND)
FLOAT32_MAX = 3.4028234663852886e38
_LIMITS: dict[Family, tuple[float, float]] = {
    STEP: (-64, 63),
    STARTS: (0, 63),
    CIRCUITS: (0, 15),
    PACKED: (0, 2**16 - 1),
    COUNTER: (-(2**31), 2**31 - 1),
    **dict.fromkeys((BITS, BITS_COMMAND), (0, 2**32 - 1)),
    **dict.fromkeys((SCALED, SCALED_COMMAND, *_FRACTIONS), (-(2**15), 2**15 - 1)),
    **dict.fromkeys((FLOAT, FLOAT_COMMAND), (-FLOAT32_MAX, FLOAT32_MAX)),
}


class Element(NamedTuple):
    """`octet` is the one with the quality or the qualifier, whole. A normalised value is a fraction.

    `extra` is an elapsed time, a step's transient bit, or the change flags of packed points.
    """

    value: float
    octet: int = 0
    extra: int = 0


def decode_element(family: Family, body: bytes) -> Element:
    fields = family.layout.unpack_from(body)
    if family in _STATE_BITS:
        return Element(fields[0] & _STATE_BITS[family], *fields)
    if family is STEP:
        return Element((fields[0] & 0x7F ^ 0x40) - 0x40, fields[1], fields[0] >> 7)
    if family is PACKED:
        return Element(fields[0], fields[2], fields[1])
    return Element(fields[0] / NORMALISED_ONE if family in _FRACTIONS else fields[0], *fields[1:])


def fit(family: Family, value: float) -> tuple[float, bool]:
    """The nearest number that the element holds, as it is packed, and whether that took no clamping."""
    if family in _STATE_BITS:
        return int(value), 0 <= value <= _STATE_BITS[family]
    low, high = _LIMITS[family]
    if family in _FRACTIONS:
        value *= NORMALISED_ONE
    if family.code != "f" and math.isfinite(value):
        value = math.floor(value + 0.5) if value >= 0 else math.ceil(value - 0.5)
    return (value, True) if low <= value <= high else (high if value > 0 else low, False)


def encode_element(family: Family, fitted: float, octet: int) -> bytes:
    """`fitted` comes from `fit`. An elapsed time, which tags do not have, is marked invalid."""
    pack = family.layout.pack
    if family is PROTECTION:
        return pack(int(fitted) & 3 | octet | EI, 0)
    if family in _STATE_BITS:
        return pack(int(fitted) & _STATE_BITS[family] | octet)
    if family in (STARTS, CIRCUITS):
        return pack(fitted, octet | EI, 0)
    if family is PACKED:
        return pack(fitted, 0, octet)
    if family in (BARE_NORMALISED, BITS_COMMAND):
        return pack(fitted)
    return pack(int(fitted) & 0x7F if family is STEP else fitted, octet)
