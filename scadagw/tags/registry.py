"""The registry: sources publish to it, consumers subscribe to it, and commands pass through it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf
from typing import NamedTuple, Protocol

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from scadagw.runtime.clock import Timer, wall_time
from scadagw.tags.command import Command, Result
from scadagw.tags.deadband import is_news
from scadagw.tags.dispatch import CommandDispatcher
from scadagw.tags.memory import MemoryTags
from scadagw.tags.sample import GOOD, Flag, Sample, TimeSource, Value
from scadagw.tags.tag import Change, Tag

MIN_AGEING_PERIOD = 0.05

_log = Logger(namespace="tags")


class Batch(NamedTuple):
    """Changes, oldest first. With `are_events`, the source itself reported each as an event."""

    changes: Sequence[Change]
    are_events: bool


class Store(Protocol):
    """Where last values outlive the process."""

    def recall(self, tag: Tag) -> tuple[Sample, bool] | None:
        """The sample stored last, and whether a command set it."""

    def remember(self, changes: Sequence[Change], commanded: bool) -> None: ...

    def committed(self) -> Deferred[None]: ...


class TagRegistry:
    def __init__(
        self,
        tags: Iterable[Tag],
        clock: IReactorTime,
        *,
        store: Store | None = None,
        now: Callable[[], int] = wall_time,
        record_command: Callable[[str], Deferred[None] | None] = lambda line: None,
    ) -> None:
        self.now = now
        self.commands = CommandDispatcher(clock, now, record_command)
        self._tags = {tag.name: tag for tag in tags}
        self._clock = clock
        self._store = store
        self._subscribers: dict[Callable[[Batch], None], set[Tag]] = {}  # each with its `repeats_of`
        self._undelivered: deque[Batch] = deque()
        self._repeated: set[Tag] = set()
        self._expiry: dict[Tag, float] = {}
        self._ageing = Timer(clock, self._age)
        self._next_ageing = inf
        self._memory = MemoryTags(clock, self._set_by_command)
        self.restore(self)
        self._route_memory_tags()

    def __getitem__(self, name: str) -> Tag:
        return self._tags[name]

    def find(self, name: str) -> Tag | None:
        return self._tags.get(name)

    def __contains__(self, name: object) -> bool:
        return name in self._tags

    def __iter__(self) -> Iterator[Tag]:
        return iter(self._tags.values())

    def __len__(self) -> int:
        return len(self._tags)

    def subscribe(
        self, subscriber: Callable[[Batch], None], *, repeats_of: Iterable[Tag] = ()
    ) -> Callable[[], None]:
        """Have every batch delivered; call the result to end that.

        Samples of the tags in `repeats_of` are delivered, to all, even when they change nothing.
        """

        def unsubscribe() -> None:
            if self._subscribers.pop(subscriber, None):
                self._repeated = set().union(*self._subscribers.values())

        self._subscribers[subscriber] = repeated = set(repeats_of)
        self._repeated |= repeated
        return unsubscribe

    def publish(self, samples: Iterable[Change], *, are_events: bool = False) -> Deferred[None]:
        """Take in a batch, whose values must be of their tags' types.

        The result fires once the batch and its events are on disk: acknowledge the source then.
        """
        changes = []
        for change in samples:
            tag, sample = change
            value = sample.value
            if value is None or (type(value) is float and value - value != 0):
                change = tag, (sample := _without_value(sample))
            if tag.max_age is not None:
                self._renew(tag, tag.max_age)
            current = tag.sample
            if (
                are_events
                or is_news(current, sample, tag.deadband)
                or tag in self._repeated
                or _is_restamped(current, sample)
            ):
                tag.sample = sample
                changes.append(change)
        return self._announce(Batch(changes, are_events))

    def mark(self, tags: Iterable[Tag], flag: Flag) -> None:
        """Add a flag to tags as of now, keeping their last values."""
        now = self.now()
        changes = []
        for tag in tags:
            if flag not in tag.sample.flags:
                tag.sample = Sample(tag.sample.value, tag.sample.flags | flag, now)
                changes.append((tag, tag.sample))
        self._announce(Batch(changes, are_events=False))

    def command(self, tag: Tag, command: Command) -> Deferred[Result]:
        """Carry out a command, at most once. The result never fails, and fires by the deadline."""
        return self.commands.send(tag, command)

    def end_pulses(self) -> None:
        self._memory.stop()

    def stop(self) -> None:
        self._memory.stop()
        self._ageing.cancel()
        self.commands.stop()

    # For the gateway, on a reload or a change of role.

    def replace(self, tags: Iterable[Tag]) -> None:
        """Hold these tags instead. Those that it already holds keep their samples."""
        before, self._tags = set(self), {tag.name: tag for tag in tags}
        self.commands.forget(before.difference(self))
        self.commands.forget(self._memory_tags)
        self._route_memory_tags()
        expiry, self._expiry = self._expiry, {}
        for tag in self:
            if tag.max_age is not None and tag in before and not tag.sample.flags:
                self._renew(tag, min(expiry.get(tag, inf) - self._clock.seconds(), tag.max_age))
        self.restore([tag for tag in self if tag not in before])

    def show(self, changes: Sequence[Change]) -> None:
        """Give tags samples that are already stored."""
        for tag, sample in changes:
            tag.sample = sample
            self._expiry.pop(tag, None)
        self._tell(Batch(changes, are_events=False))

    def restore(self, tags: Iterable[Tag]) -> None:
        """Give tags the samples that they have after a restart. Subscribers are not told."""
        now = self.now()
        never_read = Sample(None, Flag.NEVER_READ, now)
        for tag in tags:
            self._expiry.pop(tag, None)
            stored = self._store.recall(tag) if self._store else None
            if stored is None and tag.initial is None:
                tag.sample = never_read
            elif stored is None:
                tag.sample = Sample(tag.initial, Flag.NEVER_READ if tag.owner else GOOD, now)
            else:
                sample, commanded = stored
                if tag.owner:
                    sample = Sample(sample.value, Flag.NEVER_READ, now)
                elif not commanded:
                    sample = Sample(sample.value, sample.flags | Flag.NOT_TOPICAL, now)
                tag.sample = sample
            if tag.max_age is not None and not tag.sample.flags:
                age = max(0, now - tag.sample.time) / 1000
                self._renew(tag, tag.max_age - age)

    def _route_memory_tags(self) -> None:
        self._memory_tags = [tag for tag in self if tag.owner is None]
        self.commands.route(self._memory_tags, self._memory)

    def _set_by_command(self, tag: Tag, value: Value, lasting: bool) -> Deferred[None]:
        tag.sample = Sample(value, GOOD, self.now())
        if tag.max_age is not None:
            self._renew(tag, tag.max_age)
        return self._announce(Batch([(tag, tag.sample)], are_events=False), commanded=lasting)

    def _announce(self, batch: Batch, commanded: bool = False) -> Deferred[None]:
        if batch.changes and self._store:
            self._store.remember(batch.changes, commanded)
        self._tell(batch)
        return self._store.committed() if self._store else succeed(None)

    def _tell(self, batch: Batch) -> None:
        if batch.changes:
            self._undelivered.append(batch)
            # A subscriber may publish. Its batch then waits, so that all see one order.
            if len(self._undelivered) == 1:
                self._deliver()

    def _deliver(self) -> None:
        while self._undelivered:
            for subscriber in list(self._subscribers):
                try:
                    subscriber(self._undelivered[0])
                except Exception:
                    _log.failure("a subscriber failed")
            self._undelivered.popleft()

    def _renew(self, tag: Tag, lifetime: float) -> None:
        expiry = self._expiry[tag] = self._clock.seconds() + lifetime
        if expiry < self._next_ageing:
            self._next_ageing = expiry
            self._ageing.start(lifetime)

    def _age(self) -> None:
        now = self._clock.seconds()
        expired = [tag for tag, expiry in self._expiry.items() if expiry <= now]
        for tag in expired:
            del self._expiry[tag]
        self._next_ageing = max(min(self._expiry.values(), default=inf), now + MIN_AGEING_PERIOD)
        if self._expiry:
            self._ageing.start(self._next_ageing - now)
        self.mark(expired, Flag.NOT_TOPICAL)


def _without_value(sample: Sample) -> Sample:
    """NaN and infinity are not values, and a sample with no value is bad."""
    flags = sample.flags if sample.value is None and sample.quality == "bad" else sample.flags | Flag.INVALID
    return sample._replace(value=None, flags=flags)


def _is_restamped(current: Sample, sample: Sample) -> bool:
    return (
        sample.time_source is not TimeSource.GATEWAY
        and sample.time != current.time
        and sample.value == current.value
    )
