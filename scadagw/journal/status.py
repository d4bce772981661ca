"""The status tags of the journal, and of each consumer's queue."""

from scadagw.journal.journal import Journal
from scadagw.journal.queue import EventQueue
from scadagw.tags.status import StatusBoard, StatusTag
from scadagw.tags.tag import TagType

ALARM = StatusTag("Journal.Alarm", TagType.BOOL, "The disk is failing, and new events are only in memory.")
DAMAGED = StatusTag(
    "Journal.Damaged", TagType.BOOL, "The journal has been found damaged or gone since the start."
)
JOURNAL_TAGS = (ALARM, DAMAGED)

OVERFLOW = StatusTag(
    "IO.Events.Overflow", TagType.BOOL, "Events were dropped; the consumer has yet to learn it."
)
BACKLOG = StatusTag("IO.Events.Backlog", TagType.INT, "Events that wait for confirmation.")
DROPPED = StatusTag("IO.Events.Dropped", TagType.INT, "Events ever dropped from the queue.")
QUEUE_TAGS = (OVERFLOW, BACKLOG, DROPPED)


def show_journal(journal: Journal, board: StatusBoard) -> None:
    def show() -> None:
        board.show({ALARM: journal.failure is not None, DAMAGED: journal.was_damaged})

    journal.on_alarm = show
    show()


def show_queue(queue: EventQueue, board: StatusBoard, prefix: str) -> None:
    shown: bool | None = None

    def show_overflow() -> None:
        nonlocal shown
        if queue.overflowed != shown:
            shown = queue.overflowed
            board.show({OVERFLOW.under(prefix): shown})

    queue.watch(show_overflow)
    show_overflow()
    board.gauge(BACKLOG.under(prefix), lambda: len(queue))
    board.gauge(DROPPED.under(prefix), lambda: queue.dropped)


def describe_queue(queue: EventQueue) -> dict[str, object]:
    return {
        "backlog": len(queue),
        "classes": {str(event_class): count for event_class, count in sorted(queue.waiting().items())},
        "overflow": queue.overflowed,
        "dropped": queue.dropped,
    }
