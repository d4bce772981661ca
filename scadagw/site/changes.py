"""What a reload must do to get from the running site to a new one. It changes nothing, so a thread can."""

from collections.abc import Iterator
from operator import attrgetter

import attrs
from attrs import evolve, frozen

from scadagw.config.mistakes import Mistake, SiteError
from scadagw.runtime.heap import building
from scadagw.site.loader import Driver, Site
from scadagw.tags.tag import Tag

_TRAITS = [field.name for field in attrs.fields(Tag) if field.name != "sample"]
_traits = attrgetter(*_TRAITS)
_cell = attrgetter(
    "written", "access", "is_inbound", "use", "is_coil", "tag.type", "tag.max_age", "tag.has_coils"
)
_source = attrgetter("address", "station", "scaling")


@frozen
class Changes:
    """`site` is the new one, made of the running one's Tag objects wherever the name and type are the same.

    A driver that is in neither set stays as it is. Those added and those removed count as restarted.
    """

    site: Site
    repointed: set[str]
    restarted: set[str]
    edited: list[tuple[Tag, Tag]]  # a running tag, and what it is to become
    resourced: list[Tag]  # their values came from somewhere else

    def edit_tags(self) -> None:
        for tag, edited in self.edited:
            for trait in _TRAITS:
                setattr(tag, trait, getattr(edited, trait))


@building()
def compare(old: Site, new: Site, failed: set[str]) -> Changes:
    """Raises SiteError for a change that needs a restart. Drivers that have `failed` are tried again."""
    if fixed := list(_fixed_changes(old, new)):
        raise SiteError(fixed)
    both = old.drivers.keys() & new.drivers.keys()
    restarted = {name for name in both if _table(old.drivers[name]) != _table(new.drivers[name])}
    restarted |= old.drivers.keys() ^ new.drivers.keys() | failed
    repointed = {
        name for name in both - restarted if _column(old.drivers[name]) != _column(new.drivers[name])
    }
    repointed |= _sharing_queues(restarted | repointed, old, new) - restarted

    running = {(tag.name, tag.type): tag for tag in old.tags}
    kept = {tag: running.get((tag.name, tag.type), tag) for tag in new.tags}
    was_from, is_from = _sources(old), _sources(new)
    resourced = [
        was
        for tag, was in kept.items()
        if was is not tag and (was.owner, was_from.get(was)) != (tag.owner, is_from.get(tag))
    ]
    for driver in new.drivers.values():
        for binding in driver.bindings:
            binding.tag = kept.get(binding.tag, binding.tag)
    site = evolve(
        new,
        drivers={n: d if n in restarted | repointed else old.drivers[n] for n, d in new.drivers.items()},
        tags=list(kept.values()),
        listed=[kept[tag] for tag in new.listed],
    )
    edited = [(was, tag) for tag, was in kept.items() if _traits(was) != _traits(tag)]
    return Changes(site, repointed, restarted, edited, resourced)


def _fixed_changes(old: Site, new: Site) -> Iterator[Mistake]:
    def fixed(site: Site) -> dict[tuple[str, ...], object]:
        return {
            ("site", "state"): site.settings.state,
            ("web", "listen"): site.web and site.web.listen,
            ("web", "tls"): bool(old.web and new.web and site.web and site.web.tls),
            ("pair",): site.pair,
        }

    before = fixed(old)
    for keys, value in fixed(new).items():
        if value != before[keys]:
            problem = f"a reload cannot change `{'.'.join(keys)}`"
            yield Mistake(new.scope.place(*keys), problem, "restart the gateway, or put it back")


def _table(driver: Driver) -> object:
    return driver.type.name, driver.settings, driver.channel, driver.site_name


def _column(driver: Driver) -> dict[str, list[object]]:
    column: dict[str, list[object]] = {}
    for binding in driver.bindings:
        column.setdefault(binding.tag.name, []).append(_cell(binding))
    return column


def _sources(site: Site) -> dict[Tag, object]:
    bindings = (binding for driver in site.drivers.values() for binding in driver.bindings)
    return {binding.tag: _source(binding) for binding in bindings if binding.is_inbound and binding.is_read}


def _sharing_queues(changed: set[str], old: Site, new: Site) -> set[str]:
    """Paths to one consumer share its state, so none is rebuilt without the others."""
    queues = [
        (name, set(driver.type.queues(driver)))
        for site in ((old, new) if changed else ())
        for name, driver in site.drivers.items()
    ]
    found = set(changed)
    while True:
        touched = set().union(*(used for name, used in queues if name in found))
        if not (more := {name for name, used in queues if used & touched} - found):
            return found
        found |= more
