"""Commands to a station's outputs. Nothing here is ever sent twice, or to two partners."""

from collections.abc import Callable

from twisted.internet.defer import CancelledError, Deferred, succeed
from twisted.python.failure import Failure
from zope.interface import implementer

from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.conversion import encode_command
from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.taking.client import Client
from scadagw.drivers.iec104.taking.intake import Intake
from scadagw.drivers.iec104.taking.requests import BUSY, OFFLINE, Reply
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.routing import CommandRoutes
from scadagw.interfaces import ICommandTarget
from scadagw.tags.command import SUCCESS, Cause, Command, NotSent, Result, Status, unknown
from scadagw.tags.tag import Tag


@implementer(ICommandTarget)
class Commands:
    def __init__(self, line: Line, intake: Intake, find_target: Callable[[], Client | None]) -> None:
        self.routes: CommandRoutes[Iec104Address] = CommandRoutes(
            b for b in line.context.bindings if b.is_inbound
        )
        self._line = line
        self._intake = intake
        self._find_target = find_target

    def target(self, station: int, *, even_on_standby: bool = False) -> Client:
        """Raises NotSent."""
        client = self._find_target()
        if self._line.is_standby and not even_on_standby:
            raise NotSent(Cause.OFFLINE, "this side is the standby")
        if client is None or not self._line.is_running(station):
            raise NotSent(Cause.OFFLINE, OFFLINE.reason)
        return client

    def check_command(self, tag: Tag, command: Command) -> None:
        binding = self.routes.route(tag, command)
        encode_command(binding, command, self._line.settings)
        station = self._line.station_of(binding)
        if self.target(station).requests.is_taken(station, binding.address.type.id, binding.address.ioa):
            raise NotSent(Cause.BUSY, BUSY.reason)

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        binding, settings = self.routes.route(tag, command), self._line.settings
        address, station = binding.address, self._line.station_of(binding)
        requests, family = self.target(station).requests, address.type.family
        fitted, qualifier = encode_command(binding, command, settings)

        def activate(octet: int, done_by: str) -> Deferred[Reply]:
            element = types.encode_element(family, fitted, octet)
            return requests.activate(station, address.type, address.ioa, element, done_by, command.deadline)

        def execute(selected: Reply) -> Deferred[Reply]:
            result = selected.result
            if result.status is Status.UNKNOWN:
                result = NotSent(
                    Cause.OFFLINE, f"nothing was operated, since the select failed: {result.reason}"
                ).result
            return (
                activate(qualifier, settings.command_confirm) if result is SUCCESS else succeed(Reply(result))
            )

        def finish(reply: Reply) -> Result:
            if reply.body is not None:
                self._intake.write_back(binding, reply.body)
            return reply.result

        selects = settings.select if address.options.select is None else address.options.select
        if selects and family is not types.BITS_COMMAND:
            selected = activate(qualifier | types.SELECT, "confirmation").addErrback(_select_ran_out)
            return selected.addCallback(execute).addCallback(finish)
        return activate(qualifier, settings.command_confirm).addCallback(finish)


def _select_ran_out(failure: Failure) -> Reply:
    failure.trap(CancelledError)
    return Reply(unknown("the station did not answer in time"))
