"""One driver's point map, for the engineer at the other end."""

import re
from typing import Any

from scadagw.site.loader import Driver
from scadagw.tags.binding import Binding


def point_map(driver: Driver) -> list[list[object]]:
    """A header, and a row for each address, in the order of the addresses."""
    rows = sorted((_row(driver, binding) for binding in driver.bindings), key=_order)
    header = list(dict.fromkeys(key for row in rows for key in row)) or ["address", "tag"]
    return [list(header), *([row.get(key) for key in header] for row in rows)]


def _row(driver: Driver, binding: Binding[Any]) -> dict[str, object]:
    tag, scaling = binding.tag, binding.scaling
    station = getattr(driver.settings, "station", None) if binding.station is None else binding.station
    carries = ["values"] * binding.is_read + [binding.use or "command"] * binding.carries_commands
    return {
        "station": station,
        **driver.type.spell_out(binding),
        "tag": tag.name,
        "description": tag.description,
        "type": tag.type,
        "unit": tag.unit,
        "direction": "in" if binding.is_inbound else "out",
        "carries": " ".join(carries),
        "scale": scaling.scale if tag.type.is_number else None,
        "offset": scaling.offset if tag.type.is_number else None,
        "invert": "true" if scaling.invert else None,
        "deadband": binding.deadband,
        "min": tag.min,
        "max": tag.max,
    }


def _order(row: dict[str, object]) -> list[tuple[float, str]]:
    return [(cell, "") if isinstance(cell, (int, float)) else (0, _padded(cell)) for cell in row.values()]


def _padded(cell: object) -> str:
    """So that DBW4 sorts before DBW20."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(10), str(cell))
