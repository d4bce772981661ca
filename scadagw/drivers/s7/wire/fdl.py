"""PROFIBUS FDL frames, which carry PPI."""

from attrs import frozen

MAX_DATA = 246

# Function codes of requests. A poll's alternating bit changes only after a good answer.
FIRST_SEND, POLL, ALTERNATE, STATUS_REQUEST = 0x6C, 0x5C, 0x20, 0x49
IS_REQUEST = 0x40
# Of answers: the low four bits.
OK, NO_RESOURCES, NOT_ENABLED, DATA, NO_DATA = 0, 2, 3, 8, 9
# Of a master's answer to a status request.
NOT_READY, READY, IN_RING = 0x10, 0x20, 0x30

_SHORT, _LONG, _FIXED, _TOKEN, _END = 0x10, 0x68, 0xA2, 0xDC, 0x16
_SIZES = {_SHORT: 6, _FIXED: 14, _TOKEN: 3}
_ACKNOWLEDGEMENTS = (0xE5, 0xF9)
_ADDRESSES = range(128)


@frozen
class Telegram:
    to: int
    source: int
    function: int
    data: bytes = b""

    def encode(self) -> bytes:
        body = bytes([self.to, self.source, self.function]) + self.data
        head = [_LONG, len(body), len(body), _LONG] if self.data else [_SHORT]
        return bytes([*head, *body, sum(body) & 0xFF, _END])


@frozen
class Token:
    to: int
    source: int

    def encode(self) -> bytes:
        return bytes([_TOKEN, self.to, self.source])


@frozen
class Acknowledgement:
    def encode(self) -> bytes:
        return bytes(_ACKNOWLEDGEMENTS[:1])


Frame = Telegram | Token | Acknowledgement


class FdlParser:
    """Never raises: it passes over what is no frame."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._is_after_damage = False

    def reset(self) -> None:
        """The line has been silent, so what comes next starts a frame."""
        self._buffer.clear()
        self._is_after_damage = False

    def feed(self, data: bytes) -> list[Frame]:
        buffer, frames = self._buffer, []
        buffer += data
        while buffer and (size := self._size()) <= len(buffer):
            frame = _decode(bytes(buffer[:size]))
            # Frames without a checksum turn up by chance in the remains of a damaged one.
            if frame is None or (self._is_after_damage and not isinstance(frame, Telegram)):
                self._is_after_damage |= size > 1
                del buffer[0]
            else:
                self._is_after_damage = False
                frames.append(frame)
                del buffer[:size]
        return frames

    def _size(self) -> int:
        start, *head = self._buffer[:4]
        if start != _LONG:
            return _SIZES.get(start, 1)
        is_sound = len(head) == 3 and head[0] == head[1] and head[2] == _LONG and 3 <= head[0] <= MAX_DATA + 3
        return head[0] + 6 if is_sound else 4


def _decode(raw: bytes) -> Frame | None:
    if raw[0] in _ACKNOWLEDGEMENTS:
        return Acknowledgement()
    if raw[0] == _TOKEN:
        return Token(raw[1], raw[2]) if raw[1] in _ADDRESSES and raw[2] in _ADDRESSES else None
    body = raw[4 if raw[0] == _LONG else 1 : -2]
    if len(body) < 3 or raw[-2:] != bytes([sum(body) & 0xFF, _END]):
        return None
    return Telegram(body[0], body[1], body[2], body[3:])
