"""What a journal remembers of its partner, by which it knows what the other has never had."""

import json
from uuid import uuid4

from attrs import Factory, asdict, define

from scadagw.journal.journal import Journal
from scadagw.journal.lane import Lane
from scadagw.site.pair.wire import Message

NOTE = "pair"


def lane_key(lane: Lane) -> str:
    return json.dumps([lane.queue, lane.event_class, lane.stream, bool(lane.quality_only)])


@define
class History:
    """Event ids rise across the pair: a journal that turns hot skips beyond those that it has copied."""

    journal_id: str = Factory(lambda: uuid4().hex)
    partner_id: str = ""
    received: int = 0  # events below this id came from the partner, or are known to it
    complete: int = 0  # every event that the partner had below this id has come here
    # The partner's spell as the hot one that is being copied, and how far into each of its lanes.
    spell: str = ""
    cursors: dict[str, int] = Factory(dict)

    @classmethod
    def of(cls, journal: Journal) -> "History":
        history = cls(**journal.noted(NOTE) or {})
        history.save(journal)
        return history

    def save(self, journal: Journal) -> None:
        journal.note(NOTE, asdict(self))

    def first_unshared(self, hello: Message) -> int:
        """The id from which our events may never have reached the gateway that has sent this."""
        return max(
            hello["complete"] if hello["partner"] == self.journal_id else 0,
            self.received if hello["journal"] == self.partner_id else 0,
        )
