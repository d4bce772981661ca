"""Values and commands, between the gateway's terms and IEC 104's."""

from typing import Any

from attrs import evolve, frozen

from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.quality import to_wire_quality
from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.types import AsduType, Element, Family
from scadagw.drivers.routing import COILS, as_switched, wire_number
from scadagw.tags.binding import Binding
from scadagw.tags.command import Cause, Command, CommandKind, NotSent, Pulse
from scadagw.tags.sample import GOOD, Flag, Value
from scadagw.tags.scaling import as_typed
from scadagw.tags.tag import DoubleBit, Tag, TagType

SHORT_PULSE, LONG_PULSE, PERSISTENT = 1, 2, 3

_ONE_BIT = (types.SINGLE, types.SINGLE_COMMAND)
COUNTER_MODULUS = 2**31


@frozen
class Qualifier:
    """A command's QU or QL as it came, for a command that leaves over IEC 104 too."""

    number: int


def encode_value(
    binding: Binding[Iec104Address], asdu_type: AsduType, value: Value | None, flags: int, sequence: int = 0
) -> tuple[AsduType, bytes]:
    """An element without its time tag, and its type: one with no room for quality gives way to one with."""
    family, tag_type = asdu_type.family, binding.tag.type
    wire = binding.scaling.to_wire(value, tag_type) if isinstance(value, (int, float)) else 0
    if family is types.SINGLE and tag_type is TagType.DOUBLE_BIT:
        flags |= 0 if wire in (DoubleBit.OFF, DoubleBit.ON) else Flag.INVALID
        wire = wire == DoubleBit.ON
    elif tag_type is TagType.BOOL and family is not types.SINGLE and value is not None:
        wire = DoubleBit.ON if wire else DoubleBit.OFF
    fitted, fits = types.fit(family, wire)
    if not fits and family is types.COUNTER and wire > 0 and wire - wire == 0:
        fitted = int(wire) % COUNTER_MODULUS
    elif not fits:
        flags |= Flag.OVER_RANGE if family.code else Flag.INVALID
    if flags and family is types.BARE_NORMALISED:
        asdu_type, family = types.UNTAGGED[types.NORMALISED], types.NORMALISED
    octet = to_wire_quality(family, flags) | (sequence & 0x1F if family is types.COUNTER else 0)
    return asdu_type, types.encode_element(family, fitted, octet)


def as_tag_state(family: Family, value: float, tag: Tag) -> tuple[float, Flag]:
    """Between one bit and two, where the element and the tag differ."""
    if tag.type is TagType.DOUBLE_BIT and family in _ONE_BIT:
        return DoubleBit.ON if value else DoubleBit.OFF, GOOD
    if tag.type is TagType.BOOL and family not in _ONE_BIT:
        return value == DoubleBit.ON, GOOD if value in (DoubleBit.OFF, DoubleBit.ON) else Flag.INVALID
    return value, GOOD


def decode_command(
    family: Family, element: Element, tag: Tag, settings: Iec104Settings, blank: Command
) -> Command:
    """`blank` with the meaning of a command element. Raises NotSent."""
    if family.code:
        value = as_typed(element.value) if family.code == "f" else element.value
        return evolve(blank, value=value, native=Qualifier(element.octet & 0x7F))
    if family is not types.SINGLE_COMMAND and element.value not in (DoubleBit.OFF, DoubleBit.ON):
        raise NotSent(Cause.UNSUPPORTED, f"the state {element.value} is not permitted")
    on = element.value == (1 if family is types.SINGLE_COMMAND else DoubleBit.ON)
    qualifier = element.octet >> 2 & 0x1F
    lengths = {SHORT_PULSE: settings.short_pulse, LONG_PULSE: settings.long_pulse}
    pulse = Pulse(lengths[qualifier]) if qualifier in lengths else None
    if qualifier == PERSISTENT or (family is types.SINGLE_COMMAND and not pulse):
        kind = CommandKind.SET
    elif on and family is types.SINGLE_COMMAND and tag.type is TagType.BOOL and not tag.has_coils:
        kind = CommandKind.PULSE
    else:
        # OFF with a pulse qualifier means "switch off", never "drop out briefly, and come back on".
        kind = CommandKind.CLOSE if on else CommandKind.TRIP
    return evolve(blank, value=on, kind=kind, pulse=pulse, native=Qualifier(qualifier))


def encode_command(binding: Binding[Any], command: Command, settings: Iec104Settings) -> tuple[float, int]:
    """The fitted value and the qualifier octet, without the select bit. Raises NotSent."""
    family, chosen = binding.address.type.family, binding.address.options.qualifier
    native = command.native.number if isinstance(command.native, Qualifier) else None
    if family.code:
        fitted, fits = types.fit(family, wire_number(binding, command, "d"))
        if not fits:
            raise NotSent(
                Cause.OUT_OF_LIMITS, f"{command.value} does not fit the address {binding.written!r}"
            )
        return fitted, (native or 0) if chosen is None else chosen

    kind, on, pulse = as_switched(binding, command)
    if (pulse and pulse.count != 1) or (kind is CommandKind.PULSE and not on):
        raise NotSent(Cause.UNSUPPORTED, "IEC 104 has neither trains of pulses nor pulses to off")
    if chosen is None and native:
        chosen = native
    elif chosen is None and (
        kind is CommandKind.PULSE or (pulse and pulse.on and kind is not CommandKind.SET)
    ):
        is_long = pulse is not None and pulse.on > (settings.short_pulse + settings.long_pulse) / 2
        chosen = LONG_PULSE if is_long else SHORT_PULSE
    if family is types.SINGLE_COMMAND:
        return on or binding.use in COILS, (chosen or 0) << 2
    return DoubleBit.ON if on else DoubleBit.OFF, (chosen or 0) << 2
