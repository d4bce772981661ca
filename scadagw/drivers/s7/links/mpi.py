"""MPI connections, one to each PLC, over whatever carries their messages."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping

from twisted.internet.defer import Deferred, succeed
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.links.base import Context, S7Link
from scadagw.drivers.s7.session import BUS_SETUP, Session
from scadagw.drivers.s7.wire import mpi
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.mpi import Message
from scadagw.runtime.clock import Timer
from scadagw.runtime.waiters import Waiters

PARTING_TIME = 1
_MAX_OWED = 16


class MpiConnection:
    def __init__(self, link: "MpiLink", station: int, jobs: Jobs) -> None:
        self.station = station
        self.jobs = jobs
        self.ours: int | None = None
        self.wake, self.recall = link.wake, link.recall
        self._link = link
        self._theirs: int | None = None
        self._session: Session | None = None
        self._owed: deque[Message] = deque(maxlen=_MAX_OWED)
        self._sent = 0
        self._received: int | None = None
        self._connecting = Timer(link.clock, lambda: self.drop("it does not accept a connection"))
        self._again = Timer(link.clock, self.connect)

    def connect(self) -> None:
        settings = self._link.settings
        self._connecting.start(self._link.timeout)
        self._say(mpi.connect_body(mpi.CONNECT, settings.connection_type, settings.rack_and_slot()))

    def close(self) -> None:
        self._connecting.cancel()
        self._again.cancel()
        self._owed.clear()
        if self._theirs is not None:
            self._say(bytes([mpi.DISCONNECT]))
        session, self._session, self._theirs = self._session, None, None
        if session:
            session.close()
        else:
            self.jobs.on_down()

    def drop(self, reason: str) -> None:
        self.close()
        self._again.start(self._link.retry)
        self._link.station_failed(self.station, reason)

    def next_message(self) -> Message | None:
        if self._owed:
            return self._owed.popleft()
        taken = self._session and self._session.next_job()
        if not taken:
            return None
        number, self._sent = self._sent, mpi.next_number(self._sent)
        return self._message(bytes([mpi.DATA, number]) + taken[1])

    def message_received(self, message: Message) -> None:
        kind, body = message.body[0], message.body
        if self._theirs is None and self._connecting.running:
            if kind == mpi.CONNECTED:
                self._theirs = message.theirs
                self._say(mpi.CONFIRMATION)
            elif kind == mpi.DISCONNECT:
                self.drop("it refuses the connection; check `slot` and `connection_type`")
        elif message.theirs != self._theirs:
            return
        elif kind == mpi.DISCONNECT:
            self._theirs = None
            self.drop("it disconnected")
            self._owed.append(Message(self.station, message.ours, message.theirs, bytes([mpi.DISCONNECTED])))
            self.wake()
        elif kind == mpi.CONFIRM and self._session is None:
            self._connecting.cancel()
            self._sent, self._received = 0, None
            self._session = Session(self, self.jobs, self._link.clock, self._link.timeout, BUS_SETUP)
            self.wake()
        elif kind == mpi.ACKNOWLEDGE and body[1:2] != b"\1":
            self.drop("it refused a message")
        elif kind == mpi.DATA and self._session and len(body) > 2:
            self._data_received(self._session, body[1], body[2:])

    def _data_received(self, session: Session, number: int, pdu: bytes) -> None:
        is_repeat, self._received = number == self._received, number
        self._say(bytes([mpi.ACKNOWLEDGE, 1, number]))
        try:
            if not is_repeat and session.pdu_received(pdu):
                self._link.station_answered(self.station)
        except S7Error as error:
            self.drop(f"its answer is unusable: {error}")

    def _message(self, body: bytes) -> Message:
        return Message(self.station, self.ours or 0, self._theirs or 0, body)

    def _say(self, body: bytes) -> None:
        self._owed.append(self._message(body))
        self.wake()


class MpiLink(S7Link, ABC):
    """A station that is silent holds up no other, since none is waited for."""

    def __init__(self, context: Context, plcs: Mapping[int, Jobs]) -> None:
        super().__init__(context, plcs)
        self.stations = deque(MpiConnection(self, station, jobs) for station, jobs in plcs.items())
        self._parted = Waiters()
        self.parting = Timer(self.clock, self._parted.release)

    @abstractmethod
    def wake(self) -> None:
        """Call `next_message` when there is room on the wire."""

    def recall(self) -> None:
        self.connection.recall()

    def part(self) -> Deferred[None]:
        """A PLC has few connections to give, and is slow to notice one that was abandoned."""
        if not self.connection.is_open:
            return succeed(None)
        parted = self._parted.add()
        self.parting.start(PARTING_TIME)
        for station in list(self.stations):
            station.close()
        return parted

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        for station in list(self.stations):
            station.close()
        self.parting.cancel()
        self._parted.release()

    def next_message(self) -> Message | None:
        for station in sorted(self.stations, key=lambda each: not each.jobs.commands):
            if message := station.next_message():
                self.stations.remove(station)
                self.stations.append(station)
                return message
        return None

    def message_received(self, message: Message) -> None:
        for station in list(self.stations):
            if station.ours == message.ours and message.station in (0, station.station):
                station.message_received(message)
