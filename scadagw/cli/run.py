"""Runs a site in the foreground."""

import sys
from collections.abc import Callable
from typing import Any

from twisted.logger import ILogObserver, globalLogBeginner

from scadagw.cli import logs
from scadagw.cli.service import SiteService
from scadagw.site.loader import Site


def run_site(
    site: Site,
    reactor: Any,
    on_started: Callable[[SiteService], None] = lambda _: None,
    *,
    log: ILogObserver | None = None,
    handles_signals: bool = True,
) -> int:
    """Returns after SIGINT or SIGTERM, once the journal is flushed."""
    globalLogBeginner.beginLoggingTo([log or logs.observer(sys.stdout)], redirectStandardIO=False)
    service = SiteService(site, reactor)
    service.startService()
    reactor.addSystemEventTrigger("before", "shutdown", service.stopService)
    reactor.callWhenRunning(on_started, service)
    reactor.run(installSignalHandlers=handles_signals)
    return 0
