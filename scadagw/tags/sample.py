"""A value, with its quality and its time."""

from collections.abc import Callable
from enum import IntEnum, IntFlag, StrEnum
from functools import partial
from typing import NamedTuple

from scadagw.runtime.clock import iso_time

Value = bool | int | float | str


class Quality(StrEnum):
    GOOD = "good"
    UNCERTAIN = "uncertain"
    BAD = "bad"


class Flag(IntFlag):
    """Why a sample is not good. The journal stores these numbers."""

    NEVER_READ = 0x1
    COMM_LOST = 0x2
    INVALID = 0x4
    CONFIG_ERROR = 0x8
    OVER_RANGE = 0x10
    SUBSTITUTED = 0x20
    BLOCKED = 0x40
    NOT_TOPICAL = 0x80
    FORCED_LOCALLY = 0x100  # goes with SUBSTITUTED: in the reporting device itself
    CHATTER = 0x200
    ROLLOVER = 0x400
    DISCONTINUITY = 0x800
    REFERENCE_ERROR = 0x1000


GOOD = Flag(0)
_BAD = Flag.NEVER_READ | Flag.COMM_LOST | Flag.INVALID | Flag.CONFIG_ERROR


class TimeSource(IntEnum):
    """Whose clock a sample's time comes from. The journal stores these numbers."""

    GATEWAY = 0
    SOURCE = 1
    UNRELIABLE = 2


class Sample(NamedTuple):
    """`time` is in milliseconds since 1970 UTC. `value` is None only in a bad sample."""

    value: Value | None
    flags: Flag
    time: int
    time_source: TimeSource = TimeSource.GATEWAY

    @property
    def quality(self) -> Quality:
        if not self.flags:
            return Quality.GOOD
        return Quality.BAD if self.flags & _BAD else Quality.UNCERTAIN

    def as_json(self) -> dict[str, object]:
        return {
            "value": self.value,
            "quality": self.quality.value,
            "flags": [str(flag.name).lower() for flag in self.flags],
            "time": iso_time(self.time),
            "time_source": self.time_source.name.lower(),
        }


# Takes all four fields as one tuple. For hot paths: it is three times as fast as calling the class.
new_sample: Callable[[tuple[Value | None, Flag, int, TimeSource]], Sample] = partial(tuple.__new__, Sample)
