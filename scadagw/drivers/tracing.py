"""What the protocols' trace decoders share: finding messages in a stream, and keeping lines short."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from enum import IntEnum
from itertools import islice

MAX_LINE = 400
_SHOWN_ITEMS, _SHOWN_BYTES = 4, 16

Found = tuple[str, int]  # a message's line, and its size in bytes


class Scanner(ABC):
    """A decoder for a protocol whose own parser gives up at the first bad byte. This tries the next one."""

    longest: int  # the size of the largest message

    def __init__(self) -> None:
        self._buffer = b""
        self._skipped = 0

    @property
    def is_in_step(self) -> bool:
        """Whether the last message ended here. If not, noise must not be given the benefit of the doubt."""
        return not self._skipped

    @abstractmethod
    def read(self, data: bytes) -> Found | None:
        """The message that `data` starts with, or None while more must come. Raises ValueError for noise."""

    def feed(self, data: bytes) -> list[str]:
        buffer, position, lines = self._buffer + data, 0, []
        while position < len(buffer):
            try:
                found = self.read(buffer[position : position + self.longest])
            except ValueError:
                found = None
            else:
                if found is None and len(buffer) - position < self.longest:
                    break
            if found is None:
                position += 1
                self._skipped += 1
                continue
            if self._skipped:
                lines.append(f"{counted(self._skipped, 'byte')} not understood")
            line, size = found
            lines.append(shortened(line))
            position += size
            self._skipped = 0
        self._buffer = buffer[position:]
        return lines


def shortened(line: str) -> str:
    return line if len(line) <= MAX_LINE else line[: MAX_LINE - 3] + "..."


def words(*parts: object) -> str:
    """Those of the parts that are true, with spaces between."""
    return " ".join(str(part) for part in parts if part)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def first_few(items: Iterable[str], count: int) -> str:
    """Takes only the items that it shows, so a generator need not describe the rest."""
    shown = list(islice(items, _SHOWN_ITEMS))
    return ", ".join([*shown, f"and {count - len(shown)} more"] if count > len(shown) else shown)


def in_hex(data: bytes) -> str:
    return (
        data.hex(" ")
        if len(data) <= _SHOWN_BYTES
        else f"{data[:_SHOWN_BYTES].hex(' ')}... ({len(data)} bytes)"
    )


def as_number(value: float) -> str:
    """A float has the digits that 32 bits can hold."""
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def name_of(codes: type[IntEnum], code: int, otherwise: str) -> str:
    try:
        return codes(code).name.lower().replace("_", " ")
    except ValueError:
        return otherwise


def set_bits(octet: int, names: Mapping[int, str]) -> str:
    return words(*(name for bit, name in names.items() if octet & bit))
