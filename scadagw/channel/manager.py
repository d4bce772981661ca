"""The connection manager: when to open a channel, to which address, and when to stop trying."""

from collections import deque
from collections.abc import Callable
from enum import Enum, StrEnum, auto
from typing import Protocol

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.python.failure import Failure

from scadagw.channel.events import EventLog, plain_words
from scadagw.channel.settings import ChannelSettings
from scadagw.runtime.clock import Timer
from scadagw.runtime.waiters import Waiters


class State(StrEnum):
    OFFLINE = "offline"
    IDLE = "idle"  # online, and waiting to be told to connect
    OPENING = "opening"
    OPEN = "open"
    CLOSING = "closing"
    WAITING = "waiting"


class Input(Enum):
    ORDERED = auto()  # the operator wants something else
    OPENED = auto()
    FAILED = auto()
    CLOSED = auto()
    DUE = auto()


class Managed(Protocol):
    settings: ChannelSettings
    events: EventLog

    def open_medium(self, address_index: int) -> Deferred[None]: ...

    def close_medium(self) -> Deferred[None]: ...

    def state_changed(self) -> None: ...


class ConnectionManager:
    def __init__(self, channel: Managed, clock: IReactorTime) -> None:
        self.state = State.OFFLINE
        self.online = False
        self.wanted = False
        self.address_index = 0
        self._channel = channel
        self._clock = clock
        self._opening: Deferred[None] | None = None
        self._timer = Timer(clock, lambda: self._feed(Input.DUE))
        self._offline = Waiters()
        self._inputs: deque[Input] = deque()
        self._delay = 0.0
        self._tried = 0  # addresses that have failed in this attempt
        self.failed_attempts = 0
        self._last_prompt_retry = float("-inf")

    def go_online(self) -> None:
        if not self.online:
            self.online, self.wanted = True, self._is_automatic
            self._order()

    def go_offline(self) -> Deferred[None]:
        self.online = self.wanted = False
        self._order()
        return succeed(None) if self.state is State.OFFLINE else self._offline.add()

    def connect(self) -> None:
        if self.online and self.state not in (State.OPENING, State.OPEN):
            self.wanted = True
            self._order()

    def disconnect(self) -> None:
        """An automatic channel reopens at once."""
        self.wanted = self.online and self._is_automatic
        self._order()

    def reopen(self) -> None:
        self.wanted = self.online
        self._order()

    def select(self, address_index: int) -> None:
        if address_index != self.address_index:
            self.address_index = address_index
            self._order()

    def lost(self, reason: str, *, was_healthy: bool) -> None:
        """A connection that never proved healthy counts as a failed attempt on its address."""
        if self.state not in (State.OPENING, State.OPEN):
            return
        self._channel.events.error(reason)
        addresses = len(self._channel.settings.connect) or 1
        if was_healthy:
            self._tried = self.failed_attempts = 0
        else:
            self._tried += 1
            self.address_index = (self.address_index + 1) % addresses
        if 0 < self._tried < addresses:
            self._delay = 0
        else:
            self._plan_retry()
        self._feed(Input.FAILED)

    @property
    def _is_automatic(self) -> bool:
        settings = self._channel.settings
        return settings.mode == "automatic" or bool(settings.modem and settings.modem.answer)

    def _plan_retry(self) -> None:
        settings, now = self._channel.settings, self._clock.seconds()
        self._tried = 0
        if not self._is_automatic:
            self.wanted = False
        elif settings.give_up_after is not None and self.failed_attempts >= settings.give_up_after:
            self._channel.events.error(f"gave up after {self.failed_attempts} retries; now offline")
            self.online = self.wanted = False
        # At most one prompt retry a period, or a peer that answers and then drops would make a busy loop.
        elif self.failed_attempts == 0 and now - self._last_prompt_retry >= settings.retry:
            self._delay, self._last_prompt_retry = 0, now
        else:
            self._delay = settings.retry
        self.failed_attempts += 1

    def _order(self) -> None:
        self._delay = self._tried = self.failed_attempts = 0
        self._feed(Input.ORDERED)

    # The machine. A pair that is not in the table is late news from a state already left.

    def _feed(self, event: Input) -> None:
        """Inputs that a transition itself causes wait until it is complete."""
        self._inputs.append(event)
        if len(self._inputs) > 1:
            return
        while self._inputs:
            try:
                if action := _TRANSITIONS.get((self.state, self._inputs[0])):
                    action(self)
            finally:
                self._inputs.popleft()

    def _enter(self, state: State) -> None:
        self.state = state
        self._channel.state_changed()

    def _decide(self) -> None:
        self._timer.cancel()
        if not self.online:
            self._enter(State.OFFLINE)
            self._offline.release()
        elif not self.wanted:
            self._enter(State.IDLE)
        elif self._delay:
            self._timer.start(self._delay)
            self._delay = 0
            self._enter(State.WAITING)
        else:
            self._enter(State.OPENING)
            self._opening = self._channel.open_medium(self.address_index)
            self._opening.addCallbacks(lambda _: self._feed(Input.OPENED), self._not_opened)

    def _not_opened(self, failure: Failure) -> None:
        addresses = self._channel.settings.connect
        where = f"cannot reach {addresses[self.address_index]}: " if addresses else ""
        self.lost(where + plain_words(failure), was_healthy=False)

    def _close(self) -> None:
        self._enter(State.CLOSING)
        opening, self._opening = self._opening, None
        if opening is not None:
            opening.cancel()
        self._channel.close_medium().addCallback(lambda _: self._feed(Input.CLOSED))


_TRANSITIONS: dict[tuple[State, Input], Callable[[ConnectionManager], None]] = {
    (State.OFFLINE, Input.ORDERED): ConnectionManager._decide,
    (State.IDLE, Input.ORDERED): ConnectionManager._decide,
    (State.OPENING, Input.OPENED): lambda manager: manager._enter(State.OPEN),
    (State.OPENING, Input.FAILED): ConnectionManager._close,
    (State.OPENING, Input.ORDERED): ConnectionManager._close,
    (State.OPEN, Input.FAILED): ConnectionManager._close,
    (State.OPEN, Input.ORDERED): ConnectionManager._close,
    (State.CLOSING, Input.CLOSED): ConnectionManager._decide,
    (State.WAITING, Input.DUE): ConnectionManager._decide,
    (State.WAITING, Input.ORDERED): ConnectionManager._decide,
}
