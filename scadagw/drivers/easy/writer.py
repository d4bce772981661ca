"""Changes a relay: one command or one field at a time, and each write is read back."""

from collections.abc import Awaitable, Callable

from attrs import evolve
from twisted.internet.defer import Deferred, DeferredLock

from scadagw.drivers.easy.line import Unsent
from scadagw.drivers.easy.station import Gate, Station
from scadagw.drivers.easy.wire.frames import EasyError, Refusal
from scadagw.drivers.easy.wire.memory import CLOCK, Field, Object
from scadagw.tags.command import SUCCESS, TOO_LATE, Cause, NotSent, Result, Status, refused, unknown

OFFLINE = NotSent(Cause.OFFLINE, "the relay does not answer").result
OVERWRITTEN = object()


def always() -> bool:
    return True


class Writer:
    """`on_sending` is called as the one request that changes something leaves."""

    def __init__(self, station: Station, *, saves_program: bool) -> None:
        self._station = station
        self._saves_program = saves_program
        self._is_editor_locked = False
        self._lock = DeferredLock()  # two bits of one byte must not both start from its old value

    def resume(self) -> None:
        """The relay answers again."""
        if self._is_editor_locked:
            self._lock.run(lambda: Deferred.fromCoroutine(self._end_program_write()))

    def finished(self) -> Deferred[None]:
        return self._lock.run(lambda: None)

    def command(self, name: str, gate: Gate, on_sending: Callable[[], None]) -> Deferred[Result]:
        async def send() -> Result:
            return await _outcome(self._station.command(name, _announcing(gate, on_sending)), gate)

        return self._lock.run(lambda: Deferred.fromCoroutine(send()))

    def write(
        self, field: Field, value: int, gate: Gate = always, on_sending: Callable[[], None] = lambda: None
    ) -> Deferred[Result]:
        write = self._write_saved if self._saves_program and field.object is Object.PROGRAM else self._write
        return self._lock.run(lambda: Deferred.fromCoroutine(write(field, value, gate, on_sending)))

    async def _write_saved(
        self, field: Field, value: int, gate: Gate, on_sending: Callable[[], None]
    ) -> Result:
        result = await _outcome(self._station.command("begin_program_write", gate), gate)
        if result is SUCCESS:
            result = await self._write(field, value, gate, on_sending)
        elif result in (OFFLINE, TOO_LATE):
            return result
        ended = await self._end_program_write()
        if result is SUCCESS and ended is not SUCCESS:
            return unknown(f"it was written, but not saved: {ended.reason}")
        return result

    async def _end_program_write(self) -> Result:
        """Whatever became of the write, the relay's editor must not stay locked."""
        result = await _outcome(self._station.command("end_program_write", always), always)
        self._is_editor_locked = result.status in (Status.UNKNOWN, Status.NOT_SENT)
        return result

    async def _write(self, field: Field, value: int, gate: Gate, on_sending: Callable[[], None]) -> Result:
        station, place = self._station, (field.object, field.offset)
        try:
            data = field.encode(value, b"" if field.width is None else await station.read(*place, 1, gate))
        except Unsent:
            return OFFLINE if gate() else TOO_LATE
        except EasyError as error:
            return NotSent(Cause.OFFLINE, f"its byte could not be read first: {error}").result
        result = await _outcome(station.write(*place, data, _announcing(gate, on_sending)), gate)
        if result is not SUCCESS or field.object is Object.DISPLAY:
            return result
        try:
            found = field.decode(await station.read(*place, field.size, always))
        except (EasyError, Unsent) as error:
            return unknown(f"it was acknowledged, but could not be read back: {error}")
        has_ticked = field is CLOCK and found == (value + 1) % (7 * 1440)
        if found == value or has_ticked:
            return SUCCESS
        return evolve(unknown(f"it was acknowledged, but now reads {found}"), native=OVERWRITTEN)


def _announcing(gate: Gate, on_sending: Callable[[], None]) -> Gate:
    def announce() -> bool:
        if is_open := gate():
            on_sending()
        return is_open

    return announce


async def _outcome(request: Awaitable[None], gate: Gate) -> Result:
    try:
        await request
    except Unsent:
        return OFFLINE if gate() else TOO_LATE
    except Refusal as refusal:
        return refused(str(refusal))
    except EasyError as error:
        return unknown(str(error))
    return SUCCESS
