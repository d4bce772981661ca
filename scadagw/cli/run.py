"""Runs a site in the foreground."""

import sys
from collections.abc import Callable
from typing import Any

from twisted.logger import (
    FilteringLogObserver,
    LogLevel,
    LogLevelFilterPredicate,
    globalLogBeginner,
    textFileLogObserver,
)

from scadagw.cli.service import SiteService
from scadagw.site.loader import Site


def run_site(site: Site, reactor: Any, on_started: Callable[[SiteService], None] = lambda _: None) -> int:
    """Returns after SIGINT or SIGTERM, once the journal is flushed."""
    levels = LogLevelFilterPredicate(LogLevel.info)
    for chatty in ("twisted", "log_legacy"):
        levels.setLogLevelForNamespace(chatty, LogLevel.warn)
    observer = FilteringLogObserver(textFileLogObserver(sys.stdout), [levels])
    globalLogBeginner.beginLoggingTo([observer], redirectStandardIO=False)

    service = SiteService(site, reactor)
    service.startService()
    reactor.addSystemEventTrigger("before", "shutdown", service.stopService)
    reactor.callWhenRunning(on_started, service)
    reactor.run()
    return 0
