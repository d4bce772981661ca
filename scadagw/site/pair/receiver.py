"""The standby's half: it makes its journal what the hot gateway says that its own is."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from scadagw.journal.event import SLOTS_PER_TAG, Event
from scadagw.journal.journal import STRAYS_FILE_NAME, Journal
from scadagw.journal.lane import Lane
from scadagw.site.pair.history import OWN_NOTES, History, all_lanes, lane_key
from scadagw.site.pair.link import PairLink
from scadagw.site.pair.wire import Message, PairError
from scadagw.tags.registry import TagRegistry
from scadagw.tags.sample import Flag, Sample, TimeSource

_READ_SIZE = 250  # few enough that their lines fit a log's buffer, whatever their texts


class Receiver:
    def __init__(
        self,
        link: PairLink,
        journal: Journal,
        registry: TagRegistry,
        history: History,
        on_progress: Callable[[], None],
    ) -> None:
        self.is_in_step = False
        self._link = link
        self._journal = journal
        self._registry = registry
        self._history = history
        self._on_progress = on_progress
        self._numbers: dict[int, int] = {}  # ours for a tag, by the hot one's
        self._unconfirmed: set[int] | None = journal.values.with_samples()

    @property
    def is_durable(self) -> bool:
        return self._journal.is_durable

    async def run(self, theirs: Message, greeting: Message) -> None:
        """`theirs` is the hot journal's history, and `greeting` goes with our first message."""
        journal, link = self._journal, self._link
        lanes, first_id = all_lanes(journal), self._history.first_unshared(theirs)
        self._empty([lane for lane in lanes if await self._save_unshared(lane, first_id)])
        if theirs["journal_id"] != self._history.partner_id:
            self._history.partner_id, self._history.complete = theirs["journal_id"], 0
        self._history.received = first_id
        held = {
            lane_key(lane): [await self._id_at(lane, lane.tail - 1), len(lane)] for lane in lanes if len(lane)
        }
        link.send({**greeting, "held": held})
        useless = (await link.receive())["empty"]
        self._empty([lane for lane in lanes if lane_key(lane) in useless])
        link.send({"durable": self.is_durable})
        while True:
            update = await link.receive()
            self._apply(update)
            await journal.committed()
            link.send({"durable": self.is_durable})
            self.is_in_step = update.get("in_step", self.is_in_step)
            self._on_progress()

    def _empty(self, lanes: Sequence[Lane]) -> None:
        if not self._link.connection.is_open:
            raise PairError("the connection has ended")
        for lane in lanes:
            lane.remove(len(lane))
            self._journal.lane_changed(lane)
        if lanes:
            self._history.lost_from = 0
            self._count_values_as_unreported()
        self._history.save(self._journal)

    def _count_values_as_unreported(self) -> None:
        """Their events may just have gone. If we take over before the first pass, each makes another."""
        values = self._journal.values
        samples = ((n, values.samples[n]) for n in values.with_samples() - values.commanded)
        self._journal.store({n: s._replace(flags=Flag.NEVER_READ) for n, s in samples if s}, commanded=False)

    async def _id_at(self, lane: Lane, position: int) -> int:
        return (await self._journal.events(lane, range(position, position + 1)))[0].id

    async def _save_unshared(self, lane: Lane, first_id: int) -> bool:
        """Whether it has any. Sent now, they would follow newer events, and leave a wrong last word."""
        if not len(lane) or await self._id_at(lane, lane.tail - 1) < first_id:
            return False
        start = lane.tail
        while start > lane.head:
            start = max(lane.head, start - _READ_SIZE)
            if await self._id_at(lane, start) < first_id:
                break
        for at in range(start, lane.tail, _READ_SIZE):
            events = await self._journal.events(lane, range(at, min(at + _READ_SIZE, lane.tail)))
            unshared = [event for event in events if event.id >= first_id]
            if self._journal.can_set_aside:
                await self._journal.set_aside(lane.queue, unshared, "that the hot gateway may never have had")
            if not self._journal.can_set_aside:
                raise PairError(f"events that only this gateway has cannot be written to {STRAYS_FILE_NAME}")
        return True

    def _apply(self, update: Message) -> None:
        journal, history = self._journal, self._history
        if names := update["names"]:
            numbers = journal.values.number_all((name, tag_type) for _, name, tag_type in names)
            self._numbers.update(zip((number for number, _, _ in names), numbers, strict=True))
        journal.next_id = max(journal.next_id, update["next_id"])
        history.received, history.is_copy = update["next_id"], True
        for key, length, events in update["lanes"]:
            self._extend(key, events, length)
        self._take_values(update["values"])
        if "notes" in update:
            history.complete, history.lost_from = update["next_id"], None
            for name, note in (self._drop_own_state() | update["notes"]).items():
                journal.note(name, note)
                if name.startswith("drops:"):
                    journal.queue(name.removeprefix("drops:")).count_drops_as(note or (0, 0))
        history.save(journal)

    def _drop_own_state(self) -> dict[str, None]:
        """The first pass has brought all that the hot one has. Any other value or note is our own."""
        own, self._unconfirmed = self._unconfirmed, None
        if own is None:
            return {}
        self._journal.forget(own)
        self._registry.restore(
            t for t, n in self._journal.values.numbers.items() if n in own and not t.is_status
        )
        return dict.fromkeys(self._journal.notes.keys() - OWN_NOTES)

    def _extend(self, key: str, events: Iterable[Sequence[Any]], length: int) -> None:
        queue, *kind = json.loads(key)
        lane = self._journal.queue(queue).lane(*kind)
        for event_id, point, *sample in events:
            number, slot = divmod(point, SLOTS_PER_TAG)
            lane.add(Event(event_id, self._numbers[number] * SLOTS_PER_TAG + slot, *sample))
        lane.remove(max(0, len(lane) - length))
        self._journal.lane_changed(lane)
        if len(lane) < length:
            self._history.lost_from = 0
            raise PairError("this copy has lost events, and will be made again")

    def _take_values(self, rows: Iterable[Sequence[Any]]) -> None:
        stored: dict[bool, dict[int, Sample]] = {False: {}, True: {}}
        shown, restored = [], []
        registry, identity = self._registry, self._journal.values.identity
        for number, value, flags, time, source, commanded, is_shown in rows:
            sample = stored[commanded][self._numbers[number]] = Sample(
                value, Flag(flags), time, TimeSource(source)
            )
            name, tag_type = identity(self._numbers[number])
            # Status tags are each gateway's own. The hot one's are stored, as what its consumers last heard.
            if name in registry and (tag := registry[name]).type == tag_type and not tag.is_status:
                if is_shown:
                    shown.append((tag, sample))
                elif not flags & Flag.NEVER_READ:
                    restored.append(tag)
        for commanded, samples in stored.items():
            self._journal.store(samples, commanded)
            if self._unconfirmed:
                self._unconfirmed.difference_update(samples)
        registry.restore(restored)
        registry.show(shown + [(tag, tag.sample) for tag in restored])
