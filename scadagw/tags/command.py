"""A command, and what became of it."""

from enum import StrEnum
from uuid import uuid4

from attrs import field, frozen

from scadagw.tags.sample import Value


class CommandKind(StrEnum):
    SET = "set"
    PULSE = "pulse"
    TRIP = "trip"
    CLOSE = "close"


COMMAND_TIMEOUT = 10  # for origins that have no setting of their own
DEFAULT_PULSE = 0.5
MAX_PULSE = 3600


@frozen
class Pulse:
    """In seconds. `on` is how long the commanded value holds; 0 leaves that to the address or the device."""

    on: float
    off: float = 0
    count: int = 1


@frozen(kw_only=True)
class Command:
    """`deadline` is a reading of the reactor's clock, after which nothing is sent.

    `native` is the command as its protocol spelt it, for a driver of the same protocol to pass on intact.
    """

    value: Value
    origin: str
    deadline: float
    kind: CommandKind = CommandKind.SET
    pulse: Pulse | None = None
    id: str = field(factory=lambda: uuid4().hex)
    native: object = None


class Status(StrEnum):
    SUCCESS = "success"
    REFUSED = "refused"
    NOT_SENT = "not_sent"
    UNKNOWN = "unknown"


class Cause(StrEnum):
    """Why a command failed, in terms that each protocol can translate."""

    READ_ONLY = "read_only"
    OFFLINE = "offline"
    OUT_OF_LIMITS = "out_of_limits"
    TOO_LATE = "too_late"
    BUSY = "busy"
    UNSUPPORTED = "unsupported"
    NOT_SELECTED = "not_selected"
    VETOED = "vetoed"
    NO_ANSWER = "no_answer"
    DEVICE = "device"


@frozen
class Result:
    """`native` is the device's own status code, for a driver of the same protocol to pass back intact."""

    status: Status
    cause: Cause | None = None
    reason: str = ""
    native: object = None

    def as_json(self) -> dict[str, str]:
        return {"status": self.status.value} | ({"reason": self.reason} if self.reason else {})


SUCCESS = Result(Status.SUCCESS)


def refused(reason: str, native: object = None) -> Result:
    return Result(Status.REFUSED, Cause.DEVICE, reason, native)


def unknown(reason: str) -> Result:
    return Result(Status.UNKNOWN, Cause.NO_ANSWER, reason)


class NotSent(Exception):
    """Raised by a check that a command fails before anything is sent."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.result = Result(Status.NOT_SENT, cause, reason)


class Veto(NotSent):
    """Raised by a site plugin to refuse a command."""

    def __init__(self, reason: str) -> None:
        super().__init__(Cause.VETOED, str(reason))


TOO_LATE = NotSent(Cause.TOO_LATE, "the deadline passed before it could be sent").result
