"""Stands between a transport and a driver, and lets no byte through until the line is ready."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

from twisted.internet import protocol
from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IHandshakeListener, IPushProducer
from twisted.python.failure import Failure
from zope.interface import implementer

from scadagw.channel.events import ChannelError, plain_words
from scadagw.runtime.waiters import Waiters

T = TypeVar("T")

MAX_HELD = 65536
MAX_UNSENT = 1_000_000


class Listener(Protocol):
    def received(self, data: bytes) -> None: ...

    def drop(self, reason: str) -> None: ...


@implementer(IHandshakeListener, IPushProducer)
class Gate(protocol.Protocol):
    """Until a listener is attached, bytes are held for a dialogue to `expect`."""

    transport: Any

    def __init__(self, *, outlives_listener: bool = False) -> None:
        self.is_secured = False
        self._outlives_listener = outlives_listener
        self._held = bytearray()
        self._listener: Listener | None = None
        self._poll: Callable[[], None] | None = None
        self._lost: str | None = None
        self._gone = Waiters()
        self._skips_line_feed = False
        self._unsent: int | None = None  # counted only while the transport's buffer is full

    @property
    def is_open(self) -> bool:
        return self.transport is not None and self._lost is None

    def expect(self, find: Callable[[bytearray], T | None]) -> Deferred[T]:
        """Fire with the first thing that `find` makes of the held bytes, from which it may take."""
        found: Deferred[T] = Deferred(lambda _: setattr(self, "_poll", None))

        def poll() -> None:
            result = find(self._held)
            if result is not None:
                self._poll = None
                found.callback(result)
            elif self._lost is not None:
                self._poll = None
                found.errback(ChannelError(self._lost))

        self._poll = poll
        poll()
        return found

    def handshake(self) -> Deferred[bool]:
        return self.expect(lambda _: self.is_secured or None)

    def discard_held(self) -> None:
        self._held.clear()

    def skip_line_feed(self) -> None:
        """Drop the next byte if it is one."""
        self._skips_line_feed = not self._held
        self._held = self._held.removeprefix(b"\n")

    def attach(self, listener: Listener) -> None:
        self._listener = listener
        held, self._held = bytes(self._held), bytearray()
        if self._lost is not None:
            listener.drop(self._lost)
        elif held:
            listener.received(held)

    def detach(self) -> None:
        self._listener = None
        if self._outlives_listener:
            self.recall()
        else:
            self.close()

    def recall(self) -> bool:
        """Keep what has been written from arriving later. False if only closing can ensure that."""
        if self.is_open:
            self.transport.discard_unsent()
        return True

    def write(self, frames: Iterable[bytes]) -> None:
        if not self.is_open:
            return
        frames = list(frames)
        if self._unsent is not None:
            self._unsent += sum(map(len, frames))
            if self._unsent > MAX_UNSENT:
                if self._listener:
                    self._listener.drop("the other end has stopped reading")
                return
        self.transport.writeSequence(frames)

    def close(self) -> Deferred[None]:
        """Close at once: a dead peer would never let a graceful close finish."""
        if not self.is_open:
            return succeed(None)
        gone = self._gone.add()
        self.transport.abortConnection()
        return gone

    def connectionMade(self) -> None:
        self.transport.registerProducer(self, True)

    def handshakeCompleted(self) -> None:
        self.is_secured = True
        if self._poll:
            self._poll()

    def dataReceived(self, data: bytes) -> None:
        if self._skips_line_feed:
            data, self._skips_line_feed = data.removeprefix(b"\n"), False
        if self._listener:
            self._listener.received(data)
            return
        self._held += data
        del self._held[:-MAX_HELD]
        if self._poll:
            self._poll()

    def connectionLost(self, reason: Failure = protocol.connectionDone) -> None:
        self._lost = plain_words(reason)
        if self._listener:
            self._listener.drop(self._lost)
        if self._poll:
            self._poll()
        self._gone.release()

    def pauseProducing(self) -> None:
        self._unsent = self._unsent or 0

    def resumeProducing(self) -> None:
        self._unsent = None

    def stopProducing(self) -> None:
        """`connectionLost` follows, and does all there is to do."""
