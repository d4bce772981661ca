"""Packs tags into as few reads as will do. Each read holds its fields whole."""

from collections.abc import Iterable

from attrs import define

from scadagw.drivers.easy.address import FieldAddress
from scadagw.drivers.easy.wire.frames import MAX_DATA
from scadagw.drivers.easy.wire.memory import Object
from scadagw.tags.binding import Binding

Point = Binding[FieldAddress]


@define(eq=False)
class Read:
    object: Object
    offset: int
    size: int
    points: list[Point]


def plan(points: Iterable[Point]) -> list[Read]:
    reads: list[Read] = []
    for point in sorted(points, key=lambda each: (each.address.field.object, each.address.field.offset)):
        field = point.address.field
        fitting = (r for r in reads if r.object is field.object and field.end <= r.offset + MAX_DATA)
        read = next(fitting, None)
        if read is None:
            reads.append(read := Read(field.object, field.offset, 0, []))
        read.size = max(read.size, field.end - read.offset)
        read.points.append(point)
    return reads
