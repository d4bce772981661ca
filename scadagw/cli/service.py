"""A site as a Twisted service: its gateway and its API."""

import os
import signal
import sys
from threading import current_thread, main_thread
from typing import Any

from twisted.application.service import Service
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from scadagw.cli.systemd import Supervisor
from scadagw.cli.terminal import report
from scadagw.config.mistakes import Mistake, SiteError
from scadagw.runtime import heap
from scadagw.runtime.clock import Timer, make_monotonic
from scadagw.runtime.throttle import printable
from scadagw.site.gateway import Gateway
from scadagw.site.loader import Site
from scadagw.web.server import WebServer

SETTLING_DELAY = 1

_log = Logger(namespace="scadagw")


class CannotStart(SystemExit, Exception):
    """Only for an Exception does a daemonised twistd tell its waiting parent, and remove its pid file."""

    def __init__(self, error: SiteError) -> None:
        super().__init__(printable(error.mistakes[0].problem))
        self.code = 1


class SiteService(Service):
    """Files, threads and ports are opened only on starting, since twistd forks before that."""

    def __init__(self, site: Site, reactor: Any) -> None:
        self._site: Site | None = site
        self.gateway: Gateway | None = None
        self.web: WebServer | None = None
        self._reactor = reactor
        self._settling = Timer(reactor, heap.settle)
        self._supervisor = Supervisor(reactor, os.environ)

    def startService(self) -> None:
        """A site that cannot start ends the process, with its reasons and no traceback."""
        super().startService()
        site, self._site = self._site, None  # the gateway holds it, until a reload
        if site is None:
            raise RuntimeError("a site's service starts only once")
        make_monotonic(self._reactor)
        self._reload_on_hangup()
        for warning in site.warnings:
            _log.warn("{text}", text=printable(str(warning)))
        try:
            with heap.building():
                gateway = self.gateway = Gateway(site, self._reactor)
                heap.settle()
            # Later, when what a reload has replaced is garbage, and a new hot gateway is already serving.
            gateway.watchers.append(lambda: self._settling.start(SETTLING_DELAY))
            failures: list[Mistake] = []
            if site.web:
                self.web = WebServer(gateway, site.web, self._reactor)
                try:
                    self.web.start()
                except SiteError as error:
                    failures = error.mistakes
            gateway.start(failures)
        except SiteError as error:
            report(error.mistakes)
            raise CannotStart(error) from None
        for name, address in self.addresses():
            _log.info("{name} listens on {address}", name=name, address=address)
        _log.info("site {name} is running", name=site.settings.name)
        self._reactor.callWhenRunning(self._supervisor.ready)

    def stopService(self) -> Deferred[None]:
        super().stopService()
        self._supervisor.stopping()
        self._settling.cancel()
        return Deferred.fromCoroutine(self._stop())

    def addresses(self) -> list[tuple[str, str]]:
        drivers = self.gateway.drivers if self.gateway else {}
        listeners = [
            (name, str(at)) for name, running in drivers.items() for at in running.channel.listening_on
        ]
        return listeners + ([("the API", self.web.url)] if self.web else [])

    def _reload_on_hangup(self) -> None:
        if sys.platform != "win32" and current_thread() is main_thread():
            signal.signal(signal.SIGHUP, lambda *_: self._reactor.callFromThread(self._reload))

    def _reload(self) -> None:
        async def reload(gateway: Gateway) -> None:
            try:
                await gateway.reload()
                self._supervisor.show("Reloaded.")
            except SiteError:
                self._supervisor.show("The last reload was refused; see the log.")

        if self.gateway:
            reloading = Deferred.fromCoroutine(reload(self.gateway))
            reloading.addErrback(lambda failure: _log.failure("the reload failed", failure))

    async def _stop(self) -> None:
        if self.web:
            await self.web.stop()
        if self.gateway:
            await self.gateway.stop()
        _log.info("stopped")
