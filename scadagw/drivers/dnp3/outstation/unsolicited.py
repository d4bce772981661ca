"""Unsolicited reporting: one response at a time, repeated until it is confirmed."""

from collections.abc import Set
from typing import TYPE_CHECKING

from twisted.internet.interfaces import IReactorTime

from scadagw.drivers.dnp3.outstation.report import Part, Report
from scadagw.drivers.dnp3.wire.application import CON, FIN, FIR, SEQUENCE, UNS, Function
from scadagw.runtime.clock import Timer

if TYPE_CHECKING:
    from scadagw.drivers.dnp3.outstation.session import Sent, Session


class Unsolicited:
    def __init__(self, session: "Session", clock: IReactorTime) -> None:
        self._session = session
        self._settings = session.settings
        self._station = session.station
        self._sequence = 0
        self._sent: Sent | None = None
        self._repeats = self._unconfirmed = 0
        self._may_repeat = False
        self._next = Timer(clock, self._send)
        self._confirm_timer = Timer(clock, self._timed_out)
        self.restart()

    def restart(self) -> None:
        self.stop()
        self._is_announced = False
        self._classes = set(self._settings.unsolicited_classes)

    def stop(self) -> None:
        """The connection has gone. The enabled classes are kept for the next one."""
        self._next.cancel()
        self._unconfirmed = 0
        self._end_wait()

    @property
    def in_flight(self) -> Part | None:
        """The events that await their confirm. A READ must wait too, or it would report them again."""
        return self._sent.part if self._sent and self._sent.part.events else None

    def switch(self, classes: Set[int], enable: bool) -> None:
        self._classes = self._classes | classes if enable else self._classes - classes
        self._may_repeat = self._may_repeat and enable
        self._next.cancel()

    def wake(self) -> None:
        if self._settings.unsolicited and self._sent is None and self._session.link.accepts_data:
            if not self._is_announced:
                self._next.ensure(0)
            elif self._classes and (len(self._station.queue) or self._station.queue.overflowed):
                self._next.ensure(self._settings.unsolicited_delay)

    def confirm_received(self, sequence: int) -> None:
        sent = self._sent
        if sent is None or sequence != sent.fragment.sequence:
            return
        self._is_announced, self._unconfirmed = True, 0
        self._end_wait()
        self._session.delivered(sent)
        self._session.release_held_read()
        # What has gathered meanwhile has had its delay.
        self._next.start(0)

    def _send(self) -> None:
        if self._sent or self._session.is_responding or not self._session.link.accepts_data:
            return
        part: Part | None = Part(b"", is_last=True)
        if self._is_announced:
            if self._station.reporting_path is not None:
                return
            report = Report(self._station, self._settings)
            report.selection = self._station.queue.select(lambda lane: lane.event_class in self._classes)
            part = report.next_part()
        if part is None or (self._is_announced and not part.events and not self._station.queue.overflowed):
            return
        if part.events:
            self._station.reporting_path = self
        control = FIR | FIN | CON | UNS | self._sequence
        self._sequence = (self._sequence + 1) & SEQUENCE
        self._repeats, self._may_repeat = 0, True
        self._sent = self._session.send(control, Function.UNSOLICITED_RESPONSE, part)
        self._await_confirm()

    def _await_confirm(self) -> None:
        self._confirm_timer.start(self._settings.confirm_timeout + self._session.link.sending_time)

    def _timed_out(self) -> None:
        sent, settings, session = self._sent, self._settings, self._session
        session.statistics.unanswered += 1
        self._unconfirmed += 1
        out_of_retries = (
            settings.unsolicited_retries is not None and self._repeats >= settings.unsolicited_retries
        )
        if self._unconfirmed == settings.disconnect_after_unconfirmed:
            self._end_wait()
            session.hang_up(f"{self._unconfirmed} unsolicited responses were not confirmed")
        elif (
            sent
            and self.in_flight
            and self._is_worth_repeating(sent.part)
            and not out_of_retries
            and not session.holds_read
        ):
            self._repeats += 1
            session.statistics.retries += 1
            session.link.send(sent.fragment.encode())
            self._await_confirm()
            self._offer_to_other_paths()
        else:
            pause = settings.unsolicited_pause if out_of_retries and self.in_flight else 0
            self._end_wait()
            session.release_held_read()
            self._next.start(pause)

    def _is_worth_repeating(self, part: Part) -> bool:
        """Not if a redundant path has delivered its events: newer ones may have followed them there."""
        still_queued = sum(lane.count_up_to(last) for lane, last in part.carried.items())
        return self._may_repeat and still_queued >= len(part.events)

    def _end_wait(self) -> None:
        self._sent = None
        self._confirm_timer.cancel()
        self._offer_to_other_paths()

    def _offer_to_other_paths(self) -> None:
        """A path whose master has gone quiet must not keep events from a redundant one."""
        if self._station.reporting_path is self:
            self._station.reporting_path = None
            self._station.queue.settle()
