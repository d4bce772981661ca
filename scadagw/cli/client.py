"""Talks to a running gateway."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

import treq
from attrs import evolve, frozen
from treq.client import HTTPClient
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from twisted.web.client import Agent, ResponseFailed
from twisted.web.http_headers import Headers
from twisted.web.iweb import IPolicyForHTTPS
from zope.interface import implementer

from scadagw.channel.address import Peer, listening_address
from scadagw.channel.events import plain_words
from scadagw.channel.tls import TlsSettings
from scadagw.config import readers
from scadagw.config.mistakes import BadValue, SiteError
from scadagw.config.readers import Secret
from scadagw.runtime.clock import Watchdog
from scadagw.site.loader import read_site_file
from scadagw.site.settings import WebSettings

USUAL_SITE = Path("site.toml")
CONNECT_TIMEOUT = 5
READ_TIMEOUT = 15
REPLY_TIMEOUT = 120  # a large site takes a while to reload
STREAM_SILENCE = 15


class Unreachable(Exception):
    """There is no answer to show. With `may_have_arrived`, the gateway may have acted all the same."""

    def __init__(self, problem: str, *, may_have_arrived: bool = False) -> None:
        super().__init__(problem)
        self.may_have_arrived = may_have_arrived


@implementer(IPolicyForHTTPS)
@frozen
class Target:
    url: str
    token: Secret | None
    tls: TlsSettings

    @classmethod
    def find(
        cls, url: str | None, site: Path | None, token: str | None, ca: Path | None, *, acts: bool
    ) -> "Target":
        """From the flags; else the environment; else the site file. Raises BadValue or SiteError."""
        url = url or (None if site else os.environ.get("SCADAGW_URL"))
        token = token or (None if site else os.environ.get("SCADAGW_TOKEN", "").strip())
        secret = readers.secret.read(token).resolved(Path()) if token else None
        if not url:
            web, folder = _web_table(site)
            url, secret = _url_of(web), secret or _token_of(web, folder, acts)
        if not _is_address(url := url if "://" in url else f"http://{url}"):
            raise BadValue("that is not a gateway's address", "write one such as http://127.0.0.1:8080")
        return cls(url.rstrip("/"), secret, TlsSettings(ca=ca))

    def creatorForNetloc(self, hostname: bytes, port: int) -> Any:
        return self.tls.client_options(hostname.decode())


def _web_table(site: Path | None) -> tuple[Mapping[str, object], Path]:
    """Only this table is read, so that a gateway can be reached while the rest of its site has mistakes."""
    if site is None and not USUAL_SITE.exists():
        return {}, Path()
    scope = read_site_file(site or USUAL_SITE)
    if "web" not in scope.table:
        scope.error(None, "the site has no [web] table, so its gateway has no API", "add one, or give --url")
        raise SiteError(scope.findings.mistakes)
    return scope.child("web").table, scope.folder


def _token_of(web: Mapping[str, object], folder: Path, acts: bool) -> Secret | None:
    """The token is often kept where only the service can read it. On loopback, reading needs none."""
    for key in ("token", "read_token"):
        try:
            if key in web:
                return readers.secret.read(web[key]).resolved(folder)
        except BadValue:
            if acts:
                raise
    return None


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        is_whole = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    return is_whole and url.isascii() and "@" not in url


def _url_of(web: Mapping[str, object]) -> str:
    address: Peer = listening_address.read(web["listen"]) if "listen" in web else WebSettings().listen
    if address.ip and address.ip.is_unspecified:
        address = evolve(address, host="127.0.0.1" if address.ip.version == 4 else "::1")
    return f"{'https' if 'tls' in web else 'http'}://{address}"


class Client:
    """Each request has a connection of its own, so none is ever repeated. All raise Unreachable."""

    def __init__(self, reactor: Any, target: Target) -> None:
        self._reactor = reactor
        self._target = target
        self._http = HTTPClient(Agent(reactor, target, connectTimeout=CONNECT_TIMEOUT))

    async def get(self, path: str, **parameters: object) -> Any:
        return await self.send("GET", path, parameters=parameters)

    async def send(
        self, method: str, path: str, body: object = None, parameters: Mapping[str, object] = {}
    ) -> Any:
        """The reply's JSON. An error is raised unless it is the answer: a result, or a site's mistakes."""
        response = await self._request(method, path, body, parameters)
        try:
            reply = json.loads(await treq.content(response).addTimeout(REPLY_TIMEOUT, self._reactor))
            if response.code == 200 or "status" in reply or "mistakes" in reply:
                return reply
            problem = f"the gateway refuses: {reply['error']}"
        except Exception:
            problem = f"the answer from {self._target.url} is not a gateway's (HTTP {response.code})"
            raise Unreachable(problem, may_have_arrived=True) from None
        hint = " (give --token, or set SCADAGW_TOKEN)" if response.code == 401 else ""
        raise Unreachable(problem + hint, may_have_arrived=response.code >= 500)

    async def follow(self, path: str, take: Callable[[str, Any], bool], **parameters: object) -> bool:
        """Give `take` each event while it returns true. Returns false if the gateway ended the stream."""
        response = await self._request("GET", path, None, parameters)
        if response.code != 200:
            await self.get(path, **parameters)  # for its reason
            raise Unreachable(f"the gateway refuses (HTTP {response.code})")
        reader = _Events(self._reactor, take)
        response.deliverBody(reader)
        return await reader.done

    async def _request(self, method: str, path: str, body: object, parameters: Mapping[str, object]) -> Any:
        token = self._target.token
        query = urlencode({key: value for key, value in parameters.items() if value is not None}, doseq=True)
        try:
            return await self._http.request(
                method,
                f"{self._target.url}/api/v1/{path}?{query}",
                headers=Headers({"Authorization": [f"Bearer {token.value}"]} if token else {}),
                data=None if body is None else json.dumps(body).encode(),
                allow_redirects=False,
                unbuffered=True,
                timeout=READ_TIMEOUT if method == "GET" else REPLY_TIMEOUT,
                reactor=self._reactor,
            )
        except Exception as error:
            reasons = getattr(error, "reasons", None)
            why = plain_words(reasons[0] if reasons else Failure(error))
            was_sent = bool(reasons) or isinstance(error, (ResponseFailed, CancelledError))
            raise Unreachable(
                f"no answer from {self._target.url}: {why}", may_have_arrived=was_sent
            ) from None


class _Events(Protocol):
    transport: Any

    def __init__(self, reactor: Any, take: Callable[[str, Any], bool]) -> None:
        self.done: Deferred[bool] = Deferred()
        self._take = take
        self._buffer = b""
        self._silence = Watchdog(reactor, STREAM_SILENCE, self.connectionLost)
        self._silence.feed()

    def dataReceived(self, data: bytes) -> None:
        self._silence.feed()
        *events, self._buffer = (self._buffer + data).split(b"\n\n")
        for event in events:
            name, _, text = event.decode().removeprefix("event: ").partition("\ndata: ")
            try:
                if (
                    text
                    and not self.done.called
                    and (name == "end" or not self._take(name, json.loads(text)))
                ):
                    self._finish(name != "end")
            except Exception:
                self._finish(Failure())

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._finish(Failure(Unreachable("the connection to the gateway was lost")))

    def _finish(self, outcome: Any) -> None:
        self._silence.cancel()
        if not self.done.called:
            self.done.callback(outcome)
            self.transport.stopProducing()
