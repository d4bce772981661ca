"""A site as a Twisted service: its gateway and its API."""

import sys
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from scadagw.config.mistakes import Mistake, SiteError
from scadagw.runtime.clock import make_monotonic
from scadagw.runtime.throttle import printable
from scadagw.site.gateway import Gateway
from scadagw.site.loader import Site
from scadagw.web.server import WebServer


def report(mistakes: list[Mistake]) -> None:
    # twistd redirects sys.stderr to its log, which the person who started it is not reading.
    stream = sys.__stderr__ or sys.stderr
    for mistake in mistakes:
        print(printable(str(mistake)), file=stream, flush=True)


class SiteService(Service):
    """Files, threads and ports are opened only on starting, since twistd forks before that."""

    _log = Logger(namespace="scadagw")

    def __init__(self, site: Site, reactor: Any) -> None:
        self.site = site
        self.gateway: Gateway | None = None
        self.web: WebServer | None = None
        self._reactor = reactor

    def startService(self) -> None:
        """A site that cannot start ends the process, with its reasons and no traceback."""
        super().startService()
        make_monotonic(self._reactor)
        for warning in self.site.warnings:
            self._log.warn("{warning}", warning=printable(str(warning)))
        try:
            gateway = self.gateway = Gateway(self.site, self._reactor)
            failures: list[Mistake] = []
            if self.site.web:
                self.web = WebServer(gateway, self.site.web, self._reactor)
                try:
                    self.web.start()
                except SiteError as error:
                    failures = error.mistakes
            gateway.start(failures)
        except SiteError as error:
            report(error.mistakes)
            raise SystemExit(1) from None
        for name, address in self.addresses():
            self._log.info("{name} listens on {address}", name=name, address=address)
        self._log.info("site {name} is running", name=self.site.settings.name)

    def stopService(self) -> Deferred[None]:
        super().stopService()
        return Deferred.fromCoroutine(self._stop())

    def addresses(self) -> list[tuple[str, str]]:
        drivers = self.gateway.drivers if self.gateway else {}
        listeners = [
            (name, str(at)) for name, running in drivers.items() for at in running.channel.listening_on
        ]
        return listeners + ([("the API", f"http://{self.web.address}")] if self.web else [])

    async def _stop(self) -> None:
        if self.web:
            await self.web.stop()
        if self.gateway:
            await self.gateway.stop()
