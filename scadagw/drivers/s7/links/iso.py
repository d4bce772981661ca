"""Carries a session over ISO-on-TCP."""

from collections.abc import Mapping

from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.links.base import Context, S7Link
from scadagw.drivers.s7.session import Session
from scadagw.drivers.s7.wire import iso
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Setup
from scadagw.runtime.clock import Timer

WANTED_PDU_SIZE = 960


class IsoLink(S7Link):
    def __init__(self, context: Context, plcs: Mapping[int, Jobs]) -> None:
        super().__init__(context, plcs)
        (jobs,) = plcs.values()
        by_tsap = self.settings.remote_tsap or self.settings.network == "cp243"
        self._advice = "check the TSAPs" if by_tsap else "check `rack`, `slot` and `connection_type`"
        self._parser = iso.IsoParser()
        self._session = Session(
            self, jobs, self.clock, self.timeout, Setup(self.settings.max_jobs, WANTED_PDU_SIZE)
        )
        self._confirmation = Timer(
            self.clock, lambda: self.drop(f"the PLC did not accept the connection; {self._advice}")
        )

    def connectionMade(self) -> None:
        tsaps = self.settings.tsaps(is_backup=self.connection.address_index > 0)
        self._confirmation.start(self.timeout)
        self.connection.write(
            iso.Connect(False, int.from_bytes(self.settings.source_reference), 0, *tsaps).encode()
        )

    def dataReceived(self, data: bytes) -> None:
        self._parser.feed(data)
        try:
            while self.connection.is_open and (unit := self._parser.next_unit()) is not None:
                self._unit_received(unit)
        except S7Error as error:
            self.drop(f"the PLC's answer is unusable: {error}")

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._confirmation.cancel()
        self._session.close()

    def wake(self) -> None:
        while self.connection.is_open and (taken := self._session.next_job()):
            self.connection.write(iso.encode_data(taken[1]))

    def drop(self, reason: str) -> None:
        self.connection.drop(reason)

    def recall(self) -> None:
        self.connection.recall()

    def _unit_received(self, unit: iso.Unit) -> None:
        connecting = self._confirmation.running
        if isinstance(unit, iso.Disconnect):
            self.drop(
                f"the PLC refused the connection; {self._advice}" if connecting else "the PLC disconnected"
            )
        elif connecting and isinstance(unit, iso.Connect) and unit.is_confirm:
            self._confirmation.cancel()
            self.wake()
        elif not connecting and isinstance(unit, bytes):
            if self._session.pdu_received(unit):
                self.connection.heard()
        else:
            raise S7Error("a COTP unit came out of turn")
