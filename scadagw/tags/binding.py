"""A tag's address in one driver, with the options that all drivers share."""

from enum import StrEnum
from typing import Generic, TypeVar

from attrs import define

from scadagw.config.mistakes import Place
from scadagw.tags.deadband import Deadband
from scadagw.tags.scaling import UNSCALED, Scaling
from scadagw.tags.tag import Access, Tag

Address = TypeVar("Address")


class Use(StrEnum):
    STATUS = "status"
    COMMAND = "command"
    TRIP = "trip"
    CLOSE = "close"


@define(eq=False, kw_only=True, weakref_slot=False)
class Binding(Generic[Address]):
    """`written` is the cell's text for this address; `address` is what the driver made of it."""

    tag: Tag
    address: Address
    written: str
    column: Place  # shared by all the cells of a column, to save memory
    line: int
    access: Access
    is_inbound: bool  # values come from the wire here, and commands go to it
    station: int | None = None
    scaling: Scaling = UNSCALED
    deadband: Deadband | None = None
    scan: float | None = None
    use: Use | None = None
    pulse: float | None = None
    # A served `use=trip` or `use=close` address of a tag that stands for that one coil, not for the breaker.
    is_coil: bool = False

    @property
    def place(self) -> Place:
        return self.column._replace(line=self.line)

    @property
    def carries_values(self) -> bool:
        return self.use is None or self.use is Use.STATUS

    @property
    def carries_commands(self) -> bool:
        return self.access.writable and self.use is not Use.STATUS

    @property
    def is_read(self) -> bool:
        """Whether the tag's owner takes the tag's value from here."""
        return self.access.readable and (self.use is None or self.use is Use.STATUS)
