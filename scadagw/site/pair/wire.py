"""The pair's messages: JSON objects, each sealed with a key that both ends derive from their secret.

Each end first sends MAGIC and a nonce. A frame is then a length of four bytes, an HMAC-SHA-256, and the JSON.
The HMAC covers the frame's number, so a frame cannot be forged, replayed, reflected or left out.
"""

import hmac
import json
from collections.abc import Iterator, Mapping
from typing import Any

MAGIC = b"scadagw pair 1\n"
NONCE_SIZE = 32
MAX_FIRST_FRAME = 1024  # until the other end has shown that it has the secret
MAX_FRAME = 64_000_000

_LENGTH_SIZE, _SEAL_SIZE = 4, 32

Message = Mapping[str, Any]


class PairError(Exception):
    pass


class Sealer:
    """Both directions of one connection. The first message in each must be short."""

    def __init__(self, secret: bytes, nonce: bytes, *, is_caller: bool) -> None:
        self.greeting = MAGIC + nonce
        self._secret = secret
        self._is_caller = is_caller
        self._keys: tuple[bytes, bytes] | None = None  # ours, and the other end's
        self._buffer = bytearray()
        self._sent = self._received = 0

    @property
    def is_keyed(self) -> bool:
        return self._keys is not None

    def seal(self, message: Message) -> bytes:
        if self._keys is None:
            raise PairError("the other end has not greeted us")
        body = json.dumps(message, separators=(",", ":")).encode()
        self._sent += 1
        return len(body).to_bytes(_LENGTH_SIZE) + _seal(self._keys[0], self._sent, body) + body

    def feed(self, data: bytes) -> None:
        """Raises PairError."""
        self._buffer += data
        if self._keys is None:
            if not MAGIC.startswith(self._buffer[: len(MAGIC)]):
                raise PairError("it is not a gateway of this release's kind")
            if len(self._buffer) >= len(self.greeting):
                theirs = bytes(self._buffer[: len(self.greeting)])
                del self._buffer[: len(theirs)]
                both = self.greeting + theirs if self._is_caller else theirs + self.greeting
                caller, called = (hmac.digest(self._secret, end + both, "sha256") for end in (b">", b"<"))
                self._keys = (caller, called) if self._is_caller else (called, caller)

    def messages(self) -> Iterator[Message]:
        """Raises PairError."""
        buffer, start = self._buffer, _LENGTH_SIZE + _SEAL_SIZE
        while self._keys and len(buffer) >= _LENGTH_SIZE:
            length = int.from_bytes(buffer[:_LENGTH_SIZE])
            if length > (MAX_FRAME if self._received else MAX_FIRST_FRAME):
                raise PairError("a message is too long")
            if len(buffer) < start + length:
                return
            seal, body = bytes(buffer[_LENGTH_SIZE:start]), bytes(buffer[start : start + length])
            del buffer[: start + length]
            self._received += 1
            if not hmac.compare_digest(seal, _seal(self._keys[1], self._received, body)):
                raise PairError("it does not have our `secret`")
            yield json.loads(body)


def _seal(key: bytes, number: int, body: bytes) -> bytes:
    return hmac.digest(key, number.to_bytes(8) + body, "sha256")
