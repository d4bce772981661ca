"""Carries MPI through the serial PC adapter, which runs the token ring itself."""

from collections import deque
from collections.abc import Mapping

from twisted.internet.defer import Deferred
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.links.base import Context
from scadagw.drivers.s7.links.mpi import PARTING_TIME, MpiLink
from scadagw.drivers.s7.links.r3964 import Procedure
from scadagw.drivers.s7.wire import mpi
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.runtime.clock import Timer

_ADVICE = {
    "E=0313": "check `bus_speed`",
    "E=0314": "check `highest_station`",
    "E=0315": "check `local_station`",
    "E=031A": "it finds no other station; check the bus cable",
}
_TS_ADAPTER = "E=0330"


class AdapterLink(MpiLink):
    def __init__(self, context: Context, plcs: Mapping[int, Jobs]) -> None:
        super().__init__(context, plcs)
        settings = self.settings
        self._is_short = settings.prefix == "short"
        bus = settings.bus_speed, settings.local_station, settings.highest_station
        configure = mpi.configuration(*bus, is_short=self._is_short)
        self._orders = deque([configure] if self._is_short else [mpi.IDENTIFY, configure])
        self._ordered: bytes | None = None
        self._is_on_bus = False
        self._order_timer = Timer(self.clock, lambda: self._fail("it did not answer its set-up"))
        self._giving_up = Timer(self.clock, self._give_up)
        self._procedure = Procedure(self.clock, self._write, self._next, self._received, self._fail)
        for reference, station in enumerate(self.stations, start=3 if self._is_short else 0x14):
            station.ours = reference

    def connectionMade(self) -> None:
        self.wake()

    def dataReceived(self, data: bytes) -> None:
        self._procedure.feed(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._order_timer.cancel()
        self._giving_up.cancel()
        self._procedure.stop()
        super().connectionLost(reason)

    def wake(self) -> None:
        if self.connection.is_open:
            self._procedure.wake()

    def recall(self) -> None:
        unsent = self._procedure.unsent or b"\1"
        if unsent[0] != 1 and mpi.unwrap(unsent, is_short=self._is_short).body[0] == mpi.DATA:
            self._fail("it had not taken a command when its time ran out")
        else:
            super().recall()

    def part(self) -> Deferred[None]:
        parted = super().part()
        self._orders = deque([mpi.LEAVE_BUS] if self._is_on_bus else [])
        self.wake()
        return parted

    def all_failed(self) -> None:
        self._giving_up.ensure(PARTING_TIME / 2)  # time for the last disconnect to leave

    def _give_up(self) -> None:
        if self.has_no_station:
            super().all_failed()

    def _write(self, data: bytes) -> None:
        self.connection.write(data)

    def _next(self) -> bytes | None:
        if not self.connection.is_open:
            return None
        if message := self.next_message():
            return mpi.wrap(message, is_short=self._is_short)
        if self._ordered or not self._orders:
            return None
        self._ordered = self._orders.popleft()
        self._order_timer.start(self.timeout)
        return self._ordered

    def _received(self, data: bytes) -> None:
        if data[:1] != b"\1":
            try:
                self.message_received(mpi.unwrap(data, is_short=self._is_short))
            except S7Error as error:
                self._fail(str(error))
        elif self._ordered and data[:2] == self._ordered[:2]:
            self._order_answered(self._ordered, data[3:].decode("ascii", "replace")[:6])

    def _order_answered(self, order: bytes, text: str) -> None:
        self._order_timer.cancel()
        self._ordered = None
        if order == mpi.LEAVE_BUS:
            self.parting.start(0)
        elif text.startswith("E=") and text != _TS_ADAPTER and order != mpi.RESET:
            self._fail(f"it reports {text!r}; {_ADVICE.get(text, 'see its manual')}")
        elif text == _TS_ADAPTER and order != mpi.RESET:
            self._orders.appendleft(mpi.RESET)
        elif not self._orders and not self.parting.running:
            self._is_on_bus = True
            for station in list(self.stations):
                station.connect()

    def _fail(self, reason: str) -> None:
        self.connection.drop(f"the adapter: {reason}")
