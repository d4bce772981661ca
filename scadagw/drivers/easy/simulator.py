"""Simulated relays on one line. They are strict: a write beyond an object is rejected, not carried out."""

from collections.abc import Callable, Mapping
from typing import Any

from twisted.internet.protocol import Protocol

from scadagw.drivers.easy.wire import frames
from scadagw.drivers.easy.wire.frames import Dialect, Request
from scadagw.drivers.easy.wire.memory import COMMANDS, END_OF_BOOK, FIELDS, SIZES, Object

BOOK_ENTRIES = 16
DISPLAY_SIZE = 48

_NAMES = {code: name for name, code in COMMANDS.items()}
# What a command does to a flag of the image; None toggles it.
_EFFECTS = {
    "stop": ("status.running", 0),
    "run": ("status.running", 1),
    "toggle_retention": ("needs.retention", None),
    "toggle_start_mode": ("type.start_up", None),
    "buttons_on": ("needs.buttons_on", 1),
    "buttons_off": ("needs.buttons_on", 0),
    "debounce_on": ("needs.debounce_off", 0),
    "debounce_off": ("needs.debounce_off", 1),
    "summer_time_on": ("type.summer_time", 1),
    "summer_time_off": ("type.summer_time", 0),
}


class SimulatedRelay:
    """A 620-DC-TC that is running. `on_change` is its program reacting to a command or a write."""

    def __init__(self) -> None:
        sizes = {
            Object.DISPLAY: DISPLAY_SIZE,
            Object.SPECIAL: BOOK_ENTRIES + 1,
            Object.BOOK: 2 * BOOK_ENTRIES + 2,
        }
        self.memory = {place: bytearray(size) for place, size in (SIZES | sizes).items()}
        self.memory[Object.IMAGE][:5] = b"\x0f\x05\x00\x00\x10"
        self.is_remote = False
        self.on_change: Callable[[Request], None] = lambda request: None
        self._ordered: list[int] = []

    def carry_out(self, request: Request) -> bytes | None:
        """The data that was read, if any; None to reject the request."""
        if request.kind == frames.COMMAND:
            return self._obey(request) if request.control in _NAMES else None
        number, end = request.control & 0x1F, request.offset + request.size
        if request.kind not in (frames.READ, frames.WRITE) or number not in self.memory:
            return None
        cells = self.memory[Object(number)]
        if (
            not 1 <= request.size <= frames.MAX_DATA
            or end > len(cells)
            or (number == Object.DISPLAY and not self.is_remote)
        ):
            return None
        if request.kind == frames.WRITE:
            cells[request.offset : end] = request.data
            self.memory[Object.IMAGE][6:9] = self.memory[Object.CLOCK]
            self.on_change(request)
            return b""
        if number == Object.SPECIAL and self._ordered:
            gathered = [self._byte_at(*divmod(entry, 16)) for entry in self._ordered]
            cells[: len(gathered) + 1] = bytes([len(gathered), *gathered])
        return bytes(cells[request.offset : end])

    def _byte_at(self, offset: int, number: int) -> int:
        cells = self.memory[Object(number)] if number in self.memory else b""
        return cells[offset] if offset < len(cells) else 0

    def _obey(self, request: Request) -> bytes:
        name = _NAMES[request.control]
        if name in _EFFECTS:
            flag, level = _EFFECTS[name]
            field, image = FIELDS[flag], self.memory[Object.IMAGE]
            mask = 1 << field.shift
            image[field.offset] = (
                image[field.offset] ^ mask if level is None else image[field.offset] & ~mask | mask * level
            )
        elif name in ("remote_on", "remote_off"):
            self.is_remote = name == "remote_on"
        elif name == "clear_display":
            self.memory[Object.DISPLAY][:] = b" " * DISPLAY_SIZE
        elif name in ("order_book_on", "order_book_off"):
            book = self.memory[Object.BOOK]
            words = [int.from_bytes(book[at : at + 2], "little") for at in range(0, len(book), 2)]
            ends = [n for n, word in enumerate(words) if word & 0xFF == END_OF_BOOK]
            self._ordered = words[: ends[0]] if ends and name == "order_book_on" else []
        self.on_change(request)
        return b""


class SimulatedLine(Protocol):
    """`relays` is by station; take one out to switch it off."""

    transport: Any

    def __init__(self, relays: Mapping[int, SimulatedRelay], dialect: Dialect | None = None) -> None:
        self._relays = relays
        self._dialect = dialect or Dialect()
        self._received = b""

    def dataReceived(self, data: bytes) -> None:
        self._received += data
        while found := frames.split_request(self._received):
            request, length = found
            if self._received[0] & 0xF0 != frames.START:
                self._received = self._received[1:]
                continue
            frame, self._received = self._received[:length], self._received[length:]
            if request.station in self._relays:
                address = bytes([frames.START]) if self._dialect.reply_address == "always" else b""
                self.transport.write(address + self._answer(request, frame))

    def _answer(self, request: Request, frame: bytes) -> bytes:
        if request.encode(self._dialect) != frame:
            return bytes([frames.NACK])
        data = self._relays[request.station].carry_out(request)
        if data is None:
            return bytes([frames.REJ])
        return self._dialect.data_reply(data) if data else bytes([self._dialect.ack])
