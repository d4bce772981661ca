"""Commands to a relay's tags, checked against the relay's limits before anything is sent."""

from collections.abc import Sequence

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IReactorTime
from zope.interface import implementer

from scadagw.drivers.easy.address import CommandAddress, EasyAddress
from scadagw.drivers.easy.station import Station
from scadagw.drivers.easy.wire.frames import EasyError
from scadagw.drivers.easy.wire.memory import Object, check_write
from scadagw.drivers.easy.writer import OFFLINE, Writer
from scadagw.drivers.pulses import Pulses, as_level
from scadagw.drivers.routing import COILS, CommandRoutes, wire_number
from scadagw.interfaces import ICommandTarget
from scadagw.tags.binding import Binding
from scadagw.tags.command import TOO_LATE, Cause, Command, CommandKind, NotSent, Result
from scadagw.tags.tag import Tag


@implementer(ICommandTarget)
class Commands:
    def __init__(
        self,
        clock: IReactorTime,
        station: Station,
        bindings: Sequence[Binding[EasyAddress]],
        writer: Writer,
        pulses: Pulses[EasyAddress],
    ) -> None:
        self.routes = CommandRoutes(bindings)
        self._clock = clock
        self._station = station
        self._writer = writer
        self._pulses = pulses

    def check_command(self, tag: Tag, command: Command) -> None:
        _prepare(self.routes.route(tag, command), command)
        self._pulses.require_ready(tag, OFFLINE.reason)

    def send_command(self, tag: Tag, command: Command) -> Deferred[Result]:
        binding = self.routes.route(tag, command)
        address, (value, length), has_left = binding.address, _prepare(binding, command), False

        outages = self._station.outages

        def in_time() -> bool:
            is_held = self._station.outages != outages
            return self._clock.seconds() < command.deadline and not answer.called and not is_held

        def note_leaving() -> None:
            nonlocal has_left
            has_left = True

        def finish(result: Result) -> None:
            if not answer.called:
                answer.callback(
                    OFFLINE if result is TOO_LATE and self._station.outages != outages else result
                )

        async def deliver() -> Result:
            if isinstance(address, CommandAddress):
                return await self._writer.command(address.name, in_time, note_leaving)
            if length is not None:
                await self._pulses.expect(tag, address, rest=1 - value)
            result = await self._writer.write(address.field, value, in_time, note_leaving)
            if length is not None:
                self._pulses.began(tag, length, result)
            return result

        answer: Deferred[Result] = Deferred(lambda _: None if has_left else finish(TOO_LATE))
        Deferred.fromCoroutine(deliver()).addCallback(finish)
        return answer


def _prepare(binding: Binding[EasyAddress], command: Command) -> tuple[int, float | None]:
    """The number to write, and the length of a pulse. Raises NotSent."""
    address = binding.address
    if isinstance(address, CommandAddress):
        if binding.use not in COILS and not command.value:
            raise NotSent(Cause.UNSUPPORTED, f"{address} is sent by true, and has no opposite")
        if command.pulse and command.pulse.count != 1:
            raise NotSent(Cause.UNSUPPORTED, f"{address} is sent only once")
        return 0, None
    field = address.field
    if field.width == 1:
        level, length = as_level(binding, command)
        if length is not None and field.object is Object.PROGRAM:
            raise NotSent(Cause.UNSUPPORTED, "the program cannot be pulsed")
        return int(level), length
    if command.kind is CommandKind.PULSE:
        raise NotSent(Cause.UNSUPPORTED, "only a bit can be pulsed")
    try:
        value = (
            address.from_text(str(command.value))
            if address.is_text
            else int(wire_number(binding, command, "q"))
        )
        data = field.encode(value)
        if field.width is None:
            check_write(field, data)
    except EasyError as error:
        raise NotSent(Cause.OUT_OF_LIMITS, f"the value does not fit {binding.written!r}: {error}") from None
    return value, None
