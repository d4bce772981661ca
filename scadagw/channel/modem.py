"""A modem on a serial port, driven by AT commands."""

from contextlib import suppress
from enum import StrEnum
from typing import TYPE_CHECKING

from attrs import define
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater

from scadagw.channel import at
from scadagw.channel.events import ChannelError
from scadagw.channel.gate import Listener
from scadagw.channel.serialmedium import DirectSerial
from scadagw.channel.settings import ModemSettings
from scadagw.runtime.clock import Timer

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel

ESCAPE_GUARD = 1.1  # the silence on each side of +++; modems default to one second
CARRIER_POLL = 0.25


class ModemStatus(StrEnum):
    """The texts of `IO.TAPI.ModemStatus`, which applications written for IOKit compare against."""

    CLOSED = "No status!"
    READY = "Modem initialized OK!"
    INIT_FAILED = "Modem error at initialization!"
    DIAL_FAILED = "Modem error at dial!"
    CONNECTING = "Connecting..."
    RINGING = "Ringing..."
    CONNECTED = "Connected!"
    DISCONNECTING = "Disconnecting..."
    DISCONNECTED = "Disconnected OK!"
    NO_DIAL_TONE = "Error: no dial tone!"
    BUSY = "Error: busy!"
    NO_ANSWER = "Error: no answer!"
    UNKNOWN = "Error: unknown!"


_CALL_FAILURES = {
    "NO DIALTONE": ModemStatus.NO_DIAL_TONE,
    "NO DIAL TONE": ModemStatus.NO_DIAL_TONE,
    "BUSY": ModemStatus.BUSY,
    "NO ANSWER": ModemStatus.NO_ANSWER,
    None: ModemStatus.NO_ANSWER,
    "ERROR": ModemStatus.DIAL_FAILED,
}


@define
class ModemState:
    """What outlasts one call."""

    number: str | None = None
    status: ModemStatus = ModemStatus.CLOSED
    baud: int = 0
    dial_requested: bool = False


class Modem(DirectSerial):
    keeps_port_after_connection = True

    def __init__(self, channel: "Channel", modem: ModemSettings) -> None:
        super().__init__(channel, 0)
        self._modem = modem
        self._state = channel.modem
        self._may_be_off_hook = False
        self._call: Listener | None = None
        self._carrier_poll = Timer(self.reactor, self._poll_carrier)

    async def open(self) -> None:
        dials = self._state.dial_requested or not self._modem.answer
        self._state.dial_requested = False
        await self._initialise()
        speed = await (
            self._call_with(f"ATDT{(self._state.number or '').upper()}") if dials else self._answer()
        )
        self._show(ModemStatus.CONNECTED, speed or self.settings.baud)
        self._call = at.CarrierWatch(self.channel.new_connection(self.gate, self.peer))
        # A cable without DCD shows no carrier from the start; NO CARRIER alone ends its calls.
        if self._has_carrier():
            self._carrier_poll.start(CARRIER_POLL)
        self.gate.attach(self._call)

    def close(self) -> Deferred[None]:
        self._carrier_poll.cancel()
        return Deferred.fromCoroutine(self._close())

    async def _answer(self) -> int | None:
        """A wrong number is no failure of the channel: it waits for the next call."""
        while True:
            if await self.gate.expect(at.take_result) == "RING":
                self._show(ModemStatus.RINGING)
                try:
                    return await self._call_with("ATA")
                except at.ModemError as error:
                    if self._may_be_off_hook:
                        raise
                    self.channel.events.warn(str(error))

    async def _call_with(self, line: str) -> int | None:
        self._show(ModemStatus.CONNECTING)
        self._may_be_off_hook = True
        try:
            return await at.call(self.gate, line, self._modem.timeout, self.reactor)
        except at.ModemError as error:
            self._may_be_off_hook = error.result is None
            self._show(_CALL_FAILURES.get(error.result, ModemStatus.UNKNOWN))
            raise

    async def _initialise(self) -> None:
        try:
            self.channel.open_port(self.line, self.settings, self.reactor)
            # A modem that does not answer may still be in a call from before our start.
            self._may_be_off_hook = True
            for line in self._modem.init:
                await at.command(self.gate, line, self.settings.timeout, self.reactor)
            self._may_be_off_hook = False
        except ChannelError:
            self._show(ModemStatus.INIT_FAILED)
            raise
        self._show(ModemStatus.READY)

    async def _close(self) -> None:
        in_call = self._state.status in (ModemStatus.CONNECTING, ModemStatus.CONNECTED)
        if in_call:
            self._show(ModemStatus.DISCONNECTING)
        if self._may_be_off_hook and self.gate.is_open:
            with suppress(ChannelError):
                await self._hang_up()
        await self.gate.close()
        if in_call:
            self._show(ModemStatus.DISCONNECTED)
        if not self.channel.manager.online:
            self._show(ModemStatus.CLOSED)

    async def _hang_up(self) -> None:
        """Both ways, since a cable may lack DTR and a modem may have its escape turned off."""
        self._set_dtr(False)
        await deferLater(self.reactor, ESCAPE_GUARD)
        self._set_dtr(self.settings.dtr)
        self.gate.write([b"+++"])
        await deferLater(self.reactor, ESCAPE_GUARD)
        await at.command(self.gate, "ATH", self.settings.timeout, self.reactor)

    def _set_dtr(self, on: bool) -> None:
        if self.gate.is_open:
            with suppress(OSError):
                self.line.port.setDTR(on)

    def _has_carrier(self) -> bool:
        try:
            return self.gate.is_open and self.line.port.has_carrier()
        except OSError:
            return False

    def _poll_carrier(self) -> None:
        if self._has_carrier():
            self._carrier_poll.start(CARRIER_POLL)
        elif self._call:
            self._call.drop("the carrier was lost")

    def _show(self, status: ModemStatus, baud: int = 0) -> None:
        self._state.status, self._state.baud = status, baud
        self.channel.state_changed()
