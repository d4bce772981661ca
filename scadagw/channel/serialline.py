"""Sending on a serial line: gaps, RTS keying and CTS, all on timers."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.protocol import Protocol, connectionDone
from twisted.internet.task import deferLater
from twisted.python.failure import Failure

from scadagw.channel.events import ChannelError, EventLog
from scadagw.channel.gate import Gate
from scadagw.channel.serialport import Port
from scadagw.channel.settings import ChannelSettings

POLL_PERIOD = 0.002
MAX_QUEUED_FRAMES = 1000


class SerialLine(Protocol):
    """The protocol of a port, and the transport of a gate."""

    port: Port

    def __init__(self, gate: Gate, settings: ChannelSettings, clock: Any, events: EventLog) -> None:
        self._gate = gate
        self._settings = settings
        self._clock = clock
        self._events = events
        self._keys_rts = settings.rts == "toggle"
        self._is_paced = bool(self._keys_rts or settings.byte_delay or settings.frame_delay)
        self._frames: deque[bytes] = deque()
        self._sending: Deferred[None] | None = None
        self._last_activity = float("-inf")

    def makeConnection(self, transport: Any) -> None:
        self.port = transport
        if self._keys_rts:
            try:
                self.port.setRTS(False)
            except OSError:
                self._events.warn(f"{self._settings.serial} has no RTS line to toggle")
        self._gate.makeConnection(self)

    def dataReceived(self, data: bytes) -> None:
        self._last_activity = self._clock.seconds()
        self._gate.dataReceived(data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._stop_sending()
        self._gate.connectionLost(Failure(ChannelError("the port has gone")))

    def registerProducer(self, producer: Any, streaming: bool) -> None:
        self.port.registerProducer(producer, streaming)

    def discard_unsent(self) -> None:
        self._stop_sending()
        self.port.discard_unsent()

    def abortConnection(self) -> None:
        self._stop_sending()
        self.port.abortConnection()

    def writeSequence(self, frames: Iterable[bytes]) -> None:
        if not self._is_paced:
            self.port.write(b"".join(frames))
            return
        was_idle = not self._frames
        self._frames.extend(frames)
        if len(self._frames) > MAX_QUEUED_FRAMES:
            self._events.error("the line cannot carry all that there is to send")
            self.abortConnection()
        elif was_idle:
            self._sending = Deferred.fromCoroutine(self._send_all())
            self._sending.addErrback(lambda failure: failure.trap(CancelledError))

    def _stop_sending(self) -> None:
        if self._sending is not None:
            self._sending.cancel()
        self._frames.clear()

    async def _send_all(self) -> None:
        while self._frames:
            try:
                await self._wait_for_silence()
                await self._send(self._frames[0])
                self._frames.popleft()
            except ChannelError as error:
                # What is queued belongs to the same exchange, and must not go out late.
                self._frames.clear()
                self._events.error(str(error))

    async def _wait_for_silence(self) -> None:
        gap = self._settings.frame_delay
        give_up = self._clock.seconds() + gap + self._settings.timeout
        while (remaining := self._last_activity + gap - self._clock.seconds()) > 1e-9:
            if self._clock.seconds() + remaining > give_up:
                raise ChannelError("the line is never quiet; a frame was not sent")
            await self._pause(remaining)

    async def _send(self, frame: bytes) -> None:
        settings = self._settings
        self._key(True)
        try:
            if settings.wait_for_cts:
                await self._wait_for_cts()
            await self._pause(settings.delay_before_send)
            if settings.byte_delay:
                for position in range(len(frame) - 1):
                    self.port.write(frame[position : position + 1])
                    await self._pause(settings.character_time + settings.byte_delay)
                frame = frame[-1:]
            self.port.write(frame)
            await self._pause(len(frame) * settings.character_time)
            await self._wait_until_sent()
            self._last_activity = self._clock.seconds()
            await self._pause(settings.delay_after_send)
        finally:
            self._key(False)

    async def _wait_for_cts(self) -> None:
        give_up = self._clock.seconds() + self._settings.cts_timeout
        try:
            while not self.port.getCTS():
                if self._clock.seconds() >= give_up:
                    raise ChannelError("CTS did not come on; a frame was not sent")
                await self._pause(POLL_PERIOD)
        except OSError:
            raise ChannelError(f"{self._settings.serial} has no CTS line; a frame was not sent") from None

    async def _wait_until_sent(self) -> None:
        give_up = self._clock.seconds() + self._settings.timeout
        with suppress(OSError):
            while self.port.is_sending() and self._clock.seconds() < give_up:
                await self._pause(POLL_PERIOD)
        # The count of waiting bytes leaves out the one in the UART's shift register.
        await self._pause(self._settings.character_time)

    def _key(self, on: bool) -> None:
        if self._keys_rts:
            with suppress(OSError):  # reported when the port was opened
                self.port.setRTS(on)

    async def _pause(self, seconds: float) -> None:
        if seconds > 0:
            await deferLater(self._clock, seconds)
