"""Carries MPI through an IBHLink or NetLink converter."""

from collections import deque
from collections.abc import Mapping

from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.links.base import Context
from scadagw.drivers.s7.links.mpi import MpiLink
from scadagw.drivers.s7.wire import mpi
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.mpi import IbhPacket
from scadagw.runtime.clock import Timer

FIRST_REFERENCE = 0x14
MAX_REFUSALS = 10


class IbhLink(MpiLink):
    def __init__(self, context: Context, plcs: Mapping[int, Jobs]) -> None:
        super().__init__(context, plcs)
        self._parser = mpi.IbhParser()
        self._number = 0
        self._unclaimed = deque(self.stations)
        self._references = iter(range(FIRST_REFERENCE, FIRST_REFERENCE + len(plcs) + MAX_REFUSALS - 1))
        self._claiming = Timer(self.clock, lambda: self.connection.drop("the converter does not answer"))

    def connectionMade(self) -> None:
        self._claim()

    def dataReceived(self, data: bytes) -> None:
        try:
            for packet in self._parser.feed(data):
                if packet.command == mpi.IBH_RECEIVED:
                    self.message_received(mpi.ibh_unwrap(packet.data))
                elif packet.answer & 0xFF == mpi.IBH_CLAIM and self._claiming.running:
                    self._claim_answered(packet)
        except S7Error as error:
            self.connection.drop(f"the converter's answer is unusable: {error}")

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._claiming.cancel()
        super().connectionLost(reason)

    def wake(self) -> None:
        while self.connection.is_open and (message := self.next_message()):
            self._send(mpi.IBH_SEND, mpi.ibh_wrap(message))

    def _claim(self) -> None:
        reference = next(self._references, None)
        if reference is None:
            self.connection.drop("the converter has no connection free")
        else:
            self._claiming.start(self.timeout)
            self._send(mpi.IBH_CLAIM, mpi.ibh_claim(reference))

    def _claim_answered(self, packet: IbhPacket) -> None:
        self._claiming.cancel()
        if self.parting.running:
            return
        if packet.answer == mpi.IBH_CLAIM and packet.data[1:] == b"\0":
            station = self._unclaimed.popleft()
            station.ours = packet.data[0]
            station.connect()
        if self._unclaimed:
            self._claim()

    def _send(self, command: int, data: bytes) -> None:
        self._number = (self._number + 1) & 0xFF
        self.connection.write(IbhPacket(self._number, 0, command, data).encode())
