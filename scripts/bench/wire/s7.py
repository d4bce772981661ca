"""A relay between an S7 client and its PLC, which lets one scan through at a time."""

import socket

from scripts.bench.checks import patiently
from scripts.bench.wire.stream import Stream

_PARAMETERS = 17  # past TPKT, COTP and the S7 header, whose reference differs each time
_READ = b"\x04"


class Turnstile:
    """The client scans without a pause, and so waits here with the first request of its next scan."""

    def __init__(self, client: socket.socket, plc: socket.socket) -> None:
        self._client, self._plc = (Stream(end, 4, _frame_size) for end in (client, plc))
        self._held = self._client.frame()
        for _ in patiently("the first S7 read"):
            if self._held[_PARAMETERS:].startswith(_READ):
                break
            self._pass_one()

    def pass_scan(self) -> None:
        first = self._held[_PARAMETERS:]
        for _ in patiently("the end of an S7 scan"):
            self._pass_one()
            if self._held[_PARAMETERS:] == first:
                return

    def _pass_one(self) -> None:
        self._plc.send(self._held)
        self._client.send(self._plc.frame())
        self._held = self._client.frame()


def _frame_size(header: bytes) -> int:
    return int.from_bytes(header[2:], "big")
