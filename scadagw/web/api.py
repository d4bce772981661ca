"""The routes."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from typing import Any

from klein import Klein
from twisted.internet.defer import CancelledError, Deferred, DeferredLock
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure
from werkzeug.exceptions import HTTPException
from werkzeug.routing import PathConverter

from scadagw.channel.trace import Chunk
from scadagw.config import readers
from scadagw.config.mistakes import BadValue, SiteError
from scadagw.runtime.clock import Timer, iso_time
from scadagw.runtime.waiters import Waiters, detached
from scadagw.runtime.worker import Worker
from scadagw.site.gateway import COMMAND_LOG, STANDBY, Gateway
from scadagw.site.pair.pair import Role
from scadagw.site.settings import WebSettings
from scadagw.tags.command import Cause, Result, Status
from scadagw.tags.registry import Batch
from scadagw.tags.tag import Change, Tag
from scadagw.web import bodies, metrics
from scadagw.web.access import Right, authorise, check_host
from scadagw.web.commandlog import recent_commands
from scadagw.web.errors import ApiError
from scadagw.web.explain import abridged, describe_tag, explain_tag, find_addresses
from scadagw.web.once import Once
from scadagw.web.openapi import describe_api
from scadagw.web.outlet import EventStream, Outlet
from scadagw.web.query import SELECTING, Query, Selection
from scadagw.web.tracing import Trace

MAX_STREAMS = 32
CHANGES_WAITING, CHANGES_PER_EVENT = 50_000, 1000
CHUNKS_WAITING, CHUNKS_PER_EVENT = 4000, 200
TAGS_PER_WRITE = 500
PARTING_TIME = 0.5

_CODE_OF_STATUS = {Status.SUCCESS: 200, Status.REFUSED: 502, Status.UNKNOWN: 504, Status.NOT_SENT: 422}
_CODE_OF_CAUSE = {Cause.READ_ONLY: 403, Cause.BUSY: 409, Cause.OFFLINE: 503, Cause.TOO_LATE: 503}
_MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

_log = Logger(namespace="web")


class _TagName(PathConverter):
    """Unlike a path, it may start with a slash."""

    regex = ".+?"
    part_isolating = False


class Api:
    app = Klein()
    app.url_map.converters["tag"] = _TagName

    def __init__(self, gateway: Gateway, settings: WebSettings, clock: IReactorTime, worker: Worker) -> None:
        self.settings = settings
        self.metrics = metrics.Metrics(gateway, clock)
        self._gateway = gateway
        self._registry = gateway.registry
        self._clock = clock
        self._worker = worker
        self._once = Once()
        self._one_batch = DeferredLock()
        self._streams: set[EventStream[Any]] = set()
        self._streams_closed = Waiters()
        self._controls: dict[str | None, list[Tag]] = {}
        self._console = {
            file.name: file.read_bytes() for file in files("scadagw.web").joinpath("console").iterdir()
        }
        gateway.watchers.append(self._site_changed)
        self._site_changed()

    # Tags.

    @app.route("/api/v1/tags", methods=["GET"])
    async def tags(self, request: Any) -> None:
        query = self._begin(request, parameters=[*SELECTING, "quality", "offset", "limit", "details"])
        site, offset, details = self._gateway.site, query.count("offset") or 0, query.is_set("details")
        selection, limit = Selection.of(query, site), query.count("limit")
        found = await self._worker.run(lambda: selection.tags(site))
        tags = found[offset : None if limit is None else offset + limit]
        samples = [tag.sample for tag in tags]
        with Outlet(request, self._clock) as outlet:
            text = f'{{"total": {len(found)}, "tags": ['
            for at in range(0, len(tags), TAGS_PER_WRITE):
                part = zip(tags[at : at + TAGS_PER_WRITE], samples[at : at + TAGS_PER_WRITE], strict=True)
                await outlet.write(
                    text + json.dumps([describe_tag(*each, details=details) for each in part])[1:-1]
                )
                text = ", "
            await outlet.write(text.removesuffix(", ") + "]}\n")

    @app.route("/api/v1/tags/<tag:name>", methods=["GET"], merge_slashes=False)
    async def tag(self, request: Any, name: str) -> bytes:
        details = self._begin(request, parameters=["details"]).is_set("details")
        tag, site = self._find(name), self._gateway.site
        if not details:
            return _json(describe_tag(tag, tag.sample))
        return _json(
            explain_tag(self._gateway, tag, await self._worker.run(lambda: find_addresses(site, tag)))
        )

    @app.route("/api/v1/stream", methods=["GET"])
    async def stream(self, request: Any) -> None:
        query, site = self._begin(request, parameters=[*SELECTING, "details"]), self._gateway.site
        selection = Selection.of(query, site)
        describe = partial(describe_tag, details=query.is_set("details"))
        for name in selection.names:
            self._find(name)
        stream: EventStream[Change] = EventStream(self._clock, CHANGES_WAITING, CHANGES_PER_EVENT)
        with self._open(stream):
            wanted = await self._worker.run(lambda: set(selection.tags(site)))

            def take(batch: Batch) -> None:
                stream.add([change for change in batch.changes if change[0] in wanted])

            unsubscribe = self._registry.subscribe(take)
            try:
                start = [describe(self._find(name), self._find(name).sample) for name in query.all("tag")]
                await stream.serve(
                    request,
                    {"tags": start},
                    "tags",
                    lambda changes: {"tags": [describe(*c) for c in changes]},
                )
            finally:
                unsubscribe()

    @app.route("/api/v1/samples", methods=["POST"])
    async def samples(self, request: Any) -> bytes:
        self._begin(request, Right.COMMAND)
        # One batch in memory at a time; the wait for the disk is outside the lock, so commits are shared.
        count, committed = await self._one_batch.run(self._publish, request)
        await committed
        return _json({"accepted": count, "on_disk": self._gateway.journal.is_durable})

    # Commands.

    @app.route("/api/v1/tags/<tag:name>/command", methods=["POST"], merge_slashes=False)
    async def command(self, request: Any, name: str) -> bytes:
        self._begin(request, Right.COMMAND)
        tag = self._find(name)
        origin = f"api {getattr(request.getClientAddress(), 'host', '')}"
        command, has_id = bodies.read_command(bodies.short_body(request), origin, self._clock.seconds())
        key = command.id, name, command.kind, hash(repr(command.value))
        send = partial(self._registry.command, tag, command)
        result = await (self._once.run(key, send) if has_id else send())
        request.setResponseCode(_code(result))
        return _json(result.as_json())

    @app.route("/api/v1/commands", methods=["GET"])
    async def commands(self, request: Any) -> bytes:
        limit = self._begin(request, parameters=["limit"]).read("limit", readers.integer(1, 500)) or 100
        path = self._gateway.site.settings.state / COMMAND_LOG
        return _json({"commands": await self._worker.run(lambda: recent_commands(path, limit))})

    # Drivers.

    @app.route("/api/v1/drivers", methods=["GET"])
    def drivers(self, request: Any) -> bytes:
        query = self._begin(request, parameters=["name", "events"])
        described, names = self._gateway.describe(), query.all("name")
        described["drivers"] = [abridged(d) for d in described["drivers"] if not names or d["name"] in names]
        for driver in described["drivers"]:
            driver["controls"] = [tag.name for tag in self._controls.get(driver["name"], ())]
            if query.read("events", readers.boolean) is False:
                del driver["events"]
        access = authorise(self.settings, request.requestHeaders, Right.READ)
        own = {
            "time": iso_time(self._registry.now()),
            "tags": len(self._gateway.site.listed),
            "access": access,
        }
        return _json(own | described)

    @app.route("/api/v1/drivers/<name>/trace", methods=["GET"])
    async def trace(self, request: Any, name: str) -> None:
        decodes = self._begin(request, parameters=["decode"]).read("decode", readers.boolean) is not False
        if name not in self._gateway.drivers:
            raise ApiError(404, f"there is no driver {name!r}")
        running = self._gateway.drivers[name]
        trace, taps = Trace(running, decodes=decodes), running.channel.traffic.taps
        stream: EventStream[Chunk] = EventStream(self._clock, CHUNKS_WAITING, CHUNKS_PER_EVENT)

        def tap(chunk: Chunk) -> None:
            stream.add(trace.pieces(chunk))

        with self._open(stream):
            taps.append(tap)
            try:
                await stream.serve(request, trace.describe(), "chunks", trace.show)
            finally:
                taps.remove(tap)

    # The gateway. A client that hangs up must not cancel a change half way.

    @app.route("/api/v1/reload", methods=["POST"])
    async def reload(self, request: Any) -> bytes:
        self._begin(request, Right.COMMAND)
        try:
            reloaded = await detached(Deferred.fromCoroutine(self._gateway.reload()))
        except SiteError as error:
            request.setResponseCode(422)
            problem = "the site has mistakes, and runs on as it was"
            return _json({"error": problem, "mistakes": [each.as_json() for each in error.mistakes]})
        return _json(
            {"drivers": reloaded.drivers, "mistakes": [each.as_json() for each in reloaded.warnings]}
        )

    @app.route("/api/v1/role", methods=["PUT"])
    async def role(self, request: Any) -> bytes:
        self._begin(request, Right.COMMAND)
        role = bodies.read_role(bodies.short_body(request))
        try:
            await detached(self._gateway.set_role(role))
        except BadValue as bad:
            raise ApiError(409, str(bad)) from None
        return _json({"role": self._gateway.role})

    @app.route("/api/v1/openapi.json", methods=["GET"])
    def openapi(self, request: Any) -> bytes:
        self._begin(request)
        return _json(describe_api())

    @app.route("/healthz", methods=["GET"])
    def health(self, request: Any) -> bytes:
        self._begin(request)
        gateway = self._gateway
        problem = gateway.journal.failure if gateway.is_running else "the gateway is stopping"
        request.setResponseCode(503 if problem else 200)
        return _json({"healthy": not problem, "problem": problem, "role": gateway.role})

    @app.route("/metrics", methods=["GET"])
    def prometheus(self, request: Any) -> bytes:
        self._begin(request)
        request.setHeader("content-type", metrics.CONTENT_TYPE)
        return self.metrics.render()

    @app.route("/", methods=["GET"])
    @app.route("/console/<name>", methods=["GET"], endpoint="console_file")
    def console(self, request: Any, name: str = "index.html") -> bytes:
        """These files hold nothing of the site, and a browser cannot send a token for them."""
        check_host(self.settings, request.requestHeaders)
        if name not in self._console:
            raise ApiError(404, "the console has no such file")
        _set_headers(request, f"{_MEDIA_TYPES[name.rpartition('.')[2]]}; charset=utf-8")
        return self._console[name]

    @app.handle_errors(Exception)
    def _refuse(self, request: Any, failure: Failure) -> bytes:
        error = failure.value
        if isinstance(error, ApiError):
            code, message = error.code, str(error)
        elif isinstance(error, HTTPException):
            code, message = error.code or 400, f"{error.name.lower()}; the routes are under /api/v1"
        else:
            code, message = 500, "the gateway failed; see its log"
            if not isinstance(error, CancelledError):  # the client has gone
                _log.failure("a request failed", failure)
        return refusal(request, code, message)

    async def finish(self) -> None:
        """Ends the streams, and waits until the batches that have been taken in are in the registry."""
        self._end_streams()
        if self._streams:
            patience = Timer(self._clock, self._streams_closed.release)  # a stalled one never closes
            patience.start(PARTING_TIME)
            await self._streams_closed.add()
            patience.cancel()
        await self._one_batch.run(lambda: None)

    def _site_changed(self) -> None:
        self.settings = self._gateway.site.web or self.settings
        self._end_streams()
        self._controls = {}
        for tag in self._gateway.site.tags:
            if tag.is_status and tag.access.writable:
                self._controls.setdefault(tag.owner, []).append(tag)

    def _end_streams(self) -> None:
        for stream in list(self._streams):
            stream.end()

    @contextmanager
    def _open(self, stream: EventStream[Any]) -> Iterator[None]:
        if len(self._streams) >= MAX_STREAMS:
            raise ApiError(429, f"{MAX_STREAMS} streams are open already")
        self._streams.add(stream)
        try:
            yield
        finally:
            self._streams.remove(stream)
            if not self._streams:
                self._streams_closed.release()

    async def _publish(self, request: Any) -> tuple[int, Deferred[None]]:
        body, now, site = request.content.read(), self._registry.now(), self._gateway.site
        changes = await self._worker.run(lambda: bodies.read_samples(body, self._registry, now))
        if self._gateway.role is Role.STANDBY or site is not self._gateway.site:
            raise ApiError(
                503, STANDBY if site is self._gateway.site else "the site was reloaded; send them again"
            )
        return len(changes), self._registry.publish(changes)

    def _begin(self, request: Any, needed: Right = Right.READ, parameters: Sequence[str] = ()) -> Query:
        authorise(self.settings, request.requestHeaders, needed)
        _set_headers(request)
        return Query(request, parameters)

    def _find(self, name: str) -> Tag:
        if name not in self._registry:
            raise ApiError(404, f"there is no tag {name!r}")
        return self._registry[name]


def refusal(request: Any, code: int, message: str) -> bytes:
    _set_headers(request)
    request.setResponseCode(code)
    if code == 401:
        request.setHeader("www-authenticate", "Bearer")
    return _json({"error": message})


def _set_headers(request: Any, media_type: str = "application/json") -> None:
    request.setHeader("content-type", media_type)
    request.setHeader("x-content-type-options", "nosniff")
    request.setHeader("cache-control", "no-store")
    request.setHeader("content-security-policy", _POLICY)


def _code(result: Result) -> int:
    by_status = _CODE_OF_STATUS[result.status]
    return _CODE_OF_CAUSE.get(result.cause, by_status) if result.cause else by_status


def _json(value: object) -> bytes:
    return json.dumps(value).encode() + b"\n"
