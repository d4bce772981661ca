"""A tag's way from its source to each control centre, and what stands in that way."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from scadagw.site.gateway import Gateway
from scadagw.site.loader import Site
from scadagw.tags.binding import Binding
from scadagw.tags.sample import Flag, Sample
from scadagw.tags.tag import Tag

MAX_REFUSED = 100

_REASONS = {
    Flag.NEVER_READ: "It has not been read since the gateway started, or since its address changed.",
    Flag.COMM_LOST: "The link to its device is down. This is the last value that came.",
    Flag.INVALID: "Its source says that the value is not valid, or gave one that is no number.",
    Flag.CONFIG_ERROR: "The device does not have this address, or holds another type there.",
    Flag.OVER_RANGE: "The value is beyond what it can hold.",
    Flag.SUBSTITUTED: "The value was entered by hand.",
    Flag.BLOCKED: "Its source has stopped updating it on purpose.",
    Flag.NOT_TOPICAL: "It has not been updated in time.",
    Flag.FORCED_LOCALLY: "It was forced in the device itself.",
    Flag.CHATTER: "The contact is changing too often.",
    Flag.ROLLOVER: "The counter has wrapped.",
    Flag.DISCONTINUITY: "The count cannot be compared with the one before.",
    Flag.REFERENCE_ERROR: "The measurement's reference is faulty.",
}


def describe_tag(tag: Tag, sample: Sample, *, details: bool = False) -> dict[str, object]:
    described = {"name": tag.name} | sample.as_json()
    if details:
        described |= {key: getattr(tag, key) for key in ("type", "unit", "description", "access", "owner")}
    return described


def abridged(link: Mapping[str, Any]) -> dict[str, Any]:
    """Every console asks for this each second, and one missing data block can refuse thousands of tags."""
    short = dict(link)
    for key, value in link.items():
        if isinstance(value, Mapping) and key == "refused":
            short |= {key: dict(islice(value.items(), MAX_REFUSED)), "refused_count": len(value)}
        elif isinstance(value, Mapping):
            short[key] = abridged(value)
    return short


def find_addresses(site: Site, tag: Tag) -> list[tuple[str, Binding[Any]]]:
    """It only reads, so a thread can do it."""
    return [(name, b) for name, driver in site.drivers.items() for b in driver.bindings if b.tag is tag]


def explain_tag(gateway: Gateway, tag: Tag, addresses: list[tuple[str, Binding[Any]]]) -> dict[str, object]:
    links = {name: gateway.drivers[name].describe() for name, _ in addresses if name in gateway.drivers}
    ways = [_way(links[name], binding) for name, binding in addresses if name in links]
    return describe_tag(tag, tag.sample, details=True) | {
        "min": tag.min,
        "max": tag.max,
        "max_age": tag.max_age,
        "is_status": tag.is_status,
        "age": max(0, gateway.registry.now() - tag.sample.time) / 1000,
        "reasons": [_REASONS[flag] for flag in tag.sample.flags],
        "addresses": ways,
    }


def _way(link: Mapping[str, Any], binding: Binding[Any]) -> dict[str, object]:
    return {
        "driver": link["name"],
        "address": binding.written,
        "direction": "in" if binding.is_inbound else "out",
        "values": binding.is_read,
        "commands": binding.carries_commands,
        "line": f"{binding.place.file}:{binding.place.line}",
        "state": link["state"],
        "communicating": link["communicating"],
        "backlog": link["backlog"],
        "problem": next(_problems(link, binding), None),
    }


def _problems(link: Mapping[str, Any], binding: Binding[Any]) -> Iterator[str]:
    if link["state"] == "standby":
        yield "This gateway is the standby."
    elif link["state"] in ("offline", "idle"):
        yield "The driver is offline."
    elif link["state"] == "listening":
        yield "Nobody has connected."
    elif link["state"] != "connected":
        yield f"There is no connection: {link['last_error'] or 'it is still being made'}."
    elif not link["communicating"]:
        yield "It is connected, but nothing valid arrives. Check the station addresses."
    if binding.is_inbound:
        yield from (f"The device refuses this address: {why}." for why in _refusals(link, binding.tag.name))


def _refusals(described: object, name: str) -> Iterator[str]:
    """Drivers list the addresses that a device refuses under `refused`, for each station."""
    if isinstance(described, Mapping):
        for key, value in described.items():
            if key == "refused" and name in value:
                yield value[name]
            elif key != "refused":
                yield from _refusals(value, name)
