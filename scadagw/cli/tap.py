"""`twistd scadagw --config site.toml`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import ClassVar

from twisted.python import usage

from scadagw.cli.service import SiteService
from scadagw.cli.terminal import report
from scadagw.config.mistakes import SiteError
from scadagw.site.loader import Site, load_site


class Options(usage.Options):
    optParameters: ClassVar = [["config", "c", "site.toml", "The site file."]]


def makeService(options: Options) -> SiteService:
    return service_of(partial(load_site, Path(options["config"])))


def service_of(load: Callable[[], Site]) -> SiteService:
    from twisted.internet import reactor

    try:
        return SiteService(load(), reactor)
    except SiteError as error:
        report(error.mistakes)
        raise SystemExit(1) from None
