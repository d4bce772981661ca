"""Shares a PPI line with other masters, by PROFIBUS token passing."""

from collections import deque
from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime

from scadagw.drivers.s7.wire import fdl
from scadagw.drivers.s7.wire.fdl import Frame, Telegram, Token
from scadagw.runtime.clock import Timer

GAP_FACTOR = 10  # token rounds between two searches for new masters
PASS_ATTEMPTS = 3
SLOTS_UNTIL_LOST = 6
_ADDRESSES = 128


class TokenRing:
    """`send` returns how long its frame will take to leave. `on_token` must be answered by `release`."""

    def __init__(
        self,
        clock: IReactorTime,
        own: int,
        highest: int,
        slot_time: float,
        send: Callable[[Frame], float],
        on_token: Callable[[], None],
    ) -> None:
        self.holds_token = False
        self._own = own
        self._highest = highest
        self._slot_time = slot_time
        self._send = send
        self._on_token = on_token
        self._masters: set[int] = set()
        self._round: list[int] = []
        self._last_round: list[int] = []
        self._is_ready = self._is_in_ring = False
        self._offered_by: int | None = None
        self._gap: deque[int] = deque()
        self._rounds = 0
        self._asked: int | None = None
        self._passes = 0
        self._silence = Timer(clock, self._claim)
        self._slot = Timer(clock, self._slot_ended)

    def start(self) -> None:
        # The lowest address waits the least, so two masters never claim at once.
        self._silence.start((SLOTS_UNTIL_LOST + 2 * self._own) * self._slot_time)

    def stop(self) -> None:
        self._silence.cancel()
        self._slot.cancel()

    def line_active(self) -> None:
        """Another station is sending, which after our pass shows that the token has been taken."""
        if self._passes and self._masters:
            self._listen()
        elif not self.holds_token and not self._passes:
            self.start()

    def release(self) -> None:
        self._rounds += 1
        if not self._gap and self._rounds >= GAP_FACTOR:
            self._list_gap()
        if self._gap:
            self._asked = self._gap.popleft()
            self._slot.start(
                self._send(Telegram(self._asked, self._own, fdl.STATUS_REQUEST)) + self._slot_time
            )
        else:
            self._pass()

    def frame_received(self, frame: Frame) -> None:
        if self._passes:
            self._listen()
        if isinstance(frame, Token):
            self._token_seen(frame)
        elif isinstance(frame, Telegram) and frame.to == self._own:
            if frame.function == fdl.STATUS_REQUEST:
                is_ready = self._is_ready and frame.source == self._neighbour(-1)
                state = fdl.IN_RING if self._is_in_ring else fdl.READY if is_ready else fdl.NOT_READY
                self._send(Telegram(frame.source, self._own, state))
            elif frame.source == self._asked:
                if frame.function & fdl.IN_RING in (fdl.READY, fdl.IN_RING):
                    self._masters.add(frame.source)
                    self._gap.clear()
                self._pass()

    def _token_seen(self, token: Token) -> None:
        if self.holds_token:
            self._listen()  # there are two tokens, so ours goes
        if token.to == self._own:
            is_expected = token.source in (self._neighbour(-1), self._offered_by)
            self._offered_by = token.source
            if self._is_ready and is_expected:
                self._masters = self._masters - set(_between(token.source, self._own)) | {token.source}
                self._take()
            return
        skipped = set(_between(token.source, token.to))
        self._masters = self._masters - skipped | {token.source, token.to}
        self._is_in_ring &= self._own not in skipped
        self._round.append(token.source)
        if token.to <= token.source or len(self._round) > _ADDRESSES:
            self._is_ready |= self._round == self._last_round
            self._last_round, self._round = self._round, []

    def _neighbour(self, direction: int) -> int:
        return min(self._masters, key=lambda at: (at - self._own) * direction % _ADDRESSES, default=self._own)

    def _list_gap(self) -> None:
        self._rounds = 0
        self._gap = deque(at for at in _between(self._own, self._neighbour(1)) if at <= self._highest)

    def _claim(self) -> None:
        self._masters.clear()
        self._is_ready = True
        self._list_gap()
        self._send(Token(self._own, self._own))
        self._pass()

    def _take(self) -> None:
        self.stop()
        self.holds_token = self._is_in_ring = True
        self._offered_by, self._passes = None, 0
        self._on_token()

    def _pass(self) -> None:
        self._asked, self.holds_token = None, False
        self._passes += 1
        successor = self._neighbour(1)
        sending = self._send(Token(successor, self._own))
        self._slot.start(sending + (0 if successor == self._own else self._slot_time))

    def _slot_ended(self) -> None:
        if self._asked is None and not self._masters:
            self._take()
            return
        if self._passes >= PASS_ATTEMPTS:
            self._masters.discard(self._neighbour(1))
            self._passes = 0
        self._pass()

    def _listen(self) -> None:
        self._slot.cancel()
        self._asked, self._passes, self.holds_token = None, 0, False
        self.start()


def _between(first: int, last: int) -> list[int]:
    """Upwards and round; all others, if the two are the same."""
    return [(first + step) % _ADDRESSES for step in range(1, (last - first - 1) % _ADDRESSES + 1)]
