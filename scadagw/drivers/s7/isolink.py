"""Carries a session over ISO-on-TCP."""

from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.channel.connection import ChannelProtocol
from scadagw.drivers.s7.session import Session
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.wire import iso
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.runtime.clock import Timer

_OWN_TSAP = b"\x01\x00"
_OWN_REFERENCE = 1
_ADVICE = "check `rack`, `slot` and `connection_type`"


class IsoLink(ChannelProtocol):
    def __init__(
        self,
        settings: S7Settings,
        clock: IReactorTime,
        timeout: float,
        on_ready: Callable[[Session], None],
        on_lost: Callable[[], None],
    ) -> None:
        self._settings = settings
        self._timeout = timeout
        self._on_lost = on_lost
        self._parser = iso.IsoParser()
        self._session = Session(self, clock, timeout, on_ready)
        self._confirmation = Timer(
            clock, lambda: self.drop(f"the PLC did not accept the connection; {_ADVICE}")
        )

    def connectionMade(self) -> None:
        tsap = bytes([self._settings.connection_type, self._settings.rack * 32 + self._settings.slot])
        self._confirmation.start(self._timeout)
        self.connection.write(iso.Connect(False, _OWN_REFERENCE, 0, _OWN_TSAP, tsap).encode())

    def dataReceived(self, data: bytes) -> None:
        self._parser.feed(data)
        try:
            while self.connection.is_open and (unit := self._parser.next_unit()) is not None:
                self._unit_received(unit)
        except S7Error as error:
            self.drop(f"the PLC's answer is unusable: {error}")

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._confirmation.cancel()
        self._on_lost()
        self._session.close()

    def send_pdu(self, pdu: bytes) -> None:
        self.connection.write(iso.encode_data(pdu))

    def drop(self, reason: str) -> None:
        self.connection.drop(reason)

    def recall(self) -> None:
        self.connection.recall()

    def _unit_received(self, unit: iso.Unit) -> None:
        connecting = self._confirmation.running
        if isinstance(unit, iso.Disconnect):
            self.drop(f"the PLC refused the connection; {_ADVICE}" if connecting else "the PLC disconnected")
        elif connecting and isinstance(unit, iso.Connect) and unit.is_confirm:
            self._confirmation.cancel()
            self._session.begin()
        elif not connecting and isinstance(unit, bytes):
            if self._session.pdu_received(unit):
                self.connection.heard()
        else:
            raise S7Error("a COTP unit came out of turn")
