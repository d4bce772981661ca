"""Runs a command once, however often its request comes."""

from collections.abc import Callable

from twisted.internet.defer import Deferred, succeed

from scadagw.runtime.waiters import Waiters
from scadagw.tags.command import Result

REMEMBERED = 10_000


class Once:
    """Browsers and proxies repeat a request whose connection dies before its reply."""

    def __init__(self) -> None:
        self._results: dict[object, tuple[list[Result], Waiters]] = {}

    def run(self, key: object, send: Callable[[], Deferred[Result]]) -> Deferred[Result]:
        is_new = key not in self._results
        results, waiters = self._results.setdefault(key, ([], Waiters()))
        if len(self._results) > REMEMBERED:
            del self._results[next(iter(self._results))]
        if is_new:
            send().addCallback(results.append).addCallback(lambda _: waiters.release())
        return (succeed(None) if results else waiters.add()).addCallback(lambda _: results[0])
