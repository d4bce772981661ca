"""The kinds of DNP3 point, and how values and quality translate to and from each."""

from functools import cache

from attrs import frozen

from scadagw.drivers.dnp3.wire import objects
from scadagw.tags.sample import GOOD, Flag
from scadagw.tags.tag import TagType

_SWITCHES = (TagType.BOOL, TagType.DOUBLE_BIT)
_NUMBERS = (TagType.INT, TagType.FLOAT)
_BINARY_FLAGS = ((Flag.CHATTER, objects.CHATTER),)
_COUNTER_FLAGS = ((Flag.ROLLOVER, objects.ROLLOVER), (Flag.DISCONTINUITY, objects.DISCONTINUITY))
_ANALOG_FLAGS = ((Flag.OVER_RANGE, objects.OVER_RANGE), (Flag.REFERENCE_ERROR, objects.REFERENCE_ERROR))
_FORCED = Flag.SUBSTITUTED | Flag.FORCED_LOCALLY


@frozen(eq=False)
class Kind:
    """`name` and `slot` identify its events in the journal, so they never change."""

    name: str
    slot: int
    static_group: int
    event_group: int
    tag_types: tuple[TagType, ...]
    own_flags: tuple[tuple[Flag, int], ...]
    default_class: int


BI = Kind("BI", 0, 1, 2, _SWITCHES, _BINARY_FLAGS, 1)
DBI = Kind("DBI", 1, 3, 4, _SWITCHES, _BINARY_FLAGS, 1)
BO = Kind("BO", 2, 10, 11, _SWITCHES, (), 0)
CI = Kind("CI", 3, 20, 22, _NUMBERS, _COUNTER_FLAGS, 3)
FCI = Kind("FCI", 4, 21, 23, _NUMBERS, _COUNTER_FLAGS, 3)
AI = Kind("AI", 5, 30, 32, _NUMBERS + _SWITCHES, _ANALOG_FLAGS, 2)
FAI = Kind("FAI", 6, 31, 33, _NUMBERS, _ANALOG_FLAGS, 2)
AO = Kind("AO", 7, 40, 42, _NUMBERS, _ANALOG_FLAGS, 0)
STR = Kind("STR", 8, 110, 111, (TagType.TEXT,), (), 3)

KINDS = (BI, DBI, BO, CI, FCI, AI, FAI, AO, STR)
BY_NAME = {kind.name: kind for kind in KINDS}
BY_STATIC_GROUP = {kind.static_group: kind for kind in KINDS}
BY_EVENT_GROUP = {kind.event_group: kind for kind in KINDS}
FROZEN = {CI: FCI, AI: FAI}
BINARIES = (BI, DBI, BO)
COUNTERS = (CI, FCI)
ANALOG_INPUTS = (AI, FAI)
OUTPUTS = (BO, AO)


@cache
def to_wire_flags(kind: Kind, flags: int) -> int:
    """A point is ONLINE only if DNP3 has a way to say all that is wrong with it."""
    octet, unsaid = 0, Flag(flags)
    for flag, bit in kind.own_flags:
        if flag in unsaid:
            octet, unsaid = octet | bit, unsaid & ~flag
    if unsaid & _FORCED:
        octet |= objects.LOCAL_FORCED if Flag.FORCED_LOCALLY in unsaid else objects.REMOTE_FORCED
    if Flag.NEVER_READ in unsaid:
        octet |= objects.RESTART
    if Flag.COMM_LOST in unsaid:
        octet |= objects.COMM_LOST
    return octet if unsaid & ~_FORCED else octet | objects.ONLINE


@cache
def from_wire_flags(kind: Kind, octet: int) -> Flag:
    flags = GOOD
    shared = (
        (Flag.NEVER_READ, objects.RESTART),
        (Flag.COMM_LOST, objects.COMM_LOST),
        (Flag.SUBSTITUTED, objects.REMOTE_FORCED),
        (_FORCED, objects.LOCAL_FORCED),
    )
    for flag, bit in shared + kind.own_flags:
        if octet & bit:
            flags |= flag
    if not octet & (objects.ONLINE | objects.RESTART | objects.COMM_LOST):
        flags |= Flag.INVALID
    return flags
