"""Fills a response with as many objects as fit."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from scadagw.drivers.dnp3.wire.application import (
    RESPONSE_HEADER_SIZE,
    Qualifier,
    encode_header,
    header_size,
    index_size,
    single_object,
)
from scadagw.drivers.dnp3.wire.objects import COMMON_TIME, Variation, encode_time

_MAX_OFFSET = 0xFFFF
_EVENT_HEADER = struct.Struct("<BBBH")
_EVENT_HEADER_SIZE = _EVENT_HEADER.size


class Run(NamedTuple):
    """Static objects that go under one header. With no qualifier, the shortest range is used."""

    variation: Variation
    indexes: Sequence[int]
    objects: Sequence[bytes]
    qualifier: int | None = None
    # The part of the two that is meant.
    start: int = 0
    end: int | None = None


class ResponseWriter:
    """The first object is always taken, so that one long string cannot block a small fragment."""

    def __init__(self, fragment_size: int) -> None:
        self.room = fragment_size - RESPONSE_HEADER_SIZE
        self._parts: list[bytes] = []
        self._event_variation: Variation | None = None
        self._indexes: list[int] = []
        self._objects: list[bytes] = []
        self._common_time: tuple[int, bool] | None = None

    @property
    def is_empty(self) -> bool:
        return not self._parts and not self._objects

    def add_encoded(self, header: bytes) -> bool:
        if not self._reserve(len(header)):
            return False
        self._end_events()
        self._parts.append(header)
        return True

    def add_run(self, run: Run) -> Run | None:
        """Returns the part that did not fit."""
        variation, indexes, objects, qualifier, start, end = run
        end = len(indexes) if end is None else end
        if qualifier is None:
            qualifier = Qualifier.RANGE8 if indexes[end - 1] <= 0xFF else Qualifier.RANGE16
        bits_each = variation.bits or 8 * (variation.size + index_size(qualifier))
        count = max(int(self.is_empty), (self.room - header_size(qualifier)) * 8 // bits_each)
        stop = min(start + count, end)
        if count:
            group, number = variation.group, variation.number
            self.add_encoded(
                encode_header(group, number, qualifier, indexes[start:stop], objects[start:stop])
            )
        return Run(variation, indexes, objects, run.qualifier, stop, end) if stop < end else None

    def room_for_events(self, variation: Variation) -> int:
        return (self.room - _EVENT_HEADER_SIZE) // (2 + variation.size)

    def add_events(self, variation: Variation, count: int, indexed: bytes) -> None:
        """Objects that fit, each after its index."""
        self.add_encoded(
            _EVENT_HEADER.pack(variation.group, variation.number, Qualifier.LIST16, count) + indexed
        )

    def add_event(self, variation: Variation, index: int, octets: bytes) -> bool:
        continues = variation is self._event_variation
        if not self._reserve(2 + len(octets) + (0 if continues else _EVENT_HEADER_SIZE)):
            return False
        if not continues:
            self._end_events()
            self._event_variation = variation
        self._indexes.append(index)
        self._objects.append(octets)
        return True

    def offset_of(self, time: int, is_synchronised: bool, then_needed: int) -> int | None:
        """The time since the common time, writing a new one if need be. None if there is no room."""
        if self._common_time and self._common_time[1] == is_synchronised:
            offset = time - self._common_time[0]
            if 0 <= offset <= _MAX_OFFSET:
                return offset
        common = single_object(COMMON_TIME, 1 if is_synchronised else 2, encode_time(time))
        if len(common) + _EVENT_HEADER_SIZE + 2 + then_needed > self.room:
            return None
        self.add_encoded(common)
        self._common_time = time, is_synchronised
        return 0

    def finish(self) -> bytes:
        self._end_events()
        return b"".join(self._parts)

    def _reserve(self, size: int) -> bool:
        if size > self.room and not self.is_empty:
            return False
        self.room -= size
        return True

    def _end_events(self) -> None:
        variation, self._event_variation = self._event_variation, None
        if variation:
            header = encode_header(
                variation.group, variation.number, Qualifier.LIST16, self._indexes, self._objects
            )
            self._parts.append(header)
            self._indexes, self._objects = [], []
