"""Which of a tag's addresses a command goes to, and what it means at a served address."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from attrs import evolve

from scadagw.drivers.context import DriverConfig
from scadagw.tags.binding import Binding, Use
from scadagw.tags.command import Cause, Command, CommandKind, NotSent, Pulse
from scadagw.tags.sample import Value
from scadagw.tags.scaling import EXTENTS, UNSCALED, nearest_whole
from scadagw.tags.tag import DoubleBit, Tag, TagType

A = TypeVar("A")

COILS = (Use.TRIP, Use.CLOSE)


def means_on(tag: Tag, value: Value) -> bool:
    return value == DoubleBit.ON if tag.type is TagType.DOUBLE_BIT else bool(value)


def wire_number(binding: Binding[Any], command: Command, code: str) -> float:
    """The command's value as the number that `struct` packs with `code`. It is refused, never clamped."""
    value = command.value  # a 64-bit integer would not survive as a float
    wire = binding.scaling.to_wire(value if isinstance(value, int) else float(value), binding.tag.type)
    if code not in "fd" and wire - wire == 0:
        wire = nearest_whole(wire)
    if not EXTENTS[code].low <= wire <= EXTENTS[code].high:
        raise NotSent(Cause.OUT_OF_LIMITS, f"{command.value} does not fit the address {binding.written!r}")
    return wire


class CommandRoutes(Generic[A]):
    """For a tag's owner. An address with a `use` is preferred to a plain one."""

    def __init__(self, bindings: Iterable[Binding[A]]) -> None:
        self._routes: dict[Tag, dict[Use | None, Binding[A]]] = {}
        for binding in bindings:
            if binding.carries_commands:
                self._routes.setdefault(binding.tag, {})[binding.use] = binding

    @property
    def tags(self) -> Iterable[Tag]:
        return self._routes.keys()

    def route(self, tag: Tag, command: Command) -> Binding[A]:
        routes = self._routes[tag]
        has_coils = any(coil in routes for coil in COILS)
        coil = Use.CLOSE if has_coils and means_on(tag, command.value) else Use.TRIP
        if has_coils and command.kind is CommandKind.PULSE:
            # A bare pulse names neither coil; guessing could close a breaker that was to be tripped.
            order: list[Use | None] = [Use.COMMAND]
        elif has_coils:
            order = [Use.COMMAND, coil] if command.kind is CommandKind.SET else [coil, Use.COMMAND]
        else:
            order = [Use.COMMAND, None]
        for use in order:
            if use in routes:
                return routes[use]
        raise NotSent(Cause.UNSUPPORTED, f"{tag.name} has no address for {command.kind} {command.value}")


def as_served(binding: Binding[Any], command: Command) -> Command:
    """Translate a control centre's command, in the wire's terms, into one for the tag."""
    if not binding.carries_commands:
        raise NotSent(Cause.READ_ONLY, f"{binding.tag.name} is read-only at this address")
    if not binding.tag.type.is_switch:
        if binding.scaling is UNSCALED:
            return command
        value, flags = binding.scaling.to_tag(command.value, binding.tag.type)
        if value is None or flags:
            raise NotSent(Cause.OUT_OF_LIMITS, f"{command.value} does not fit {binding.tag.name}")
        return evolve(command, value=value, native=None)

    if binding.use in COILS:
        command = _at_coil(binding, command)
    elif binding.scaling.invert:
        _require_invertible(command)
        command = evolve(command, value=not command.value, native=None)
    if binding.pulse is not None and not (command.pulse and command.pulse.on):
        kind = CommandKind.PULSE if command.kind is CommandKind.SET and command.value else command.kind
        if kind is not CommandKind.SET:
            command = evolve(command, kind=kind, pulse=Pulse(binding.pulse), native=None)
    return command


def _at_coil(binding: Binding[Any], command: Command) -> Command:
    kind = CommandKind(str(binding.use))
    if command.kind is _opposite(kind) or (command.kind is not kind and not command.value):
        raise NotSent(Cause.UNSUPPORTED, f"this address can only {kind}")
    if binding.is_coil:
        # Always a pulse: no code would ever release a coil that was latched.
        return evolve(command, value=True, kind=CommandKind.PULSE, native=None)
    native = command.native if command.kind is kind else None
    return evolve(command, value=kind is CommandKind.CLOSE, kind=kind, native=native)


def _require_invertible(command: Command) -> None:
    """Swapping trip and close is never what someone meant who only wanted the status the other way up."""
    if command.kind is not CommandKind.SET:
        raise NotSent(
            Cause.UNSUPPORTED, f"an inverted address takes no {command.kind}; give commands their own"
        )


def check_inversion(config: DriverConfig[Any, Any], binding: Binding[Any]) -> None:
    """For protocols that name trip, close and pulse, where there is no such thing as their inverse."""
    if binding.scaling.invert and (binding.use in COILS or binding.pulse):
        config.error(binding, "a trip, a close or a pulse cannot be inverted", "remove `invert`")


def _opposite(kind: CommandKind) -> CommandKind:
    return {CommandKind.TRIP: CommandKind.CLOSE, CommandKind.CLOSE: CommandKind.TRIP}.get(kind, kind)


def as_switched(binding: Binding[Any], command: Command) -> tuple[CommandKind, bool, Pulse | None]:
    """The kind, state and pulse that an owner's address is to be sent, where its protocol has all three."""
    kind, on, pulse = command.kind, means_on(binding.tag, command.value), command.pulse
    if binding.use in COILS:
        kind = CommandKind(str(binding.use))
    elif binding.scaling.invert:
        _require_invertible(command)
        on = not on
    if binding.pulse and not (pulse and pulse.on):
        pulse = Pulse(binding.pulse)
        kind = CommandKind.PULSE if kind is CommandKind.SET and on else kind
    return kind, on, pulse
