"""Carries sessions over PPI. A job is sent, acknowledged, and then polled for until its reply is ready."""

from collections import deque
from collections.abc import Mapping

from attrs import define
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.drivers.s7.jobs import Job, Jobs
from scadagw.drivers.s7.links.base import Context, S7Link
from scadagw.drivers.s7.links.token import TokenRing
from scadagw.drivers.s7.session import BUS_SETUP, Session
from scadagw.drivers.s7.wire import fdl
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.fdl import Frame, Telegram, Token
from scadagw.runtime.clock import Timer

ATTEMPTS = 3
PATIENT_POLLS = 20  # after this many frames, a slow station must take turns with the others
DEAD_SHARE = 0.2  # of the line's time, the most that goes to looking for stations that are gone
ANSWER_TIMEOUT = 0.15
BUSY_PAUSE = 0.05
LONGEST_FRAME = 255
SLOWEST_CHARACTER = 11 / 9600


@define
class _Exchange:
    job: Job
    pdu: bytes
    poll: int | None = None  # the next poll's function, once the job may have arrived
    frames: int = 0
    misses: int = 0
    not_before: float = 0


class _Station:
    def __init__(self, line: "PpiLink", address: int, jobs: Jobs) -> None:
        self.address = address
        self.jobs = jobs
        self.exchange: _Exchange | None = None
        self.not_before = 0.0
        self._line = line
        self.session = self._new_session()

    def wake(self) -> None:
        self._line.wake()

    def recall(self) -> None:
        self._line.connection.recall()

    def drop(self, reason: str) -> None:
        self.exchange, self.not_before = None, self._line.clock.seconds() + self._line.retry
        self.session.close()
        self.session = self._new_session()
        self._line.station_failed(self.address, reason)
        self.wake()

    def next_frame(self) -> Telegram | None:
        if self.exchange is None and (taken := self.session.next_job()):
            self.exchange = _Exchange(*taken)
        exchange, ends = self.exchange, (self.address, self._line.settings.local_station)
        if exchange is None:
            return None
        exchange.frames += 1
        if exchange.poll is not None:
            return Telegram(*ends, exchange.poll)
        if not exchange.job.may_send():
            self.exchange = None
            self.session.take_back(exchange.job)
            return None
        return Telegram(*ends, fdl.FIRST_SEND, exchange.pdu)

    def answered(self, exchange: _Exchange, answer: Telegram | None) -> None:
        """None is the short acknowledgement."""
        exchange.misses = 0
        if answer and answer.data:
            try:
                if self.session.pdu_received(answer.data):
                    self.exchange = None
                    self._line.job_done(self, exchange.job)
                    return
            except S7Error as error:
                self.drop(f"its answer is unusable: {error}")
                return
        is_busy = answer is not None and answer.function & 0x0F in (fdl.NO_RESOURCES, fdl.NOT_ENABLED)
        if exchange.poll is not None:
            exchange.poll ^= fdl.ALTERNATE
        elif is_busy:
            exchange.not_before = self._line.clock.seconds() + BUSY_PAUSE
        else:
            exchange.poll = fdl.POLL

    def stayed_silent(self, exchange: _Exchange) -> None:
        exchange.misses += 1
        if exchange.misses >= (1 if self.not_before and not self.session.is_ready else ATTEMPTS):
            self.drop("it does not answer")
        elif exchange.job.writes and exchange.poll is None:
            # Only the acknowledgement may have been lost, so a write is asked after, and never sent again.
            exchange.poll = fdl.POLL

    def _new_session(self) -> Session:
        return Session(self, self.jobs, self._line.clock, self._line.timeout, BUS_SETUP)


class PpiLink(S7Link):
    """One frame and its answer at a time."""

    def __init__(self, context: Context, plcs: Mapping[int, Jobs]) -> None:
        super().__init__(context, plcs)
        settings, channel = self.settings, context.channel.settings
        self._stations = deque(_Station(self, address, jobs) for address, jobs in plcs.items())
        self._parser = fdl.FdlParser()
        self._gap = max(3 * channel.character_time, 0.001)
        self._asked: tuple[_Station, _Exchange, float] | None = None
        self._outgoing: deque[Frame] = deque()
        self._last_job = self._last_write = self._no_search_before = float("-inf")
        self._turn = Timer(self.clock, self._take_turn)
        self._idle = Timer(self.clock, self.wake)
        self._answer = Timer(self.clock, self._no_answer)
        self._quiet = Timer(self.clock, self._flush)
        self._no_token = Timer(self.clock, self._token_missed)
        self._character_time = channel.character_time or SLOWEST_CHARACTER  # behind a device server
        self._answer_timeout = settings.answer_timeout or ANSWER_TIMEOUT
        self._latest_answer = 0.0
        self._echo = b""
        self._ring = None
        if settings.multi_master:
            slot_time = settings.slot_time_at(channel.baud)
            self._answer_timeout = settings.answer_timeout or min(ANSWER_TIMEOUT, 5 * slot_time)
            ends = settings.local_station, settings.highest_station
            self._ring = TokenRing(self.clock, *ends, slot_time, self._send_after_gap, self._token_came)

    def connectionMade(self) -> None:
        if self._ring:
            self._ring.start()
        self.wake()

    def dataReceived(self, data: bytes) -> None:
        is_echo = self._echo.startswith(data)
        self._echo = self._echo[len(data) :] if is_echo else b""
        if self._ring and not is_echo:
            self._ring.line_active()
        if self._asked:
            # An answer that has begun may take its time, but noise must not hold the line for ever.
            wait = self.connection.sending_time + self._answer_timeout
            self._answer.start(min(wait, self._latest_answer - self.clock.seconds()))
        for frame in self._parser.feed(data):
            if getattr(frame, "source", None) != self.settings.local_station:  # else a converter's echo
                self._frame_received(frame)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        for station in self._stations:
            station.session.close()
        for timer in (self._turn, self._idle, self._answer, self._quiet, self._no_token):
            timer.cancel()
        if self._ring:
            self._ring.stop()

    def wake(self) -> None:
        if self._ring is None and self._asked is None:
            self._turn.ensure(self._gap)

    def all_failed(self) -> None:
        if self.context.channel.settings.serial:
            self.context.channel.fell_silent()
        else:
            super().all_failed()

    def job_done(self, station: _Station, job: Job) -> None:
        self._last_job = self.clock.seconds()
        if job.writes:
            self._last_write = self._last_job
        self.station_answered(station.address)

    def _token_missed(self) -> None:
        for station in self._stations:
            station.drop("the token does not come to us; check the other masters' highest address")

    def _token_came(self) -> None:
        self._no_token.start(self.timeout)
        self._turn.start(self._gap)

    def _take_turn(self) -> None:
        if not self.connection.is_open or (self._ring and not self._ring.holds_token):
            return
        now, due = self.clock.seconds(), []
        has_command = any(station.jobs.commands and not station.exchange for station in self._stations)
        for station in sorted(self._stations, key=self._urgency):
            at = station.exchange.not_before if station.exchange else self._free_at(station, has_command)
            if at > now + 1e-6:
                due.append(at)
            elif (frame := station.next_frame()) and station.exchange:
                self._stations.remove(station)
                self._stations.append(station)
                self._asked = station, station.exchange, now
                wait = self._send(frame) + self._answer_timeout
                self._latest_answer = now + wait + LONGEST_FRAME * self._character_time
                self._answer.start(wait)
                return
        if self._ring:
            self._ring.release()
        elif due:
            self._idle.start(min(due) - now)

    def _urgency(self, station: _Station) -> int:
        """A job under way is seen through first, then come commands, and the rest take turns."""
        exchange = station.exchange
        if exchange and exchange.frames < PATIENT_POLLS and not exchange.misses:
            return 0
        if not station.session.is_ready and self.clock.seconds() < self._no_search_before:
            return 3
        return 1 if station.jobs.commands and not exchange else 2

    def _free_at(self, station: _Station, has_command: bool) -> float:
        """When the station may be sent a new job."""
        after_any = has_command or not self.settings.delay_writes_only
        rested = (self._last_job if after_any else self._last_write) + self.settings.operation_delay
        if station.session.is_ready or not station.not_before:
            return rested
        return max(rested, station.not_before, self._no_search_before)

    def _frame_received(self, frame: Frame) -> None:
        if self._ring:
            self._ring.frame_received(frame)
        if self._asked is None or isinstance(frame, Token):
            return
        station, exchange, _ = self._asked
        answer = frame if isinstance(frame, Telegram) else None
        if answer is None or (answer.to, answer.source) == (self.settings.local_station, station.address):
            if station.exchange is exchange:
                station.answered(exchange, answer)
            self._end_turn()

    def _no_answer(self) -> None:
        if self._asked:
            station, exchange, since = self._asked
            if not station.session.is_ready:
                self._no_search_before = since + (self.clock.seconds() - since) / DEAD_SHARE
            if station.exchange is exchange:
                station.stayed_silent(exchange)
            self._end_turn()

    def _end_turn(self) -> None:
        self._answer.cancel()
        self._asked = None
        if self._ring and self._ring.holds_token:
            self._ring.release()
        self.wake()

    def _send(self, frame: Frame) -> float:
        self._parser.reset()
        self._echo = frame.encode()
        self.connection.write(self._echo)
        return self.connection.sending_time or len(self._echo) * self._character_time

    def _send_after_gap(self, frame: Frame) -> float:
        self._outgoing.append(frame)
        self._quiet.ensure(self._gap)
        size = sum(len(each.encode()) for each in self._outgoing)
        return self._gap + size * self._character_time

    def _flush(self) -> None:
        while self._outgoing:
            self._send(self._outgoing.popleft())
