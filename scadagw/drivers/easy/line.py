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
        self._dialect = context.settings.dialect
        self._timeout = context.channel.settings.timeout
        self._on_change = on_change
        self._commands: deque[_Exchange] = deque()
        self._polls: deque[_Exchange] = deque()
        self._open: _Exchange | None = None
        self._received = b""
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

    def connectionMade(self) -> None:
        self.is_open = True
        self._on_change(self)

    def dataReceived(self, data: bytes) -> None:
        if self._open is None:
            return
        self._received += data
        try:
            reply = decode_reply(self._received, self._open.request, self._dialect)
        except EasyError as error:
            self._finish(Failure(error))
        else:
            if reply is not None:
                self._finish(reply)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.is_open = False
        self._on_change(self)
        self._finish(Failure(Silence("the connection ended before the relay answered")))
        self._pause.cancel()
        while self._commands or self._polls:
            (self._commands or self._polls).popleft().reply.errback(Unsent())

    def _send_next(self) -> None:
        while self._open is None and self.connection.is_open and (self._commands or self._polls):
            exchange = (self._commands or self._polls).popleft()
            if exchange.may_send():
                self._open, self._received = exchange, b""
                self.connection.write(exchange.request.encode(self._dialect))
                self._answer.start(self.connection.sending_time + self._timeout)
            else:
                exchange.reply.errback(Unsent())

    def _timed_out(self) -> None:
        self.connection.recall()
        self._finish(
            Failure(EasyError("the reply is cut short") if self._received else Silence("no reply came"))
        )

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
