"""The PLCs of an `s7` driver, with memory for just its addresses."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial

from twisted.internet.protocol import Protocol

from scadagw.drivers.context import DriverConfig
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.planner import Point
from scadagw.drivers.s7.plc import event_tables
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.simulated_buses import IbhConverter, MpiAdapter, PpiBus
from scadagw.drivers.s7.simulator import EventTable, SimulatedPlc
from scadagw.drivers.s7.soe import event_size
from scadagw.drivers.s7.wire import soe
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area, Item
from scadagw.drivers.s7.wire.values import CALENDARS, StringType
from scadagw.runtime.clock import iso_time, to_datetime
from scadagw.simulation.device import Desk, Span, name_stations
from scadagw.simulation.polled import PolledDevice
from scadagw.tags.sample import Value
from scadagw.tags.scaling import nearest_whole
from scadagw.tags.tag import TagType

EVENTS_HELD = 32

_COUNTERS = (Area.COUNTERS, Area.COUNTERS_200, Area.HIGH_SPEED_COUNTERS)
_Byte = tuple[int, int, int, int]  # station, area, DB and offset


class _Events:
    """An event table, and the values of its next event."""

    def __init__(self, plc: SimulatedPlc, db: int, points: Sequence[Point]) -> None:
        self.values = bytearray(event_size(points) - soe.STAMP.size)
        self._recorded: bytes | None = None
        capacity = min(EVENTS_HELD, (2**16 - soe.HEADER.size) // event_size(points))
        self.table = EventTable(plc, db, capacity, len(self.values))

    def record(self, at: datetime) -> None:
        """If the values have changed, and there is room."""
        values = bytes(self.values)
        if values != self._recorded and self.table.record(at, values):
            self._recorded = values


class S7Device(PolledDevice[S7Settings, S7Address]):
    """`plc` is one that has a program already, for a driver with one station."""

    def __init__(
        self, config: DriverConfig[S7Settings, S7Address], desk: Desk, plc: SimulatedPlc | None = None
    ) -> None:
        super().__init__(config, desk)
        self._settings = settings = config.settings
        self._plcs = {
            station: plc or SimulatedPlc({}, is_s7_200=settings.is_s7_200) for station in self._stations
        }
        self._tables: dict[Point, _Events] = {}
        self._outputs: dict[_Byte, list[Point]] = {}
        self._still: set[_Byte] = set()
        for station, points in self._stations.items():
            self._equip(station, points)

    @property
    def can_use_serial(self) -> bool:
        return self._settings.network in ("ppi", "mpi")

    def describe(self) -> str:
        settings = self._settings
        if settings.is_bus:
            return f"S7 on {settings.network}, {name_stations(self._stations)}"
        if settings.network == "cp243" or settings.remote_tsap:
            return f"S7 on {settings.network}, TSAP {settings.tsaps(is_backup=False)[1].hex()}"
        return "S7 on iso-tcp, rack {}, slot {}".format(*divmod(settings.rack_and_slot(), 32))

    def new_protocol(self) -> Protocol:
        match self._settings.network:
            case "ppi":
                return PpiBus(self._plcs)
            case "mpi":
                return MpiAdapter(self._plcs, self._desk.reactor, is_short=self._settings.prefix == "short")
            case "ibhlink":
                return IbhConverter(self._plcs)
        return self._plcs[self._settings.station].buildProtocol(None)

    def span(self, binding: Point) -> Span | None:
        address, extent = binding.address, self.config.type.extent(binding.address)
        if (
            extent is None
            or address.type.name in CALENDARS
            or not self._still.isdisjoint(self._bytes_of(binding))
        ):
            return None
        return Span(extent.low, extent.high, address.type.code not in "fd", address.area in _COUNTERS)

    def show(self, values: Iterable[tuple[Point, Value]]) -> None:
        for point, wire in values:
            with suppress(S7Error):
                self._store(point, wire)
        at = to_datetime(self._desk.now()).astimezone(self._settings.timezone)
        for events in set(self._tables.values()):
            events.record(at)

    def _equip(self, station: int, points: Sequence[Point]) -> None:
        plc = self._plcs[station]
        plc.tsaps.add(self._settings.tsaps(is_backup=False)[1])
        if not self._settings.is_bus and not self._settings.remote_tsap:
            plc.tsaps.add(self._settings.tsaps(is_backup=True)[1])
        tables = {db: _Events(plc, db, members) for db, members in event_tables(points).items()}
        for point in points:
            if point.address.event_value is None:
                self._allot(plc, point)
            else:
                self._tables[point] = tables[point.address.db]
        plc.on_write = partial(self._written, station, tables, plc.on_write)

    def _allot(self, plc: SimulatedPlc, point: Point) -> None:
        address, data_type = point.address, point.address.type
        cells = plc.memory.setdefault((address.area, address.db), bytearray())
        cells.extend(bytes(max(address.end - len(cells), 0)))
        if isinstance(data_type, StringType) and data_type.header == 2:
            cells[address.start] = data_type.size - data_type.header
        elif data_type.name in CALENDARS:  # zeros are no date
            self._store(point, self._desk.now() if data_type.code else iso_time(self._desk.now()))
        # A number that moved would overwrite the bits and the set points that share its bytes.
        if address.bit is not None or point.tag.access.writable:
            self._still.update(self._bytes_of(point))
        for byte in self._bytes_of(point) if point.carries_commands else ():
            self._outputs.setdefault(byte, []).append(point)

    def _bytes_of(self, point: Point) -> list[_Byte]:
        address, station = point.address, self._station_of[point]
        return [(station, address.area, address.db, at) for at in range(address.start, address.end)]

    def _cells_of(self, point: Point) -> tuple[bytearray, int]:
        address = point.address
        if point in self._tables:
            return self._tables[point].values, address.start - soe.STAMP.size
        return self._plcs[self._station_of[point]].memory[address.area, address.db], address.start

    def _store(self, point: Point, wire: Value) -> None:
        """Raises S7Error."""
        (cells, start), bit, data_type = self._cells_of(point), point.address.bit, point.address.type
        if bit is not None:
            mask = (3 if point.tag.type is TagType.DOUBLE_BIT else 1) << bit
            cells[start] = cells[start] & ~mask | int(wire) << bit
            return
        if not isinstance(wire, str):
            extent = self.config.type.extent(point.address)
            if extent and not extent.low <= wire <= extent.high:
                raise S7Error("the value does not fit")
            wire = wire if data_type.code in "fd" else nearest_whole(wire)
        encoded = data_type.encode(wire)
        if isinstance(data_type, StringType) and data_type.header == 2:
            start += 1  # past the capacity
        cells[start : start + len(encoded)] = encoded

    def _written(
        self,
        station: int,
        tables: dict[int, _Events],
        program: Callable[[Item, bytes], None],
        item: Item,
        value: bytes,
    ) -> None:
        program(item, value)
        if item.area == Area.DB and item.db in tables:
            tables[item.db].table.cycle()
        written = ((station, item.area, item.db, at) for at in range(item.start, item.start + item.size))
        for point in dict.fromkeys(point for byte in written for point in self._outputs.get(byte, ())):
            (cells, start), address = self._cells_of(point), point.address
            if address.bit is None:
                with suppress(S7Error):
                    self._commanded(point, address.type.decode(bytes(cells[start : address.end])))
            elif item.bit in (None, address.bit):
                self._commanded(point, bool(cells[start] >> address.bit & 1))
