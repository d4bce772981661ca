"""Tells systemd that the gateway is ready, and that its reactor is still turning."""

import socket
import sys
from collections.abc import Mapping
from contextlib import suppress

from twisted.internet.interfaces import IReactorTime

from scadagw.runtime.clock import Timer

PINGS_PER_TIMEOUT = 4


class Supervisor:
    """It does nothing unless the environment says that systemd is listening."""

    def __init__(self, clock: IReactorTime, environment: Mapping[str, str]) -> None:
        self._address = environment.get("NOTIFY_SOCKET", "")
        microseconds = environment.get("WATCHDOG_USEC", "")
        self._timeout = int(microseconds) / 1e6 if microseconds.isdecimal() else 0
        self._timer = Timer(clock, self._ping)

    def ready(self) -> None:
        self._tell("READY=1")
        if self._timeout:
            self._ping()

    def stopping(self) -> None:
        self._timer.cancel()
        self._tell("STOPPING=1")

    def show(self, status: str) -> None:
        self._tell(f"STATUS={status}")

    def _ping(self) -> None:
        self._timer.start(self._timeout / PINGS_PER_TIMEOUT)
        self._tell("WATCHDOG=1")

    def _tell(self, message: str) -> None:
        if sys.platform != "win32" and self._address:
            is_abstract = self._address.startswith("@")
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(message.encode(), f"\0{self._address[1:]}" if is_abstract else self._address)
