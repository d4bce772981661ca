"""What has lately happened on a channel, for the log and for whoever asks."""

from collections import deque
from collections.abc import Callable
from itertools import takewhile

from attrs import frozen
from OpenSSL import SSL
from twisted.internet import defer, error
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger, LogLevel
from twisted.python.failure import Failure

from scadagw.channel.address import Peer
from scadagw.runtime.clock import iso_time
from scadagw.runtime.throttle import Throttle, printable

KEPT = 100


class ChannelError(Exception):
    """A failure whose message is already in plain words."""


def plain_words(failure: Failure) -> str:
    cause = failure.value
    if isinstance(cause, SSL.Error):
        details = cause.args[0] if cause.args and isinstance(cause.args[0], list) else []
        return f"TLS failed: {', '.join(str(detail[-1]) for detail in details) or cause}"
    if isinstance(cause, error.CannotListenError):
        reason = getattr(cause.socketError, "strerror", None) or cause.socketError
        return f"cannot listen on {Peer(cause.interface, cause.port)}: {reason}"
    if isinstance(cause, error.ConnectionRefusedError):
        return "the connection was refused"
    if isinstance(cause, (error.TimeoutError, defer.TimeoutError)):
        return "no answer in time"
    if isinstance(cause, error.ConnectionDone):
        return "closed by the other end"
    if isinstance(cause, error.ConnectionLost):
        return "the connection was lost"
    return failure.getErrorMessage() or type(cause).__name__


@frozen
class ChannelEvent:
    time: int
    level: str
    message: str

    def as_json(self) -> dict[str, str]:
        return {"time": iso_time(self.time), "level": self.level, "message": self.message}


class EventLog:
    """Keeps the last 100 events. The process's log gets a few a minute of each level."""

    def __init__(self, name: str, clock: IReactorTime, now: Callable[[], int]) -> None:
        self.recent: deque[ChannelEvent] = deque(maxlen=KEPT)
        self.last_error: str | None = None
        self.errors = 0
        self._now = now
        self._logger = Logger(namespace=name)
        self._throttles = {level: self._throttle(clock, level) for level in ("info", "warn", "error")}

    def info(self, message: str) -> None:
        self._add("info", message)

    def warn(self, message: str) -> None:
        self._add("warn", message)

    def error(self, message: str) -> None:
        # A device that is down for a week says so once, not at every attempt.
        this_outage = takewhile(lambda event: event.level == "error", reversed(self.recent))
        if all(event.message != printable(message) for event in this_outage):
            self._add("error", message)
        self.last_error = printable(message)
        self.errors += 1

    def _add(self, level: str, message: str) -> None:
        message = printable(message)
        self.recent.append(ChannelEvent(self._now(), level, message))
        self._throttles[level](message)

    def _throttle(self, clock: IReactorTime, level: str) -> Throttle:
        log_level = LogLevel.levelWithName(level)
        return Throttle(clock, lambda text: self._logger.emit(log_level, "{text}", text=text), burst=10)
