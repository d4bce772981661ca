"""Recognises the events that a station sends again after a cut, having missed our acknowledgement."""

from collections import Counter, deque
from collections.abc import Sequence
from datetime import tzinfo

from scadagw.drivers.iec104.link import Link
from scadagw.drivers.iec104.wire.asdu import Asdu, InformationObject
from scadagw.drivers.iec104.wire.times import decode_time
from scadagw.drivers.iec104.wire.types import TYPES

REMEMBERED = 5000  # some twenty full windows of the usual size

Key = tuple[int, int, InformationObject, int]


class Repeats:
    """Only a valid time tag tells a repeat from a new event that looks the same."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._recent: deque[Key] = deque(maxlen=REMEMBERED)
        self._expected: Counter[Key] = Counter()
        self._link: Link | None = None

    def fresh(
        self, link: Link, asdu: Asdu, objects: Sequence[InformationObject], now: int
    ) -> list[InformationObject]:
        """The objects of a time-tagged ASDU that are not repeats."""
        if link is not self._link:
            self._link, self._expected = link, Counter(self._recent)
        size, fresh = TYPES[asdu.type_id].time_size, []
        for each in objects:
            # The time is part of the key, since a three-octet tag comes round again every hour.
            time, is_valid = decode_time(each[1][-size:], self._zone, now)
            key = asdu.station, asdu.type_id, each, time
            if is_valid and self._expected[key]:
                self._expected[key] -= 1
                continue
            fresh.append(each)
            if is_valid:
                self._recent.append(key)
                self._expected.clear()  # repeats come first
        return fresh

    def link_gone(self, link: Link) -> None:
        if link is self._link:
            self._link = None
