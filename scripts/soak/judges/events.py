"""Judges what each control centre got against what each source raised."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from attrs import Factory, define

# Event n is stamped n ms after this. That tells it from a value that the gateway read, and stamped itself.
EPOCH = 1_580_515_200_000
_LAST_STAMP = EPOCH + 2**24  # a short float holds no higher number exactly


@define
class Stream:
    """The numbers 1, 2, 3 and so on, in one tag. A poll may miss any but the last."""

    is_polled: bool = False
    may_be_stale: bool = False
    raised: int = 0
    wipes: list[int] = Factory(list)

    def take(self, how_many: int) -> range:
        self.raised += how_many
        return range(self.raised - how_many + 1, self.raised + 1)

    def wipe(self) -> None:
        """The source has restarted, and forgotten the events that it still held."""
        self.wipes.append(self.raised)


class Events:
    def __init__(self, streams: dict[str, Stream], centres: Iterable[str]) -> None:
        self.streams = streams
        self.centres = list(centres)
        self.repeats: Counter[str] = Counter()
        self._got: dict[tuple[str, str], set[int]] = defaultdict(set)
        self._highest: Counter[tuple[str, str]] = Counter()
        self._wrong: dict[tuple[str, str, str], list[object]] = defaultdict(list)

    def arrived(self, centre: str, tag: str, value: float | None, time: int, is_good: bool) -> None:
        """For whatever a centre is sent as an event, changes of quality included."""
        if (stream := self.streams.get(tag)) is None:
            return
        if stream.is_polled:
            if not (is_good and value):
                return
            is_sound = value == int(value)
        elif EPOCH < time <= _LAST_STAMP:
            is_sound = value == time - EPOCH and (is_good or stream.may_be_stale)
        else:
            return
        if value and is_sound and 0 < value <= stream.raised:
            self._count(centre, tag, int(value))
        else:
            self._wrong[centre, tag, "corrupt"].append((value, time, is_good))

    def _count(self, centre: str, tag: str, number: int) -> None:
        key = centre, tag
        if number in self._got[key]:
            self.repeats[centre] += 1  # delivery is at least once
        elif number < self._highest[key]:
            self._wrong[centre, tag, "out of order"].append(number)
        self._got[key].add(number)
        self._highest[key] = max(self._highest[key], number)

    def delivered(self, centre: str) -> int:
        return sum(len(self._got[centre, tag]) for tag in self.streams)

    def is_drained(self) -> bool:
        return all(
            stream.raised in self._got[centre, tag]
            for tag, stream in self.streams.items()
            for centre in self._centres_of(tag)
        )

    def _centres_of(self, tag: str) -> list[str]:
        """A tag is named after its source, and is not sent back to it."""
        return [centre for centre in self.centres if not tag.startswith(f"{centre}.")]

    def wiped(self, tag: str) -> set[int]:
        """The unbroken run of events just before each wipe that reached no centre at all."""
        seen = set().union(*(self._got[centre, tag] for centre in self.centres))
        wiped = set()
        for number in self.streams[tag].wipes:
            while number and number not in seen:
                wiped.add(number)
                number -= 1
        return wiped

    def complaints(self) -> Iterator[str]:
        for (centre, tag, how), wrong in self._wrong.items():
            yield f"{centre} got {len(wrong)} of {tag} {how}: {wrong[:5]}"
        for tag, stream in self.streams.items():
            if not stream.raised:
                yield f"{tag} raised nothing"
                continue
            owed = {stream.raised} if stream.is_polled else set(range(1, stream.raised + 1)) - self.wiped(tag)
            for centre in self._centres_of(tag):
                if lost := sorted(owed - self._got[centre, tag]):
                    yield f"{centre} lost {len(lost)} of {tag}: {lost[:5]}"
