"""The journal's numbers for tags, and their last values."""

import sys
from collections.abc import Iterable, Mapping

from scadagw.journal.database import Damaged, Records
from scadagw.tags.sample import Flag, Sample, TimeSource
from scadagw.tags.tag import Tag, TagType

Identity = tuple[str, str]  # a tag's name and type


class LastValues:
    """A tag is known by its name and type. Its number is never given to another.

    `numbers` has the tags that the site lists now. The rest covers all that it ever listed.
    """

    def __init__(self, stored: Records, tags: Iterable[Tag]) -> None:
        self.numbers: dict[Tag, int] = {}
        # Lists, by number, since they take a sixth of the memory of dicts.
        self._names = [""] * (max((number for number, _, _ in stored.tags), default=0) + 1)
        self._types = list(self._names)
        for number, name, tag_type in stored.tags:
            self._names[number], self._types[number] = name, sys.intern(tag_type)
        self.samples: list[Sample | None] = [None] * len(self._names)
        self.commanded: set[int] = set()
        self._unnamed: list[int] = []
        self._changed: dict[int, Sample | None] = {}
        for number, value, flags, time, source, commanded in stored.last_values:
            if not self.identity(number)[0]:
                continue
            if self.identity(number)[1] == TagType.BOOL and value is not None:
                value = bool(value)
            try:
                self.samples[number] = Sample(value, Flag(flags), time, TimeSource(source))
            except (TypeError, ValueError):
                raise Damaged("a stored value is malformed") from None
            if commanded:
                self.commanded.add(number)
        self.list_tags(tags)

    def identity(self, number: int) -> Identity:
        return (self._names[number], self._types[number]) if number < len(self._names) else ("", "")

    def list_tags(self, tags: Iterable[Tag]) -> None:
        listed = list(tags)
        numbers = self.number_all((tag.name, tag.type.value) for tag in listed)
        self.numbers = dict(zip(listed, numbers, strict=True))

    def number_all(self, identities: Iterable[Identity]) -> list[int]:
        """Their numbers, which are given to those that have none. None may come twice."""
        known = {
            identity: number for number, identity in enumerate(zip(self._names, self._types, strict=True))
        }
        numbers = []
        for identity in identities:
            if (number := known.get(identity)) is None:
                number = len(self._names)
                self._names.append(identity[0])
                self._types.append(identity[1])
                self.samples.append(None)
                self._unnamed.append(number)
            numbers.append(number)
        return numbers

    def with_samples(self) -> set[int]:
        return {number for number, sample in enumerate(self.samples) if sample}

    def remember(self, samples: Mapping[int, Sample], commanded: bool) -> None:
        for number, sample in samples.items():
            self.samples[number] = sample
        self._changed.update(samples)
        if commanded:
            self.commanded.update(samples)
        elif self.commanded:
            self.commanded.difference_update(samples)

    def forget(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self.commanded.discard(number)
            self.samples[number] = self._changed[number] = None

    def take_unsaved(self, records: Records) -> tuple[list[int], dict[int, Sample | None]]:
        """Put what is unsaved into a commit. Hand the result to `put_back` if that fails."""
        unnamed, self._unnamed = self._unnamed, []
        changed, self._changed = self._changed, {}
        records.tags = [(number, *self.identity(number)) for number in unnamed]
        commanded = self.commanded
        records.last_values = [
            (number, s[0], int(s[1]), s[2], int(s[3]), number in commanded)
            for number, s in changed.items()
            if s
        ]
        if len(records.last_values) < len(changed):
            records.forgotten = [number for number, sample in changed.items() if not sample]
        return unnamed, changed

    def put_back(self, unnamed: list[int], changed: dict[int, Sample | None]) -> None:
        self._unnamed += unnamed
        self._changed = changed | self._changed

    def forget_disk(self) -> None:
        self._unnamed = [number for number, name in enumerate(self._names) if name]
        self._changed = {number: self.samples[number] for number in self.with_samples()}
