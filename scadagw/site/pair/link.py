"""One authenticated connection between the two gateways."""

import secrets
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from twisted.internet.defer import CancelledError, Deferred, DeferredQueue, QueueOverflow
from twisted.internet.defer import TimeoutError as TimedOut
from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure

from scadagw.channel.connection import ChannelProtocol
from scadagw.journal.database import JournalError
from scadagw.runtime.clock import Timer
from scadagw.site.pair.settings import PairSettings
from scadagw.site.pair.wire import NONCE_SIZE, Message, PairError, Sealer

T = TypeVar("T")

BEATS_PER_TIMEOUT = 4

_log = Logger(namespace="pair")


class PairLink(ChannelProtocol):
    """Runs `converse` once the keys are agreed. When either it or the connection ends, so does the other.

    An empty message is a heartbeat. Otherwise the two ends take turns.
    """

    def __init__(
        self,
        settings: PairSettings,
        clock: IReactorTime,
        converse: Callable[["PairLink"], Coroutine[Any, Any, None]],
        *,
        is_caller: bool,
    ) -> None:
        self.on_heartbeat: Callable[[], None] = lambda: None
        self._sealer = Sealer(
            settings.secret.value.encode(), secrets.token_bytes(NONCE_SIZE), is_caller=is_caller
        )
        self._clock = clock
        self._timeout = settings.timeout
        self._converse = converse
        self._conversation: Deferred[None] | None = None
        self._inbox: DeferredQueue[Message] = DeferredQueue(size=2)
        self._heartbeat = Timer(clock, self._beat)

    def send(self, message: Message) -> None:
        self.connection.write(self._sealer.seal(message))

    def receive(self) -> Deferred[Message]:
        return self._inbox.get()

    def receive_in_time(self) -> Deferred[Message]:
        return self.in_time(self.receive())

    def in_time(self, step: Deferred[T]) -> Deferred[T]:
        return step.addTimeout(self._timeout, self._clock)

    def connectionMade(self) -> None:
        self.connection.write(self._sealer.greeting)

    def dataReceived(self, data: bytes) -> None:
        try:
            self._sealer.feed(data)
            if self._sealer.is_keyed and self._conversation is None:
                self._beat()
                self._conversation = Deferred.fromCoroutine(self._converse(self)).addErrback(self._failed)
            for message in self._sealer.messages():
                if message and self.connection.is_open:
                    self._inbox.put(message)
                elif self.connection.is_open:
                    self.on_heartbeat()
        except (PairError, QueueOverflow) as error:
            self.connection.drop(str(error) or "it speaks out of turn")

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._heartbeat.cancel()
        if self._conversation:
            self._conversation.cancel()

    def _beat(self) -> None:
        self._heartbeat.start(self._timeout / BEATS_PER_TIMEOUT)
        self.send({})

    def _failed(self, failure: Failure) -> None:
        if not failure.check(CancelledError, TimedOut, PairError, JournalError):
            _log.failure("the pair's link failed", failure)
        self.connection.drop(
            "it did not answer in time" if failure.check(TimedOut) else failure.getErrorMessage()
        )
