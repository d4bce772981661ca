"""The standby's half: it makes its journal what the hot gateway says that its own is."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from scadagw.journal.event import SLOTS_PER_TAG, Event
from scadagw.journal.journal import Journal
from scadagw.journal.lane import Lane
from scadagw.site.pair.history import History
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

    @property
    def is_durable(self) -> bool:
        return self._journal.is_durable

    async def run(self, hello: Message) -> None:
        if hello["spell"] != self._history.spell:
            await self._start_afresh(hello)
        self._link.send({"cursors": self._history.cursors})
        while True:
            update = await self._link.receive()
            self._apply(update)
            await self._journal.committed()
            self._link.send({"durable": self.is_durable})
            self.is_in_step = update.get("in_step", self.is_in_step)
            self._on_progress()

    async def _start_afresh(self, hello: Message) -> None:
        journal, history = self._journal, self._history
        lanes = [lane for queue in journal.queues.values() for lane in queue.lanes]
        for lane in lanes:
            await self._save_unshared(lane, history.first_unshared(hello))
        if not self._link.connection.is_open:
            raise PairError("the connection has ended")
        for lane in lanes:
            lane.remove(len(lane))
            journal.lane_changed(lane)
        if hello["journal"] != history.partner_id:
            history.partner_id, history.complete, history.received = hello["journal"], 0, 0
        history.spell, history.cursors = hello["spell"], {}
        history.save(journal)

    async def _save_unshared(self, lane: Lane, first_id: int) -> None:
        """Sent now, they would follow newer events, and leave an old value as a point's last word."""
        start = lane.tail
        while start > lane.head:
            start = max(lane.head, start - _READ_SIZE)
            if (await self._journal.events(lane, range(start, start + 1)))[0].id < first_id:
                break
        for at in range(start, lane.tail, _READ_SIZE):
            events = await self._journal.events(lane, range(at, min(at + _READ_SIZE, lane.tail)))
            unshared = [event for event in events if event.id >= first_id]
            await self._journal.set_aside(lane.queue, unshared, "that the hot gateway never had")

    def _apply(self, update: Message) -> None:
        journal, history = self._journal, self._history
        if names := update["names"]:
            numbers = journal.values.number_all((name, tag_type) for _, name, tag_type in names)
            self._numbers.update(zip((number for number, _, _ in names), numbers, strict=True))
        journal.next_id = max(journal.next_id, update["next_id"])
        history.received = update["next_id"]
        for key, cursor, length, events in update["lanes"]:
            self._extend(key, events, length)
            history.cursors[key] = cursor
        self._take_values(update["values"])
        if "notes" in update:
            history.complete = update["next_id"]
            for name, note in update["notes"].items():
                journal.note(name, note)
                if name.startswith("drops:"):
                    journal.queue(name.removeprefix("drops:")).count_drops_as(note)
        history.save(journal)

    def _extend(self, key: str, events: Iterable[Sequence[Any]], length: int) -> None:
        queue, *kind = json.loads(key)
        lane = self._journal.queue(queue).lane(*kind)
        for event_id, point, *sample in events:
            number, slot = divmod(point, SLOTS_PER_TAG)
            lane.add(Event(event_id, self._numbers[number] * SLOTS_PER_TAG + slot, *sample))
        lane.remove(max(0, len(lane) - length))
        self._journal.lane_changed(lane)
        if len(lane) < length:
            self._history.spell = ""
            raise PairError("this copy has lost events, and will be made again")

    def _take_values(self, rows: Iterable[Sequence[Any]]) -> None:
        stored: dict[bool, dict[int, Sample]] = {False: {}, True: {}}
        shown, registry, identities = [], self._registry, self._journal.values.identities
        for number, value, flags, time, source, commanded, is_shown in rows:
            sample = stored[commanded][self._numbers[number]] = Sample(
                value, Flag(flags), time, TimeSource(source)
            )
            name, tag_type = identities[self._numbers[number]]
            # Status tags are each gateway's own. The hot one's are stored, as what its consumers last heard.
            if (
                is_shown
                and name in registry
                and registry[name].type == tag_type
                and not registry[name].is_status
            ):
                shown.append((registry[name], sample))
        for commanded, samples in stored.items():
            self._journal.store(samples, commanded)
        registry.show(shown)
