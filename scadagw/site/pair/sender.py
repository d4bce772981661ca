"""The hot gateway's half: it sends what has changed in its journal, pass after pass."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.internet.task import deferLater

from scadagw.journal.event import SLOTS_PER_TAG, Event
from scadagw.journal.journal import Journal
from scadagw.journal.lane import Lane
from scadagw.runtime.waiters import Waiters
from scadagw.site.pair.history import NOTE, lane_key
from scadagw.site.pair.link import PairLink
from scadagw.tags.sample import Sample

MESSAGE_SIZE = 2000  # events, or values
_OWN_NOTES = {NOTE, "next_id"}


class Sender:
    """A pass brings the standby up to one moment: first the events, and then the last values and the notes.

    In that order a failover in mid-pass can repeat an event, but cannot take a change for already reported.
    `cursors` are the positions, in our lanes, up to which the standby has them.
    """

    def __init__(
        self,
        link: PairLink,
        journal: Journal,
        clock: IReactorTime,
        cursors: Mapping[str, int],
        on_progress: Callable[[], None],
    ) -> None:
        self.is_in_step = False
        self.is_durable = True
        self._link = link
        self._journal = journal
        self._clock = clock
        self._cursors = dict(cursors)
        self._on_progress = on_progress
        self._heads: dict[Lane, int] = {}
        self._named: set[int] = set()
        self._values = set(journal.values.samples)
        self._notes = set(journal.notes)
        # After a restart these are stored, but not the tags' samples, so the standby must not show them.
        self._unshown = {
            number
            for tag, number in journal.values.numbers.items()
            if tag.sample != journal.values.samples.get(number)
        }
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

    async def run(self) -> None:
        self._journal.follower = self
        try:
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

    async def _pass(self) -> None:
        journal = self._journal
        self._is_due, self._is_passing = False, True
        self._this_pass, self._next_pass = self._next_pass, Waiters()
        tails = {lane: lane.tail for queue in journal.queues.values() for lane in queue.lanes}
        values = self._take_values()
        notes, self._notes = {name: journal.noted(name) for name in self._notes - _OWN_NOTES}, set()
        next_id = journal.next_id

        is_last = False
        while not is_last:
            runs = await self._next_runs(tails)
            rows = [] if tails else list(islice(values, MESSAGE_SIZE))
            is_last = not tails and len(rows) < MESSAGE_SIZE
            numbers = {event.point // SLOTS_PER_TAG for *_, events in runs for event in events}
            update = {"next_id": next_id, "lanes": runs, "values": rows}
            update["names"] = self._new_names(numbers.union(row[0] for row in rows))
            self._link.send(update | {"notes": notes, "in_step": self._is_waited_for} if is_last else update)
            self.is_durable = bool((await self._link.receive_in_time())["durable"])

        self.is_in_step = self._is_waited_for
        if not self.is_in_step:
            # Sources begin to wait once little is left. The next pass takes what they did not wait for.
            self._is_waited_for, self._is_due = journal.next_id - next_id < MESSAGE_SIZE, True
        self._is_passing = False
        self._on_progress()
        self._this_pass.release()

    def _take_values(self) -> Iterator[tuple[Any, ...]]:
        numbers, self._values, values = self._values, set(), self._journal.values
        taken: list[tuple[int, Sample, bool, bool]] = [
            (n, values.samples[n], n in values.commanded, n not in self._unshown) for n in numbers
        ]
        return ((number, *sample, commanded, shown) for number, sample, commanded, shown in taken)

    async def _next_runs(self, tails: dict[Lane, int]) -> list[tuple[str, int, int, list[Event]]]:
        """Each lane's key, its new cursor, how many events it then holds, and the events to add to it.

        Lanes that are done leave `tails`.
        """
        runs, room = [], MESSAGE_SIZE
        for lane, tail in list(tails.items()):
            key = lane_key(lane)
            start = min(max(self._cursors.get(key, 0), lane.head), tail)
            stop, head = min(tail, start + room), lane.head
            if start < stop or self._heads.get(lane) != head:
                events = await self._journal.events(lane, range(start, stop))
                runs.append((key, stop, max(0, stop - head), events))
                self._cursors[key], self._heads[lane] = stop, head
                room -= len(events)
            if stop == tail:
                del tails[lane]
        return runs

    def _new_names(self, numbers: set[int]) -> list[tuple[int, str, str]]:
        identities, new = self._journal.values.identities, numbers - self._named
        self._named |= new
        return [(number, *identities[number]) for number in new]
