"""Commands and times, between the gateway's terms and DNP3's."""

from datetime import UTC
from zoneinfo import ZoneInfo

from scadagw.drivers.dnp3.wire import controls
from scadagw.drivers.dnp3.wire.controls import ControlStatus, DeviceStatus, RelayCommand
from scadagw.runtime.clock import LATEST_TIME, from_datetime, to_datetime
from scadagw.tags.command import DEFAULT_PULSE, Cause, CommandKind, NotSent, Pulse, Result, Status

_DAY = 86_400_000
_MAX_MILLISECONDS = 2**32 - 1

_STATUS_OF_CAUSE: dict[Cause | None, ControlStatus] = {
    Cause.READ_ONLY: ControlStatus.NOT_SUPPORTED,
    Cause.UNSUPPORTED: ControlStatus.NOT_SUPPORTED,
    Cause.OUT_OF_LIMITS: ControlStatus.OUT_OF_RANGE,
    Cause.BUSY: ControlStatus.ALREADY_ACTIVE,
    Cause.NOT_SELECTED: ControlStatus.NO_SELECT,
}


def status_of(result: Result) -> int:
    if result.status is Status.SUCCESS:
        return ControlStatus.SUCCESS
    if isinstance(result.native, DeviceStatus):
        return result.native.code
    return _STATUS_OF_CAUSE.get(result.cause, ControlStatus.HARDWARE_ERROR)


def meaning_of(relay: RelayCommand) -> tuple[CommandKind, bool, Pulse | None]:
    """Raises NotSent for a code that names no single operation."""
    operation, coil = relay.code & controls.OPERATION, relay.code & (controls.TRIP | controls.CLOSE)
    if (
        relay.code & (controls.QUEUE | controls.CLEAR)
        or coil == controls.TRIP | controls.CLOSE
        or operation > controls.LATCH_OFF
        or not (operation or coil)
        or not relay.count
    ):
        raise NotSent(
            Cause.UNSUPPORTED, f"control code {relay.code:02x}, {relay.count} times, is not supported"
        )
    on, off = relay.on_ms / 1000, relay.off_ms / 1000
    pulses = {controls.PULSE_ON: Pulse(on, off, relay.count), controls.PULSE_OFF: Pulse(off, on, relay.count)}
    pulse = pulses.get(operation)
    if coil:
        return (
            CommandKind.CLOSE if coil == controls.CLOSE else CommandKind.TRIP,
            coil == controls.CLOSE,
            pulse,
        )
    return (
        CommandKind.PULSE if pulse else CommandKind.SET,
        operation in (controls.PULSE_ON, controls.LATCH_ON),
        pulse,
    )


def relay_command(kind: CommandKind, on: bool, pulse: Pulse | None) -> RelayCommand:
    if kind is CommandKind.SET:
        return RelayCommand(controls.LATCH_ON if on else controls.LATCH_OFF)
    pulse = pulse or Pulse(0)
    active, rest = round((pulse.on or DEFAULT_PULSE) * 1000), round(pulse.off * 1000)
    if max(active, rest) > _MAX_MILLISECONDS or not 1 <= pulse.count <= 255:
        raise NotSent(Cause.OUT_OF_LIMITS, "the pulse does not fit a DNP3 relay command")
    if kind is CommandKind.PULSE and not on:
        return RelayCommand(controls.PULSE_OFF, pulse.count, rest, active)
    coil = {CommandKind.TRIP: controls.TRIP, CommandKind.CLOSE: controls.CLOSE}.get(kind, 0)
    return RelayCommand(controls.PULSE_ON | coil, pulse.count, active, rest)


def to_zone(time: int, zone: ZoneInfo | None) -> int:
    """DNP3 times are UTC, but some systems count from 1970 in local time."""
    if zone is None or not _DAY <= time <= LATEST_TIME - _DAY:
        return time
    return from_datetime(to_datetime(time).astimezone(zone).replace(tzinfo=UTC))


def from_zone(time: int, zone: ZoneInfo | None, now: int) -> int:
    """Of the two moments that an autumn hour can mean, this takes the one nearer to `now`."""
    if zone is None or not _DAY <= time <= LATEST_TIME - _DAY:
        return time
    readings = (from_datetime(to_datetime(time).replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
    return min(readings, key=lambda reading: abs(reading - now))
