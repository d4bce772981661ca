"""Turns the headers of a READ into a report."""

from collections.abc import Callable, Iterable, Sequence

from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.outstation.attributes import read_attributes
from scadagw.drivers.dnp3.outstation.point import Point
from scadagw.drivers.dnp3.outstation.report import Report
from scadagw.drivers.dnp3.outstation.settings import StationSettings
from scadagw.drivers.dnp3.outstation.station import Station
from scadagw.drivers.dnp3.outstation.table import Encoded, runs
from scadagw.drivers.dnp3.wire import objects
from scadagw.drivers.dnp3.wire.application import IIN, NO_IIN, Dnp3Error, Header, single_object
from scadagw.drivers.dnp3.wire.objects import VARIATIONS, Variation
from scadagw.drivers.dnp3.wire.writer import Run
from scadagw.journal.lane import Lane
from scadagw.tags.scaling import EXTENTS, nearest_whole

_INDICATION_BITS = 16
_CLASS_0 = Header(objects.CLASS, 1, 6, None)


def variation_of(header: Header) -> Variation | None:
    """None for variation 0, which leaves the choice to the outstation."""
    if header.variation == 0:
        return None
    if (header.group, header.variation) not in VARIATIONS:
        raise Dnp3Error(f"group {header.group} has no variation {header.variation}", IIN.NO_OBJECT)
    return VARIATIONS[header.group, header.variation]


def class_of(header: Header) -> int:
    if header.group != objects.CLASS or variation_of(header) is None:
        raise Dnp3Error("a class was expected", IIN.NO_OBJECT)
    return header.variation - 1


class Reading:
    """A header that cannot be answered sets its bit in `errors`; the others are answered all the same."""

    def __init__(self, station: Station, settings: StationSettings, name: str, iin: IIN) -> None:
        self.report = Report(station, settings)
        self.errors = NO_IIN
        self._station = station
        self._settings = settings
        self._name = name
        self._iin = iin
        # A short request must not be able to ask for the whole database hundreds of times over.
        self._allowance = 4 * len(station.points) + 4096

    def read(self, headers: Iterable[Header]) -> None:
        for header in headers:
            try:
                self._read(header)
            except Dnp3Error as error:
                self.errors |= error.iin

    def _read(self, header: Header) -> None:
        statics = self.report.statics
        if kind := kinds.BY_STATIC_GROUP.get(header.group):
            self._read_static(kind, header)
        elif kind := kinds.BY_EVENT_GROUP.get(header.group):
            variation = variation_of(header)
            self._read_events(header, lambda lane: lane.stream == kind.name)
            if variation and kind is not kinds.STR:
                self.report.variations[kind] = variation
        elif header.group == objects.DEADBAND:
            self._read_deadbands(header)
        elif header.group == objects.ATTRIBUTES:
            statics += read_attributes(header, self._station, self._settings, self._name)
        elif (header.group, header.variation) in ((objects.TIME, 0), (objects.TIME, 1)):
            clock = self._station.clock
            statics.append(single_object(objects.TIME, 1, objects.encode_time(clock.to_wire(clock.now()))))
        elif (header.group, header.variation) in ((objects.INDICATIONS, 0), (objects.INDICATIONS, 1)):
            self._read_indications(header)
        elif event_class := class_of(header):
            self._read_events(header, lambda lane: lane.event_class == event_class)
        elif header.indexes is None:
            self._read_class_0()
        else:
            raise Dnp3Error("class 0 can only be read whole")

    def _read_class_0(self) -> None:
        for kind in kinds.KINDS:
            table = self._station.table(kind)
            if kind in kinds.FROZEN.values():
                # A frozen copy joins class 0 with its first freeze.
                points = [p for p in table.points if p.binding.address.kind is kind or p.sample.time]
                self.report.statics += table.read(self._spend(points), None, _CLASS_0)
            else:
                self._spend(table.points)
                self.report.statics += table.snapshot()

    def _read_static(self, kind: Kind, header: Header) -> None:
        variation = None if kind is kinds.STR else variation_of(header)
        self._station.add_frozen_twins(kind)
        table = self._station.table(kind)
        points = self._select(kind, header)
        whole = header.indexes is None and variation is None
        self.report.statics += table.snapshot() if whole else table.read(points, variation, header)

    def _read_events(self, header: Header, wanted: Callable[[Lane], bool]) -> None:
        queue = self._station.queue
        selection = queue.select(wanted)
        if header.indexes is not None:
            if not header.is_count:
                raise Dnp3Error("events are read all at once, or by count")
            first = queue.peek(selection, len(header.indexes))
            selection = dict.fromkeys(selection, first[-1].id) if first else {}
        for lane, last in selection.items():
            self.report.selection[lane] = max(last, self.report.selection.get(lane, 0))

    def _read_deadbands(self, header: Header) -> None:
        variation = variation_of(header) or VARIATIONS[objects.DEADBAND, 3]

        def encode(point: Point) -> Encoded:
            last = point.reported.value if point.reported else None
            size = (
                point.deadband.around(last if isinstance(last, (int, float)) else 0) if point.deadband else 0
            )
            size = min(size / abs(point.binding.scaling.scale), EXTENTS[variation.code].high)
            return variation, variation.layout.pack(nearest_whole(size) if variation.is_whole else size)

        self.report.statics += runs(self._select(kinds.AI, header, interrogates=False), encode, header)

    def _read_indications(self, header: Header) -> None:
        indexes = range(_INDICATION_BITS) if header.indexes is None else header.indexes
        if header.lists_indexes or not indexes or indexes[-1] >= _INDICATION_BITS:
            raise Dnp3Error("there are 16 indication bits, read as a range")
        bits = [bytes([self._iin >> index & 1]) for index in indexes]
        self.report.statics.append(Run(VARIATIONS[objects.INDICATIONS, 1], indexes, bits))

    def _select(self, kind: Kind, header: Header, interrogates: bool = True) -> Sequence[Point]:
        points, all_exist = self._station.table(kind).select(header)
        if not all_exist:
            self.errors |= IIN.BAD_PARAMETER
        return self._spend(points, interrogates)

    def _spend(self, points: Sequence[Point], interrogates: bool = True) -> Sequence[Point]:
        self._allowance -= len(points)
        if self._allowance < 0:
            raise Dnp3Error("the request asks for the same points too often")
        if interrogates:
            self._station.interrogated(points)
        return points
