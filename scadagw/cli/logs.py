"""The gateway's log: a line for each event, for people or as JSON."""

import atexit
import json
import queue
import sys
from collections.abc import Callable
from contextlib import suppress
from threading import Thread
from typing import Protocol

from twisted.logger import (
    FilteringLogObserver,
    ILogObserver,
    LogEvent,
    LogLevel,
    LogLevelFilterPredicate,
    formatEvent,
)
from zope.interface import implementer

from scadagw.runtime.clock import iso_time
from scadagw.runtime.throttle import printable

MAX_WAITING = 10_000
PARTING_TIME = 2


class Output(Protocol):
    def write(self, text: str, /) -> object: ...

    def flush(self) -> object: ...


def _fields(event: LogEvent) -> dict[str, str]:
    fields = {
        "time": iso_time(round(event["log_time"] * 1000)),
        "level": event["log_level"].name,
        "source": str(event.get("log_namespace", "")),
        "message": formatEvent(event),
    }
    failure = event.get("log_failure")
    return fields | ({"traceback": failure.getTraceback()} if failure else {})


def as_text(event: LogEvent) -> str:
    fields = _fields(event)
    lines = ["{time} {level:5} {source}: {message}".format(**fields)]
    lines += [f"    {line}" for line in fields.get("traceback", "").splitlines()]
    return "\n".join(map(printable, lines))


def as_json(event: LogEvent) -> str:
    return json.dumps(_fields(event))


FORMATS = {"text": as_text, "json": as_json}


@implementer(ILogObserver)
class _Writer:
    """On a thread, since a full pipe or a paused terminal must not stop the gateway."""

    def __init__(self, output: Output, show: Callable[[LogEvent], str]) -> None:
        self._output = output
        self._show = show
        self._lines: queue.Queue[str | None] = queue.Queue(MAX_WAITING)
        self._left_out = 0
        self._thread = Thread(target=self._write, name="log", daemon=True)
        self._thread.start()
        atexit.register(self._finish)

    def __call__(self, event: LogEvent) -> None:
        try:
            if self._left_out:
                gap = {"log_level": LogLevel.warn, "log_namespace": "log", "log_time": event["log_time"]}
                self._lines.put_nowait(
                    self._show(gap | {"log_format": f"{self._left_out} lines are missing"})
                )
                self._left_out = 0
            self._lines.put_nowait(self._show(event))
        except queue.Full:
            self._left_out += 1

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError, ValueError):  # there is nowhere left to say so
                self._output.write(line + "\n")
                self._output.flush()

    def _finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=PARTING_TIME)
        self._thread.join(PARTING_TIME)


def observer(output: Output, form: str = "text", level: str = "info") -> ILogObserver:
    levels = LogLevelFilterPredicate(least := LogLevel.levelWithName(level))
    for chatty in ("twisted", "log_legacy"):
        levels.setLogLevelForNamespace(chatty, max(least, LogLevel.warn))
    return FilteringLogObserver(_Writer(output, FORMATS[form]), [levels])


# For `twistd --logger`.


def text_log() -> ILogObserver:
    return observer(sys.stdout)


def json_log() -> ILogObserver:
    return observer(sys.stdout, "json")
