"""Simulated PLCs on the three buses. `plcs` is by station; take one out to switch it off."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from attrs import define, evolve
from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from scadagw.drivers.s7.links.r3964 import Procedure
from scadagw.drivers.s7.simulator import PlcSession, SimulatedPlc
from scadagw.drivers.s7.wire import fdl, mpi
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.fdl import Acknowledgement, Frame, Telegram
from scadagw.drivers.s7.wire.mpi import IbhPacket, Message

Plcs = Mapping[int, SimulatedPlc]


class PpiBus(Protocol):
    """Each reply is ready after `slowness` polls."""

    transport: Any

    def __init__(self, plcs: Plcs, slowness: int = 1) -> None:
        self._plcs = plcs
        self._slowness = slowness
        self._parser = fdl.FdlParser()
        self._answers: dict[tuple[int, int], deque[Frame]] = {}
        self._last: dict[tuple[int, int], tuple[int, Frame]] = {}

    def dataReceived(self, data: bytes) -> None:
        for frame in self._parser.feed(data):
            if isinstance(frame, Telegram) and frame.to in self._plcs and frame.function & fdl.IS_REQUEST:
                self.transport.write(self._answer(frame).encode())

    def _answer(self, request: Telegram) -> Frame:
        station, pair = request.to, (request.to, request.source)
        if request.function == fdl.STATUS_REQUEST:
            return Telegram(request.source, station, fdl.OK)
        function, answer = self._last.get(pair, (0, Acknowledgement()))
        if request.data:
            answer = Acknowledgement()
            try:
                reply = PlcSession(self._plcs[station], granted=240).answer(request.data)
            except S7Error:
                return answer
            self._answers[pair] = deque(
                [*[answer] * self._slowness, Telegram(request.source, station, fdl.DATA, reply)]
            )
        elif request.function != function:  # else it is a repeat, which gets the same answer
            waiting = self._answers.get(pair)
            answer = waiting.popleft() if waiting else Acknowledgement()
        self._last[pair] = request.function, answer
        return answer


@define
class _Connection:
    station: int
    session: PlcSession
    number: int = 0


class _MpiBus:
    def __init__(self, plcs: Plcs) -> None:
        self._plcs = plcs
        self._connections: dict[int, _Connection] = {}

    def answers(self, message: Message) -> list[Message]:
        """Raises S7Error."""
        body = message.body
        if body[0] == mpi.CONNECT and message.station in self._plcs:
            self._connections[message.ours] = _Connection(
                message.station, PlcSession(self._plcs[message.station])
            )
        connection = self._connections.get(message.ours)
        if connection is None or connection.station not in self._plcs:
            self._connections.pop(message.ours, None)
            return []
        bodies = []
        if body[0] == mpi.CONNECT:
            bodies = [mpi.connect_body(mpi.CONNECTED, 1, 0)]
        elif body[0] == mpi.CONFIRM:
            bodies = [mpi.CONFIRMATION]
        elif body[0] == mpi.DISCONNECT:
            del self._connections[message.ours]
            bodies = [bytes([mpi.DISCONNECTED])]
        elif body[0] == mpi.DATA:
            reply = bytes([mpi.DATA, connection.number]) + connection.session.answer(body[2:])
            connection.number = mpi.next_number(connection.number)
            bodies = [bytes([mpi.ACKNOWLEDGE, 1, body[1]]), reply]
        return [evolve(message, station=connection.station, theirs=0x12, body=each) for each in bodies]


class MpiAdapter(Protocol):
    transport: Any

    def __init__(self, plcs: Plcs, clock: IReactorTime, *, is_short: bool = False) -> None:
        self._plcs = plcs
        self._is_short = is_short
        self._bus: _MpiBus | None = None
        self._outgoing: deque[bytes] = deque()
        self._procedure = Procedure(
            clock,
            lambda data: self.transport.write(data),
            lambda: self._outgoing.popleft() if self._outgoing else None,
            self._received,
            lambda reason: self._outgoing.clear(),
            gives_way=False,
        )

    def dataReceived(self, data: bytes) -> None:
        self._procedure.feed(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._procedure.stop()

    def _received(self, data: bytes) -> None:
        if data[:1] == b"\1":
            self._bus = _MpiBus(self._plcs) if data.startswith(mpi.CONFIGURE) else None
            self._outgoing.append(data[:2] + (b" " if data == mpi.LEAVE_BUS else b" V00.85"))
        elif self._bus:
            try:
                answers = self._bus.answers(mpi.unwrap(data, is_short=self._is_short, from_plc=False))
            except S7Error:
                return
            self._outgoing.extend(mpi.wrap(each, is_short=self._is_short, from_plc=True) for each in answers)


class IbhConverter(Protocol):
    """Other programs hold the references in `taken`."""

    transport: Any

    def __init__(self, plcs: Plcs, taken: range = range(0)) -> None:
        self._bus = _MpiBus(plcs)
        self._taken = taken
        self._parser = mpi.IbhParser()

    def dataReceived(self, data: bytes) -> None:
        try:
            for packet in self._parser.feed(data):
                self.transport.write(b"".join(answer.encode() for answer in self._answers(packet)))
        except S7Error:
            self.transport.loseConnection()

    def _answers(self, packet: IbhPacket) -> list[IbhPacket]:
        def confirm(data: bytes) -> IbhPacket:
            return IbhPacket(packet.number, packet.command, 0, data, from_converter=True)

        if packet.command == mpi.IBH_CLAIM and packet.data:
            return [confirm(bytes([packet.data[0], packet.data[0] in self._taken]))]
        if packet.command != mpi.IBH_SEND:
            return []
        message = mpi.ibh_unwrap(packet.data, from_plc=False)
        received = (mpi.ibh_wrap(answer, from_plc=True) for answer in self._bus.answers(message))
        return [
            confirm(bytes([message.ours, message.station, message.theirs, 1, 9])),
            *(IbhPacket(0, 0, mpi.IBH_RECEIVED, data, from_converter=True) for data in received),
        ]
