"""The routes."""

import json
from collections.abc import Iterable
from typing import Any

from klein import Klein
from twisted.internet.defer import CancelledError, Deferred, DeferredLock
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure
from werkzeug.exceptions import HTTPException

from scadagw.runtime.worker import Worker
from scadagw.site.gateway import Gateway
from scadagw.site.settings import WebSettings
from scadagw.tags.command import Cause, Result, Status
from scadagw.tags.sample import Sample
from scadagw.tags.tag import Tag
from scadagw.web import bodies
from scadagw.web.access import authorise
from scadagw.web.errors import ApiError

_CODE_OF_STATUS = {Status.SUCCESS: 200, Status.REFUSED: 502, Status.UNKNOWN: 504, Status.NOT_SENT: 422}
_CODE_OF_CAUSE = {Cause.READ_ONLY: 403, Cause.BUSY: 409, Cause.OFFLINE: 503, Cause.TOO_LATE: 503}


class Api:
    app = Klein()
    _log = Logger(namespace="web")

    def __init__(self, gateway: Gateway, settings: WebSettings, clock: IReactorTime, worker: Worker) -> None:
        self._gateway = gateway
        self._registry = gateway.registry
        self._settings = settings
        self._clock = clock
        self._worker = worker
        self._one_batch = DeferredLock()

    @app.route("/api/v1/tags", methods=["GET"])
    def tags(self, request: Any) -> Deferred[bytes]:
        self._begin(request)
        snapshot = [(tag, tag.sample) for tag in self._registry]
        return self._worker.run(lambda: _list_tags(snapshot))

    @app.route("/api/v1/tags/<path:name>", methods=["GET"], merge_slashes=False)
    def tag(self, request: Any, name: str) -> bytes:
        self._begin(request)
        tag = self._find(name)
        return _json(_describe(tag, tag.sample))

    @app.route("/api/v1/tags/<path:name>/command", methods=["POST"], merge_slashes=False)
    async def command(self, request: Any, name: str) -> bytes:
        self._begin(request, changes_state=True)
        tag = self._find(name)
        origin = f"api {getattr(request.getClientAddress(), 'host', '')}"
        command = bodies.read_command(request.content.read(), origin, self._clock.seconds())
        result = await self._registry.command(tag, command)
        request.setResponseCode(_code(result))
        return _json(result.as_json())

    @app.route("/api/v1/samples", methods=["POST"])
    async def samples(self, request: Any) -> bytes:
        self._begin(request, changes_state=True)
        # One batch in memory at a time; the wait for the disk is outside the lock, so commits are shared.
        count, committed = await self._one_batch.run(self._publish, request)
        await committed
        return _json({"accepted": count, "on_disk": self._gateway.journal.is_durable})

    @app.route("/api/v1/drivers", methods=["GET"])
    def drivers(self, request: Any) -> bytes:
        self._begin(request)
        return _json(self._gateway.describe())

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
                self._log.failure("a request failed", failure)
        return refusal(request, code, message)

    def finish_publishing(self) -> Deferred[None]:
        """Fires when the batches that have been taken in are in the registry."""
        return self._one_batch.run(lambda: None)

    async def _publish(self, request: Any) -> tuple[int, Deferred[None]]:
        body, now = request.content.read(), self._registry.now()
        changes = await self._worker.run(lambda: bodies.read_samples(body, self._registry, now))
        return len(changes), self._registry.publish(changes)

    def _begin(self, request: Any, *, changes_state: bool = False) -> None:
        authorise(self._settings, request.requestHeaders, changes_state=changes_state)
        _set_headers(request)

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


def _set_headers(request: Any) -> None:
    request.setHeader("content-type", "application/json")
    request.setHeader("x-content-type-options", "nosniff")
    request.setHeader("cache-control", "no-store")


def _code(result: Result) -> int:
    by_status = _CODE_OF_STATUS[result.status]
    return _CODE_OF_CAUSE.get(result.cause, by_status) if result.cause else by_status


def _describe(tag: Tag, sample: Sample) -> dict[str, object]:
    return {"name": tag.name} | sample.as_json()


def _list_tags(snapshot: Iterable[tuple[Tag, Sample]]) -> bytes:
    listed = ", ".join(json.dumps(_describe(tag, sample)) for tag, sample in snapshot)
    return f'{{"tags": [{listed}]}}\n'.encode()


def _json(value: object) -> bytes:
    return json.dumps(value).encode() + b"\n"
