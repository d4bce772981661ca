"""Who owns a tag, and whether its values and commands have a way to go."""

from collections import Counter
from typing import Any

from scadagw.drivers.context import DriverConfig
from scadagw.drivers.routing import COILS
from scadagw.tags.binding import Binding, Use
from scadagw.tags.tag import Tag

Cell = tuple[DriverConfig[Any, Any], list[Binding[Any]]]


def settle_ownership(tag: Tag, cells: list[Cell]) -> None:
    for driver, bindings in cells:
        inbound = [binding for binding in bindings if binding.is_inbound]
        if inbound and tag.owner is not None:
            problem = f"{tag.name} already takes its value from {tag.owner}"
            driver.error(inbound[0], problem, "clear one of the two cells, or make two tags")
        elif inbound:
            tag.owner = driver.name
            tag.has_coils = tag.access.writable and any(binding.use in COILS for binding in inbound)
            _check_owner(tag, driver, inbound)

    for _, bindings in cells if tag.access.writable else ():
        coils = [binding for binding in bindings if binding.use in COILS and not binding.is_inbound]
        if not tag.has_coils and len({binding.use for binding in coils}) == 1:
            for binding in coils:
                binding.is_coil = True


def _check_owner(tag: Tag, driver: DriverConfig[Any, Any], bindings: list[Binding[Any]]) -> None:
    sources = [binding for binding in bindings if binding.is_read]
    if len(sources) > 1:
        driver.error(sources[1], f"{tag.name} would be read from two addresses", "mark one use=command")
    elif sources:
        tag.deadband = sources[0].deadband
        if tag.type.is_number and (extent := driver.type.extent(sources[0].address)):
            tag.extent = sources[0].scaling.extent_of_tag(extent)
    elif tag.access.readable and not driver.type.reads_back_commands:
        driver.error(
            bindings[0], f"{tag.name} has no address to be read from", "add one, or set `access` to w"
        )

    if len(bindings) == len(sources) == 1 and not tag.access.writable:
        return  # the usual row, which has no commands to check
    uses = Counter(binding.use for binding in bindings if binding.carries_commands)
    if tag.access.writable and not uses:
        driver.error(
            bindings[0], f"commands to {tag.name} have nowhere to go", "add an address with use=command"
        )
    for use, count in uses.items():
        if count > 1 and (use is not None or len(sources) < 2):
            problem = f"commands to {tag.name} would go to two addresses"
            driver.error(bindings[-1], problem, "mark them use=trip and use=close, or remove one")
    coils = [binding for binding in bindings if binding.use in COILS]
    if len(coils) == 2 and len({(binding.address, binding.station) for binding in coils}) == 1:
        driver.error(
            coils[1], "trip and close have one address", "give each its own, or use it once with use=command"
        )
    for binding in bindings:
        if not binding.is_read:
            for option in ("scan", "deadband"):
                driver.refuse_option(binding, option, "the address is not read")
        if not binding.is_read and not binding.carries_commands and sources:
            driver.error(binding, f"{binding.written!r} is neither read nor written", "remove it")
        if binding.use is None and uses.keys() - {None}:
            # Beside an address that is marked for commands, a plain one is the status.
            driver.refuse_option(binding, "pulse", "commands go to the address with a `use`")
            binding.use = Use.STATUS
