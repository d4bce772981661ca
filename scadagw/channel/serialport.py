"""The operating system's serial port. Everything above it is tested with a stand-in for this module."""

from contextlib import suppress
from typing import Any, Protocol

import serial
from twisted.internet.error import ConnectionAborted
from twisted.internet.interfaces import IProtocol
from twisted.internet.serialport import SerialPort
from twisted.python.failure import Failure

from scadagw.channel.events import ChannelError
from scadagw.channel.settings import ChannelSettings


class Port(Protocol):
    """A serial transport. The methods for modem lines raise OSError on a port that has none."""

    def write(self, data: bytes) -> None: ...

    def registerProducer(self, producer: Any, streaming: bool) -> None: ...

    def abortConnection(self) -> None: ...

    def setRTS(self, on: bool) -> None: ...

    def setDTR(self, on: bool) -> None: ...

    def getCTS(self) -> bool: ...

    def has_carrier(self) -> bool: ...

    def is_sending(self) -> bool: ...

    def discard_unsent(self) -> None: ...


class _SystemPort(SerialPort):
    def __init__(self, protocol: IProtocol, settings: ChannelSettings, reactor: Any) -> None:
        self._settings = settings
        self._clock = reactor
        self._lost = False
        super().__init__(
            protocol,
            settings.serial,
            reactor,
            baudrate=settings.baud,
            bytesize=settings.data_bits,
            parity=settings.parity[0].upper(),
            stopbits=settings.stop_bits,
        )

    def _serialFactory(self, device: str, **line: Any) -> serial.Serial:  # type: ignore[override]
        # The lines are set before opening, so that a radio is not keyed by the port's defaults.
        port = serial.Serial(exclusive=True, **line)
        port.port, port.dtr, port.rts = device, self._settings.dtr, self._settings.rts == "on"
        port.open()
        return port

    def has_carrier(self) -> bool:
        return bool(self._serial.cd)

    def is_sending(self) -> bool:
        return bool(self._serial.out_waiting)

    def discard_unsent(self) -> None:
        with suppress(Exception):  # a vanished device raises termios.error
            self._serial.reset_output_buffer()

    def abortConnection(self) -> None:
        self._clock.callLater(0, self.connectionLost, Failure(ConnectionAborted()))

    def connectionLost(self, reason: Failure) -> None:
        if not self._lost:
            self._lost = True
            self.discard_unsent()  # or closing would block until it had drained
            super().connectionLost(reason)


def open_port(protocol: IProtocol, settings: ChannelSettings, reactor: Any) -> None:
    """Open the port, and connect `protocol` to it."""
    try:
        _SystemPort(protocol, settings, reactor)
    except Exception as error:  # pyserial lets OSError, ValueError and termios.error through
        raise ChannelError(f"cannot open {settings.serial}: {error}") from None
