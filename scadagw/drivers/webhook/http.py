"""treq on a channel's connection, one request at a time."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from treq.client import HTTPClient
from twisted.internet.defer import Deferred, succeed
from twisted.internet.error import ConnectionDone
from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web.client import Agent, HTTPConnectionPool, ResponseNeverReceived
from twisted.web.http_headers import Headers
from twisted.web.iweb import IBodyProducer
from zope.interface import implementer

from scadagw.channel.connection import ChannelProtocol
from scadagw.channel.redial import Redial
from scadagw.runtime.clock import Timer

MAX_REPLY = 65536


class Reply(NamedTuple):
    code: int
    retry_after: int


# Called with the reply, or with the reason that there is none.
Done = Callable[[Reply | str], None]


@implementer(IBodyProducer)
class _Body:
    """In one write: the size of a batch is bounded, and treq's own producer runs on the global reactor."""

    def __init__(self, data: bytes) -> None:
        self.length = len(data)
        self._data = data

    def startProducing(self, consumer: Any) -> Deferred[None]:
        consumer.write(self._data)
        return succeed(None)

    def pauseProducing(self) -> None:
        """It has finished by then."""

    resumeProducing = stopProducing = pauseProducing


class _Socket:
    """The transport of Twisted's HTTP client, for as long as one socket lasts."""

    disconnecting = False

    def __init__(self, owner: "HttpConnection", protocol: Any) -> None:
        self.protocol = protocol
        self._owner = owner

    def write(self, data: bytes) -> None:
        self.writeSequence([data])

    def writeSequence(self, data: Iterable[bytes]) -> None:
        if not self.disconnecting:
            self._owner.connection.writeSequence(data)

    def loseConnection(self) -> None:
        if not self.disconnecting:
            self._owner.hang_up()

    abortConnection = loseConnection

    def _ignore(self, *arguments: object) -> None:
        """Flow control: requests and replies are both of bounded size."""

    registerProducer = unregisterProducer = pauseProducing = resumeProducing = stopProducing = _ignore


class _Verbatim:
    """treq's agent. It keeps treq from rewriting the URL, and from inflating a body that nobody reads."""

    def __init__(self, agent: Any, url: str) -> None:
        self._agent = agent
        self._url = url.encode()

    def request(self, method: bytes, uri: bytes, *arguments: Any, **options: Any) -> Any:
        def as_it_came(response: Any) -> Any:
            response.headers.removeHeader(b"content-encoding")
            return response

        return self._agent.request(method, self._url, *arguments, **options).addCallback(as_it_came)


class _Drain(Protocol):
    def __init__(self, ended: Callable[[], None]) -> None:
        self._ended = ended

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._ended()


class _Exchange:
    def __init__(self, url: str, headers: Headers, body: bytes, done: Done) -> None:
        self.url, self.headers, self.body, self.done = url, headers, body, done
        self.outcome: Reply | str | None = None
        self.received = 0


class HttpConnection(ChannelProtocol):
    """It is also the endpoint that the agent connects through."""

    def __init__(
        self, redial: Redial, clock: IReactorTime, timeout: float, changed: Callable[[], None]
    ) -> None:
        self.is_open = False
        self._redial = redial
        self._timeout = timeout
        self._changed = changed
        self._pool = HTTPConnectionPool(clock)
        self._pool.retryAutomatically = False
        self._agent = Agent.usingEndpointFactory(clock, self, self._pool)
        self._socket: _Socket | None = None
        self._ended: list[_Socket] = []
        self._exchange: _Exchange | None = None
        self._deadline = Timer(clock, lambda: self._give_up("the server did not answer in time"))
        # Twisted's parser must have returned before it is told of a close, or given another request.
        self._next_turn = Timer(clock, self._carry_on)
        self._next_step: Callable[[], None] | None = None
        redial.on_hang_up = self._socket_ended

    def post(self, url: str, headers: Headers, body: bytes, done: Done) -> None:
        """`done` is called once, unless the connection closes first."""
        self._exchange = _Exchange(url, headers, body, done)
        self._deadline.start(self._timeout)
        self._send(self._exchange)

    def hang_up(self) -> None:
        self._redial.hang_up()
        self._socket_ended()

    def abandon(self) -> None:
        self.is_open, self._exchange = False, None
        self._socket_ended()
        self._carry_on()
        self._pool.closeCachedConnections()
        self._deadline.cancel()
        self._next_turn.cancel()

    # For the channel.

    def connectionMade(self) -> None:
        self.is_open = True
        self._changed()

    def dataReceived(self, data: bytes) -> None:
        exchange = self._exchange
        if self._socket is None or exchange is None:
            self.hang_up()  # such as the 408 with which some servers close an idle connection
            return
        room = MAX_REPLY - exchange.received
        exchange.received += len(data)
        self._socket.protocol.dataReceived(data[:room])
        if len(data) >= room:
            self._give_up("the server's reply is too long")

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.abandon()
        self._changed()

    # For the agent.

    def endpointForURI(self, uri: object) -> "HttpConnection":
        return self

    def connect(self, factory: Any) -> Deferred[Any]:
        socket = self._socket = _Socket(self, factory.buildProtocol(None))
        socket.protocol.makeConnection(socket)
        return succeed(socket.protocol)

    def _send(self, exchange: _Exchange) -> None:
        self._close_ended()
        was_idle = self._redial.has_socket

        def answered(response: Any) -> None:
            exchange.outcome = Reply(response.code, _retry_after(response.headers))
            response.deliverBody(_Drain(lambda: self._soon(exchange, self._finish)))

        def failed(failure: Failure) -> None:
            if not failure.check(ResponseNeverReceived):
                exchange.outcome = exchange.outcome or "the server's reply is not HTTP"
            elif was_idle and exchange.outcome is None:
                # The server closed an idle socket as we wrote to it, which is no fault.
                self._soon(exchange, lambda: self._send(exchange))
                return
            exchange.outcome = exchange.outcome or "the server closed the connection without a reply"
            self._soon(exchange, self._finish)

        # A new client each time, so that no cookie is kept. A redirect would turn the POST into a GET.
        client = HTTPClient(_Verbatim(self._agent, exchange.url))  # type: ignore[arg-type]
        body, headers = _Body(exchange.body), exchange.headers.copy()
        sent = client.post(
            "http://channel/", data=body, headers=headers, allow_redirects=False, unbuffered=True
        )
        sent.addCallbacks(answered, failed)

    def _give_up(self, reason: str) -> None:
        """A status that has come stands, whatever becomes of the body."""
        if exchange := self._exchange:
            exchange.outcome = exchange.outcome or reason
            self.hang_up()
            self._soon(exchange, self._finish)

    def _finish(self) -> None:
        exchange, self._exchange = self._exchange, None
        self._deadline.cancel()
        if exchange and exchange.outcome:
            exchange.done(exchange.outcome)

    def _socket_ended(self) -> None:
        if self._socket:
            self._socket.disconnecting = True
            self._ended.append(self._socket)
            self._socket = None
            self._next_turn.ensure(0)

    def _soon(self, exchange: _Exchange, step: Callable[[], None]) -> None:
        if exchange is self._exchange:
            self._next_step = step
            self._next_turn.ensure(0)

    def _close_ended(self) -> None:
        while self._ended:
            self._ended.pop().protocol.connectionLost(Failure(ConnectionDone()))

    def _carry_on(self) -> None:
        self._close_ended()
        step, self._next_step = self._next_step, None
        if step and self._exchange:
            step()


def _retry_after(headers: Headers) -> int:
    """Only the form in seconds; the form with a date rests on two clocks."""
    with suppress(ValueError):
        return max(0, int(headers.getRawHeaders(b"retry-after", [b"0"])[0]))
    return 0
