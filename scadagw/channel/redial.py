"""One connection over a succession of sockets, for protocols in which closing one is no fault."""

from collections.abc import Callable, Iterable

from twisted.internet.defer import Deferred, succeed
from twisted.python.failure import Failure

from scadagw.channel.events import plain_words
from scadagw.channel.gate import Gate, Listener


class Redial(Gate):
    """When there is no socket, a write dials one. Only a failure to do so ends the connection."""

    def __init__(self, first: Gate, dial: Callable[[], Deferred[Gate]]) -> None:
        super().__init__()
        self.on_hang_up: Callable[[], None] = lambda: None
        self._socket: Gate | None = first
        self._dial = dial
        self._dialling: Deferred[Gate] | None = None
        self._frames: list[bytes] = []

    @property
    def has_socket(self) -> bool:
        return self._socket is not None

    def hang_up(self) -> None:
        """Close the socket, or stop dialling, and forget what has not been sent."""
        socket, self._socket = self._socket, None
        dialling, self._dialling = self._dialling, None
        self._frames = []
        if dialling is not None:
            dialling.cancel()
        if socket is not None:
            socket.detach()

    # As a gate, for the connection.

    def attach(self, listener: Listener) -> None:
        self._listener = listener
        if self._socket:
            self._socket.attach(self)

    def write(self, frames: Iterable[bytes]) -> None:
        if self._socket:
            self._socket.write(frames)
            return
        self._frames += frames
        if self._dialling is None:
            self._dialling = self._dial()
            self._dialling.addCallbacks(self._dialled, self._not_dialled)

    def recall(self) -> bool:
        return self._socket.recall() if self._socket else not self._frames

    def close(self) -> Deferred[None]:
        self.hang_up()
        return succeed(None)

    # As a listener, for the socket.

    def received(self, data: bytes) -> None:
        if self._listener:
            self._listener.received(data)

    def drop(self, reason: str) -> None:
        self.hang_up()
        self.on_hang_up()

    def _dialled(self, socket: Gate) -> None:
        frames, self._frames = self._frames, []
        self._socket, self._dialling = socket, None
        socket.write(frames)
        socket.attach(self)

    def _not_dialled(self, failure: Failure) -> None:
        if self._dialling is not None and self._listener:  # else it was cancelled
            self._listener.drop(plain_words(failure))
