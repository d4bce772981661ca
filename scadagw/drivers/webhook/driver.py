"""Posts a queue's events in batches, and waits longer after each failure."""

from collections.abc import Iterable, Mapping
from functools import partial
from http import HTTPStatus

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IProtocol
from twisted.web.http_headers import Headers
from zope.interface import implementer

from scadagw.channel.address import Peer
from scadagw.channel.redial import Redial
from scadagw.config.mistakes import BadValue
from scadagw.drivers.context import DriverConfig, DriverContext, DriverType
from scadagw.drivers.jsonfeed import Cursor, Feed, encode, feed_queues, queue_name
from scadagw.drivers.webhook.http import HttpConnection, Reply
from scadagw.drivers.webhook.settings import WebhookSettings
from scadagw.drivers.webhook.trace import HttpDecoder
from scadagw.interfaces import IDriver, IDriverType
from scadagw.journal.queue import Selection
from scadagw.journal.status import QUEUE_TAGS, show_queue
from scadagw.runtime.clock import Timer
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import Tag

MAX_BODY = 500_000  # and one event
MAX_TOPIC = 1000
DEFAULT_TOPIC = "*"

Config = DriverConfig[WebhookSettings, str]
Context = DriverContext[WebhookSettings, str]


@implementer(IDriver)
class WebhookDriver:
    def __init__(self, context: Context) -> None:
        queue, settings, channel = queue_name(context.config), context.settings, context.channel
        if queue not in context.shared:
            context.shared[queue] = Feed(context)
            context.shared[queue].bring_up_to_date()
        self._feed: Feed = context.shared[queue]
        self._context = context
        self._target = settings.target()
        self._headers = Headers({b"content-type": [b"application/json"], b"user-agent": [b"scadagw"]})
        for name, value in settings.secret_headers():
            self._headers.setRawHeaders(name, [value])
            channel.traffic.hide(value)
        if self._target.secret_part:
            channel.traffic.hide(self._target.secret_part)
        self._redial: Redial
        self._http: HttpConnection | None = None
        self._is_posting = self._is_stopping = False
        self._batch_limit = settings.max_batch
        self._delay = 0.0
        self._timer = Timer(context.clock, self._post)
        self._backoff = Timer(context.clock, self._reconsider)
        channel.on_redial = self._take_redial

    def start(self) -> None:
        show_queue(self._feed.queue, self._context.status, "")

    def stop(self) -> Deferred[None]:
        """A batch that is in flight stays in the queue."""
        self._is_stopping, self._is_posting = True, False
        if self._http:
            self._http.abandon()
        self._backoff.cancel()
        self._reconsider()
        return succeed(None)

    def buildProtocol(self, peer: Peer) -> IProtocol:
        context = self._context
        self._http = HttpConnection(
            self._redial, context.clock, context.channel.settings.timeout, self._reconsider
        )
        return self._http

    def describe(self) -> Mapping[str, object]:
        return self._feed.describe() | {"backoff": self._delay}

    def _take_redial(self, redial: Redial) -> None:
        self._redial = redial

    def _reconsider(self) -> None:
        is_open = self._http is not None and self._http.is_open and self._http.connection.is_open
        if self._is_posting and not is_open:
            self._back_off(0)
        if is_open and not self._backoff.running and not self._is_stopping:
            self._feed.offer(self._wake)
        else:
            self._feed.withdraw(self._wake)
            self._timer.cancel()

    def _wake(self) -> None:
        if not self._is_posting:
            self._timer.ensure(0)

    def _post(self) -> None:
        http, queue = self._http, self._feed.queue
        cursor = Cursor(queue)
        entries: list[bytes] = []
        size = 0
        for event in cursor.peek(self._batch_limit):
            point = self._feed.points[event.point]
            topic = {} if point.binding.address == DEFAULT_TOPIC else {"topic": point.binding.address}
            entries.append(encode(point.as_json(event.id, event.sample) | topic))
            size += len(entries[-1])
            if size >= MAX_BODY:
                break
        if http and entries:
            site = self._context.config.site_name
            head = encode({"site": site, "overflow": queue.overflowed, "dropped": queue.dropped})
            body = head[:-1] + b', "events": [' + b", ".join(entries) + b"]}"
            self._is_posting = True
            done = partial(self._posted, http, len(entries), cursor.advance(event), queue.dropped)
            http.post(self._target.url, self._headers, body, done)

    def _posted(
        self, http: HttpConnection, count: int, confirms: Selection, dropped: int, outcome: Reply | str
    ) -> None:
        self._is_posting = False
        if isinstance(outcome, str):
            self._fail(http, outcome, 0)
        elif 200 <= outcome.code < 300:
            self._delay = 0
            http.connection.heard()
            self._feed.queue.confirm(confirms, dropped)
        elif outcome.code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and count > 1:
            self._batch_limit = count // 2
            self._context.channel.events.warn(f"the server finds {count} events too many; lower `max_batch`")
            self._wake()
        else:
            self._fail(http, f"the server answered {outcome.code}", outcome.retry_after)

    def _fail(self, http: HttpConnection, reason: str, retry_after: int) -> None:
        # The channel then reports it, and in time turns to a backup address.
        http.connection.drop(reason)
        self._back_off(retry_after)
        self._reconsider()

    def _back_off(self, at_least: int) -> None:
        first, most = self._context.channel.settings.retry, self._context.settings.max_backoff
        self._is_posting = False
        self._delay = min(max(self._delay * 2, first, at_least), most)
        self._backoff.start(self._delay)


@implementer(IDriverType)
class Webhook(DriverType):
    name = "webhook"
    settings = WebhookSettings
    owns_tags = False
    media = frozenset({"connect"})

    def default_port(self, settings: WebhookSettings) -> int:
        try:
            return settings.target().peer.port or 0
        except BadValue:
            return 0

    def parse_address(self, address: str, options: Mapping[str, str], tag: Tag, settings: object) -> str:
        if not 0 < len(address) <= MAX_TOPIC or not address.isprintable():
            raise BadValue(f"{address!r:.60} is not a topic", f"write *, or up to {MAX_TOPIC} characters")
        return address

    def channel_defaults(
        self, settings: WebhookSettings, table: Mapping[str, object]
    ) -> Mapping[str, object]:
        try:
            target = settings.target()
        except BadValue:
            return {"connect": "url.invalid"}  # `url` has been reported, and one mistake is enough
        tls = {"tls": {"server_name": target.peer.host}} if target.is_secure else {}
        return {"connect": str(target.peer), "timeout": "10s", **tls}

    def status_tags(self, settings: object, stations: Iterable[int]) -> Iterable[StatusTag]:
        return QUEUE_TAGS

    def new_decoder(self, settings: object) -> HttpDecoder:
        return HttpDecoder()

    def queues(self, config: Config) -> Mapping[str, object]:
        return feed_queues(config)

    def check(self, config: Config) -> None:
        config.scope.refuse_unused(["idle_disconnect", "ras"], "a driver that keeps its connection busy")
        if config.settings.url and config.settings.url.value.lower().startswith("http:"):
            config.scope.refuse_unused(["tls"], "an https URL")
        for binding in config.bindings:
            config.refuse_option(binding, "station", "a webhook has one receiver")
            config.refuse_option(binding, "scan", "events are posted as they happen")
            config.refuse_option(binding, "pulse", "a webhook takes no commands")
            if not binding.carries_values:
                config.refuse_option(binding, "use", "a webhook takes no commands")

    def build(self, context: Context) -> WebhookDriver:
        return WebhookDriver(context)
