"""Loads a site, finding every mistake in its files at once."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from hashlib import sha256
from itertools import combinations
from pathlib import Path
from typing import Any

from attrs import evolve, frozen

from scadagw.channel.address import Peer
from scadagw.channel.status import channel_tags
from scadagw.config.mistakes import Findings, Mistake, Place, SiteError
from scadagw.config.settings import Scope, read_settings
from scadagw.drivers.context import DriverConfig
from scadagw.interfaces import IDriverType
from scadagw.journal.status import JOURNAL_TAGS
from scadagw.runtime.heap import building
from scadagw.site.drivertable import read_driver
from scadagw.site.logic.host import FAILURES
from scadagw.site.logic.loading import load_plugins
from scadagw.site.logic.plugin import Plugin
from scadagw.site.pair.settings import PAIR_TAGS, PairSettings
from scadagw.site.plugins import installed_driver_types
from scadagw.site.pointlist import COLUMNS, GATEWAY, PointLists
from scadagw.site.settings import SiteSettings, WebSettings
from scadagw.site.textfile import read_text
from scadagw.site.tomlfile import parse_toml
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Tag

Driver = DriverConfig[Any, Any]


@frozen
class Site:
    """`listed` are the tags that have a row; `tags` has the other status tags too."""

    settings: SiteSettings
    web: WebSettings | None
    pair: PairSettings | None
    plugins: list[Plugin]
    drivers: Mapping[str, Driver]
    tags: list[Tag]
    listed: list[Tag]
    warnings: list[Mistake]
    scope: Scope
    load_again: Callable[[], "Site"]
    digest: str  # of its points and plugins, for a pair to compare


def load_site(path: Path, types: Mapping[str, IDriverType] | None = None) -> Site:
    """Raises SiteError, with the warnings too, if there is any error."""
    return read_site(read_site_file(path), path.stem, partial(load_site, path.absolute(), types), types)


def read_site_file(path: Path) -> Scope:
    """Raises SiteError."""
    findings = Findings()
    text = read_text(path, findings, Place(str(path)))
    scope = None if text is None else parse_toml(text, str(path), path.parent, findings)
    if scope is None:
        raise SiteError(findings.mistakes)
    return scope


@building()
def read_site(
    scope: Scope, name: str, load_again: Callable[[], Site], types: Mapping[str, IDriverType] | None = None
) -> Site:
    """`name` is the site's if it gives none. Raises SiteError."""
    findings = scope.findings
    scope.refuse_unknown(["site", "web", "pair", "drivers"])
    settings = read_settings(SiteSettings, scope.child("site"))
    if "state" not in scope.child("site").table:
        settings = evolve(settings, state=scope.folder / settings.state)
    # A service changes its working folder after it has read its site.
    settings = evolve(settings, name=settings.name or name, state=settings.state.absolute())
    if os.path.isfile(settings.state):  # noqa: PTH113, since it must not raise
        scope.child("site").error("state", f"{settings.state} is a file", "name a folder")
    web = read_settings(WebSettings, scope.child("web")) if "web" in scope.table else None
    pair = read_settings(PairSettings, scope.child("pair")) if "pair" in scope.table else None
    if pair and not (web and web.token):
        scope.error("pair", "nothing could set the role of this gateway", "add [web], with a `token`")
    types = installed_driver_types() if types is None else types
    declared = _read_drivers(scope.child("drivers"), types, str(settings.name))
    drivers = {name: driver for name, driver in declared.items() if driver}
    if not scope.table.get("drivers") and web is None:
        scope.error(None, "the site has no driver", "add a table [drivers.NAME], with a `type`")

    points = PointLists(declared, findings)
    for point_list in settings.points:
        points.read(point_list, scope.place("site", "points"), settings.code_page)
    listed = list(points.tags.values())
    listed += sorted(points.add_status_tags(_status_tags(drivers.values(), pair)), key=lambda tag: tag.name)
    plugins = load_plugins(settings.plugins, points.tags, scope.child("site"))

    _check_queues(drivers.values())
    for driver in drivers.values():
        driver.type.check(driver)
    _check_listeners(drivers.values(), {"web": web, "pair": pair}, scope)
    if findings.has_errors:
        raise SiteError(findings.mistakes)
    tags, digest = list(points.tags.values()), _digest(listed, drivers, plugins) if pair else ""
    return Site(
        settings, web, pair, plugins, drivers, tags, listed, findings.mistakes, scope, load_again, digest
    )


def _digest(tags: Iterable[Tag], drivers: Mapping[str, Driver], plugins: Iterable[Plugin]) -> str:
    lines = [
        f"{tag.name} {tag.type} {tag.access} {tag.min} {tag.max} {tag.max_age} {tag.initial!a}"
        for tag in tags
    ]
    lines += (f"{plugin.name} {plugin.source.splitlines()!a}" for plugin in plugins)
    lines += (f"{b.tag.name} {name} {b.written}" for name, driver in drivers.items() for b in driver.bindings)
    lines += (
        f"{name} {driver.type.name} {sorted(driver.type.queues(driver))}" for name, driver in drivers.items()
    )
    return sha256("\n".join(sorted(lines)).encode()).hexdigest()


def _read_drivers(scope: Scope, types: Mapping[str, IDriverType], site_name: str) -> dict[str, Driver | None]:
    drivers: dict[str, Driver | None] = {}
    taken = dict.fromkeys(COLUMNS, "a column of the point list") | {GATEWAY: "the gateway itself"}
    for name in scope.table:
        driver = read_driver(name, scope.child(name), types, site_name)
        if name.casefold() in taken:
            scope.error(name, f"the driver {name!r} is named like {taken[name.casefold()]}", "rename it")
        else:
            taken[name.casefold()] = f"the driver {name!r}"
            drivers[name] = driver
    return drivers


def _status_tags(drivers: Iterable[Driver], pair: PairSettings | None) -> Iterator[Tag]:
    def tags(owner: str, statuses: Iterable[StatusTag]) -> Iterator[Tag]:
        for status in statuses:
            name = f"{owner}.{status.name}"
            yield Tag(
                name,
                status.type,
                access=status.access,
                description=status.description,
                owner=owner,
                is_status=True,
            )

    yield from tags(GATEWAY, (*JOURNAL_TAGS, FAILURES, *(PAIR_TAGS if pair else ())))
    for driver in drivers:
        stations = sorted({binding.station for binding in driver.bindings if binding.station is not None})
        yield from tags(driver.name, channel_tags(driver.channel))
        yield from tags(driver.name, driver.type.status_tags(driver.settings, stations))


def _check_queues(drivers: Iterable[Driver]) -> None:
    """Drivers that share a queue are paths to one consumer, so they must serve it alike."""
    users: dict[str, list[Driver]] = {}
    for driver in drivers:
        for queue in driver.type.queues(driver):
            users.setdefault(queue, []).append(driver)
    for queue, sharing in users.items():
        if len(sharing) == 1:
            continue
        first = next((driver for driver in sharing if driver.bindings), sharing[0])
        for driver in sharing:
            if not driver.bindings and driver.type is first.type:
                driver.bindings.extend(binding for binding in first.bindings if not binding.is_inbound)
            if (
                driver.type is not first.type
                or driver.type.queues(driver)[queue] != first.type.queues(first)[queue]
            ):
                problem = (
                    f"{driver.name} shares the queue {queue!r} with {first.name}, but serves it differently"
                )
                mend = "give both the same type, cells and event settings, or leave one column out"
                driver.scope.error("queue", problem, mend)


@frozen
class _Listener:
    owner: str
    address: Peer
    transport: str
    shares: bool
    place: Place

    def clashes_with(self, other: "_Listener") -> bool:
        if not self.address.port or (self.address.port, self.transport) != (
            other.address.port,
            other.transport,
        ):
            return False
        ips = [self.address.ip, other.address.ip]
        wide = [ip for ip in ips if ip and ip.is_unspecified]
        versions = {ip.version for ip in ips if ip}
        overlap = ips[0] == ips[1] or any(ip.version == 6 or len(versions) == 1 for ip in wide)
        return overlap and not (self.shares and other.shares)


def _check_listeners(
    drivers: Iterable[Driver], tables: Mapping[str, WebSettings | PairSettings | None], scope: Scope
) -> None:
    listeners = [
        _Listener(f"[{name}]", table.listen, "tcp", False, scope.place(name, "listen"))
        for name, table in tables.items()
        if table
    ]
    ports: dict[str, str] = {}
    for driver in drivers:
        channel = driver.channel
        for address in channel.listen:
            place = driver.scope.place("listen")
            listeners.append(_Listener(driver.name, address, channel.transport, channel.share_port, place))
        if channel.serial and ports.setdefault(channel.serial, driver.name) != driver.name:
            problem = f"{ports[channel.serial]} already uses {channel.serial}"
            driver.scope.error("serial", problem, "use one driver, with station=N in its cells")
    for first, second in combinations(listeners, 2):
        if first.clashes_with(second):
            scope.findings.error(
                second.place, f"{first.owner} already listens on {first.address}", "use another port"
            )
