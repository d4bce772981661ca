"""Collects the events that a PLC program keeps in a ring buffer."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from twisted.internet.defer import Deferred, succeed
from twisted.logger import Logger

from scadagw.drivers.context import DriverContext
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.jobs import Jobs
from scadagw.drivers.s7.planner import Point
from scadagw.drivers.s7.reads import Refused, Unanswered, decode_point, read_span
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.wire import soe
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area, Item
from scadagw.drivers.s7.wire.values import to_milliseconds
from scadagw.drivers.s7.writes import write_job
from scadagw.runtime.waiters import Waiters
from scadagw.tags.command import Result, Status
from scadagw.tags.sample import Flag, Sample, TimeSource
from scadagw.tags.tag import Change


def event_size(points: Sequence[Point]) -> int:
    first = points[0].address
    count = max(point.address.event_values or (point.address.event_value or 0) + 1 for point in points)
    return soe.event_size(count * first.type.size if first.bit is None else (count + 7) // 8)


class _Note(NamedTuple):
    """The batch that was stored and not yet acknowledged; and the newest event, unless any were missed."""

    size: int = 0
    fingerprint: str = ""
    newest: str = ""


class Collector:
    """The count that is written back is only ever one just read, so the PLC never subtracts it twice.

    The commit that holds a batch also holds its fingerprint. If the PLC still has that batch after a cut or
    a crash, it is acknowledged without being taken again.
    """

    _log = Logger(namespace="s7")

    def __init__(
        self, context: DriverContext[S7Settings, S7Address], station: int, jobs: Jobs, points: Sequence[Point]
    ) -> None:
        self.problem: str | None = None
        self.collected = 0
        self.db = points[0].address.db
        self._context = context
        self._jobs = jobs
        self._points = points
        self._size = event_size(points)
        self._note = f"events:{context.name}:{station}:{self.db}"
        self._noted = _Note(*context.journal.noted(self._note) or ())
        period = min(point.scan or context.settings.scan for point in points)
        self._scan = context.new_scan(period, self._begin)
        self._is_collecting = False
        self._collected = Waiters()
        self._patience = context.channel.settings.timeout
        self._not_before = 0.0
        self._uncleared_since: float | None = None

    def start(self) -> None:
        self._scan.start()

    def stop(self) -> None:
        self._scan.stop()

    def finished(self) -> Deferred[None]:
        return self._collected.add() if self._is_collecting else succeed(None)

    def _begin(self) -> None:
        def finish(_: object) -> None:
            self._is_collecting = False
            self._scan.finished()
            self._collected.release()

        if not self._is_collecting:
            self._is_collecting = True
            collecting = Deferred.fromCoroutine(self._collect())
            collecting.addErrback(lambda failure: self._log.failure("collecting events failed", failure))
            collecting.addCallback(finish)

    async def _collect(self) -> None:
        if self._context.clock.seconds() < self._not_before:
            return
        try:
            outages = self._jobs.outages
            header = await self._read_header()
            if header.acquired:
                self._await_clearing()
                return
            self._uncleared_since = None
            events = await self._read_events(header)
            if (events and await self._was_torn(header)) or not self._scan.is_started:
                return
            await self._store(header, events)
            # After an outage, the count may be another CPU's.
            if events and self._jobs.outages == outages:
                await self._acknowledge(header.waiting)
            self.problem = None
        except Unanswered:
            pass
        except S7Error as error:
            self._report(f"it is not an event table: {error}", Flag.CONFIG_ERROR)
        except Refused as refusal:
            self._report(refusal.reason, refusal.flag)

    async def _read(self, start: int, size: int) -> bytes:
        return await read_span(self._jobs, Area.DB, self.db, start, size)

    async def _read_header(self) -> soe.Header:
        return soe.Header.decode(await self._read(0, soe.HEADER.size), self._size)

    async def _was_torn(self, header: soe.Header) -> bool:
        """The PLC may have answered between moving its pointer and raising its count."""
        if header.waiting >= header.capacity:
            return False  # a program that overwrites a full ring moves the oldest, and would never be still
        for _ in range(2):
            again = await self._read_header()
            if again == header or again.oldest != header.oldest:
                return again != header
        return False

    async def _read_events(self, header: soe.Header) -> bytes:
        before_wrap = min(header.held, header.capacity - header.oldest)
        events = await self._read(soe.HEADER.size + header.oldest * self._size, before_wrap * self._size)
        return events + await self._read(soe.HEADER.size, (header.held - before_wrap) * self._size)

    def _store(self, header: soe.Header, events: bytes) -> Deferred[None]:
        registry, taken = self._context.registry, self._noted.size
        fresh = events[taken:] if self._noted.fingerprint == _fingerprint(header, events[:taken]) else events
        if fresh:
            is_full = header.waiting >= header.capacity
            records = [fresh[at : at + self._size] for at in range(0, len(fresh), self._size)]
            self.collected += len(records)
            self._take_note(
                _Note(len(events), _fingerprint(header, events), "" if is_full else records[-1].hex())
            )
            registry.publish(
                [change for record in records for change in self._changes(record)], are_events=True
            )
            if is_full:
                self._context.channel.events.warn(
                    f"the event table in DB{self.db} is full; events may be lost"
                )
                registry.mark((point.tag for point in self._points), Flag.NOT_TOPICAL)
        elif self.problem is None:
            self._confirm_values()
        return self._context.journal.committed()

    def _take_note(self, note: _Note) -> None:
        self._noted = note
        self._context.journal.note(self._note, tuple(note))

    def _changes(self, event: bytes) -> list[Change]:
        reading = soe.decode_stamp(event)
        if reading is None:
            stamp = self._context.registry.now(), TimeSource.UNRELIABLE
        else:
            stamp = to_milliseconds(reading, self._context.settings.timezone), TimeSource.SOURCE
        return [decode_point(p, event[p.address.start : p.address.end], *stamp) for p in self._points]

    def _confirm_values(self) -> None:
        """The table has nothing newer, so its newest event still holds, even after an outage."""
        now, newest, changes = self._context.registry.now(), bytes.fromhex(self._noted.newest), []
        for point in self._points:
            tag, address = point.tag, point.address
            if len(newest) == self._size:
                _, sample = decode_point(point, newest[address.start : address.end], now)
            else:
                is_unread = tag.sample.value is None or Flag.NEVER_READ in tag.sample.flags
                sample = Sample(tag.sample.value, Flag.NEVER_READ if is_unread else Flag.NOT_TOPICAL, now)
            if sample[:2] != tag.sample[:2] or tag.max_age is not None:
                changes.append((tag, sample))
        self._context.registry.publish(changes)

    async def _acknowledge(self, count: int) -> None:
        written: Deferred[Result] = Deferred()
        item = Item(Area.DB, self.db, soe.ACQUIRED_AT, 2)
        job = write_job(item, count.to_bytes(2), written.callback, lambda: self._scan.is_started)
        self._jobs.submit(job, is_command=True)
        result = await written
        if result.status is Status.SUCCESS:
            self._take_note(self._noted._replace(size=0))
        elif result.status is Status.UNKNOWN:
            # It may yet arrive, and must do so before we look at the table again.
            self._not_before = self._context.clock.seconds() + self._patience
        elif result.status is Status.REFUSED:
            raise Refused(f"its acquisition status cannot be written: {result.reason}", Flag.NOT_TOPICAL)

    def _await_clearing(self) -> None:
        now = self._context.clock.seconds()
        if self._uncleared_since is None:
            self._uncleared_since = now
        elif now - self._uncleared_since >= self._patience:
            raise Refused("the PLC does not clear its acquisition status; is it running?", Flag.NOT_TOPICAL)

    def _report(self, problem: str, flag: Flag) -> None:
        if problem != self.problem:
            self._context.channel.events.warn(f"cannot collect events from DB{self.db}: {problem}")
        self.problem = problem
        self._context.registry.mark((point.tag for point in self._points), flag)


def _fingerprint(header: soe.Header, events: bytes) -> str:
    return hashlib.sha256(header.oldest.to_bytes(2) + events).hexdigest()
