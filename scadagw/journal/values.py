"""The journal's numbers for tags, and their last values."""

from collections.abc import Iterable, Sequence

from scadagw.journal.database import Damaged, Records
from scadagw.tags.sample import Flag, Sample, TimeSource
from scadagw.tags.tag import Change, Tag, TagType


class LastValues:
    """A tag is known by its name and type. Its number is never given to another."""

    def __init__(self, stored: Records, tags: Iterable[Tag]) -> None:
        known = {(name, tag_type): number for number, name, tag_type in stored.tags}
        next_number = max(known.values(), default=0) + 1
        self.numbers: dict[Tag, int] = {}
        self._unnamed: list[Tag] = []
        for tag in tags:
            number = known.pop((tag.name, tag.type.value), None)
            if number is None:
                number, next_number = next_number, next_number + 1
                self._unnamed.append(tag)
            self.numbers[tag] = number
        self._retired = {number: name for (name, _), number in known.items()}

        by_number = {number: tag for tag, number in self.numbers.items()}
        self.at_start: dict[Tag, Sample] = {}
        self.commanded: set[Tag] = set()
        for number, value, flags, time, source, commanded in stored.last_values:
            if number in by_number:
                tag = by_number[number]
                if tag.type is TagType.BOOL and value is not None:
                    value = bool(value)
                try:
                    self.at_start[tag] = Sample(value, Flag(flags), time, TimeSource(source))
                except (TypeError, ValueError):
                    raise Damaged("a stored value is malformed") from None
                if commanded:
                    self.commanded.add(tag)
        self._changed: dict[Tag, Sample] = {}
        self._names: dict[int, str] = {}

    def name(self, number: int) -> str | None:
        if not self._names:
            self._names = self._retired | {number: tag.name for tag, number in self.numbers.items()}
        return self._names.get(number)

    def remember(self, changes: Sequence[Change], commanded: bool) -> bool:
        """Returns whether any of the tags is one that is stored."""
        kept = {tag: sample for tag, sample in changes if tag in self.numbers}
        self._changed.update(kept)
        if commanded:
            self.commanded.update(kept)
        elif self.commanded:
            self.commanded.difference_update(kept)
        return bool(kept)

    def take_unsaved(self, records: Records) -> tuple[list[Tag], dict[Tag, Sample]]:
        """Put what is unsaved into a commit. Hand the result to `put_back` if that fails."""
        unnamed, self._unnamed = self._unnamed, []
        changed, self._changed = self._changed, {}
        records.tags = [(self.numbers[tag], tag.name, tag.type.value) for tag in unnamed]
        records.last_values = [
            (self.numbers[tag], value, int(flags), time, int(source), tag in self.commanded)
            for tag, (value, flags, time, source) in changed.items()
        ]
        return unnamed, changed

    def put_back(self, unnamed: list[Tag], changed: dict[Tag, Sample]) -> None:
        self._unnamed += unnamed
        self._changed = changed | self._changed

    def forget_disk(self) -> None:
        self._unnamed = list(self.numbers)
        self._changed = {tag: tag.sample for tag in self.numbers if tag.sample.value is not None}
