"""The HTTP listener, and its limits."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred, maybeDeferred, succeed
from twisted.internet.error import CannotListenError
from twisted.protocols.policies import WrappingFactory
from twisted.python.failure import Failure
from twisted.web import server

from scadagw.channel.address import Peer, literal_ip
from scadagw.channel.events import plain_words
from scadagw.channel.tls import secured
from scadagw.config.mistakes import Mistake, SiteError
from scadagw.runtime.worker import ThreadWorker, Worker
from scadagw.site.gateway import Gateway
from scadagw.site.settings import WebSettings
from scadagw.web.access import has_token
from scadagw.web.api import Api, refusal

MAX_BODY = 64_000_000
MAX_CONNECTIONS = 256
IDLE_TIMEOUT = 60


class _Request(server.Request):
    """Stores a body only while it is within the limit, and only if its sender has the token."""

    channel: Any
    _received = 0

    def gotLength(self, length: int | None) -> None:
        self._keeps_body = has_token(self.channel.site.api.settings.token, self.requestHeaders)
        # Bodies are JSON whatever they are called; Twisted would parse a form, on the reactor.
        self.requestHeaders.removeHeader(b"content-type")
        super().gotLength(length)

    def handleContentChunk(self, data: bytes) -> None:
        self._received += len(data)
        if self._keeps_body and self._received <= MAX_BODY:
            super().handleContentChunk(data)

    def process(self) -> None:
        if self._received <= MAX_BODY:
            super().process()
        else:
            self.write(refusal(self, 413, f"the body is larger than {MAX_BODY // 10**6} MB"))
            self.finish()


class ApiSite(server.Site):
    noisy = False

    def __init__(self, api: Api, reactor: Any) -> None:
        super().__init__(api.app.resource(), requestFactory=_Request, timeout=IDLE_TIMEOUT, reactor=reactor)
        self.api = api

    def startFactory(self) -> None:
        """There is no access log to open: commands have a log of their own."""

    def stopFactory(self) -> None:
        """Nor one to close."""

    def log(self, request: object) -> None:
        """Nor a line to write."""


class _Door(WrappingFactory[Any]):
    """Lets in those whom `allow` names, up to a limit, and speaks TLS to them if the site asks."""

    noisy = False

    def __init__(self, site: ApiSite) -> None:
        super().__init__(site)
        self._api = site.api
        self.load_certificate()

    def load_certificate(self) -> None:
        tls = self._api.settings.tls
        self._tls_options = tls and tls.server_options()

    def buildProtocol(self, addr: Any) -> Any:
        allow = self._api.settings.allow
        if len(self.protocols) >= MAX_CONNECTIONS or (allow and not allow.allows(literal_ip(addr.host))):
            return None
        protocol: Any = super().buildProtocol(addr)
        return secured(protocol, self._tls_options, is_client=False) if self._tls_options else protocol


class WebServer:
    def __init__(
        self,
        gateway: Gateway,
        settings: WebSettings,
        reactor: Any,
        new_worker: Callable[[Any, str], Worker] = ThreadWorker,
    ) -> None:
        self.address = settings.listen
        self._scheme = "https" if settings.tls else "http"
        self._reactor = reactor
        self._place = gateway.site.scope.place("web", "listen")
        self._worker = new_worker(reactor, "web")
        self._api = Api(gateway, settings, reactor, self._worker)
        self._factory = _Door(ApiSite(self._api, reactor))
        self._port: Any = None
        gateway.watchers.append(self._factory.load_certificate)

    @property
    def url(self) -> str:
        return f"{self._scheme}://{self.address}"

    def start(self) -> None:
        """Raises SiteError."""
        try:
            self._port = self._reactor.listenTCP(
                self.address.port, self._factory, interface=self.address.host
            )
        except CannotListenError:
            mend = "stop what is using the port, or choose another port or address"
            raise SiteError([Mistake(self._place, plain_words(Failure()), mend)]) from None
        self.address = Peer(self.address.host, self._port.getHost().port)
        self._api.metrics.start()

    def stop(self) -> Deferred[None]:
        """Stop taking requests. Those under way are still answered."""
        self._api.metrics.stop()
        stopped = maybeDeferred(self._port.stopListening) if self._port else succeed(None)
        for protocol in list(self._factory.protocols):
            protocol.transport.stopReading()
        stopped.addCallback(lambda _: Deferred.fromCoroutine(self._api.finish()))
        stopped.addCallback(lambda _: self._worker.run(lambda: None))  # stopping a busy worker would block
        return stopped.addCallback(lambda _: self._worker.stop())
