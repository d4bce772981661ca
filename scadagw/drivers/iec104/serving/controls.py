"""Commands from a client: select, execute and deactivate, confirmed with the device's result."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twisted.internet.defer import Deferred

from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.conversion import decode_command
from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Link
from scadagw.drivers.iec104.serving.feed import Feed
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import Asdu, Cot, InformationObject
from scadagw.drivers.iec104.wire.times import decode_time
from scadagw.drivers.iec104.wire.types import TYPES, Element, Family
from scadagw.drivers.routing import COILS, as_served
from scadagw.drivers.selection import Selection, Verdict
from scadagw.tags.binding import Binding, Use
from scadagw.tags.command import SUCCESS, Cause, Command, NotSent, Result, Status
from scadagw.tags.tag import DoubleBit

Key = tuple[int, int, Family]
_NOT_SELECTED = {Verdict.NOT_SELECTED: "it was not selected", Verdict.EXPIRED: "its selection had expired"}


class Inputs(Protocol):
    """In Sinaut, a command to an address that has only an input sets that input."""

    def input_for(self, asdu: Asdu, ioa: int) -> Binding[Iec104Address] | None: ...

    def take(self, asdu: Asdu, objects: Sequence[InformationObject]) -> Deferred[None]: ...


class Controls:
    def __init__(self, line: Line, feed: Feed, inputs: Inputs) -> None:
        self._inputs = inputs
        self._selected_on: dict[Key, Link] = {}
        self._line = line
        self._settings = line.settings
        self._feed = feed
        self._clock = line.context.clock
        self._commands = line.context.registry.commands
        self._selections: dict[Key, Selection] = {}
        self._outputs: dict[Key, dict[Use | None, Binding[Iec104Address]]] = {}
        for binding in line.context.bindings:
            address = binding.address
            if address.type.is_command and not binding.is_inbound:
                key = line.station_of(binding), address.ioa, address.type.family
                self._outputs.setdefault(key, {})[binding.use if binding.use in COILS else None] = binding

    def serves(self, asdu: Asdu, ioa: int) -> bool:
        key = asdu.station, ioa, TYPES[asdu.type_id].family
        return key in self._outputs or self._inputs.input_for(asdu, ioa) is not None

    def forget_selections(self, link: Link | None = None) -> None:
        for key in [key for key, selector in self._selected_on.items() if link in (None, selector)]:
            del self._selected_on[key]
            self._selections.pop(key, None)

    def receive(self, link: Link, asdu: Asdu, ioa: int, body: bytes, reply: Callable[[Asdu], None]) -> None:
        family = TYPES[asdu.type_id].family
        key = asdu.station, ioa, family
        if asdu.cause == Cot.DEACTIVATION:
            was_held = key in self._selections and self._selections.pop(key).is_held
            reply(asdu.answer(Cot.DEACTIVATION_CONFIRMATION, negative=not was_held))
            return

        element = types.decode_element(family, body)
        sets = None if key in self._outputs else self._inputs.input_for(asdu, ioa)
        binding = sets or self._find(key, element)
        origin = f"{self._line.context.name} originator {asdu.originator} at {link.connection.peer}"
        deadline = self._clock.seconds() + self._settings.command_timeout
        command = Command(value=element.value, origin=origin, deadline=deadline)
        is_select = bool(element.octet & types.SELECT)
        selection = self._selections.setdefault(key, Selection(self._clock, self._settings.select_timeout))
        selected = link, asdu.originator, element.value, element.octet & ~types.SELECT, asdu.is_test
        try:
            if self._line.is_standby:
                raise NotSent(Cause.OFFLINE, "this side is the standby")
            if is_select:
                selection.clear()
            else:
                self._require_selection(binding, family, selection, selected)
            self._require_timely(binding, body[family.layout.size :])
            command = decode_command(family, element, binding.tag, self._settings, command)
            if not sets:
                command = as_served(binding, command)
            refusal = None if sets else self._commands.check(binding.tag, command)
        except NotSent as not_sent:
            refusal = not_sent.result

        def confirm(result: Result) -> None:
            reply(asdu.answer(Cot.CONFIRMATION, negative=result.status is not Status.SUCCESS))
            if result.status is Status.SUCCESS:
                reply(asdu.answer(Cot.TERMINATION))

        if refusal:
            self._commands.log(binding.tag.name, command, refusal)
            confirm(refusal)
        elif is_select or asdu.is_test:
            if is_select:
                selection.select(selected)
                self._selected_on[key] = link
            reply(asdu.answer(Cot.CONFIRMATION))
        elif sets:
            self._commands.log(binding.tag.name, command, SUCCESS)
            self._inputs.take(asdu, [(ioa, body)]).addCallback(lambda _: confirm(SUCCESS))
        else:
            self._commands.send(binding.tag, command).addCallback(confirm)

    def _find(self, key: Key, element: Element) -> Binding[Iec104Address]:
        uses = self._outputs[key]
        is_on = element.value == (1 if key[2] is types.SINGLE_COMMAND else DoubleBit.ON)
        return uses.get(Use.CLOSE if is_on else Use.TRIP) or next(iter(uses.values()))

    def _require_selection(
        self, binding: Binding[Iec104Address], family: Family, selection: Selection, selected: object
    ) -> None:
        address = binding.address
        is_required = self._settings.select if address.options.select is None else address.options.select
        if selection.is_held or (is_required and family is not types.BITS_COMMAND):
            verdict = selection.spend(selected)
            if verdict is not Verdict.SELECTED:
                raise NotSent(Cause.NOT_SELECTED, _NOT_SELECTED[verdict])

    def _require_timely(self, binding: Binding[Iec104Address], tag: bytes) -> None:
        if binding.address.type.is_command and binding.address.type.time_size and not tag:
            raise NotSent(Cause.UNSUPPORTED, "the address takes only commands with a time tag")
        limit, now = self._settings.max_command_age, self._feed.now()
        if tag and limit is not None:
            time, is_valid = decode_time(tag, self._settings.timezone, now)
            if not is_valid:
                raise NotSent(Cause.TOO_LATE, "its time tag is invalid")
            if abs(now - time) > limit * 1000:
                age = f"its time tag is {(now - time) / 1000:.0f} s old"
                raise NotSent(Cause.TOO_LATE, f"{age}; check the client's clock, and `timezone`")
