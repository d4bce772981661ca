"""Whole frames from a socket."""

import select
import socket
from collections.abc import Callable

from scripts.bench.checks import PATIENCE, Failed, expect


class Stream:
    """`frame_size` gives a frame's length from its first `header_size` bytes."""

    def __init__(
        self, connection: socket.socket, header_size: int, frame_size: Callable[[bytes], int]
    ) -> None:
        self.send = connection.sendall
        self.fileno = connection.fileno
        self._connection = connection
        self._header_size = header_size
        self._frame_size = frame_size
        self._buffer = bytearray()

    def frame(self) -> bytes:
        self._fill(self._header_size)
        size = self._frame_size(bytes(self._buffer[: self._header_size]))
        expect(size >= self._header_size, f"not a frame: {self._buffer[:16].hex(' ')}")
        self._fill(size)
        frame = bytes(self._buffer[:size])
        del self._buffer[:size]
        return frame

    def has_more(self, within: float = 0) -> bool:
        return bool(self._buffer or select.select([self._connection], [], [], max(within, 0))[0])

    def _fill(self, size: int) -> None:
        while len(self._buffer) < size:
            try:
                received = self._connection.recv(65536)
            except TimeoutError:
                raise Failed(f"nothing came for {PATIENCE} s, with more still due") from None
            expect(received, "the other end closed the connection")
            self._buffer += received
