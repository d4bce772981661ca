"""Publishes a site: its status, then its events, then the present value of each tag."""

from collections import deque
from collections.abc import Iterable
from functools import partial

from attrs import define

from scadagw.config.mistakes import BadValue
from scadagw.drivers.jsonfeed import Cursor, Point, encode
from scadagw.drivers.mqtt.client import Message, Will
from scadagw.drivers.mqtt.layout import Context, Layout
from scadagw.drivers.mqtt.link import Link, Side, Subscription
from scadagw.drivers.mqtt.messages import Offline, Online, read_poll, read_status
from scadagw.drivers.mqtt.serving.outlet import Outlet
from scadagw.journal.queue import Selection
from scadagw.runtime.clock import Timer, iso_time


@define
class _Sent:
    confirms: Selection
    is_acknowledged: bool = False


class Publisher(Side):
    """On a path whose turn it is not, it says nothing: it could not keep the values there up to date."""

    def __init__(self, context: Context, layout: Layout, outlet: Outlet) -> None:
        self.subscriptions = {
            layout.own.poll: Subscription(0, self._polled),
            layout.own.status: Subscription(0, self._status_seen),
        }
        self._context = context
        self._status_topic = layout.own.status
        self._outlet = outlet
        self._feed = outlet.feed
        self._topics = {point: layout.topic(point.binding) for point in self._feed.points.values()}
        self._points = {topic: point for point, topic in self._topics.items()}
        self._timer = Timer(context.clock, self._pump)
        self._session = 0
        self._link: Link | None = None
        self._is_announced = False
        self._drops_announced = 0
        self._cursor = Cursor(self._feed.queue)
        self._sent: deque[_Sent] = deque()
        self._to_refresh: deque[Point] = deque()
        self._is_to_refresh: set[Point] = set()

    def new_will(self) -> Will:
        self._session = self._context.journal.take_id()
        return Will(self._status_topic, Offline(self._session).encode())

    def subscribed(self, link: Link) -> None:
        self._link = link
        self._feed.offer(self._wake)

    def beat(self, link: Link) -> None:
        if self._is_announced:
            link.tell(self._status_topic, self._status())
            if self._feed.queue.dropped != self._drops_announced:
                # A dropped event may have been a tag's last word.
                self._announce(link)
                self._refresh(self._topics)

    def read_ended(self, link: Link) -> None:
        confirms = None
        while self._sent and self._sent[0].is_acknowledged:
            confirms = self._sent.popleft().confirms
        if confirms:
            if link.connection.is_open:  # else this very read may have brought a refusal
                self._outlet.is_refused = False
            self._feed.queue.confirm(confirms)
        if self._is_announced:
            self._wake()

    def parting(self, link: Link) -> None:
        # A broker drops the will of a client that says goodbye.
        if self._is_announced:
            link.publish(self._status_topic, Offline(self._session).encode(), self._context.settings.retain)

    def closed(self, link: Link) -> None:
        self._link, self._is_announced = None, False
        self._cursor = Cursor(self._feed.queue)
        self._sent.clear()
        self._feed.withdraw(self._wake)
        self._timer.cancel()

    def _wake(self) -> None:
        self._timer.ensure(0)

    def _pump(self) -> None:
        link, retain = self._link, self._context.settings.retain
        if link is None or not link.is_ready:
            return
        if not self._is_announced:
            self._is_announced = True
            self._announce(link)
            self._refresh(self._topics)
        self._send_events(link)
        # A present value must not overtake an event, or the older would be the last word.
        if self._to_refresh and self._cursor.is_at_end and not self._outlet.is_refused:
            marks = {"series": self._outlet.series, "refreshed": iso_time(self._context.registry.now())}
            while self._to_refresh and link.room:
                point = self._to_refresh.popleft()
                self._is_to_refresh.remove(point)
                link.publish(self._topics[point], encode(self._feed.current(point) | marks), retain)

    def _send_events(self, link: Link) -> None:
        if not len(self._feed.queue):
            self._outlet.is_refused = False
        # After a refusal the oldest goes alone, so that those behind it are not repeated at each attempt.
        room = min(link.room, int(not self._sent)) if self._outlet.is_refused else link.room
        marks = {"series": self._outlet.series}
        for event in self._cursor.peek(room) if room else ():
            if not link.room:
                break
            point = self._feed.points[event.point]
            topic, payload = self._topics[point], encode(point.as_json(event.id, event.sample) | marks)
            self._sent.append(sent := _Sent(self._cursor.advance(event)))
            outcome = partial(self._event_answered, link, topic, sent)
            link.publish(topic, payload, self._context.settings.retain, outcome)

    def _event_answered(self, link: Link, topic: str, sent: _Sent, refusal: str | None) -> None:
        if refusal is None:
            sent.is_acknowledged = True
            return
        if not self._outlet.is_refused:
            self._outlet.start_series()  # later ones may have passed, and this must not count as their repeat
        self._outlet.is_refused = True
        # Nothing can pass it, so the site must not stay online with values that grow old.
        link.drop(f"the broker refused an event for {topic}: {refusal}")

    def _refresh(self, points: Iterable[Point]) -> None:
        for point in points:
            if point not in self._is_to_refresh:
                self._is_to_refresh.add(point)
                self._to_refresh.append(point)
        self._wake()

    def _status(self, answers: str | None = None) -> bytes:
        settings = self._context.settings
        return Online(
            session=self._session,
            time=self._context.registry.now(),
            heartbeat=int(settings.keep_alive),
            commands=settings.commands,
            dropped=self._feed.queue.dropped,
            answers=answers,
        ).encode()

    def _announce(self, link: Link) -> None:
        dropped = self._drops_announced = self._feed.queue.dropped

        def answered(refusal: str | None) -> None:
            if refusal:
                link.drop(f"the broker refused the status at {self._status_topic}: {refusal}")
            else:
                self._feed.queue.confirm({}, dropped)

        link.publish(self._status_topic, self._status(), self._context.settings.retain, answered)

    def _polled(self, message: Message) -> None:
        if self._link is None or not self._is_announced or message.is_retained:
            return
        try:
            poll = read_poll(message.payload)
        except BadValue as bad:
            self._context.channel.events.warn(f"ignored a poll: {bad.problem:.200}")
            return
        self._link.tell(self._status_topic, self._status(poll.token))
        topics = self._points if poll.topics is None else poll.topics
        self._refresh(self._points[topic] for topic in topics if topic in self._points)

    def _status_seen(self, message: Message) -> None:
        """The will of an earlier connection can come late, and must not stay the last word."""
        try:
            status = read_status(message.payload)
        except BadValue:
            return
        if self._link and self._is_announced and isinstance(status, Offline):
            self._announce(self._link)
