"""What lies behind a simulated device: measurements that move, and switches and set points that obey."""

import math
from collections.abc import Callable, Iterator
from typing import Any
from zlib import crc32

from twisted.internet.interfaces import IReactorTime

from scadagw.runtime.clock import Timer
from scadagw.simulation.device import Device, Span
from scadagw.tags.binding import Binding
from scadagw.tags.sample import Value
from scadagw.tags.tag import Tag, TagType

CYCLE = 1

# By unit: a usual value, and how far it swings as a fraction of that.
_USUAL = {
    "A": (180, 0.2),
    "V": (230, 0.02),
    "kV": (20, 0.02),
    "Hz": (50, 0.001),
    "kW": (400, 0.2),
    "MW": (6, 0.2),
    "Mvar": (2, 0.2),
    "°C": (40, 0.05),
    "bar": (4, 0.1),
    "m": (3, 0.2),
}
_OTHERWISE = (50, 0.2)
_PERIODS = range(20, 60)  # in seconds

Motion = Callable[[float], float]  # from seconds since the start, to a number on the wire


class Plant:
    def __init__(self, device: Device[Any, Any], clock: IReactorTime) -> None:
        self._device = device
        self._clock = clock
        self._timer = Timer(clock, self._move)
        self._started_at = 0.0
        self._statuses = {binding.tag: binding for binding in device.bindings if binding.is_read}
        self._motions = dict(self._measurements())
        device.watchers.append(self._obey)

    def start(self) -> None:
        self._started_at = self._clock.seconds()
        first = ((status, _first_value(tag)) for tag, status in self._statuses.items())
        self._device.show((status, _to_wire(status, value)) for status, value in first if value is not None)
        self._move()

    def stop(self) -> None:
        self._timer.cancel()

    def _measurements(self) -> Iterator[tuple[Binding[Any], Motion]]:
        for tag, status in self._statuses.items():
            if tag.type.is_number and not tag.access.writable and (span := self._device.span(status)):
                counts = span.is_counter or tag.unit.endswith(("Wh", "varh"))
                yield status, (_count if counts else _wave)(status, span)

    def _move(self) -> None:
        self._timer.start(CYCLE)
        elapsed = self._clock.seconds() - self._started_at
        self._device.show((status, motion(elapsed)) for status, motion in self._motions.items())

    def _obey(self, output: Binding[Any], value: Value) -> None:
        status = self._statuses.get(output.tag)
        if status is not None and status is not output:
            self._device.show([(status, _to_wire(status, value))])


def _to_wire(binding: Binding[Any], value: Value) -> Value:
    return value if isinstance(value, str) else binding.scaling.to_wire(value, binding.tag.type)


def _first_value(tag: Tag) -> Value | None:
    """None leaves the address as the device has it."""
    if tag.initial is not None:
        return tag.initial
    if tag.has_coils or tag.type is TagType.DOUBLE_BIT:
        return tag.type.coerce(True)
    if tag.min is not None and tag.min > 0:
        return tag.min
    return tag.max if tag.max is not None and tag.max < 0 else None


def _wave(status: Binding[Any], span: Span) -> Motion:
    tag = status.tag
    usual, fraction = _USUAL.get(tag.unit, _OTHERWISE)
    middle = float(tag.initial or usual)
    centre = status.scaling.to_wire(middle, tag.type)
    swing = abs(middle * fraction / status.scaling.scale)
    if span.is_whole:
        swing = max(swing, 1)
    if not span.low <= centre - swing <= centre + swing <= span.high:
        top = min(span.high, 1000)
        centre, swing = 0.6 * top, 0.2 * top
    # Each has a rhythm of its own, so that two crossed addresses can be told apart.
    seed = crc32(tag.name.encode())
    period = _PERIODS[seed % len(_PERIODS)]
    return lambda elapsed: centre + swing * math.sin(seed + math.tau * elapsed / period)


def _count(status: Binding[Any], span: Span) -> Motion:
    initial = status.tag.initial
    first = 0 if initial is None else round(status.scaling.to_wire(float(initial), status.tag.type))
    return lambda elapsed: (first + round(elapsed / CYCLE)) % (span.high + 1)
