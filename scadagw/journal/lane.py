"""A lane is the part of a queue in which events only ever leave from the front."""

from bisect import bisect_right
from operator import attrgetter

from scadagw.journal.database import LaneRow
from scadagw.journal.event import Event

WINDOW = 4096

_event_id = attrgetter("id")


class Lane:
    """The events of one class and stream, either all changes of quality alone or all not.

    A consumer confirms by class or by stream, and overflow takes changes of quality first, so each
    removal is from the front of some lanes. The whole state is then two positions, `head` and `tail`,
    which count the events ever removed and ever added. Memory holds only the two ends, which overlap
    when the backlog is short:

        head |-- window --|......... on disk only .........|-- unsaved --| tail
    """

    def __init__(self, row: LaneRow) -> None:
        self.id, self.queue, self.event_class, self.stream, self.quality_only, self.head, self.tail = row
        self.window: list[Event] = []
        self.unsaved: list[Event] = []
        self.loading = False
        # Set once the window has held an event of a point that is no longer served.
        self.has_strays = False

    def __len__(self) -> int:
        return self.tail - self.head

    @property
    def row(self) -> LaneRow:
        return LaneRow(
            self.id, self.queue, self.event_class, self.stream, self.quality_only, self.head, self.tail
        )

    @property
    def is_partial(self) -> bool:
        """Whether there are events behind the window."""
        return len(self.window) < len(self)

    def count_up_to(self, event_id: int) -> int:
        """How many events in the window have that id or a lower one."""
        if not self.window or event_id >= self.window[-1].id:
            return len(self.window)
        return bisect_right(self.window, event_id, key=_event_id)

    def locate(self, positions: range) -> tuple[range, list[Event]]:
        """The first of these positions, which must be read from disk, and the events of the rest."""
        start, stop = positions.start, positions.stop
        if stop - self.head <= len(self.window):
            return range(0), self.window[max(0, start - self.head) : max(0, stop - self.head)]
        split = max(start, min(stop, self._unsaved_start))
        return range(start, split), self.unsaved[
            (first := split - self._unsaved_start) : first + stop - split
        ]

    def add(self, event: Event) -> None:
        self.unsaved.append(event)
        self.tail += 1

    def remove(self, count: int) -> None:
        self.head += count
        del self.window[:count]
        if (excess := len(self.unsaved) - (self.tail - self.head)) > 0:
            del self.unsaved[:excess]

    def saved_up_to(self, position: int) -> None:
        del self.unsaved[: max(0, position - self._unsaved_start)]

    def refill(self) -> range | None:
        """Fill the window from memory, or give the positions to read if it is time to go to disk."""
        end = self.head + len(self.window)
        if end == self.tail:
            return None
        room = WINDOW - len(self.window)
        if end >= self._unsaved_start:
            first = end - self._unsaved_start
            self.window += self.unsaved[first : first + max(room, 0)]
        elif room >= WINDOW // 2:
            return range(end, min(end + room, self._unsaved_start))
        return None

    def loaded(self, start: int, events: list[Event]) -> None:
        """Take events that were read from position `start`; the head may have moved since."""
        overlap = self.head + len(self.window) - start
        if overlap >= 0:
            self.window += events[overlap:]

    def forget_disk(self) -> int:
        """Keep only what memory holds, all of it now unsaved. Returns how many events that loses."""
        behind_window = len(self) - len(self.window)
        self.unsaved = self.window + self.unsaved[max(0, len(self.unsaved) - behind_window) :]
        lost = len(self) - len(self.unsaved)
        self.head += lost
        return lost

    @property
    def _unsaved_start(self) -> int:
        return self.tail - len(self.unsaved)
