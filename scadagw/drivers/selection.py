"""Select-before-operate, for every driver that serves commands."""

from enum import Enum, auto

from twisted.internet.interfaces import IReactorTime


class Verdict(Enum):
    SELECTED = auto()
    NOT_SELECTED = auto()
    EXPIRED = auto()


class Selection:
    """Holds one selection. A new one replaces it, and any attempt to use it spends it."""

    def __init__(self, clock: IReactorTime, timeout: float) -> None:
        self._clock = clock
        self._timeout = timeout
        self._selected: object = None
        self._expiry = 0.0

    @property
    def is_held(self) -> bool:
        """Whether one has been made and not yet spent, even if it has expired."""
        return self._selected is not None

    def select(self, what: object) -> None:
        self._selected, self._expiry = what, self._clock.seconds() + self._timeout

    def clear(self) -> None:
        self._selected = None

    def spend(self, what: object) -> Verdict:
        selected, self._selected = self._selected, None
        if selected is None or selected != what:
            return Verdict.NOT_SELECTED
        return Verdict.SELECTED if self._clock.seconds() <= self._expiry else Verdict.EXPIRED
