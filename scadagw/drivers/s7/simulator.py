"""A simulated PLC. It is strict: it refuses what a real CPU refuses, such as a job too large for the PDU."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from twisted.internet.protocol import Factory, Protocol

from scadagw.drivers.s7.wire import iso, pdu, soe
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area, Data, Function, Item, ItemCode, Pdu, PduType, Setup

PROCESS_IMAGE_SIZE = 1024
_MALFORMED = 0x8404
_COMMON_AREAS = (Area.INPUTS, Area.OUTPUTS, Area.MARKERS)
_AREAS_300 = (Area.COUNTERS, Area.TIMERS, Area.PERIPHERALS)
_AREAS_200 = set(Area) - {*_AREAS_300, Area.DB}
_READ_ONLY = (Area.ANALOG_INPUTS, Area.HIGH_SPEED_COUNTERS)


class SimulatedPlc(Factory):
    """`memory` is by area and DB number. `on_write` is the PLC's program reacting to a client."""

    noisy = False

    def __init__(
        self,
        db_sizes: Mapping[int, int],
        pdu_size: int = 240,
        rack: int = 0,
        slot: int = 2,
        *,
        jobs: int = 1,
        is_s7_200: bool = False,
    ) -> None:
        self.pdu_size = pdu_size
        self.jobs = jobs
        self.tsaps = {b"MW"} if is_s7_200 else {bytes([kind, rack * 32 + slot]) for kind in (1, 2, 3)}
        areas = {*_COMMON_AREAS, *(_AREAS_200 if is_s7_200 else _AREAS_300)}
        self.memory: dict[tuple[int, int], bytearray] = {
            (area, 0): bytearray(PROCESS_IMAGE_SIZE) for area in areas
        }
        self.memory.update({(Area.DB, number): bytearray(size) for number, size in db_sizes.items()})
        self.on_write: Callable[[Item, bytes], None] = lambda item, value: None

    def db(self, number: int) -> bytearray:
        return self.memory[Area.DB, number]

    def buildProtocol(self, addr: Any) -> Protocol:
        return _IsoServer(self)

    def read(self, item: Item) -> Data:
        if code := self._refusal(item):
            return Data(code)
        value = bytes(self.memory[item.area, item.db][item.start : item.start + item.size])
        if item.bit is None:
            return Data(ItemCode.GOOD, value, is_elements=item.area in pdu.ELEMENT_SIZES)
        return Data(ItemCode.GOOD, bytes([value[0] >> item.bit & 1]), is_bit=True)

    def write(self, item: Item, data: Data) -> int:
        if code := self._refusal(item):
            return code
        if item.area in _READ_ONLY:
            return ItemCode.ACCESS_REFUSED
        if len(data.value) != item.size or data.is_bit != (item.bit is not None):
            return ItemCode.DATA_MISFIT
        cells = self.memory[item.area, item.db]
        if item.bit is None:
            cells[item.start : item.start + item.size] = data.value
        else:
            cells[item.start] = cells[item.start] & ~(1 << item.bit) | (data.value[0] & 1) << item.bit
        self.on_write(item, data.value)
        return ItemCode.GOOD

    def _refusal(self, item: Item) -> ItemCode | None:
        cells = self.memory.get((item.area, item.db))
        if cells is None:
            return ItemCode.NO_SUCH_OBJECT
        if not item.size or (item.bit is not None and item.size != 1):
            return ItemCode.TYPE_UNSUPPORTED
        return ItemCode.OUT_OF_RANGE if item.start + item.size > len(cells) else None


class EventTable:
    """The PLC program's half of event collection. `cycle` is its part of each scan."""

    def __init__(self, plc: SimulatedPlc, db: int, capacity: int, values_size: int) -> None:
        self._size = soe.event_size(values_size)
        self._cells = plc.memory[Area.DB, db] = bytearray(soe.HEADER.size + capacity * self._size)
        soe.HEADER.pack_into(self._cells, 0, 0, 0, 0, capacity)

    @property
    def header(self) -> soe.Header:
        return soe.Header(*soe.HEADER.unpack_from(self._cells))

    def record(self, at: datetime, values: bytes) -> bool:
        """Returns whether there was room."""
        waiting, pointer, acquired, capacity = self.header
        if waiting < capacity:
            start = soe.HEADER.size + pointer * self._size
            self._cells[start : start + self._size] = (soe.encode_stamp(at) + values).ljust(self._size, b"\0")
            soe.HEADER.pack_into(self._cells, 0, waiting + 1, (pointer + 1) % capacity, acquired, capacity)
        return waiting < capacity

    def cycle(self) -> None:
        waiting, pointer, acquired, capacity = self.header
        soe.HEADER.pack_into(self._cells, 0, max(waiting - acquired, 0), pointer, 0, capacity)


class PlcSession:
    """The PLC's half of one conversation, on any network."""

    def __init__(self, plc: SimulatedPlc, granted: int | None = None) -> None:
        self.jobs = 1
        self._plc = plc
        self._granted = granted

    def answer(self, request: bytes) -> bytes:
        """Raises S7Error if the request is not a PDU at all."""
        job = Pdu.decode(request)
        try:
            reply = self._carry_out(job, len(request))
        except S7Error:
            reply = _refuse(job, _MALFORMED)
        return reply.encode()

    def _carry_out(self, job: Pdu, size: int) -> Pdu:
        function = job.parameters[0] if job.parameters and job.type == PduType.JOB else None
        if function == Function.SETUP:
            wanted = Setup.decode(job.parameters)
            self._granted, self.jobs = (
                min(wanted.pdu_size, self._plc.pdu_size),
                min(wanted.jobs, self._plc.jobs),
            )
            return Pdu(PduType.REPLY, job.reference, Setup(self.jobs, self._granted).encode())
        if self._granted is None or function not in (Function.READ, Function.WRITE):
            return _refuse(job, pdu.NOT_SUPPORTED)
        items = pdu.decode_items(job.parameters)
        if size > self._granted or len(items) > pdu.MAX_ITEMS:
            return _refuse(job, pdu.TOO_BIG)
        if function == Function.WRITE:
            data = bytes(map(self._plc.write, items, pdu.decode_data(job.data, len(items), in_reply=False)))
        else:
            results = list(map(self._plc.read, items))
            if any(len(result.value) > self._granted for result in results):
                return _refuse(job, pdu.TOO_BIG)
            data = pdu.encode_data(results)
        if pdu.READ_REPLY_OVERHEAD + len(data) > self._granted:
            return _refuse(job, pdu.TOO_BIG)
        return Pdu(PduType.REPLY, job.reference, job.parameters[:2], data)


def _refuse(job: Pdu, error: int) -> Pdu:
    return Pdu(PduType.REFUSAL, job.reference, error=error)


class _IsoServer(Protocol):
    transport: Any

    def __init__(self, plc: SimulatedPlc) -> None:
        self._plc = plc
        self._parser = iso.IsoParser()
        self._session: PlcSession | None = None

    def dataReceived(self, data: bytes) -> None:
        self._parser.feed(data)
        try:
            count = 0
            while (unit := self._parser.next_unit()) is not None:
                count += 1
                if self._session and count > self._session.jobs:
                    raise S7Error("more jobs are open than were granted")
                self.transport.write(self._answer(unit))
        except S7Error:
            self.transport.loseConnection()

    def _answer(self, unit: iso.Unit) -> bytes:
        if self._session and isinstance(unit, bytes):
            return iso.encode_data(self._session.answer(unit))
        if self._session or not isinstance(unit, iso.Connect) or unit.is_confirm:
            raise S7Error("a COTP unit came out of turn")
        if unit.called_tsap not in self._plc.tsaps or len(unit.calling_tsap) > 16:
            raise S7Error("there is no CPU in that slot")
        self._session = PlcSession(self._plc)
        return iso.Connect(True, 1, unit.source, unit.calling_tsap, unit.called_tsap).encode()
