"""Returns pulsed bits to rest. That is no second command, so it is tried until the PLC has taken it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from attrs import define
from twisted.internet.defer import Deferred, succeed

from scadagw.drivers.context import DriverContext
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.planner import Point
from scadagw.drivers.s7.writes import item_at, write_job
from scadagw.runtime.clock import Timer
from scadagw.runtime.waiters import Waiters
from scadagw.tags.command import Result, Status
from scadagw.tags.tag import Tag

RETRY_PERIOD = 1


@define
class _Pulse:
    address: S7Address
    rest: int
    timer: Timer
    is_overdue: bool = False


class Pulses:
    """Pulses under way are noted in the journal, so that one which outlives the process is ended too."""

    def __init__(
        self, context: DriverContext[Any, S7Address], station: int, jobs: Jobs, bindings: Sequence[Point]
    ) -> None:
        self._context = context
        self._note = f"pulses:{context.name}:{station}"
        self._pulses: dict[Tag, _Pulse] = {}
        self._jobs = jobs
        self._is_stopping = False
        self._none_left = Waiters()
        noted = context.journal.noted(self._note) or {}
        for binding in bindings:
            address, rest = noted.get(binding.tag.name, (None, 0))
            if address and binding.carries_commands and address == str(binding.address):
                self._add(binding.tag, binding.address, rest).is_overdue = True

    def __contains__(self, tag: Tag) -> bool:
        return tag in self._pulses

    def start(self) -> None:
        for tag in [tag for tag, pulse in self._pulses.items() if pulse.is_overdue]:
            self._context.channel.events.warn(f"ending the pulse on {tag.name}, which an outage prolonged")
            self._release(tag)

    def pause(self) -> None:
        self._none_left.release()

    def stop(self) -> Deferred[None]:
        """End every pulse now, so that stopping the gateway leaves no coil energised."""
        self._is_stopping = True
        for tag in [tag for tag, pulse in self._pulses.items() if pulse.timer.running]:
            self._release(tag)
        ended = self._none_left.add() if self._pulses and self._jobs.is_up else succeed(None)
        return ended.addCallback(lambda _: self._report_unended())

    def expect(self, tag: Tag, address: S7Address, rest: int) -> Deferred[None]:
        """Fires once a crash could no longer make us forget the pulse."""
        self._add(tag, address, rest)
        self._take_note()
        return self._context.journal.committed()

    def began(self, tag: Tag, length: float, result: Result) -> None:
        if result.status is Status.SUCCESS:
            self._pulses[tag].timer.start(0 if self._is_stopping else length)
        elif result.status is Status.UNKNOWN:
            self._end_when_possible(tag)
        else:
            self._remove(tag)

    def _add(self, tag: Tag, address: S7Address, rest: int) -> _Pulse:
        self._pulses[tag] = _Pulse(address, rest, Timer(self._context.clock, partial(self._release, tag)))
        return self._pulses[tag]

    def _release(self, tag: Tag) -> None:
        pulse = self._pulses[tag]
        pulse.timer.cancel()
        pulse.is_overdue, rest = False, bytes([pulse.rest])
        job = write_job(item_at(pulse.address, rest), rest, partial(self._released, tag))
        self._jobs.submit(job, is_command=True)

    def _released(self, tag: Tag, result: Result) -> None:
        if result.status is Status.SUCCESS:
            self._remove(tag)
        elif result.status is not Status.REFUSED:
            self._end_when_possible(tag)
        elif self._is_stopping:
            self._none_left.release()
        else:
            self._context.channel.events.error(f"cannot end the pulse on {tag.name}: {result.reason}")
            self._pulses[tag].timer.start(RETRY_PERIOD)

    def _end_when_possible(self, tag: Tag) -> None:
        if self._jobs.is_up:  # on another connection, which must not overtake the lost write
            self._pulses[tag].timer.start(RETRY_PERIOD)
        else:
            self._pulses[tag].is_overdue = True

    def _remove(self, tag: Tag) -> None:
        del self._pulses[tag]
        self._take_note()
        if not self._pulses:
            self._none_left.release()

    def _take_note(self) -> None:
        under_way = {tag.name: (str(pulse.address), pulse.rest) for tag, pulse in self._pulses.items()}
        self._context.journal.note(self._note, under_way)

    def _report_unended(self) -> None:
        for tag, pulse in self._pulses.items():
            pulse.timer.cancel()
            self._context.channel.events.error(f"the pulse on {tag.name} will be ended at the next start")
