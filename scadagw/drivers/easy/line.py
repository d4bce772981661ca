"""One request and its reply at a time, with commands first. Nothing is ever sent again."""

from collections import deque
from collections.abc import Callable
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred, fail
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.channel.connection import ChannelProtocol
from scadagw.drivers.context import DriverContext
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.wire.frames import EasyError, Refusal, Request, decode_reply
from scadagw.runtime.clock import Timer

SEARCH_SHARE = 0.2  # of the line's time


class Unsent(Exception):
    """The request never left."""


class Silence(EasyError):
    pass


@frozen
class _Exchange:
    request: Request
    may_send: Callable[[], bool]
    reply: Deferred[bytes]


class Line(ChannelProtocol):
    def __init__(
        self, context: DriverContext[EasySettings, Any], on_change: Callable[["Line"], None]
    ) -> None:
        self.is_open = False
        self.online: set[int] = set()
        self._dialect = context.settings.dialect
        self._timeout = context.channel.settings.timeout
        self.on_change = on_change
        self._commands: deque[_Exchange] = deque()
        self._polls: deque[_Exchange] = deque()
        self._open: _Exchange | None = None
        self._received = b""
        self._failure: EasyError = Silence()
        self._clock = context.clock
        self._next_search = 0.0
        self._answer = Timer(context.clock, self._timed_out)
        self._pause = Timer(context.clock, self._send_next)

    def ask(self, request: Request, may_send: Callable[[], bool], *, is_command: bool) -> Deferred[bytes]:
        """Fails with EasyError or Unsent."""
        if not self.is_open:
            return fail(Unsent())
        exchange = _Exchange(request, may_send, Deferred())
        (self._commands if is_command else self._polls).append(exchange)
        self._pause.ensure(0)
        return exchange.reply

    def search_delay(self, least: float) -> float:
        """When to look for a relay that is gone. A search costs two timeouts, which the others wait out."""
        if not self.online:
            return least
        now = self._clock.seconds()
        due = max(now + least, self._next_search)
        self._next_search = due + 2 * self._timeout / SEARCH_SHARE
        return due - now

    def connectionMade(self) -> None:
        self.is_open = True
        self.on_change(self)

    def dataReceived(self, data: bytes) -> None:
        if self._open is None:
            return
        self._received += data
        try:
            reply = decode_reply(self._received, self._open.request, self._dialect)
        except Refusal as refusal:
            # One unchecked byte may be noise ahead of the true reply, so it counts only if nothing follows.
            self._failure = refusal
        except EasyError as error:
            self._finish(Failure(error))
        else:
            self._failure = EasyError("the reply is cut short")
            if reply is not None:
                self._finish(reply)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.is_open = False
        self.on_change(self)
        self._finish(Failure(Silence("the connection ended before the relay answered")))
        self._pause.cancel()
        while self._commands or self._polls:
            (self._commands or self._polls).popleft().reply.errback(Unsent())

    def _send_next(self) -> None:
        while self._open is None and self.connection.is_open and (self._commands or self._polls):
            exchange = (self._commands or self._polls).popleft()
            if exchange.may_send():
                self._open, self._received, self._failure = exchange, b"", Silence("no reply came")
                self.connection.write(exchange.request.encode(self._dialect))
                self._answer.start(self.connection.sending_time + self._timeout)
            else:
                exchange.reply.errback(Unsent())

    def _timed_out(self) -> None:
        self.connection.recall()
        self._finish(Failure(self._failure))

    def _finish(self, outcome: bytes | Failure) -> None:
        exchange, self._open = self._open, None
        self._answer.cancel()
        is_clear = not isinstance(outcome, Failure) or bool(outcome.check(Refusal))
        if is_clear:
            self.connection.heard()
        # A reply that is late, or the rest of a damaged one, must pass before it could be the next one's.
        self._pause.start(0 if is_clear else self._timeout)
        if exchange and isinstance(outcome, Failure):
            exchange.reply.errback(outcome)
        elif exchange:
            exchange.reply.callback(outcome)
