"""For drivers that poll the memory of several stations. Their settings have `station` and `scan`."""

from typing import Any, TypeVar

from scadagw.drivers.context import DriverConfig
from scadagw.tags.binding import Binding
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Tag, TagType

A = TypeVar("A")

ONLINE = StatusTag("IO.Online", TagType.BOOL, "The device answers.")


def online_tag(station: int) -> StatusTag:
    return ONLINE.under(f"Station.{station}")


def by_station(config: DriverConfig[Any, A]) -> dict[int, list[Binding[A]]]:
    stations: dict[int, list[Binding[A]]] = {}
    for binding in config.bindings:
        stations.setdefault(binding.station or config.settings.station, []).append(binding)
    return stations or {config.settings.station: []}


def check_polled(config: DriverConfig[Any, Any], max_station: int) -> None:
    commanded: dict[Tag, int] = {}
    for station, bindings in by_station(config).items():
        for binding in bindings:
            tag = binding.tag
            if station > max_station:
                config.error(binding, f"there is no station {station}", f"use one up to {max_station}")
            if binding.is_read and tag.max_age and tag.max_age <= (binding.scan or config.settings.scan):
                config.warn(binding, f"{tag.name} will age between scans", "lengthen `max_age`")
            if binding.carries_commands and commanded.setdefault(tag, station) != station:
                config.error(binding, f"{tag.name} commands two stations", "give each a tag of its own")
