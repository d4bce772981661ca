"""The hot gateway's half: it sends what has changed in its journal, pass after pass."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import deferLater

from scadagw.journal.event import SLOTS_PER_TAG, Event
from scadagw.journal.journal import Journal
from scadagw.journal.lane import Lane
from scadagw.runtime.waiters import Waiters
from scadagw.site.pair.history import OWN_NOTES, all_lanes, lane_key
from scadagw.site.pair.link import PairLink
from scadagw.tags.sample import Flag

MESSAGE_SIZE = 2000  # events, or values

Run = tuple[str, int, list[Event]]  # a lane's key, how many events it is to hold, and those to add to it


class Sender:
    """A pass brings the standby up to one moment: first the events, and then the last values and the notes.

    In that order a failover in mid-pass can repeat an event, but cannot take a change for already reported.
    """

    def __init__(
        self, link: PairLink, journal: Journal, clock: IReactorTime, on_progress: Callable[[], None]
    ) -> None:
        self.is_in_step = False
        self.is_durable = True
        self._link = link
        self._journal = journal
        self._clock = clock
        self._on_progress = on_progress
        self._cursors: dict[Lane, int] = {}  # the positions up to which the standby has them
        self._heads: dict[Lane, int] = {}
        self._named: set[int] = set()
        self._values = journal.values.with_samples()
        self._notes = set(journal.notes)
        # After a restart these are stored, but not the tags' samples, so the standby must not show them.
        stored = journal.values.samples
        self._unshown = {n for tag, n in journal.values.numbers.items() if tag.sample != stored[n]}
        self._is_due, self._is_passing, self._is_waited_for = True, False, False
        self._due, self._this_pass, self._next_pass = Waiters(), Waiters(), Waiters()

    # For the journal.

    def values_changed(self, numbers: Iterable[int]) -> None:
        self._values.update(numbers)
        if self._unshown:
            self._unshown.difference_update(numbers)

    def note_changed(self, name: str) -> None:
        self._notes.add(name)

    def wake(self) -> None:
        if not self._is_due:
            self._is_due = True
            self._due.release()

    def caught_up(self) -> Deferred[None]:
        """No source waits for a standby that is still catching up."""
        if self._is_waited_for and self._is_due:
            return self._next_pass.add()
        return self._this_pass.add() if self._is_waited_for and self._is_passing else succeed(None)

    async def run(self, held: Mapping[str, Sequence[int]]) -> None:
        """`held` has, for each of the standby's lanes, its last event's id and its length."""
        self._journal.follower = self
        try:
            self._link.send({"empty": await self._find_cursors(held)})
            await self._link.receive_in_time()
            while True:
                if not self._is_due:
                    await self._due.add()
                await deferLater(self._clock, 0)  # the rest of this turn's changes belong with the first
                await self._pass()
        finally:
            if self._journal.follower is self:
                self._journal.follower = None
            self.is_in_step = self._is_waited_for = False
            self._this_pass.release()
            self._next_pass.release()

    async def _find_cursors(self, held: Mapping[str, Sequence[int]]) -> list[str]:
        """Returns the keys of the standby's lanes that are of no use.

        Two lanes that have one event in common have the same events before it, as far back as both go.
        """
        useless = set(held)
        for lane in all_lanes(self._journal):
            if (key := lane_key(lane)) in held:
                last_id, length = held[key]
                position = await self._position_of(lane, last_id)
                if position is not None and length > position - lane.head:
                    self._cursors[lane] = position + 1
                    useless.remove(key)
        return sorted(useless)

    async def _position_of(self, lane: Lane, event_id: int) -> int | None:
        low, high = lane.head, lane.tail
        while (low := max(low, lane.head)) < high:
            middle = (low + high) // 2
            (event,) = await self._read(lane, range(middle, middle + 1))
            if event.id == event_id:
                return middle
            low, high = (middle + 1, high) if event.id < event_id else (low, middle)
        return None

    def _read(self, lane: Lane, positions: range) -> Deferred[list[Event]]:
        """Our own stalled disk must not hold sources through the pair, when it would not without."""
        return self._link.in_time(Deferred.fromCoroutine(self._journal.events(lane, positions)))

    async def _pass(self) -> None:
        journal = self._journal
        self._is_due, self._is_passing = False, True
        self._this_pass, self._next_pass = self._next_pass, Waiters()
        tails = {lane: lane.tail for lane in all_lanes(journal)}
        covered, self._values = self._values, set()
        values = self._rows(covered)
        notes, self._notes = {name: journal.noted(name) for name in self._notes - OWN_NOTES}, set()
        next_id = journal.next_id

        is_last = False
        while not is_last:
            runs = await self._next_runs(tails)
            rows = [] if tails else list(islice(values, MESSAGE_SIZE))
            is_last = not tails and len(rows) < MESSAGE_SIZE
            newest = {event.point // SLOTS_PER_TAG: event for *_, events in runs for event in events}
            if not is_last:
                rows = self._stand_ins(newest, covered) + rows
            update = {"next_id": next_id, "lanes": runs, "values": rows}
            update["names"] = self._new_names({*newest, *(row[0] for row in rows)})
            self._link.send(update | {"notes": notes, "in_step": self._is_waited_for} if is_last else update)
            self.is_durable = bool((await self._link.receive_in_time())["durable"])

        self.is_in_step = self._is_waited_for
        if not self.is_in_step:
            # Sources begin to wait once little is left. The next pass takes what they did not wait for.
            self._is_waited_for, self._is_due = journal.next_id - next_id < MESSAGE_SIZE, True
        self._is_passing = False
        self._on_progress()
        self._this_pass.release()

    def _rows(self, numbers: Iterable[int]) -> Iterator[tuple[Any, ...]]:
        values = self._journal.values
        taken = [(n, values.samples[n], n in values.commanded, n not in self._unshown) for n in numbers]
        return ((number, *sample, commanded, shown) for number, sample, commanded, shown in taken if sample)

    def _stand_ins(self, newest: Mapping[int, Event], covered: set[int]) -> list[tuple[Any, ...]]:
        """Until its true last value comes, a tag whose events are ahead of it counts as unread."""
        if others := newest.keys() - covered:
            self._values |= others
            self._is_due = True
        return [(n, e.value, Flag.NEVER_READ, e.time, e.time_source, False, False) for n, e in newest.items()]

    async def _next_runs(self, tails: dict[Lane, int]) -> list[Run]:
        """Lanes that are done leave `tails`."""
        runs, room = [], MESSAGE_SIZE
        for lane, tail in list(tails.items()):
            start = min(max(self._cursors.get(lane, 0), lane.head), tail)
            stop, head = min(tail, start + room), lane.head
            if start < stop or self._heads.get(lane) != head:
                events = await self._read(lane, range(start, stop))
                runs.append((lane_key(lane), max(0, stop - head), events))
                self._cursors[lane], self._heads[lane] = stop, head
                room -= len(events)
            if stop == tail:
                del tails[lane]
        return runs

    def _new_names(self, numbers: set[int]) -> list[tuple[int, str, str]]:
        identity, new = self._journal.values.identity, numbers - self._named
        self._named |= new
        return [(number, *identity(number)) for number in new]
