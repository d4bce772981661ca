"""SELECT, OPERATE and DIRECT_OPERATE: from a request's objects to commands, and back to statuses."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from attrs import evolve, frozen

from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import PointAddress
from scadagw.drivers.dnp3.conversion import meaning_of, status_of
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.outstation.settings import Association
from scadagw.drivers.dnp3.wire.application import IIN, SEQUENCE, Dnp3Error, Fragment, Function, Header
from scadagw.drivers.dnp3.wire.controls import (
    LATCH_OFF,
    LATCH_ON,
    AnalogCommand,
    ControlStatus,
    DeviceStatus,
    RelayCommand,
)
from scadagw.drivers.dnp3.wire.objects import ANALOG_COMMAND, RELAY_COMMAND, VARIATIONS
from scadagw.drivers.routing import COILS, as_served
from scadagw.drivers.selection import Selection, Verdict
from scadagw.tags.binding import Binding, Use
from scadagw.tags.command import SUCCESS, Cause, Command, CommandKind, NotSent, Result, Status
from scadagw.tags.scaling import as_typed
from scadagw.tags.tag import Tag

_PATTERN, _PATTERN_MASK = 2, 3
_NON_PARTICIPATING = 126


def _refusal(status: int, cause: Cause, reason: str) -> Result:
    return Result(Status.NOT_SENT, cause, reason, DeviceStatus(status))


_TOO_MANY = _refusal(
    ControlStatus.TOO_MANY_OPERATIONS, Cause.UNSUPPORTED, "the request has too many controls"
)
_DENIED = _refusal(ControlStatus.NOT_SUPPORTED, Cause.READ_ONLY, 'the driver has commands = "deny"')
_NOT_SELECTED = {
    Verdict.NOT_SELECTED: _refusal(ControlStatus.NO_SELECT, Cause.NOT_SELECTED, "it was not selected"),
    Verdict.EXPIRED: _refusal(ControlStatus.TIMEOUT, Cause.NOT_SELECTED, "its selection had expired"),
}


@frozen
class Control:
    """`status_at` is the position of its status octet among the request's objects."""

    kind: Kind
    index: int
    native: RelayCommand | AnalogCommand
    value: float
    status_at: int | None
    status: int = 0  # as the request has it


def parse_controls(headers: Sequence[Header], *, in_write: bool = False) -> list[Control]:
    controls: list[Control] = []
    remaining = iter(headers)
    for header in remaining:
        if (header.group, header.variation) == (RELAY_COMMAND, _PATTERN) and not in_write:
            controls += _pattern(header, next(remaining, None))
        else:
            controls += _plain(header, in_write)
    if not controls:
        raise Dnp3Error("the request has no controls")
    return controls


def _plain(header: Header, in_write: bool) -> Iterator[Control]:
    variation = VARIATIONS.get((header.group, header.variation))
    for position, (index, octets) in enumerate(zip(header.indexes or (), header.objects, strict=True)):
        if variation and header.group == kinds.BO.static_group and in_write:
            code = LATCH_ON if variation.decode(octets).value else LATCH_OFF
            yield Control(kinds.BO, index, RelayCommand(code), 0, None)
        elif variation and header.group == ANALOG_COMMAND:
            value = variation.layout.unpack(octets)[0]
            value = as_typed(value) if variation.code == "f" else value
            yield Control(
                kinds.AO, index, AnalogCommand(header.variation), value, header.ends[position] - 1, octets[-1]
            )
        elif (header.group, header.variation) == (RELAY_COMMAND, 1) and not in_write:
            yield Control(
                kinds.BO, index, RelayCommand.decode(octets), 0, header.ends[position] - 1, octets[-1]
            )
        else:
            raise Dnp3Error(
                f"group {header.group} variation {header.variation} is not a control", IIN.NO_OBJECT
            )


def _pattern(block: Header, mask: Header | None) -> Iterator[Control]:
    if (
        len(block.objects) != 1
        or mask is None
        or (mask.group, mask.variation) != (RELAY_COMMAND, _PATTERN_MASK)
    ):
        raise Dnp3Error("a pattern is one block, followed by a mask")
    for index, bit in zip(mask.indexes or (), mask.objects, strict=True):
        if bit[0]:
            yield Control(
                kinds.BO,
                index,
                RelayCommand.decode(block.objects[0]),
                0,
                block.ends[0] - 1,
                block.objects[0][-1],
            )


def takes_commands(binding: Binding[Any]) -> bool:
    address = binding.address
    return isinstance(address, PointAddress) and address.kind in kinds.OUTPUTS and binding.carries_commands


class Controls:
    def __init__(
        self, context: DriverContext[Any, Any], association: Association, bindings: Iterable[Binding[Any]]
    ) -> None:
        self.selection = Selection(context.clock, association.settings.select_timeout)
        self._settings = association.settings
        self._clock = context.clock
        self._commands = context.registry.commands
        self._outputs: dict[tuple[Kind, int], dict[Use | None, Binding[Any]]] = {}
        # Read-only outputs first, so that they are known by name but give way to any that take commands.
        for binding in sorted(bindings, key=takes_commands):
            address = binding.address
            if isinstance(address, PointAddress) and address.kind in kinds.OUTPUTS:
                use = binding.use if binding.use in COILS else None
                self._outputs.setdefault((address.kind, address.index), {})[use] = binding

    def select(self, request: Fragment, controls: Sequence[Control], origin: str) -> list[int]:
        refusal, deadline = self._refusal(controls), self._deadline()
        results = [self._vet(control, refusal, origin, deadline)[0] for control in controls]
        if not any(results):
            self.selection.select(((request.sequence + 1) & SEQUENCE, request.objects))
        return [status_of(result or SUCCESS) for result in results]

    async def operate(self, request: Fragment, controls: Sequence[Control], origin: str) -> list[int]:
        """In the request's order, each after the one before has its result."""
        refusal, deadline = self._refusal(controls), self._deadline()
        if request.function == Function.OPERATE:
            verdict = self.selection.spend((request.sequence, request.objects))
            refusal = refusal or _NOT_SELECTED.get(verdict)
        statuses = []
        for control in controls:
            result, target = self._vet(control, refusal, origin, deadline)
            if target:
                sending = self._commands.send(*target)
                result = None if self._settings.commands == "accept" else await sending
            statuses.append(status_of(result or SUCCESS))
        return statuses

    def _deadline(self) -> float:
        return float(self._clock.seconds()) + self._settings.command_timeout

    def _refusal(self, controls: Sequence[Control]) -> Result | None:
        if self._settings.commands == "deny":
            return _DENIED
        return _TOO_MANY if len(controls) > self._settings.max_controls else None

    def _vet(
        self, control: Control, refusal: Result | None, origin: str, deadline: float
    ) -> tuple[Result | None, tuple[Tag, Command] | None]:
        """The refusal to answer with, if any, and the command to send, if any. Refusals are logged."""
        command = Command(value=control.value, origin=origin, deadline=deadline, native=control.native)
        name = f"{control.kind.name} {control.index}"
        if control.status:
            code = _NON_PARTICIPATING if control.status == _NON_PARTICIPATING else ControlStatus.FORMAT_ERROR
            refusal = _refusal(code, Cause.UNSUPPORTED, f"the request itself has the status {control.status}")
        try:
            if isinstance(control.native, RelayCommand):
                kind, on, pulse = meaning_of(control.native)
                command = evolve(command, kind=kind, value=on, pulse=pulse)
            binding = self._find(control, command)
            name = binding.tag.name
            command = as_served(binding, self._aimed(binding, control, command))
        except NotSent as not_sent:
            refusal = refusal or not_sent.result
        if refusal is None:
            refusal = self._commands.check(binding.tag, command)
            if refusal is None:
                return None, (binding.tag, command)
            if self._settings.commands == "accept":
                self._commands.log(name, command, refusal)
                return None, None
        self._commands.log(name, command, refusal)
        return refusal, None

    def _aimed(self, binding: Binding[Any], control: Control, command: Command) -> Command:
        """On an output with both coils, latching on closes and latching off trips."""
        has_both = all(use in self._outputs[control.kind, control.index] for use in COILS)
        return evolve(command, kind=CommandKind(str(binding.use))) if has_both else command

    def _find(self, control: Control, command: Command) -> Binding[Any]:
        uses = self._outputs.get((control.kind, control.index))
        if uses is None:
            raise NotSent(Cause.UNSUPPORTED, "there is no such output")
        coils = [use for use in COILS if use in uses]
        if len(coils) < 2:
            return uses[coils[0] if coils else None]
        if command.kind is CommandKind.PULSE:
            raise NotSent(Cause.UNSUPPORTED, "the output has two coils, and the pulse names neither")
        return uses[Use.CLOSE if command.value else Use.TRIP]


def echo(request: Fragment, controls: Sequence[Control], statuses: Sequence[int]) -> bytes:
    """The request's objects with their statuses. A pattern has one: that of its first failure."""
    objects = bytearray(request.objects)
    by_position: dict[int, int] = {}
    for control, status in zip(controls, statuses, strict=True):
        if control.status_at is not None:
            by_position[control.status_at] = by_position.get(control.status_at) or status
    for position, status in by_position.items():
        objects[position] = status
    return bytes(objects)
