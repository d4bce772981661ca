"""Requests other than READ. Each is checked whole before any part of it takes effect."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.kinds import Kind
from scadagw.drivers.dnp3.outstation.controls import Controls, echo, parse_controls
from scadagw.drivers.dnp3.outstation.point import Point
from scadagw.drivers.dnp3.outstation.reads import class_of, variation_of
from scadagw.drivers.dnp3.wire import objects
from scadagw.drivers.dnp3.wire.application import (
    IIN,
    NO_IIN,
    RESPONSE_HEADER_SIZE,
    Dnp3Error,
    Fragment,
    Function,
    Header,
    parse_headers,
    single_object,
)
from scadagw.drivers.dnp3.wire.controls import ControlStatus
from scadagw.drivers.dnp3.wire.objects import VARIATIONS
from scadagw.runtime.clock import LATEST_TIME, Timer
from scadagw.tags.deadband import Deadband

if TYPE_CHECKING:
    from scadagw.drivers.dnp3.outstation.session import Session

T = TypeVar("T")

MAX_HEADERS = 128
MIN_FREEZE_INTERVAL = 100
_RESTART_INDEX, _NEED_TIME_INDEX = 7, 4
_FINE_DELAY = single_object(objects.DELAY, 2, b"\0\0")
_CONTROLS = range(Function.SELECT, Function.DIRECT_OPERATE_NO_ACK + 1)
_OUTPUT_GROUPS = (kinds.BO.static_group, objects.ANALOG_COMMAND)
_FREEZABLE = {each.static_group: live for live, frozen in kinds.FROZEN.items() for each in (live, frozen)}

Action = Callable[[], object]


class Answer(NamedTuple):
    objects: bytes = b""
    errors: IIN = NO_IIN
    afterwards: Action | None = None


class Functions:
    def __init__(self, context: DriverContext[Any, Any], session: "Session", controls: Controls) -> None:
        self._clock = context.clock
        self._announce = context.announce
        self._session = session
        self._station = session.station
        self._settings = session.settings
        self._controls = controls
        self._recorded_at: float | None = None
        self._scheduled: list[_ScheduledFreeze] = []

    def stop(self) -> None:
        self._recorded_at = None
        for freeze in self._scheduled:
            freeze.timer.cancel()
        self._scheduled = []

    async def carry_out(self, request: Fragment, origin: str) -> Answer:
        """Waits only for commands."""
        try:
            if request.function not in _CONTROLS and request.function not in _HANDLERS:
                raise Dnp3Error("the function is not supported", IIN.NO_FUNCTION)
            headers = parse_headers(request)
            in_write = request.function == Function.WRITE
            if request.function in _CONTROLS or (in_write and headers and headers[0].group in _OUTPUT_GROUPS):
                return await self._control(request, headers, origin, in_write)
            return _HANDLERS[request.function](self, headers)
        except Dnp3Error as error:
            return Answer(errors=error.iin)

    async def _control(
        self, request: Fragment, headers: Sequence[Header], origin: str, in_write: bool
    ) -> Answer:
        controls = parse_controls(headers, in_write=in_write)
        if len(request.objects) + RESPONSE_HEADER_SIZE > self._settings.fragment_size:
            raise Dnp3Error("the echo would not fit a response")
        if request.function == Function.SELECT:
            statuses = self._controls.select(request, controls, origin)
        else:
            statuses = await self._controls.operate(request, controls, origin)
        failed = any(statuses) if in_write else ControlStatus.NOT_SUPPORTED in statuses
        return Answer(
            b"" if in_write else echo(request, controls, statuses), IIN.BAD_PARAMETER if failed else NO_IIN
        )

    def _write(self, headers: Sequence[Header]) -> Answer:
        return _do([action for header in _some(headers) for action in self._plan_write(header)])

    def _plan_write(self, header: Header) -> Iterator[Action]:
        written = list(zip(header.indexes or (), header.objects, strict=True))
        if (header.group, header.variation) == (objects.INDICATIONS, 1):
            clears = {
                _RESTART_INDEX: self._session.clear_restart,
                _NEED_TIME_INDEX: self._station.clock.stop_asking,
            }
            for index, bit in written:
                if bit[0] or index not in clears:
                    raise Dnp3Error("only the restart and need-time bits can be written, and only to 0")
                yield clears[index]
        elif header.group == objects.TIME and header.variation in (1, 3):
            yield self._plan_time(header)
        elif header.group == objects.DEADBAND and (variation := variation_of(header)):
            for index, octets in written:
                point, (size,) = self._station.table(kinds.AI).find(index), variation.layout.unpack(octets)
                if point is None or point.options.events != "changes" or not 0 <= size < float("inf"):
                    raise Dnp3Error("no such analog input, or no such deadband")
                yield partial(setattr, point, "deadband", Deadband(size * abs(point.binding.scaling.scale)))
        else:
            raise Dnp3Error(f"group {header.group} cannot be written", IIN.NO_OBJECT)

    def _plan_time(self, header: Header) -> Action:
        self._require(self._settings.time_sync)
        if len(header.objects) != 1:
            raise Dnp3Error("there is one clock")
        time = self._station.clock.from_wire(objects.decode_time(header.objects[0]))
        if header.variation == 3:
            if self._recorded_at is None:
                raise Dnp3Error("no time has been recorded")
            time += round((self._clock.seconds() - self._recorded_at) * 1000)
        if time > LATEST_TIME:
            raise Dnp3Error("the time is beyond the calendar")

        def set_time() -> None:
            self._recorded_at = None
            self._station.clock.set(time)
            self._announce("time_sync", time)

        return set_time

    def _record_time(self, headers: Sequence[Header]) -> Answer:
        self._require(self._settings.time_sync)
        _none(headers)
        self._recorded_at = self._clock.seconds()
        return Answer()

    def _measure_delay(self, headers: Sequence[Header]) -> Answer:
        """The answer is made in the turn that the request came, so the delay rounds to nothing."""
        _none(headers)
        return Answer(_FINE_DELAY)

    def _restart(self, headers: Sequence[Header], *, warm: bool) -> Answer:
        self._require(self._settings.restart)
        _none(headers)
        return Answer(_FINE_DELAY, afterwards=partial(self._session.restart, warm=warm))

    def _freeze(self, headers: Sequence[Header], *, clear: bool) -> Answer:
        return _do([self._plan_freeze(header, clear) for header in _some(headers)])

    def _plan_freeze(self, header: Header, clear: bool) -> Action:
        kind = _FREEZABLE.get(header.group)
        if kind is None or (clear and kind is not kinds.CI):
            raise Dnp3Error(f"group {header.group} cannot be frozen like this", IIN.NO_OBJECT)
        return partial(self._station.freeze, kind, self._select(kind, header), clear=clear)

    def _freeze_at_time(self, headers: Sequence[Header]) -> Answer:
        """Each time is followed by what to freeze then. The request replaces any earlier one."""
        plans: list[tuple[int, int, list[Action]]] = []
        for header in _some(headers):
            if (header.group, header.variation, len(header.objects)) == (objects.TIME, 2, 1):
                time, interval = VARIATIONS[objects.TIME, 2].layout.unpack(header.objects[0])
                plans.append((self._station.clock.from_wire(objects.decode_time(time)), interval, []))
            elif plans:
                plans[-1][2].append(self._plan_freeze(header, clear=False))
            else:
                raise Dnp3Error("the request does not start with a time")
        if any(not actions or 0 < interval < MIN_FREEZE_INTERVAL for _, interval, actions in plans):
            raise Dnp3Error("a time has nothing to freeze, or too short an interval")
        for freeze in self._scheduled:
            freeze.timer.cancel()
        self._scheduled = [_ScheduledFreeze(self._clock, self._station.clock.now, *plan) for plan in plans]
        return Answer()

    def _switch_unsolicited(self, headers: Sequence[Header], *, enable: bool) -> Answer:
        self._require(self._settings.unsolicited)
        classes = {class_of(header) for header in _some(headers)}
        if 0 in classes or any(header.indexes is not None for header in headers):
            raise Dnp3Error("only whole event classes can be switched")
        self._session.unsolicited.switch(classes, enable)
        return Answer()

    def _assign_class(self, headers: Sequence[Header]) -> Answer:
        event_class = class_of(_some(headers)[0])
        assignments: list[tuple[Sequence[Point], int]] = []
        for header in headers[1:]:
            if header.group == objects.CLASS:
                event_class = class_of(header)
            elif kind := kinds.BY_STATIC_GROUP.get(header.group):
                self._station.add_frozen_twins(kind)
                assignments.append((self._select(kind, header), event_class))
            else:
                raise Dnp3Error(f"group {header.group} has no class", IIN.NO_OBJECT)
        for points, event_class in _some(assignments) if self._settings.assign_class else ():
            self._station.assign_class(points, event_class)
        return Answer()

    def _select(self, kind: Kind, header: Header) -> Sequence[Point]:
        variation_of(header)
        points, all_exist = self._station.table(kind).select(header)
        if not all_exist:
            raise Dnp3Error("not all of those points exist")
        return points

    @staticmethod
    def _require(allowed: bool) -> None:
        if not allowed:
            raise Dnp3Error("the function is turned off", IIN.NO_FUNCTION)


class _ScheduledFreeze:
    def __init__(
        self, clock: Any, now: Callable[[], int], first: int, interval: int, actions: list[Action]
    ) -> None:
        self.timer = Timer(clock, self._check)
        self._now = now
        self._interval = interval
        self._actions = actions
        self._due = now() + (first - now()) % interval if first < now() and interval else first
        self.timer.start(0)

    def _check(self) -> None:
        """Looks at least each second, since the master may set the clock meanwhile."""
        if self._now() >= self._due:
            _do(self._actions)
            if not self._interval:
                return
            self._due += ((self._now() - self._due) // self._interval + 1) * self._interval
        self.timer.start(min(1, (self._due - self._now()) / 1000))


def _do(actions: Sequence[Action]) -> Answer:
    for action in actions:
        action()
    return Answer()


def _some(items: Sequence[T]) -> Sequence[T]:
    if not items:
        raise Dnp3Error("the request needs objects")
    if len(items) > MAX_HEADERS:
        raise Dnp3Error("the request has too many headers")
    return items


def _none(headers: Sequence[Header]) -> None:
    if headers:
        raise Dnp3Error("the request takes no objects")


_HANDLERS: dict[int, Callable[[Functions, Sequence[Header]], Answer]] = {
    Function.WRITE: Functions._write,
    Function.FREEZE: partial(Functions._freeze, clear=False),
    Function.FREEZE_NO_ACK: partial(Functions._freeze, clear=False),
    Function.FREEZE_CLEAR: partial(Functions._freeze, clear=True),
    Function.FREEZE_CLEAR_NO_ACK: partial(Functions._freeze, clear=True),
    Function.FREEZE_AT_TIME: Functions._freeze_at_time,
    Function.FREEZE_AT_TIME_NO_ACK: Functions._freeze_at_time,
    Function.COLD_RESTART: partial(Functions._restart, warm=False),
    Function.WARM_RESTART: partial(Functions._restart, warm=True),
    Function.ENABLE_UNSOLICITED: partial(Functions._switch_unsolicited, enable=True),
    Function.DISABLE_UNSOLICITED: partial(Functions._switch_unsolicited, enable=False),
    Function.ASSIGN_CLASS: Functions._assign_class,
    Function.DELAY_MEASUREMENT: Functions._measure_delay,
    Function.RECORD_TIME: Functions._record_time,
}
