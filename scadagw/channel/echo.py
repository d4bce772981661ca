"""Two-wire lines, and some converters, hand back what we send."""

from collections import deque
from collections.abc import Callable

MAX_EXPECTED = 1024


class EchoFilter:
    """Removes each sent frame from the bytes received. What turns out not to be its echo is let through."""

    def __init__(self, on_mismatch: Callable[[], None]) -> None:
        self._on_mismatch = on_mismatch
        self._expected: deque[bytes] = deque(maxlen=MAX_EXPECTED)
        self._held = b""

    def sent(self, frame: bytes) -> None:
        self._expected.append(frame)

    def filter(self, data: bytes) -> bytes:
        data, self._held = self._held + data, b""
        while data and self._expected:
            if data.startswith(self._expected[0]):
                data = data[len(self._expected.popleft()) :]
            elif self._expected[0].startswith(data):
                data, self._held = b"", data
            else:
                self._expected.clear()
                self._on_mismatch()
        return data
