"""Long replies, written only as fast as the client takes them."""

import json
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IPushProducer, IReactorTime
from twisted.internet.task import deferLater
from zope.interface import implementer

from scadagw.runtime.clock import Timer
from scadagw.runtime.waiters import Waiters

T = TypeVar("T")

STALL_TIME = 30
GATHERING_TIME = 0.05
PING_PERIOD = 2


@implementer(IPushProducer)
class Outlet:
    """A client that takes nothing for STALL_TIME is cut off, which cancels its handler."""

    def __init__(self, request: Any, clock: IReactorTime) -> None:
        self._request = request
        self._clock = clock
        self._is_paused = False
        self._resumed = Waiters()
        self._stall = Timer(clock, lambda: request.transport.abortConnection())

    def __enter__(self) -> "Outlet":
        self._request.registerProducer(self, True)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stall.cancel()
        if self._request.channel:
            self._request.unregisterProducer()

    async def write(self, text: str) -> None:
        """It always gives the reactor a turn."""
        if not self._request.channel:
            raise CancelledError
        self._request.write(text.encode())
        await (self._resumed.add() if self._is_paused else deferLater(self._clock, 0))

    def pauseProducing(self) -> None:
        self._is_paused = True
        self._stall.ensure(STALL_TIME)

    def resumeProducing(self) -> None:
        self._is_paused = False
        self._stall.cancel()
        self._resumed.release()

    def stopProducing(self) -> None:
        """The handler is cancelled when the connection has gone."""


class EventStream(Generic[T]):
    """Server-sent events. At most `room` items wait; the oldest make way, and a `lost` event counts them."""

    def __init__(self, clock: IReactorTime, room: int, per_event: int) -> None:
        self._clock = clock
        self._per_event = per_event
        self._room = room
        self._waiting: deque[T] = deque(maxlen=room)
        self._lost = 0
        self._is_ended = False
        self._news = Waiters()

    def add(self, items: list[T]) -> None:
        if items:
            self._lost += max(0, len(self._waiting) + len(items) - self._room)
            self._waiting.extend(items)
            self._news.release()

    def end(self) -> None:
        self._is_ended = True
        self._news.release()

    async def serve(
        self, request: Any, start: object, name: str, show: Callable[[Iterable[T]], object]
    ) -> None:
        request.setHeader("content-type", "text/event-stream")
        with Outlet(request, self._clock) as outlet:
            await outlet.write(_event("start", start))
            while not self._is_ended:
                if not self._waiting:
                    await self._news_or_ping()
                await deferLater(self._clock, GATHERING_TIME)
                lost, self._lost = self._lost, 0
                items = [self._waiting.popleft() for _ in range(min(self._per_event, len(self._waiting)))]
                text = _event("lost", {"count": lost}) if lost else ""
                await outlet.write(text + (_event(name, show(items)) if items else ": ping\n\n"))
            await outlet.write(_event("end", {"reason": "the site has changed; ask again"}))

    def _news_or_ping(self) -> Deferred[None]:
        ping = Timer(self._clock, self._news.release)
        ping.start(PING_PERIOD)

        def done(outcome: Any) -> Any:
            ping.cancel()
            return outcome

        return self._news.add().addBoth(done)


def _event(name: str, data: object) -> str:
    return f"event: {name}\ndata: {json.dumps(data)}\n\n"
