"""Keeps a plugin's faults to itself."""

import traceback
from collections.abc import Awaitable, Callable
from functools import partial

from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from scadagw.runtime.throttle import Throttle, printable
from scadagw.site.logic.plugin import Action
from scadagw.tags.command import Veto


def _say(write: Callable[..., None], text: str) -> None:
    write("{text}", text=printable(text))


class Faults:
    def __init__(self, name: str, clock: IReactorTime) -> None:
        self.name = name
        self.count = 0
        self.running: set[Deferred[None]] = set()
        log = Logger(namespace=name)
        # Apart, so that a timer which keeps failing cannot hide why a command was refused.
        self._report, self._report_of_command, self._mention = (
            Throttle(clock, partial(_say, write)) for write in (log.error, log.error, log.warn)
        )

    def report(self, doing: str, error: BaseException, *, of_command: bool = False) -> None:
        self.count += 1
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename.endswith(self.name)] or frames
        where = f" ({own[-1].filename}:{own[-1].lineno})" if own else ""
        report = self._report_of_command if of_command else self._report
        report(f"{doing} failed: {type(error).__name__}: {error}{where}")

    def run(self, doing: str, act: Action, *arguments: object) -> Deferred[None]:
        """Call a function, which may be async. One that needs a value which is not good just ends there."""

        async def contained() -> None:
            try:
                if isinstance(outcome := act(*arguments), Awaitable):
                    await outcome
            except Veto as veto:
                self._mention(f"{doing} ended early: {veto.result.reason}")
            except CancelledError:
                self.count += 1
                self._report(f"{doing} was cut short by a reload, a change of role or the stop")
            except GeneratorExit:
                raise
            except BaseException as error:
                self.report(doing, error)

        self.running.add(action := Deferred.fromCoroutine(contained()))
        return action.addBoth(lambda _: self.running.remove(action))
