"""What links that stay open on the standby bring in."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from scadagw.runtime.throttle import Throttle
from scadagw.tags.registry import TagRegistry
from scadagw.tags.sample import Flag
from scadagw.tags.tag import Change, Tag

MAX_SAMPLES = 100_000


class Overheard(TagRegistry):
    """Stands in for the registry, whose tags are the hot gateway's to set. Its subscribers hear nothing.

    While the hot one lives, it gets the same events by links of its own. Those that came after its last signs
    of life are kept, to be published if this gateway takes over.
    """

    _log = Logger(namespace="pair")

    def __init__(self, real: TagRegistry, clock: IReactorTime) -> None:
        super().__init__((), clock, now=real.now)
        self._real = real
        self._kept: deque[tuple[int, Callable[[], object]]] = deque()
        self._samples = self._older = 0
        self._warn = Throttle(clock, lambda text: self._log.warn("{text}", text=text), burst=1)

    def publish(self, samples: Iterable[Change], *, are_events: bool = False) -> Deferred[None]:
        changes = list(samples)
        if are_events:
            self._keep(len(changes), partial(self._real.publish, changes, are_events=True))
        return succeed(None)

    def mark(self, tags: Iterable[Tag], flag: Flag) -> None:
        if self._kept:
            self._keep(1, partial(self._real.mark, list(tags), flag))

    def hot_is_alive(self) -> None:
        """It has had a heartbeat's time to take in what came before the last one."""
        while self._older:
            self._forget_oldest()
        self._older = len(self._kept)

    def replay(self) -> None:
        while self._kept:
            self._forget_oldest()()

    def _keep(self, samples: int, replay: Callable[[], object]) -> None:
        self._kept.append((samples, replay))
        self._samples += samples
        while self._samples > MAX_SAMPLES:
            self._warn(
                "no gateway is hot, and the standby is dropping the oldest events that it has overheard"
            )
            self._forget_oldest()

    def _forget_oldest(self) -> Callable[[], object]:
        samples, replay = self._kept.popleft()
        self._samples -= samples
        self._older = max(0, self._older - 1)
        return replay
