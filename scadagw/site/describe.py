"""A site as it was understood, for `scadagw check --json`."""

from typing import Any

import attrs

from scadagw.config.settings import show_settings
from scadagw.site.loader import Site
from scadagw.tags.binding import Binding
from scadagw.tags.scaling import UNSCALED
from scadagw.tags.tag import Tag


def describe_site(site: Site) -> dict[str, object]:
    addresses: dict[Tag, dict[str, list[object]]] = {tag: {} for tag in site.listed}
    for name, driver in site.drivers.items():
        for binding in driver.bindings:
            addresses[binding.tag].setdefault(name, []).append(_describe_binding(binding))
    return {
        "site": show_settings(site.settings),
        "web": show_settings(site.web) if site.web else None,
        "pair": show_settings(site.pair) if site.pair else None,
        "drivers": {
            name: {"type": driver.type.name} | show_settings(driver.channel) | show_settings(driver.settings)
            for name, driver in site.drivers.items()
        },
        "tags": [_describe_tag(tag) | {"addresses": cells} for tag, cells in addresses.items()],
    }


def _describe_tag(tag: Tag) -> dict[str, object]:
    left_out = ("sample", "deadband", "extent", "has_coils", "is_status")
    return {field.name: getattr(tag, field.name) for field in attrs.fields(Tag) if field.name not in left_out}


def _describe_binding(binding: Binding[Any]) -> dict[str, object]:
    options = {key: getattr(binding, key) for key in ("access", "station", "scan", "use", "pulse")}
    options["dir"] = "in" if binding.is_inbound else "out"
    options["deadband"] = binding.deadband and str(binding.deadband)
    if binding.scaling is not UNSCALED:
        options |= attrs.asdict(binding.scaling)
    return {"address": str(binding.address)} | {
        key: value for key, value in options.items() if value is not None
    }
