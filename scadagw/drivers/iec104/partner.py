"""One client, server or Sinaut partner: its redundant connections, of which one carries our frames."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Link, Outgoing
from scadagw.drivers.iec104.wire.asdu import Asdu
from scadagw.runtime.clock import Timer

MAX_WAITING = 2000


class Side(Protocol):
    """The serving or the taking side of the conversation with a partner."""

    def transfer_started(self) -> None: ...

    def transfer_ended(self) -> None: ...

    def link_gone(self, link: Link) -> None: ...

    def next_outgoing(self) -> Outgoing | None: ...


class Partner:
    def __init__(self, line: Line, name: str | None, on_change: Callable[[], None]) -> None:
        self.name = name
        self.links: list[Link] = []
        self.active: Link | None = None
        self.sides: list[Side] = []
        self._line = line
        self._on_change = on_change
        self._followed: Link | None = None
        self._waiting: deque[Outgoing] = deque()
        self._soon = Timer(line.context.clock, self.pump)

    def send(self, asdu: Asdu) -> None:
        self.enqueue(Outgoing(self._line.codec.encode(asdu)))

    def enqueue(self, outgoing: Outgoing) -> None:
        """Send ahead of events and interrogated values."""
        if self.active is None:
            return
        self._waiting.append(outgoing)
        if len(self._waiting) > MAX_WAITING:
            self.active.connection.drop("it asks faster than it takes the answers")
        self.wake()

    def wake(self) -> None:
        """Send on the reactor's next turn, so that what comes together is packed together."""
        if self.active is not None:
            self._soon.ensure(0)

    def pump(self) -> None:
        self._soon.cancel()
        followed = self._followed
        if followed and followed.is_started and self.active and not self.active.unacknowledged:
            self.active = followed
        while self.active and self.active.has_room and (outgoing := self._next()):
            if outgoing.may_send is None or outgoing.may_send():
                self.active.send(outgoing)

    def when_acknowledged(self, act: Callable[[], None]) -> None:
        """Act once the partner has all that has been sent."""
        if self.active and self.active.unacknowledged:
            self.active.unacknowledged[-1].on_acknowledged.append(act)
        else:
            act()

    def follow(self, link: Link) -> None:
        """Move to the connection that the partner uses, once nothing of ours is in flight."""
        self._followed = link

    def started(self, link: Link) -> None:
        previous = self.active
        if previous and not self._line.settings.is_sinaut:
            # In a redundancy group, the connection that was started last takes over.
            previous.is_started = False
            self.stopped(previous, successor=link)
        if self.active is None:
            self._begin(link)
        self._on_change()

    def stopped(self, link: Link, successor: Link | None = None) -> None:
        for side in self.sides:
            side.link_gone(link)
        if link is self.active:
            spares = (other for other in self.links if other.is_started and other.connection.is_open)
            self.active = None if successor else next(spares, None)
            if self.active:
                # A changeover: go on from the first frame that the partner may not have.
                self._waiting.extendleft(
                    each for each in reversed(link.unacknowledged) if not each.is_request
                )
                self.wake()
            else:
                self._end()
        self._on_change()

    def release(self) -> None:
        """Leave the links, as they are, to a successor."""
        for link in self.links:
            for side in self.sides:
                side.link_gone(link)
        self.links, self.active = [], None
        self._end()

    def _begin(self, link: Link) -> None:
        self.active = link
        for side in self.sides:
            side.transfer_started()
        self.wake()

    def _end(self) -> None:
        self._soon.cancel()
        self._waiting.clear()
        for side in self.sides:
            side.transfer_ended()

    def _next(self) -> Outgoing | None:
        for outgoing in self._waiting:
            if outgoing.is_request or not self._line.is_standby:
                self._waiting.remove(outgoing)
                return outgoing
        for side in self.sides:
            if outgoing_of_side := side.next_outgoing():
                return outgoing_of_side
        return None
