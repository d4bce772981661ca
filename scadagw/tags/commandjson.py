"""Commands and their results in JSON. The readers raise only BadValue."""

from collections.abc import Mapping

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.tags.command import Cause, Command, CommandKind, Pulse, Result, Status
from scadagw.tags.samplejson import optional

MAX_REASON = 500

_kind = readers.member(CommandKind)
_count = readers.integer(0, 255)
_status = readers.member(Status)
_CAUSES = {cause.value: cause for cause in Cause}


def read_command(given: Mapping[str, object], origin: str, deadline: float) -> Command:
    pulse = _read_pulse(given)
    kind = optional(given, "kind", _kind.read) or (CommandKind.PULSE if pulse else CommandKind.SET)
    if kind is CommandKind.SET and pulse:
        raise BadValue("a command of kind set has no pulse", 'remove "pulse", or "kind"')
    value = given.get("value", None if kind is CommandKind.SET else kind is not CommandKind.TRIP)
    if not isinstance(value, (int, float, str)):
        raise BadValue("the command has no usable value", 'give "value" as a boolean, a number or text')
    return Command(value=value, kind=kind, pulse=pulse, origin=origin, deadline=deadline)


def command_json(command: Command) -> dict[str, object]:
    fields: dict[str, object] = {"value": command.value, "kind": command.kind.value}
    if (pulse := command.pulse) and command.kind is not CommandKind.SET:
        fields["pulse"] = readers.delay.show(pulse.on)
        if pulse != Pulse(pulse.on):
            fields |= {"pulse_off": readers.delay.show(pulse.off), "pulse_count": pulse.count}
    return fields


def read_result(given: Mapping[str, object]) -> Result:
    status = _status.read(given.get("status"))
    if status is Status.SUCCESS:
        return Result(status)
    cause = _CAUSES.get(str(given.get("cause")), Cause.DEVICE)
    return Result(status, cause, str(given.get("reason", ""))[:MAX_REASON])


def result_json(result: Result) -> dict[str, str]:
    fields = {key: text[:MAX_REASON] for key, text in result.as_json().items()}
    return fields | ({"cause": result.cause.value} if result.cause else {})


def _read_pulse(given: Mapping[str, object]) -> Pulse | None:
    on = optional(given, "pulse", readers.delay.read)
    off = optional(given, "pulse_off", readers.delay.read)
    count = optional(given, "pulse_count", _count.read)
    if on is None and off is None and count is None:
        return None
    return Pulse(on or 0, off or 0, 1 if count is None else count)
