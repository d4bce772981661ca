"""One served point: a tag at an index, with its variations and what was last reported of it."""

from functools import cache
from math import inf

from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import Options, PointAddress
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.wire.objects import GROUPS, VARIATIONS, Variation
from scadagw.tags.binding import Binding
from scadagw.tags.deadband import Deadband
from scadagw.tags.sample import Flag, Sample, Value
from scadagw.tags.scaling import UNSCALED, nearest_whole
from scadagw.tags.tag import DoubleBit, TagType

MAX_STRING = 255


class Point:
    """`sample` is what a static read gives. `reported` is the last that the master will have heard of."""

    __slots__ = (
        "awaits_first",
        "binding",
        "deadband",
        "event_class",
        "event_variations",
        "form",
        "index",
        "key",
        "kind",
        "options",
        "reported",
        "sample",
        "sibling",
        "variation",
    )

    def __init__(self, binding: Binding[PointAddress], kind: Kind, key: int, sample: Sample) -> None:
        self.binding = binding
        self.kind = kind
        self.index = binding.address.index
        self.options = binding.address.options
        self.key = key
        self.sample = sample
        self.reported: Sample | None = None
        self.awaits_first = False  # it has had no value since the start, and no master has seen that
        self.sibling: Point | None = None  # the next point of its tag
        self.event_class = 0
        self.deadband: Deadband | None = None
        self.variation, self.event_variations = choose_variations(kind, binding.address, binding.tag.type)
        # The variation of its events, where that is all there is to encoding one.
        is_plain = binding.scaling is UNSCALED and len(self.event_variations) == 1 and kind is not kinds.STR
        self.form = self.event_variations[0] if is_plain else None

    def encode(
        self, variation: Variation, value: Value | None, flags: int, time: int
    ) -> tuple[Variation, bytes] | None:
        """None for a string that cannot be sent truthfully, since strings have no flags."""
        kind, binding = self.kind, self.binding
        if kind is kinds.STR:
            octets = str(value).encode() or b"\0"
            return (
                None
                if flags or len(octets) > MAX_STRING
                else (VARIATIONS[variation.group, len(octets)], octets)
            )
        wire: float = 0
        if isinstance(value, (int, float)):
            wire = value
            if binding.scaling is not UNSCALED:
                wire = binding.scaling.to_wire(value, binding.tag.type)
                if wire - wire == 0 and variation.is_whole:
                    wire = nearest_whole(wire)
            if kind in kinds.COUNTERS and not 0 <= wire < inf:
                wire, flags = 0, flags | Flag.INVALID
            elif kind is kinds.DBI and binding.tag.type is TagType.BOOL:
                wire = DoubleBit.ON if wire else DoubleBit.OFF
            elif (kind is kinds.BI or kind is kinds.BO) and binding.tag.type is TagType.DOUBLE_BIT:
                flags |= 0 if wire in (DoubleBit.OFF, DoubleBit.ON) else Flag.INVALID
                wire = wire == DoubleBit.ON
        return variation.encode(wire, kinds.to_wire_flags(kind, flags), time)


def choose_variations(
    kind: Kind, address: PointAddress, tag_type: TagType
) -> tuple[Variation, tuple[Variation, ...]]:
    """The static variation, and that of each object which an event gives. `kind` may be the frozen twin."""
    return _choose(kind, address.kind, address.options, tag_type is TagType.FLOAT)


@cache
def _choose(
    kind: Kind, own_kind: Kind, options: Options, is_float: bool
) -> tuple[Variation, tuple[Variation, ...]]:
    if kind is kinds.STR:
        return VARIATIONS[kind.static_group, 1], (VARIATIONS[kind.event_group, 1],)
    static = VARIATIONS[own_kind.static_group, options.variation] if options.variation else None
    event = VARIATIONS[own_kind.event_group, options.event_variation] if options.event_variation else None
    usual = "" if kind in kinds.BINARIES else "I" if kind in kinds.COUNTERS else "f" if is_float else "i"
    named = static or event
    code = named.code if named else usual
    if kind is not own_kind:
        static = event = None
    event = event or find_variation(kind.event_group, code, timed=True)
    untimed = find_variation(kind.event_group, event.code, timed=False)
    events = {"never": (event,), "only": (untimed,), "also": (event, untimed)}[options.untimed]
    return static or find_variation(kind.static_group, code, timed=False), tuple(dict.fromkeys(events))


def find_variation(group: int, code: str, *, timed: bool) -> Variation:
    """The group's first variation with flags and that type of value."""
    candidates = (VARIATIONS[group, number] for number in GROUPS[group][1])
    return next(v for v in candidates if v.has_flags and v.code == code and v.has_time == timed)
