"""What every driver that serves tags does with their changes."""

from collections.abc import Iterable, Mapping
from typing import Any

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.journal.journal import Journal
from scadagw.tags.sample import Flag, Quality, Sample
from scadagw.tags.tag import Tag

CLASSES = (1, 2, 3)
DEFAULT_LIMITS = (100_000,) * len(CLASSES)


def _read_limits(raw: object) -> tuple[int, ...]:
    limits = readers.one_or_more(readers.integer(1, 10**9), len(CLASSES)).read(raw)
    if len(limits) not in (1, len(CLASSES)):
        raise BadValue(f"{raw!r} is not a limit for each class", "give one number, or three")
    return limits * (len(CLASSES) // len(limits))


event_limits = readers.Reader(
    "a whole number, or one for each class", _read_limits, lambda v: v[0] if len(set(v)) == 1 else list(v)
)


def last_reported(journal: Journal, tag: Tag) -> Sample | None:
    """What a consumer had heard of the tag before its driver was built, if anything."""
    stored = journal.recall(tag)
    return stored[0] if stored else None if tag.sample.flags else tag.sample


def carry_on(points: Mapping[int, Any], former: Mapping[int, Any]) -> None:
    """After a reload, deadbands are still measured from what was last reported."""
    for key in points.keys() & former.keys():
        points[key].reported = former[key].reported


def is_quality_only(reported: Sample | None, sample: Sample) -> bool:
    return reported is not None and reported.value == sample.value and reported.flags != sample.flags


def note_of_points(journal: Journal, name: str, values: Mapping[int, object]) -> None:
    journal.note(name, {journal.label(point): value for point, value in values.items()})


def noted_of_points(journal: Journal, name: str, points: Iterable[int]) -> dict[int, Any]:
    if not (noted := journal.noted(name)):
        return {}
    return {point: noted[label] for point in points if (label := journal.label(point)) in noted}


class ClearedCounters:
    """A control centre can clear a counter that the gateway does not own, so the mark is kept here."""

    def __init__(self, journal: Journal, queue: str, points: Iterable[int]) -> None:
        self._journal = journal
        self._note = f"cleared:{queue}"
        self.marks: dict[int, float] = noted_of_points(journal, self._note, points)

    def clear(self, counts: dict[int, object]) -> None:
        numbers = {key: count for key, count in counts.items() if isinstance(count, (int, float))}
        self.marks.update({key: count for key, count in numbers.items() if count >= 0})
        self._save()

    def counted(self, key: int, sample: Sample, zero: float) -> Sample:
        """The sample as counted from the mark. `zero` is the tag's value for 0 on the wire."""
        if key not in self.marks or not isinstance(sample.value, (int, float)):
            return sample
        if sample.value >= self.marks[key]:
            return sample._replace(value=sample.value - self.marks[key] + zero)
        if sample.quality is Quality.BAD:
            return sample._replace(value=zero)
        # The source has restarted or wrapped, and there is no telling what was counted meanwhile.
        del self.marks[key]
        self._save()
        return sample._replace(flags=sample.flags | Flag.DISCONTINUITY)

    def _save(self) -> None:
        note_of_points(self._journal, self._note, self.marks)
