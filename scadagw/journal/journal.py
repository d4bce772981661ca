"""The journal: everything that must outlive the process, committed in groups off the reactor thread."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from scadagw.journal.database import Damaged, Database, DiskFailure, JournalError, LaneRow, Records, Refused
from scadagw.journal.event import SLOTS_PER_TAG, Event
from scadagw.journal.lane import Lane
from scadagw.journal.queue import EventQueue
from scadagw.journal.values import LastValues
from scadagw.runtime.clock import Timer, wall_time
from scadagw.runtime.linelog import LineLog
from scadagw.runtime.throttle import Throttle
from scadagw.runtime.waiters import Waiters
from scadagw.runtime.worker import Worker
from scadagw.tags.sample import Sample
from scadagw.tags.tag import Change, Tag

FILE_NAME = "journal.db"
STRAYS_FILE_NAME = "undeliverable.jsonl"
RETRY_PERIOD = 1
STALL_TIME = 5
# An event can be sent before it is committed, so a crash may have used ids that the file never saw.
ID_GAP = 10**8

_log = Logger(namespace="journal")


class Follower(Protocol):
    """What keeps a copy of the journal elsewhere."""

    def values_changed(self, numbers: Iterable[int]) -> None: ...

    def note_changed(self, name: str) -> None: ...

    def wake(self) -> None: ...

    def caught_up(self) -> Deferred[None]: ...


class Journal:
    """Opening blocks, and raises Refused. After that nothing blocks, and a failing disk raises nothing."""

    def __init__(
        self,
        folder: Path,
        tags: Sequence[Tag],
        clock: IReactorTime,
        worker: Worker,
        now: Callable[[], int] = wall_time,
    ) -> None:
        self.failure: str | None = None
        self.was_damaged = False
        self.damaged_file: Path | None = None
        self.on_alarm: Callable[[], None] = lambda: None
        self.on_events_lost: Callable[[], None] = lambda: None
        self.follower: Follower | None = None
        self.is_copy = False  # of another's, so that this gateway's own samples stay out of it
        self._database = Database(folder / FILE_NAME)
        self._worker = worker
        stored, self.values = self._open(tags)

        self._now = now
        self.next_id: int = stored.notes.get("next_id", 0)
        self.skip_ids()
        self.notes = dict(stored.notes)
        self._lane_count = max((row.id for row in stored.lanes), default=0)
        self.queues: dict[str, EventQueue] = {}
        for name in {row.queue for row in stored.lanes}:
            self._add_queue(name, [Lane(row) for row in stored.lanes if row.queue == name])

        self._changed_lanes: set[Lane] = set()
        self._changed_notes: set[str] = set()
        self._dirty = self._committing = self._closed = self._replacing = False
        self._next_commit, self._this_commit, self._idle = Waiters(), Waiters(), Waiters()
        self._commit_timer = Timer(clock, self._commit)
        self._reread_timer = Timer(clock, self._settle_queues)
        self._stall_timer = Timer(clock, lambda: self._fail(f"a write has taken more than {STALL_TIME} s"))
        self._strays = LineLog(clock, worker, lambda: folder / STRAYS_FILE_NAME, durable=True)
        self._warn_of_strays = Throttle(clock, lambda text: _log.warn("{text}", text=text), burst=1)
        self._schedule()

    # Last values, for the registry.

    def list_tags(self, tags: Iterable[Tag]) -> None:
        """Store these tags' values from now on."""
        self.values.list_tags(tags)
        self._schedule()

    def recall(self, tag: Tag) -> tuple[Sample, bool] | None:
        number = self.values.numbers.get(tag, 0)  # no tag has that number
        sample = self.values.samples[number]
        return None if sample is None else (sample, number in self.values.commanded)

    def remember(self, changes: Sequence[Change], commanded: bool) -> None:
        numbers = self.values.numbers
        samples = {numbers[tag]: sample for tag, sample in changes if tag in numbers}
        if samples and not self.is_copy:
            self.store(samples, commanded)

    def store(self, samples: Mapping[int, Sample], commanded: bool) -> None:
        self.values.remember(samples, commanded)
        if self.follower:
            self.follower.values_changed(samples)
        self._schedule()

    def forget(self, numbers: Iterable[int]) -> None:
        self.values.forget(numbers)
        self._schedule()

    @property
    def is_durable(self) -> bool:
        """Whether `committed` means what it says."""
        return self.failure is None and not self._closed

    def committed(self) -> Deferred[None]:
        """Fires once all that has happened so far is on disk, and on the follower's if there is one.

        It does not wait for a disk that is failing.
        """
        if self.follower:
            followed = self.follower.caught_up()
            return self._on_own_disk().addCallback(lambda _: followed)
        return self._on_own_disk()

    def _on_own_disk(self) -> Deferred[None]:
        if self.is_durable:
            if self._dirty:
                return self._next_commit.add()
            if self._committing:
                return self._this_commit.add()
        return succeed(None)

    # For consumers.

    def queue(self, name: str) -> EventQueue:
        return self.queues[name] if name in self.queues else self._add_queue(name, [])

    def point(self, tag: Tag, slot: int) -> int:
        """The number under which events of one of a tag's addresses are stored."""
        return self.values.numbers[tag] * SLOTS_PER_TAG + slot

    def label(self, point: int) -> str:
        """A point's name for notes. Unlike its number, it means the same in a copy of the journal."""
        number, slot = divmod(point, SLOTS_PER_TAG)
        return " ".join([*self.values.identity(number), str(slot)])

    def noted(self, name: str) -> Any:
        return self.notes.get(name)

    def note(self, name: str, value: object) -> None:
        """Store a small JSON value, which must not be changed afterwards, with the next commit."""
        self.notes[name] = value
        self._changed_notes.add(name)
        if self.follower:
            self.follower.note_changed(name)
        self._schedule()

    def close(self) -> Deferred[None]:
        """Make a last commit, and release the file."""
        self._closed = True
        self._reread_timer.cancel()
        closed = self._idle.add() if self._committing else succeed(None)
        closed.addCallback(lambda _: self._commit_last())
        closed.addCallback(lambda _: self._report_unsaved())
        closed.addCallback(lambda _: self._strays.close())
        return closed.addCallback(lambda _: self._worker.run(self._database.close))

    # For queues.

    def skip_ids(self) -> None:
        """Pass the ids that an earlier run, or the journal that this one copied, may have used."""
        self.next_id = max(self.next_id + ID_GAP, self._now() * 1000)

    def take_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def new_lane(self, queue: str, event_class: int, stream: str, quality_only: bool) -> Lane:
        self._lane_count += 1
        return Lane(LaneRow(self._lane_count, queue, event_class, stream, quality_only, 0, 0))

    def lane_changed(self, lane: Lane) -> None:
        self._changed_lanes.add(lane)
        self._schedule()

    def load(self, lane: Lane, positions: range) -> None:
        if self._closed or self._replacing or self._reread_timer.running:
            return

        def finish(outcome: list[Event] | Failure) -> None:
            lane.loading = False
            if isinstance(outcome, Failure):
                if not self._closed:
                    self._reread_timer.start(RETRY_PERIOD)
                self._handle_fault(outcome)
                self._settle_queues()
            elif not self._replacing:
                self.queues[lane.queue].loaded(lane, positions.start, outcome)

        lane.loading = True
        self._read(lane, positions).addBoth(finish)

    async def events(self, lane: Lane, positions: range) -> list[Event]:
        """Any of a lane's events, from wherever they are. Raises JournalError."""
        on_disk, in_memory = lane.locate(positions)
        return (await self._read(lane, on_disk) if on_disk else []) + in_memory

    def _read(self, lane: Lane, positions: range) -> Deferred[list[Event]]:
        return self._worker.run(lambda: self._database.read(lane.id, positions.start, positions.stop))

    @property
    def can_set_aside(self) -> bool:
        return not self._strays.is_failing

    def set_aside(self, queue: str, events: Iterable[Event], why: str) -> Deferred[None]:
        """Write out events that will not be sent. Fires when they are in the file, or that has failed."""
        lines = []
        for event in events:
            name, _ = self.values.identity(event.point // SLOTS_PER_TAG)
            lines.append(json.dumps({"id": event.id, "queue": queue, "name": name} | event.sample.as_json()))
            self._warn_of_strays(
                f"queue {queue} holds events {why}, such as {name}; they are moved to {STRAYS_FILE_NAME}"
            )
        for line in lines[:-1]:
            self._strays.write(line)
        return self._strays.record(lines[-1]) if lines else succeed(None)

    # Opening.

    def _open(self, tags: Sequence[Tag]) -> tuple[Records, LastValues]:
        try:
            try:
                stored = self._read_file()
                return stored, LastValues(stored, tags)
            except Damaged as damage:
                self._report_damage(damage, self._database.set_aside())
                stored = self._read_file()
                return stored, LastValues(stored, tags)
        except Refused:
            self._database.close()
            raise
        except JournalError as error:
            self._database.close()
            raise Refused(f"it cannot be read: {error}", "check the disk and the folder's owner") from None

    def _read_file(self) -> Records:
        try:
            self._database.open()
        except DiskFailure as error:
            self._raise_alarm(str(error))
            if not self._database.open_read_only():
                return Records()
        return self._database.load()

    def _add_queue(self, name: str, lanes: list[Lane]) -> EventQueue:
        queue = self.queues[name] = EventQueue(name, self, lanes, self.noted(f"drops:{name}") or (0, 0))
        return queue

    # Committing.

    def _schedule(self) -> None:
        self._dirty = True
        if self.follower:
            self.follower.wake()
        if not self._committing and not self._closed:
            self._commit_timer.ensure(0 if self.failure is None else RETRY_PERIOD)

    def _commit_last(self) -> Deferred[None] | None:
        self._commit_timer.cancel()
        if self._dirty:
            self._commit()
        return self._idle.add() if self._committing else None

    def _commit(self) -> None:
        if self._replacing:
            return
        self._dirty, self._committing = False, True
        self._this_commit, self._next_commit = self._next_commit, Waiters()
        if self.notes.get("next_id") != self.next_id:
            self.notes["next_id"] = self.next_id
            self._changed_notes.add("next_id")
        lanes, self._changed_lanes = list(self._changed_lanes), set()
        notes, self._changed_notes = self._changed_notes, set()
        records = Records(
            lanes=[lane.row for lane in lanes],
            events={lane.id: list(lane.unsaved) for lane in lanes},
            notes={name: self.notes[name] for name in notes},
        )
        values = self.values.take_unsaved(records)

        def finish(failure: Failure | None) -> None:
            self._stall_timer.cancel()
            if failure is None and not self._replacing:
                for lane, row in zip(lanes, records.lanes, strict=True):
                    lane.saved_up_to(row.tail)
                self._clear_alarm()
            elif failure is not None:
                self._dirty = True
                self._changed_lanes.update(lanes)
                self._changed_notes.update(notes)
                self.values.put_back(*values)
                self._handle_fault(failure)
            self._committing = False
            if self._dirty:
                self._schedule()
            self._this_commit.release()
            self._idle.release()

        self._stall_timer.start(STALL_TIME)
        self._worker.run(lambda: self._database.commit(records)).addBoth(finish)

    # Faults.

    def _report_unsaved(self) -> None:
        if count := sum(len(lane.unsaved) for queue in self.queues.values() for lane in queue.lanes):
            _log.critical(
                "{count} events are lost: the gateway is stopping, and cannot save them", count=count
            )

    def _handle_fault(self, failure: Failure) -> None:
        if not failure.check(JournalError) and self.failure is None:
            _log.failure("the journal failed unexpectedly", failure)
        self._fail(failure.getErrorMessage())
        if isinstance(failure.value, Damaged) and not self._replacing and not self._closed:
            self._replace_file(failure.value)

    def _replace_file(self, damage: Damaged) -> None:
        def finish(outcome: Path | Failure | None) -> None:
            self._replacing = False
            if not isinstance(outcome, Failure):
                self.on_events_lost()
                self.values.forget_disk()
                self._changed_notes.update(self.notes)
                for queue in self.queues.values():
                    queue.forget_disk()
                self._report_damage(damage, outcome)
                self._settle_queues()
            self._schedule()

        self._replacing = True
        self._worker.run(self._database.set_aside).addBoth(finish)

    def _report_damage(self, damage: Damaged, aside: Path | None) -> None:
        self.was_damaged, self.damaged_file = True, aside
        _log.error(
            "the journal is damaged ({damage}). {fate}, and a new one is started; "
            "events that only it held will not be sent",
            damage=damage,
            fate=f"It is set aside as {aside}" if aside else "It is gone",
        )
        self.on_alarm()

    def _fail(self, reason: str) -> None:
        """Let sources be acknowledged from memory, so that no link stalls."""
        self._raise_alarm(reason)
        self._this_commit.release()
        self._next_commit.release()

    def _raise_alarm(self, reason: str) -> None:
        if self.failure is None:
            self.failure = reason
            _log.error(
                "alarm: the journal cannot use {path} ({reason}). Events are held in memory until it can",
                path=self._database.path,
                reason=reason,
            )
            self.on_alarm()

    def _clear_alarm(self) -> None:
        if self.failure is not None and not self._reread_timer.running:
            self.failure = None
            _log.info("the journal is on disk again")
            self.on_alarm()

    def _settle_queues(self) -> None:
        for queue in self.queues.values():
            queue.settle()
        if self.failure is not None:
            self._schedule()
