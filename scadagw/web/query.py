"""The parameters of a request, and the tags that they select."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, suggest
from scadagw.site.loader import Site
from scadagw.tags.sample import Flag, Quality, Sample
from scadagw.tags.tag import Tag
from scadagw.web.errors import ApiError

T = TypeVar("T")

_QUALITIES = {quality.value: {quality} for quality in Quality} | {
    "not-good": {Quality.UNCERTAIN, Quality.BAD}
}
_count = readers.integer(0, 10**9)

SELECTING = ("tag", "search", "driver", "status")


class Query:
    def __init__(self, request: Any, known: Iterable[str]) -> None:
        self._given: Mapping[str, list[str]] = {
            key.decode(errors="replace"): [value.decode(errors="replace") for value in values]
            for key, values in request.args.items()
        }
        keys = list(known)
        for key in self._given.keys() - keys:
            raise ApiError(
                400, f"unknown parameter {key!r:.60}; {suggest(key[:60], keys) if keys else 'remove it'}"
            )

    def all(self, key: str) -> list[str]:
        return self._given.get(key, [])

    def read(self, key: str, reader: readers.Reader[T]) -> T | None:
        try:
            return reader.read(self.all(key)[-1]) if any(self.all(key)[-1:]) else None
        except BadValue as bad:
            raise ApiError(400, f"{key}: {bad}") from None

    def count(self, key: str) -> int | None:
        return self.read(key, _count)

    def is_set(self, key: str) -> bool:
        return self.read(key, readers.boolean) is True


@frozen
class Selection:
    names: frozenset[str]
    words: list[str]
    driver: str | None
    is_status: bool | None
    qualities: set[Quality] | None

    @classmethod
    def of(cls, query: Query, site: Site) -> "Selection":
        return cls(
            frozenset(query.all("tag")),
            " ".join(query.all("search")).casefold().split()[:10],
            query.read("driver", readers.choice(*site.drivers)),
            query.read("status", readers.boolean),
            query.read("quality", readers.keyed(_QUALITIES)),
        )

    def tags(self, site: Site) -> list[Tag]:
        """It only reads, so a thread can do it."""
        tags = site.tags
        if self.names:
            tags = [tag for tag in tags if tag.name in self.names]
        if self.is_status is not None:
            tags = [tag for tag in tags if tag.is_status is self.is_status]
        if self.driver:
            bound = {binding.tag for binding in site.drivers[self.driver].bindings}
            tags = [tag for tag in tags if tag in bound or tag.owner == self.driver]
        for word in self.words:
            tags = [tag for tag in tags if word in tag.name.casefold() or word in tag.description.casefold()]
        if self.qualities:
            verdicts: dict[Flag, bool] = {}
            tags = [tag for tag in tags if self._has_quality(tag.sample, verdicts)]
        return tags

    def _has_quality(self, sample: Sample, verdicts: dict[Flag, bool]) -> bool:
        if sample.flags not in verdicts:
            verdicts[sample.flags] = sample.quality in (self.qualities or ())
        return verdicts[sample.flags]
