"""The relays of an `easy` driver."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from attrs import evolve
from twisted.internet.protocol import Protocol

from scadagw.drivers.context import DriverConfig
from scadagw.drivers.easy.address import CommandAddress, EasyAddress, FieldAddress
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.simulator import SimulatedLine, SimulatedRelay
from scadagw.drivers.easy.wire import frames
from scadagw.drivers.easy.wire.frames import EasyError, Request
from scadagw.drivers.easy.wire.memory import COMMANDS, HIGHEST, Field
from scadagw.simulation.device import Desk, Span, name_stations
from scadagw.simulation.polled import PolledDevice
from scadagw.tags.binding import Binding
from scadagw.tags.sample import Value
from scadagw.tags.scaling import nearest_whole

Point = Binding[EasyAddress]


class _Relay(SimulatedRelay):
    """Tells `on_command` which of its outputs a request was meant for."""

    def __init__(
        self, settings: EasySettings, points: Sequence[Point], on_command: Callable[[Point, Value], None]
    ) -> None:
        super().__init__()
        for place, cells in self.memory.items():
            cells.extend(bytes(max(settings.size_of(place) - len(cells), 0)))
        self._outputs = [point for point in points if point.carries_commands]
        self._on_command = on_command

    def carry_out(self, request: Request) -> bytes | None:
        aimed_at = [point for point in self._outputs if _reaches(request, point.address)]
        before = list(map(self._value_of, aimed_at))
        reply = super().carry_out(request)
        for point, old in zip(aimed_at, before, strict=True):
            # A bit is written together with the rest of its byte, so only a change shows which was meant.
            is_bits = isinstance(point.address, FieldAddress) and point.address.field.width is not None
            new = self._value_of(point)
            if reply is not None and new is not None and not (is_bits and new == old):
                self._on_command(point, new)
        return reply

    def store(self, field: Field, number: int) -> None:
        """As the relay's program, which may set what no client can. Raises EasyError."""
        cells, place = self.memory[field.object], slice(field.offset, field.end)
        most = field.most or 2 ** (field.width or 8 * field.size) - 1
        cells[place] = evolve(field, most=most).encode(number, bytes(cells[place]))

    def _value_of(self, point: Point) -> Value | None:
        address = point.address
        if isinstance(address, CommandAddress):
            return True
        field = address.field
        try:
            value = address.decode(bytes(self.memory[field.object][field.offset : field.end]))
        except EasyError:
            return None
        return bool(value) if field.width == 1 else value


def _reaches(request: Request, address: EasyAddress) -> bool:
    if isinstance(address, CommandAddress):
        return request.control == COMMANDS[address.name]
    field = address.field
    overlaps = request.offset < field.end and field.offset < request.offset + request.size
    return request.control == frames.WRITE | field.object and overlaps


class EasyDevice(PolledDevice[EasySettings, EasyAddress]):
    def __init__(self, config: DriverConfig[EasySettings, EasyAddress], desk: Desk) -> None:
        super().__init__(config, desk)
        self._relays = {
            station: _Relay(config.settings, points, self._commanded)
            for station, points in self._stations.items()
        }

    def describe(self) -> str:
        return f"Easy, {name_stations(self._stations)}"

    def new_protocol(self) -> Protocol:
        return SimulatedLine(self._relays, self.config.settings.dialect)

    def span(self, binding: Point) -> Span | None:
        name = binding.address.name
        return (
            Span(0, HIGHEST[name], True, is_counter=name.startswith("c")) if name.endswith(".value") else None
        )

    def show(self, values: Iterable[tuple[Point, Value]]) -> None:
        for point, wire in values:
            if isinstance(address := point.address, FieldAddress):
                with suppress(EasyError):
                    number = address.from_text(wire) if isinstance(wire, str) else nearest_whole(wire)
                    self._relays[self._station_of[point]].store(address.field, number)
