"""Whether another gateway is alive, and so what its values are worth.

A broker can keep a birth long after the site has died. So a site is believed only when it answers a
poll, and until that is settled its values wait, unacknowledged.
"""

from collections.abc import Callable
from enum import StrEnum
from secrets import token_hex

from scadagw.config.mistakes import BadValue
from scadagw.drivers.mqtt.client import Message
from scadagw.drivers.mqtt.layout import Context
from scadagw.drivers.mqtt.link import Link
from scadagw.drivers.mqtt.messages import Offline, Online, Poll, Reading, read_status
from scadagw.drivers.mqtt.taking.intake import Input, Intake
from scadagw.drivers.mqtt.topics import Tree
from scadagw.runtime.clock import Timer
from scadagw.tags.sample import GOOD, Flag, Quality

MISSED_HEARTBEATS = 2.5
MAX_HELD_BYTES = 4_000_000


class State(StrEnum):
    OFFLINE = "offline"
    ASKED = "asked"
    ONLINE = "online"


class RemoteSite:
    def __init__(self, context: Context, tree: Tree, intake: Intake) -> None:
        self.tree = tree
        self.inputs: list[Input] = []
        self.state = State.OFFLINE
        self.status: Online | None = None  # the latest that is known to have been live
        self.on_offline: Callable[[RemoteSite], None] = lambda site: None
        self._context = context
        self._intake = intake
        self._link: Link | None = None
        self._token = ""
        self._asked_session: int | None = None
        self._status_came = 0.0
        self._held: list[tuple[Input, Reading, Message]] = []
        self._held_bytes = 0
        self._retained: dict[Input, Reading] = {}  # of use only if the site turns out to be away
        # Inputs whose present value has not come since the answer, and the site's time of that answer.
        self._unrefreshed: dict[Input, None] = {}
        self._answer_time = 0
        self._timer = Timer(context.clock, self._fell_silent)
        self._refresh_timer = Timer(context.clock, self._ask_for_the_rest)

    def time_at(self, seconds: float) -> int:
        """The least that the site's clock will show when ours shows `seconds`."""
        return (self.status.time if self.status else 0) + int((seconds - self._status_came) * 1000)

    def describe(self) -> dict[str, object]:
        dropped = self.status.dropped if self.status else None
        return {"status_topic": self.tree.status, "state": self.state.value, "dropped": dropped}

    def opened(self, link: Link) -> None:
        self._link, self._asked_session = link, None
        self.state, self._token = State.ASKED, token_hex(8)

    def ask(self) -> None:
        if self.state is not State.ASKED:
            self.state, self._token = State.ASKED, token_hex(8)
        self._refresh_timer.cancel()
        if self._link and self._link.is_ready:
            self._link.tell(self.tree.poll, Poll(self._token).encode())
            # What is held stops every site's messages, so a site that keeps returning must not prolong it.
            if not (self._held and self._timer.running):
                self._timer.start(self._context.channel.settings.timeout)

    def closed(self) -> None:
        """What was held is not acknowledged, so the broker will send it again."""
        self._link, self._held, self._held_bytes, self._retained = None, [], 0, {}
        self._go_offline()

    def status_received(self, message: Message) -> None:
        try:
            status = read_status(message.payload)
        except BadValue as bad:
            self._context.channel.events.warn(f"ignored a message on {message.topic}: {bad.problem:.200}")
            return
        current = self.status.session if self.status and self.state is State.ONLINE else None
        if status is None or (
            current is not None and status.session is not None and status.session < current
        ):
            return
        if isinstance(status, Offline):
            # While it is being asked this may be old news, so the poll still decides.
            if self.state is State.ONLINE:
                self._context.channel.events.warn(f"the site at {self.tree.status} has gone offline")
                self._go_offline()
            self._intake.lose(self.inputs)
        elif self.state is State.ASKED and status.answers == self._token:
            self._answered(status)
        elif status.session == current:
            if not message.qos:  # a birth may have been queued for long
                self._beat(status)
        elif not message.is_retained and (self.state, status.session) != (State.ASKED, self._asked_session):
            self._asked_session = status.session
            self.ask()

    def value_received(self, source: Input, reading: Reading, message: Message) -> None:
        if self.state is State.ASKED and message.is_retained:
            self._retained[source] = reading
        elif self.state is State.ASKED:
            message.is_held = True
            self._held.append((source, reading, message))
            self._held_bytes += len(message.payload)
            if self._held_bytes > MAX_HELD_BYTES:
                self._fell_silent()
        elif self.state is State.OFFLINE:
            self._intake.take(source, reading, message.is_retained, Flag.COMM_LOST)
        elif not message.is_retained:  # the site itself is sending something newer
            self._intake.take(source, reading, False, GOOD)
            if reading.refreshed is not None and reading.refreshed >= self._answer_time:
                self._unrefreshed.pop(source, None)

    def _answered(self, status: Online) -> None:
        self._context.channel.events.info(f"the site at {self.tree.status} is online")
        self.state, self._answer_time = State.ONLINE, status.time
        self._unrefreshed = dict.fromkeys(self.inputs)
        self._refresh_timer.start(status.heartbeat)
        self._beat(status)
        self._release()

    def _beat(self, status: Online) -> None:
        if self.status and status.dropped > self.status.dropped:
            lost = status.dropped - self.status.dropped
            self._context.channel.events.warn(f"the site at {self.tree.status} has dropped {lost} events")
        self.status, self._status_came = status, self._context.clock.seconds()
        self._answer_time = min(self._answer_time, status.time)  # its clock may have been set back
        self._timer.start(status.heartbeat * MISSED_HEARTBEATS)

    def _ask_for_the_rest(self) -> None:
        """A broker whose queue is full drops messages in silence, and may have dropped a last word."""
        missing = [source for source in self._unrefreshed if not source.is_independent]
        if not missing or self._link is None or self.status is None:
            return
        doubtful = (source for source in missing if source.binding.tag.sample.quality is not Quality.BAD)
        self._intake.mark(doubtful, Flag.NOT_TOPICAL)
        topics, size = [], 0
        for source in missing:
            if size >= self._link.list_bytes:
                break
            size += len(source.topic.encode()) + 4  # in quotes, after a comma
            topics.append(source.topic)
            # To the back, so that tags which the site lacks do not crowd out the others.
            self._unrefreshed[source] = self._unrefreshed.pop(source)
        self._link.tell(self.tree.poll, Poll(self._token, topics).encode())
        self._refresh_timer.start(self.status.heartbeat)

    def _fell_silent(self) -> None:
        if self.state is State.ONLINE or self._held:
            self._context.channel.events.warn(f"the site at {self.tree.status} does not answer")
        self._go_offline()
        self._release()
        self._intake.lose(source for source in self.inputs if not source.is_independent)

    def _go_offline(self) -> None:
        self.state = State.OFFLINE
        self._timer.cancel()
        self._refresh_timer.cancel()
        self.on_offline(self)

    def _release(self) -> None:
        held, self._held, self._held_bytes = self._held, [], 0
        for source, reading, message in held:
            self.value_received(source, reading, message)
            message.is_held = False
        retained, self._retained = self._retained, {}
        for source, reading in retained.items() if self.state is State.OFFLINE else ():
            self._intake.take(source, reading, True, Flag.COMM_LOST)
        self._intake.flush()
        if self._link:
            self._link.settle()
