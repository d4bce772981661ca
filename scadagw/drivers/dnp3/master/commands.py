"""Commands to an outstation's outputs. Nothing here is ever sent twice."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from zope.interface import implementer

from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import PointAddress
from scadagw.drivers.dnp3.conversion import relay_command
from scadagw.drivers.dnp3.master.conversation import NoAnswer, Response
from scadagw.drivers.dnp3.master.line import OFFLINE, Line
from scadagw.drivers.dnp3.master.outstation import Outstation, Rejected
from scadagw.drivers.dnp3.wire.application import REJECTED, Function, Qualifier, encode_header
from scadagw.drivers.dnp3.wire.controls import AnalogCommand, DeviceStatus, RelayCommand
from scadagw.drivers.dnp3.wire.objects import ANALOG_COMMAND, RELAY_COMMAND, VARIATIONS
from scadagw.drivers.routing import CommandRoutes, as_switched, wire_number
from scadagw.interfaces import ICommandTarget
from scadagw.tags.binding import Binding
from scadagw.tags.command import (
    SUCCESS,
    TOO_LATE,
    Cause,
    Command,
    NotSent,
    Result,
    refused,
    unknown,
)
from scadagw.tags.scaling import UNSCALED
from scadagw.tags.tag import Tag, TagType


def is_output(binding: Binding[Any]) -> bool:
    address = binding.address
    return (
        isinstance(address, PointAddress)
        and address.kind in kinds.OUTPUTS
        and address.options.field == "value"
    )


@implementer(ICommandTarget)
class Commands:
    def __init__(
        self,
        context: DriverContext[Any, Any],
        line: Line,
        outstation_of: Callable[[Binding[Any]], Outstation],
    ) -> None:
        self.routes: CommandRoutes[PointAddress] = CommandRoutes(filter(is_output, context.bindings))
        self._clock = context.clock
        self._line = line
        self._outstation_of = outstation_of

    def check_command(self, tag: Tag, command: Command) -> None:
        binding = self.routes.route(tag, command)
        _encode(binding, command)
        if not self._outstation_of(binding).is_online:
            raise NotSent(Cause.OFFLINE, OFFLINE.reason)

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        binding = self.routes.route(tag, command)
        outstation, request = self._outstation_of(binding), _encode(binding, command)
        mode = binding.address.options.control or outstation.settings.control
        return self._line.order(
            outstation, command.deadline, lambda: self._operate(outstation, mode, request, command.deadline)
        )

    async def _operate(self, outstation: Outstation, mode: str, request: bytes, deadline: float) -> Result:
        conversation = outstation.conversation
        if mode == "no-ack":
            conversation.send(Function.DIRECT_OPERATE_NO_ACK, request)
            return unknown("it was sent, and control=no-ack asks for no answer")
        if mode == "select":
            try:
                selected = _verdict(request, await conversation.request(Function.SELECT, request))
            except NoAnswer as silence:
                outstation.check_on()
                return NotSent(
                    Cause.OFFLINE, f"nothing was operated, since the select failed: {silence}"
                ).result
            if selected is not SUCCESS:
                return selected or refused("nothing was operated, since the select's echo differed")
            if self._clock.seconds() >= deadline:
                return TOO_LATE
        function = Function.OPERATE if mode == "select" else Function.DIRECT_OPERATE
        try:
            operated = _verdict(request, await conversation.request(function, request))
        except NoAnswer as silence:
            conversation.recall()
            outstation.check_on()
            return unknown(f"it was sent, but {silence}")
        return operated or unknown("the outstation's echo differs from the command")


def _verdict(request: bytes, response: Response) -> Result | None:
    """None if the response is about something else than was asked."""
    if response.objects[:-1] == request[:-1] and response.objects[-1]:
        status = DeviceStatus(response.objects[-1])
        return refused(f"the outstation answered {status}", status)
    if response.iin & REJECTED and not response.objects:
        return refused(str(Rejected(response.iin)))
    return SUCCESS if response.objects == request else None


def _encode(binding: Binding[PointAddress], command: Command) -> bytes:
    address = binding.address
    if address.kind is kinds.BO:
        group, variation, octets = RELAY_COMMAND, 1, _relay(binding, command).encode()
    else:
        group, (variation, octets) = ANALOG_COMMAND, _analog(binding, command)
    qualifier = Qualifier.LIST8 if address.options.qualifier == Qualifier.LIST8 else Qualifier.LIST16
    return encode_header(group, variation, qualifier, [address.index], [octets])


def _relay(binding: Binding[PointAddress], command: Command) -> RelayCommand:
    kind, on, pulse = as_switched(binding, command)
    is_unchanged = (kind, pulse) == (command.kind, command.pulse) and not binding.scaling.invert
    if is_unchanged and isinstance(command.native, RelayCommand):
        return command.native
    return relay_command(kind, on, pulse)


def _analog(binding: Binding[PointAddress], command: Command) -> tuple[int, bytes]:
    native = (
        command.native if isinstance(command.native, AnalogCommand) and binding.scaling is UNSCALED else None
    )
    usual = 3 if binding.tag.type is TagType.FLOAT and binding.scaling is UNSCALED else 1
    number = binding.address.options.command_variation or (native.variation if native else usual)
    variation = VARIATIONS[ANALOG_COMMAND, number]
    return number, variation.layout.pack(wire_number(binding, command, variation.code), 0)
