"""The journal's numbers for tags, and their last values."""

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
        self.identities = {number: (name, tag_type) for number, name, tag_type in stored.tags}
        self.samples: dict[int, Sample] = {}
        self.commanded: set[int] = set()
        self._unnamed: list[int] = []
        self._changed: dict[int, Sample | None] = {}
        for number, value, flags, time, source, commanded in stored.last_values:
            if number not in self.identities:
                continue
            if self.identities[number][1] == TagType.BOOL and value is not None:
                value = bool(value)
            try:
                self.samples[number] = Sample(value, Flag(flags), time, TimeSource(source))
            except (TypeError, ValueError):
                raise Damaged("a stored value is malformed") from None
            if commanded:
                self.commanded.add(number)
        self.list_tags(tags)

    def list_tags(self, tags: Iterable[Tag]) -> None:
        listed = list(tags)
        numbers = self.number_all((tag.name, tag.type.value) for tag in listed)
        self.numbers = dict(zip(listed, numbers, strict=True))

    def number_all(self, identities: Iterable[Identity]) -> list[int]:
        """Their numbers, which are given to those that have none."""
        known = {identity: number for number, identity in self.identities.items()}
        highest, numbers = max(self.identities, default=0), []
        for identity in identities:
            if identity not in known:
                highest = known[identity] = highest + 1
                self.identities[highest] = identity
                self._unnamed.append(highest)
            numbers.append(known[identity])
        return numbers

    def remember(self, samples: Mapping[int, Sample], commanded: bool) -> None:
        self.samples.update(samples)
        self._changed.update(samples)
        if commanded:
            self.commanded.update(samples)
        elif self.commanded:
            self.commanded.difference_update(samples)

    def forget(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            del self.samples[number]
            self.commanded.discard(number)
            self._changed[number] = None

    def take_unsaved(self, records: Records) -> tuple[list[int], dict[int, Sample | None]]:
        """Put what is unsaved into a commit. Hand the result to `put_back` if that fails."""
        unnamed, self._unnamed = self._unnamed, []
        changed, self._changed = self._changed, {}
        records.tags = [(number, *self.identities[number]) for number in unnamed]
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
        self._unnamed = list(self.identities)
        self._changed = dict(self.samples)
