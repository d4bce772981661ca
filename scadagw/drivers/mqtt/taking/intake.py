"""Brings published values into tags: in batches, scaled, and without repeats."""

from collections.abc import Iterable

from attrs import define

from scadagw.drivers.intake import mark_lost, to_change
from scadagw.drivers.mqtt.layout import Context
from scadagw.drivers.mqtt.messages import Reading
from scadagw.drivers.mqtt.topics import Address
from scadagw.tags.binding import Binding
from scadagw.tags.sample import Flag
from scadagw.tags.tag import Change


@define(eq=False)
class Input:
    """The two flags tell of this connection only."""

    binding: Binding[Address]
    topic: str
    was_heard: bool = False
    is_independent: bool = False  # its last value came from a publisher that is not a gateway


class Intake:
    def __init__(self, context: Context) -> None:
        self.repeats = 0
        self._registry = context.registry
        self._journal = context.journal
        self._changes: list[Change] = []
        self._are_events = False

    def take(self, source: Input, reading: Reading, is_retained: bool, doubt: Flag) -> None:
        """`doubt` is added to the value's own flags. Call `flush` before returning to the reactor."""
        is_event = reading.id is not None and reading.refreshed is None and not is_retained
        if is_retained and source.was_heard:
            return
        # Without a series, nothing tells a repeat from a publisher that has started to count again.
        if reading.id is not None and reading.series:
            # Noted in the commit that holds the value. MQTT keeps order only within a topic.
            note = f"mqtt-seen:{source.binding.tag.name}:{source.topic}"
            series, last = self._journal.noted(note) or (None, -1)
            if series == reading.series and reading.id < last + is_event:
                self.repeats += is_event
                return
            if not is_retained:  # which may have overtaken events that are still queued
                self._journal.note(note, [reading.series, reading.id])
        source.was_heard, source.is_independent = True, reading.series is None
        if is_event != self._are_events:
            self.flush()
            self._are_events = is_event
        value, flags, time, time_source = reading.sample
        if value is None:
            self._changes.append((source.binding.tag, reading.sample._replace(flags=flags | doubt)))
        else:
            self._changes.append(to_change(source.binding, value, time, flags | doubt, time_source))

    def flush(self) -> None:
        changes, self._changes = self._changes, []
        if changes:
            self._registry.publish(changes, are_events=self._are_events)

    def mark(self, inputs: Iterable[Input], flag: Flag) -> None:
        self.flush()
        self._registry.mark((source.binding.tag for source in inputs), flag)

    def lose(self, inputs: Iterable[Input]) -> None:
        self.flush()
        mark_lost(self._registry, (source.binding.tag for source in inputs))
