"""`twistd scadagw --config site.toml`."""

from pathlib import Path
from typing import ClassVar

from twisted.python import usage

from scadagw.cli.service import SiteService, report
from scadagw.config.mistakes import SiteError
from scadagw.site.loader import load_site


class Options(usage.Options):
    optParameters: ClassVar = [["config", "c", "site.toml", "The site file."]]


def makeService(options: Options) -> SiteService:
    from twisted.internet import reactor

    try:
        return SiteService(load_site(Path(options["config"])), reactor)
    except SiteError as error:
        report(error.mistakes)
        raise SystemExit(1) from None
