"""What a journal remembers of its partner, by which it knows what the other has never had."""

import json
from uuid import uuid4

from attrs import Factory, asdict, define

from scadagw.journal.journal import Journal
from scadagw.journal.lane import Lane
from scadagw.site.pair.wire import Message

NOTE = "pair"
OWN_NOTES = frozenset({NOTE, "next_id"})


def lane_key(lane: Lane) -> str:
    return json.dumps([lane.queue, lane.event_class, lane.stream, bool(lane.quality_only)])


def all_lanes(journal: Journal) -> list[Lane]:
    return [lane for queue in journal.queues.values() for lane in queue.lanes]


@define
class History:
    """Event ids rise across the pair: a journal that turns hot skips beyond those that it has copied."""

    journal_id: str = Factory(lambda: uuid4().hex)
    partner_id: str = ""
    received: int = 0  # our events below this id came from the partner, or are known to it
    complete: int = 0  # every event that the partner had below this id has come here
    # From this id on we may have lost events that the partner believes us to have. It ends when the
    # partner has set its own aside, or has sent them again.
    lost_from: int | None = None
    is_copy: bool = False  # it has taken from the partner since it was last hot

    @classmethod
    def of(cls, journal: Journal) -> "History":
        history = cls(**journal.noted(NOTE) or {})
        if history.lost_from is None:
            history.lost_from = journal.noted("next_id") or 0  # events are copied before they are committed
        history.save(journal)
        return history

    def save(self, journal: Journal) -> None:
        journal.note(NOTE, asdict(self))

    def first_unshared(self, theirs: Message) -> int:
        """The id from which our events may be unknown to the journal with that history."""
        other = History(**theirs)
        shared = max(
            other.complete if other.partner_id == self.journal_id else 0,
            self.received if other.journal_id == self.partner_id else 0,
        )
        return shared if other.lost_from is None else min(shared, other.lost_from)
