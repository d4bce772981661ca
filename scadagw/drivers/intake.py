"""What every driver that owns tags does with the values that it takes from the wire."""

from collections.abc import Callable, Iterable
from typing import Any

from scadagw.channel.channel import Channel
from scadagw.tags.binding import Binding
from scadagw.tags.registry import TagRegistry
from scadagw.tags.sample import GOOD, Flag, TimeSource, Value, new_sample
from scadagw.tags.tag import Change, Tag


def to_change(
    binding: Binding[Any], wire: Value, time: int, flags: Flag = GOOD, source: TimeSource = TimeSource.GATEWAY
) -> Change:
    tag = binding.tag
    value, misfit = binding.scaling.to_tag(wire, tag.type)
    return tag, new_sample((value, flags | misfit if misfit else flags, time, source))


def mark_lost(registry: TagRegistry, tags: Iterable[Tag]) -> None:
    """The device has gone. A tag that has never had a value has nothing to lose, and stays never read."""
    had_news = (tag for tag in tags if tag.sample.value is not None or tag.sample.flags != Flag.NEVER_READ)
    registry.mark(had_news, Flag.COMM_LOST)


class Contact:
    """Calls `lose` once for each outage of a source.

    Our own stop says nothing about the source, and must not fill the journal with events, so it is no outage.
    """

    def __init__(self, lose: Callable[[], None]) -> None:
        self.is_stopping = False
        self._lose = lose
        self._is_lost = False

    def made(self) -> None:
        self._is_lost = False

    def lost(self) -> None:
        if not self._is_lost and not self.is_stopping:
            self._is_lost = True
            self._lose()

    def watch(self, channel: Channel) -> None:
        """A channel that cannot connect is an outage too."""
        channel.watch(lambda: self.lost() if channel.has_failed else None)
