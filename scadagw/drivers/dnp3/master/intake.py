"""From the objects of an outstation's responses to its tags."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

from attrs import frozen
from twisted.internet.defer import Deferred

from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import IndicationAddress, PointAddress
from scadagw.drivers.dnp3.conversion import from_zone
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.wire import objects
from scadagw.drivers.dnp3.wire.application import IIN, Header
from scadagw.drivers.dnp3.wire.objects import VARIATIONS
from scadagw.drivers.intake import mark_lost, to_change
from scadagw.runtime.clock import LATEST_TIME
from scadagw.tags.binding import Binding
from scadagw.tags.sample import GOOD, Flag, Sample, TimeSource, Value
from scadagw.tags.tag import Change, DoubleBit, TagType


@frozen
class Reading:
    kind: Kind
    index: int
    is_event: bool
    value: Value
    flags: int
    time: int | None
    is_synchronised: bool


def readings(headers: Sequence[Header]) -> Iterator[Reading]:
    """The measurements in a response, in its order. Objects of other kinds are passed over."""
    common_time, is_synchronised = None, True
    for header in headers:
        kind = kinds.BY_STATIC_GROUP.get(header.group) or kinds.BY_EVENT_GROUP.get(header.group)
        variation = VARIATIONS.get((header.group, header.variation))
        if variation and header.group == objects.COMMON_TIME and header.objects:
            common_time, is_synchronised = objects.decode_time(header.objects[-1]), header.variation == 1
        if kind is None or variation is None:
            continue
        is_event = header.group == kind.event_group
        for index, octets in zip(header.indexes or (), header.objects, strict=True):
            value, flags, time = variation.decode(octets)
            if variation.has_offset:
                time = None if common_time is None or time is None else common_time + time
            plain = _text(value) if isinstance(value, bytes) else value
            yield Reading(
                kind, index, is_event, plain, flags, time, is_synchronised or not variation.has_offset
            )


def _text(octets: bytes) -> str:
    octets = octets.rstrip(b"\0")
    try:
        return octets.decode()
    except UnicodeDecodeError:
        return octets.decode("latin-1")


class Intake:
    def __init__(
        self, context: DriverContext[Any, Any], bindings: Sequence[Binding[Any]], zone: ZoneInfo | None
    ) -> None:
        self._registry = context.registry
        self._zone = zone
        self._read = [binding for binding in bindings if binding.is_read]
        self._indications = [b for b in self._read if isinstance(b.address, IndicationAddress)]
        self._points: dict[tuple[Kind, int], list[Binding[PointAddress]]] = {}
        for binding in self._read:
            if isinstance(binding.address, PointAddress):
                self._points.setdefault((binding.address.kind, binding.address.index), []).append(binding)
        # Events that we have, and whose confirm has not left: the outstation is bound to send them again.
        self._unconfirmed: Counter[Reading] = Counter()
        self._unheard: set[tuple[Kind, int]] = set()

    def take(self, headers: Sequence[Header], *, is_class_poll: bool) -> int:
        """Publish a fragment. Returns how many events it held."""
        now, expected = self._registry.now(), self._unconfirmed.copy()
        event_count = 0
        for are_events, run in groupby(readings(headers), key=lambda reading: reading.is_event):
            changes: list[Change] = []
            for reading in run:
                if are_events:
                    event_count += 1
                    if expected and expected[reading] > 0:
                        expected[reading] -= 1
                        continue
                    if reading.time is not None:
                        self._unconfirmed[reading] += 1
                self._convert(reading, now, changes, is_class_poll and not are_events)
            self._registry.publish(changes, are_events=are_events)
        return event_count

    def stored(self) -> Deferred[None]:
        """Fires once all that has been taken is on disk."""
        return self._registry.publish(())

    def forget_unconfirmed(self) -> None:
        self._unconfirmed.clear()

    def show_indications(self, iin: IIN) -> None:
        if self._indications:
            now = self._registry.now()
            self._registry.publish(to_change(b, b.address.bit in iin, now) for b in self._indications)

    def lose(self, only: Sequence[PointAddress] | None = None) -> None:
        lost = self._read if only is None else [b for a in only for b in self._points[a.kind, a.index]]
        mark_lost(self._registry, (binding.tag for binding in lost))

    def expect(self, addresses: Sequence[PointAddress]) -> None:
        self._unheard = {(address.kind, address.index) for address in addresses}

    def mark_unheard(self) -> list[str]:
        """Points that a read should have brought, and did not, must not keep an old value as good."""
        tags = [binding.tag for key in self._unheard for binding in self._points.get(key, ())]
        newly = [tag for tag in tags if Flag.CONFIG_ERROR not in tag.sample.flags]
        self._registry.mark(newly, Flag.CONFIG_ERROR)
        self._unheard = set()
        return sorted(tag.name for tag in newly)

    def _convert(self, reading: Reading, now: int, changes: list[Change], is_class_0: bool) -> None:
        kind, index, value, octet, stamp = (
            reading.kind,
            reading.index,
            reading.value,
            reading.flags,
            reading.time,
        )
        self._unheard.discard((kind, index))
        time, source = now, TimeSource.GATEWAY
        if stamp is not None and stamp <= LATEST_TIME:
            time = from_zone(stamp, self._zone, now)
            source = TimeSource.SOURCE if reading.is_synchronised and stamp else TimeSource.UNRELIABLE
        for binding in self._points.get((kind, index), ()):
            options = binding.address.options
            if options.field == "flags":
                changes.append(to_change(binding, octet, time, source=source))
            elif options.field == "time":
                if source is not TimeSource.GATEWAY:
                    changes.append(to_change(binding, time, time, source=source))
                elif binding.tag.sample.flags and binding.tag.sample.value is not None:
                    changes.append((binding.tag, Sample(binding.tag.sample.value, GOOD, now)))
            # Class 0 may come in a narrower variation than the cell has asked for.
            elif not (is_class_0 and options.variation):
                wire, flags = value, kinds.from_wire_flags(kind, octet)
                if kind is kinds.DBI and binding.tag.type is TagType.BOOL:
                    wire = value == DoubleBit.ON
                    flags |= GOOD if value in (DoubleBit.OFF, DoubleBit.ON) else Flag.INVALID
                elif kind in (kinds.BI, kinds.BO) and binding.tag.type is TagType.DOUBLE_BIT:
                    wire = DoubleBit.ON if value else DoubleBit.OFF
                changes.append(to_change(binding, wire, time, flags, source))
