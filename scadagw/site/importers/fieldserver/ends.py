"""Where an array's element meets the wire."""

from collections.abc import Iterator, Mapping
from enum import Enum, auto

from attrs import frozen

from scadagw.site.importers.draft import Driver
from scadagw.site.importers.fieldserver.arrays import Element
from scadagw.site.importers.fieldserver.maps import Map


class Role(Enum):
    """In the order in which they decide a tag's type."""

    SOURCE = auto()  # read from a device
    TARGET = auto()  # commanded at a device
    SERVED = auto()  # read by a control centre
    CONTROL = auto()  # commanded by a control centre


@frozen(eq=False)
class End:
    role: Role
    driver: Driver
    map: Map
    index: int
    element: Element
    options: Mapping[str, object]

    @property
    def point(self) -> tuple[object, ...]:
        """Equal for the rows that give one point in several variations."""
        return self.driver, self.map.node.station, self.map.kind, self.index, self.map.field


def ends_of(row: Map, role: Role, driver: Driver, **options: object) -> Iterator[End]:
    if row.node.station != driver.keys["station"]:
        options["station"] = row.node.station
    for index, element in enumerate(row.elements, row.first_index):
        yield End(role, driver, row, index, element, options)
