"""What the three drivers' imports share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from attrs import frozen

from scadagw.config.mistakes import BadValue, Place
from scadagw.site.importers.draft import Draft, Medium, Remark, Row, address, seconds
from scadagw.site.importers.elipse.special import Status, channel_status
from scadagw.site.importers.elipse.table import Entry, Tag
from scadagw.tags.scaling import UNSCALED
from scadagw.tags.tag import Access, TagType

_USUAL_SCAN = 1.0


@frozen(kw_only=True)
class Options:
    """What a table does not say, since Elipse keeps it in the driver's dialog."""

    medium: Medium | None = None
    station: int | None = None
    master: int | None = None
    network: str | None = None
    code_page: str | None = None


class Translator(ABC):
    driver_name: ClassVar[str]
    driver_type: ClassVar[str]

    def __init__(self, draft: Draft, header: Place, options: Options) -> None:
        self.draft = draft
        self.options = options
        self.driver = draft.add_driver(self.driver_name, header, self.driver_type)
        self._statuses: dict[str, Place] = {}

    def translate(self, tags: Sequence[Tag]) -> None:
        points = []
        for tag in tags:
            with self.draft.carrying(tag.record.place):
                whole = tag.whole()
                if status := channel_status(whole) or self.own_status(whole):
                    self._add_status(whole, status)
                else:
                    points += self.points_of(tag)
        self.configure(points)
        for entry in points:
            with self.draft.carrying(entry.place, entry.name):
                self.add_point(entry)
        self.draft.rows.sort(key=lambda row: row.place)

    def own_status(self, entry: Entry) -> Status | None:
        """Raises BadValue for a special tag that has no counterpart."""
        return None

    def points_of(self, tag: Tag) -> list[Entry]:
        return list(tag.entries(self.draft))

    @abstractmethod
    def configure(self, entries: Sequence[Entry]) -> None:
        """Give the driver its keys."""

    @abstractmethod
    def add_point(self, entry: Entry) -> None:
        """Raises BadValue to leave it out."""

    def add_row(
        self, entry: Entry, tag_type: TagType, cell: str, access: Access, fallbacks: tuple[Access, ...] = ()
    ) -> None:
        if entry.scaling != UNSCALED and not tag_type.is_number:
            raise BadValue(f"a tag of type {tag_type} cannot be scaled", "add it by hand")
        row = Row(
            place=entry.place,
            name=entry.name,
            type=tag_type if entry.scaling == UNSCALED else TagType.FLOAT,
            access=access,
            fallbacks=fallbacks,
            unit=entry.unit,
            description=entry.description,
            cells={self.driver: cell},
        )
        self.draft.add_row(row)

    def add_polled(
        self, entry: Entry, tag_type: TagType, written: str, doubt: str | None, **options: object
    ) -> None:
        """With a `doubt` about where a write would go, the tag takes none."""
        may_write = entry.may_write and doubt is None
        if not (entry.may_read or may_write):
            raise BadValue("it could be neither read nor written", doubt or "set AllowRead or AllowWrite")
        if entry.may_write and doubt:
            self.draft.note(entry.place, Remark.LEFT_OUT, f"its writes: {doubt}", entry.name)
        if entry.may_read and entry.scan not in (None, _USUAL_SCAN):
            options["scan"] = seconds(entry.scan or _USUAL_SCAN)
        cell = address(written, entry.scaling, **options)
        if entry.may_read and may_write:
            # Elipse allows both on any tag, also on an input.
            self.add_row(entry, tag_type, cell, Access.READ_WRITE, (Access.READ, Access.WRITE))
        else:
            self.add_row(entry, tag_type, cell, Access.WRITE if may_write else Access.READ)

    def _add_status(self, entry: Entry, status: Status) -> None:
        name = f"{self.driver.name}.{status.name}"
        first = self._statuses.setdefault(name, entry.place)
        if first == entry.place:
            access = status.access if entry.may_write else Access.READ
            row = Row(place=entry.place, name=name, type=None, access=access, description=entry.name)
            self.draft.add_row(row)
        text = "; ".join(filter(None, [f"it is the status tag {name}", status.difference]))
        self.draft.note(entry.place, Remark.CHANGED, text, entry.name)
