"""`twistd dnp3-outstation --listen ...`: a site of one driver, from flags."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from twisted.application.service import IService, IServiceMaker
from twisted.plugin import IPlugin
from twisted.python import usage
from zope.interface import implementer

from scadagw.channel.settings import ChannelSettings
from scadagw.config.mistakes import BadValue, Findings, Place, SiteError
from scadagw.config.readers import Reader
from scadagw.config.settings import Scope, Settings, Table, specs
from scadagw.site.loader import Site, read_site
from scadagw.site.plugins import installed_driver_types
from scadagw.site.pointlist import COLUMNS
from scadagw.site.settings import code_page_reader
from scadagw.site.sheet import read_sheets

Keys = tuple[str, ...]

_DRIVER = ("drivers", "")
_SITE_FLAGS: dict[str, tuple[Keys, str]] = {
    "points": (("site", "points"), "The point list. It may be repeated."),
    "code-page": (("site", "code_page"), "Of a point list that is not Unicode."),
    "state": (("site", "state"), 'The folder of the journal. Default: "state".'),
    "plugin": (("site", "plugins"), "A site plugin. It may be repeated."),
    "web": (("web", "listen"), "Where the console and the API listen, as IP:PORT."),
    "token": (("web", "token"), 'The token, as "env:NAME" or "file:PATH". Default: SCADAGW_TOKEN, if set.'),
    "column": ((), "The driver's name, and its column. Default: the role's name, or the one column left."),
}


def _flags(settings: type[Settings], within: Keys = ()) -> Iterator[tuple[str, tuple[Keys, str]]]:
    """A table's keys are joined to its name. Tables for each station or peer need a site file."""
    for key, spec, default in specs(settings):
        if isinstance(spec.reader, Table):
            yield from _flags(spec.reader.settings, (*within, key))
        elif isinstance(spec.reader, Reader):
            takes = spec.reader.expects.replace(", or a list", "; it may be repeated")
            usual = (
                "" if default in (None, ()) or spec.required else f" Default: {spec.reader.show(default)}."
            )
            flag = "-".join((*within, key)).replace("_", "-")
            yield flag, ((*_DRIVER, *within, key), f"{spec.doc} Takes {takes}.{usual}")


@implementer(IPlugin, IServiceMaker)
class RoleMaker:
    def __init__(self, tapname: str, description: str) -> None:
        self.tapname = tapname
        self.description = description

    @cached_property
    def flags(self) -> Mapping[str, tuple[Keys, str]]:
        own = installed_driver_types()[self.tapname].settings
        return _SITE_FLAGS | dict(_flags(own)) | dict(_flags(ChannelSettings))

    @cached_property
    def options(self) -> type[usage.Options]:
        def collector(flag: str, meaning: str) -> Any:
            def collect(options: Any, value: str) -> None:
                options.setdefault(flag, []).append(value)

            collect.__doc__ = meaning.replace("`", "")
            return collect

        methods = {
            f"opt_{f.replace('-', '_')}": collector(f, meaning) for f, (_, meaning) in self.flags.items()
        }
        return type("Options", (usage.Options,), methods | {"longdesc": self.description})

    def makeService(self, options: Mapping[str, list[str]]) -> IService:
        from scadagw.cli.tap import service_of

        return service_of(partial(self.load, dict(options), Path.cwd()))

    def load(self, given: Mapping[str, list[str]], folder: Path) -> Site:
        """Raises SiteError."""
        if "web" in given and "token" not in given and os.environ.get("SCADAGW_TOKEN"):
            given = {**given, "token": ["env:SCADAGW_TOKEN"]}
        name = given["column"][-1] if "column" in given else self._find_column(given, folder)
        table: dict[str, Any] = {"drivers": {name: {"type": self.tapname}}}
        paths = {tuple(key or name for key in keys): flag for flag, (keys, _) in self.flags.items() if keys}
        for (*within, key), flag in paths.items():
            if values := given.get(flag):
                inner = table
                for part in within:
                    inner = inner.setdefault(part, {})
                inner[key] = values[0] if len(values) == 1 else values

        def locate(keys: Keys) -> Place:
            return Place(f"--{paths[keys]}" if keys in paths else self.tapname, 0)

        return read_site(Scope(table, Findings(), folder, locate), name, partial(self.load, given, folder))

    def _find_column(self, given: Mapping[str, list[str]], folder: Path) -> str:
        findings, code_page = Findings(), None
        with suppress(BadValue):  # reported later, with the site's other mistakes
            code_page = code_page_reader.read(given["code-page"][-1]) if "code-page" in given else None
        titles = {
            title.casefold(): title
            for path in given.get("points", ())
            for _, rows in read_sheets(folder / path, Findings(), Place(path), code_page)
            for title in next(rows)[1]
            if title and title.casefold() not in COLUMNS
        }
        if self.tapname in titles or not titles:
            return self.tapname
        if len(titles) > 1:
            mend = f"give --column, with one of: {', '.join(titles.values())}"
            findings.error(Place("--points", 0), "several columns could be the driver's", mend)
            raise SiteError(findings.mistakes)
        return titles.popitem()[1]
