"""The AT dialogue, for a modem on a serial port and for one behind a modem server."""

import re
from typing import Any

from twisted.internet.defer import TimeoutError as TimedOut

from scadagw.channel.events import ChannelError
from scadagw.channel.gate import Gate, Listener

_RESULT = re.compile(
    rb"(?<![A-Z])(OK|ERROR|RING|BUSY|NO ANSWER|NO CARRIER|NO DIAL ?TONE"
    rb"|CONNECT(?![A-Za-z])[ -~]*|CONNECTION [ -~]*)[\r\n]"
)
_CARRIER_LOST = re.compile(rb"NO CARRIER[\r\n]")
_TAIL = len(b"NO CARRIER")


class ModemError(ChannelError):
    """`result` is the modem's answer; None if it gave none."""

    def __init__(self, command: str, result: str | None) -> None:
        # Only the verb: a dial string can hold an account code.
        verb = "the call" if command.upper().startswith(("ATD", "ATA")) else command
        super().__init__(f"the modem answered {verb} with {result}" if result else f"no answer to {verb}")
        self.result = result


def take_result(held: bytearray) -> str | None:
    """Take the next result code, and any echo or noise before it."""
    match = _RESULT.search(held)
    if match is None:
        return None
    result = match[1].decode("ascii")
    del held[: match.end()]
    return result


async def _ask(gate: Gate, command: str, timeout: float, clock: Any) -> str:
    def take_final(held: bytearray) -> str | None:
        while (result := take_result(held)) == "RING":
            pass
        return result

    gate.discard_held()
    gate.write([command.encode("ascii") + b"\r"])
    try:
        return await gate.expect(take_final).addTimeout(timeout, clock)
    except TimedOut:
        raise ModemError(command, None) from None


async def command(gate: Gate, line: str, timeout: float, clock: Any) -> None:
    result = await _ask(gate, line, timeout, clock)
    if result != "OK":
        raise ModemError(line, result)


async def call(gate: Gate, line: str, timeout: float, clock: Any) -> int | None:
    """Dial or answer, and give the speed that the modem reports, if it reports one."""
    result = await _ask(gate, line, timeout, clock)
    if not re.match("CONNECT(?!ION)", result):
        raise ModemError(line, result)
    # The result's line feed may come in a later read, and must not be taken for the call's first byte.
    gate.skip_line_feed()
    speed = re.search(r"[0-9]{2,8}", result)
    return int(speed[0]) if speed else None


class CarrierWatch:
    """Passes a call's bytes on, until the modem says that the call has ended."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._tail = b""

    def received(self, data: bytes) -> None:
        recent = self._tail + data
        ended = _CARRIER_LOST.search(recent)
        payload = data[: max(0, ended.start() - len(self._tail))] if ended else data
        self._tail = recent[-_TAIL:]
        if payload:
            self._listener.received(payload)
        if ended:
            self.drop("the carrier was lost")

    def drop(self, reason: str) -> None:
        self._listener.drop(reason)
