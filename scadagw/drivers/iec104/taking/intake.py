"""From the ASDUs of the monitor direction to tags."""

from collections.abc import Container, Sequence

from twisted.internet.defer import Deferred

from scadagw.drivers.iec104 import quality
from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.conversion import as_tag_state
from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import EVENT_CAUSES, Asdu, InformationObject
from scadagw.drivers.iec104.wire.times import decode_time
from scadagw.drivers.iec104.wire.types import TYPES, Element, Family
from scadagw.drivers.intake import mark_lost, to_change
from scadagw.tags.binding import Binding, Use
from scadagw.tags.sample import GOOD, Flag, Sample, TimeSource
from scadagw.tags.tag import Change, Tag

_ALIKE = {
    types.BARE_NORMALISED: types.NORMALISED,
    types.SINGLE_COMMAND: types.SINGLE,
    types.DOUBLE_COMMAND: types.DOUBLE,
    types.STEP_COMMAND: types.DOUBLE,
    types.NORMALISED_COMMAND: types.NORMALISED,
    types.SCALED_COMMAND: types.SCALED,
    types.FLOAT_COMMAND: types.FLOAT,
    types.BITS_COMMAND: types.BITS,
}


def _meaning(family: Family) -> Family:
    return _ALIKE.get(family, family)


class Intake:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._settings = line.settings
        self._registry = line.context.registry
        self._discarded = quality.letter_mask(line.settings.discard_flagged or "")
        self._inputs: dict[tuple[int, int], list[Binding[Iec104Address]]] = {}
        self._tags_of: dict[int, list[Tag]] = {}
        inbound = [binding for binding in line.context.bindings if binding.is_inbound]
        self._monitored = {binding.tag for binding in inbound if binding.is_read}
        for binding in inbound:
            station = line.station_of(binding)
            if binding.is_read:
                self._inputs.setdefault((station, binding.address.ioa), []).append(binding)
            if binding.is_read or binding.tag not in self._monitored:
                self._tags_of.setdefault(station, []).append(binding.tag)

    def take(self, asdu: Asdu, objects: Sequence[InformationObject]) -> Deferred[None]:
        family, now = TYPES[asdu.type_id].family, self._registry.now()
        changes: list[Change] = []
        for ioa, body in objects:
            element = types.decode_element(family, body)
            if (
                self._discarded & quality.letters_only(family, element.octet)
                and TYPES[asdu.type_id].is_monitor
            ):
                self._line.debug("discarded", "discarded a flagged value of {ioa}", ioa=ioa)
                continue
            stamp = now, TimeSource.GATEWAY
            if tag := body[family.layout.size :]:
                time, is_valid = decode_time(tag, self._settings.timezone, now)
                stamp = time, TimeSource.SOURCE if is_valid else TimeSource.UNRELIABLE
            changes += self._changes(asdu, ioa, element, *stamp)
        if self._settings.debug:
            for changed, sample in changes:
                self._line.debug(
                    "received", "received {tag} = {value!r}", tag=changed.name, value=sample.value
                )
        return self._registry.publish(changes, are_events=asdu.cause in EVENT_CAUSES)

    def input_for(self, asdu: Asdu, ioa: int) -> Binding[Iec104Address] | None:
        meaning, inputs = _meaning(TYPES[asdu.type_id].family), self._inputs.get((asdu.station, ioa), ())
        return next((b for b in inputs if _meaning(b.address.type.family) is meaning), None)

    def refuse(self, station: int, ioa: int) -> None:
        self._registry.mark((b.tag for b in self._inputs.get((station, ioa), ())), Flag.CONFIG_ERROR)

    def write_back(self, binding: Binding[Iec104Address], body: bytes) -> None:
        """A confirmed value is the tag's only where the tag has nothing better to go by."""
        if binding.tag not in self._monitored and binding.use is Use.COMMAND:
            family = binding.address.type.family
            value, flags = as_tag_state(family, types.decode_element(family, body).value, binding.tag)
            self._registry.publish([to_change(binding, value, self._registry.now(), flags)])

    def lose(self, stations: Container[int]) -> None:
        mark_lost(
            self._registry, (tag for at, tags in self._tags_of.items() if at in stations for tag in tags)
        )

    def _changes(self, asdu: Asdu, ioa: int, element: Element, time: int, source: TimeSource) -> list[Change]:
        asdu_type, inputs = TYPES[asdu.type_id], self._inputs.get((asdu.station, ioa), ())
        family = asdu_type.family
        matching = [b for b in inputs if _meaning(b.address.type.family) is _meaning(family)]
        if not matching:
            if inputs or self._settings.report_unknown_addresses:
                why = f"its cell says {inputs[0].address.type.name}" if inputs else "no cell names it"
                self._line.report_once(f"station {asdu.station} sends {asdu_type.name} {ioa}, but {why}")
            return [
                (b.tag, Sample(b.tag.sample.value, Flag.CONFIG_ERROR, self._registry.now())) for b in inputs
            ]

        octet = 0 if self._settings.ignore_quality else element.octet
        flags = quality.from_wire_quality(family, octet) if asdu_type.is_monitor else GOOD
        letters = quality.as_iccp(octet) if self._settings.iccp_flags else octet
        changes = []
        for binding in matching:
            field = binding.address.options.field
            if field == "value":
                value, misfit = as_tag_state(family, element.value, binding.tag)
                changes.append(to_change(binding, value, time, flags | misfit if misfit else flags, source))
            elif field == "flags" or field in set(quality.LETTERS):
                shown = letters if field == "flags" else bool(letters & quality.letter_mask(field))
                changes.append(to_change(binding, shown, time, GOOD, source))
            else:
                is_invalid = field == "elapsed" and octet & types.EI
                changes.append(
                    to_change(
                        binding, element.extra, time, flags | Flag.INVALID if is_invalid else flags, source
                    )
                )
        return changes
