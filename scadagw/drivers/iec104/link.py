"""One connection's link layer: sequence numbers, windows and timers. It is the same in both roles."""

from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from attrs import Factory, define
from twisted.internet.defer import Deferred, succeed
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.channel.connection import ChannelProtocol
from scadagw.drivers.context import DriverContext
from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.drivers.iec104.wire.apci import MODULUS, Frame, FrameParser, Information, Supervisory, Unnumbered
from scadagw.drivers.iec104.wire.errors import Iec104Error
from scadagw.runtime.clock import Timer, Watchdog
from scadagw.runtime.waiters import Waiters

PARTING_TIME = 1
USUAL_T2 = 10


@define(eq=False)
class Outgoing:
    """An ASDU to send. A request is never sent a second time."""

    asdu: bytes
    on_acknowledged: list[Callable[[], None]] = Factory(list)
    is_request: bool = False
    may_send: Callable[[], bool] | None = None
    sent_on: "Link | None" = None
    sent_at: float = 0


class LinkOwner(Protocol):
    def link_opened(self, link: "Link") -> None: ...

    def link_started(self, link: "Link") -> None: ...

    def link_stopped(self, link: "Link") -> None: ...

    def link_closed(self, link: "Link") -> None: ...

    def link_has_room(self, link: "Link") -> None: ...

    def asdu_received(self, link: "Link", asdu: bytes) -> None: ...


class Link(ChannelProtocol):
    """Counters run on without wrapping; only the wire has them modulo 32768.

    `controls` is whether this is the end that sends STARTDT.
    """

    def __init__(
        self, context: DriverContext[Iec104Settings, Any], owner: LinkOwner, *, controls: bool
    ) -> None:
        settings, clock = context.settings, context.clock
        self.is_started = False
        self.unacknowledged: deque[Outgoing] = deque()
        self._received = self._told = settings.first_receive_number
        self._settings = settings
        self._clock = clock
        self._journal = context.journal
        self.owner = owner
        self._controls = controls
        self._parser = FrameParser()
        self._sent = settings.first_send_number
        self._committed = self._received
        self._is_ack_overdue = self._owes_stop = False
        # Each confirmation that is due, and when it was asked for.
        self._awaited: dict[Unnumbered, float] = {}
        self._parted = Waiters()
        self._t1 = Timer(clock, self._check_t1)
        self._t2 = Timer(clock, self._ack_is_due)
        self._t3 = Watchdog(
            clock, settings.t3, lambda: self._ask(Unnumbered.TESTFR_ACT, Unnumbered.TESTFR_CON)
        )
        self._parting = Timer(clock, self._parted.release)

    @property
    def has_room(self) -> bool:
        return self.is_started and self.connection.is_open and len(self.unacknowledged) < self._settings.k

    @property
    def is_starting(self) -> bool:
        return Unnumbered.STARTDT_CON in self._awaited

    def start(self) -> None:
        self._ask(Unnumbered.STARTDT_ACT, Unnumbered.STARTDT_CON)

    def send(self, outgoing: Outgoing) -> None:
        outgoing.sent_on, outgoing.sent_at = self, self._clock.seconds()
        self.unacknowledged.append(outgoing)
        self._t1.ensure(self._settings.t1)
        self.connection.write(Information(self._sent % MODULUS, self._tell(), outgoing.asdu).encode())
        self._sent += 1

    def part(self) -> Deferred[None]:
        """Acknowledge all that is on disk and stop data transfer, so that a restart brings no repeats."""
        was_started, self.is_started = self.is_started, False
        if not was_started or not (self._controls or self._committed > self._told):
            return succeed(None)
        self._acknowledge()
        if self._controls:
            self._ask(Unnumbered.STOPDT_ACT, Unnumbered.STOPDT_CON)
        self._parting.start(PARTING_TIME)
        return self._parted.add()

    def connectionMade(self) -> None:
        self._t3.feed()
        self.owner.link_opened(self)

    def dataReceived(self, data: bytes) -> None:
        self._parser.feed(data)
        try:
            while self.connection.is_open and (frame := self._parser.next_frame()) is not None:
                self._frame_received(frame)
                self._t3.feed()
                self.connection.heard()
        except Iec104Error as error:
            self.connection.drop(str(error))
        if self._committed < self._received:
            self._journal.committed().addCallback(self._on_disk, self._received)
        self._acknowledge_if_due()
        self.owner.link_has_room(self)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        for timer in (self._t1, self._t2, self._t3, self._parting):
            timer.cancel()
        self.is_started = False
        self.owner.link_closed(self)
        self._parted.release()

    def _frame_received(self, frame: Frame) -> None:
        if isinstance(frame, Unnumbered):
            self._unnumbered_received(frame)
            return
        if isinstance(frame, Information):
            if not (self.is_started or self._owes_stop or self._parting.running or self.is_starting):
                raise Iec104Error("an I frame came while data transfer was stopped")
            if frame.sent != self._received % MODULUS:
                advice = (
                    "; see `first_receive_number`"
                    if self._received == self._settings.first_receive_number
                    else ""
                )
                raise Iec104Error(f"N(S) is {frame.sent}, not {self._received % MODULUS}{advice}")
        self._acknowledged(frame.received)
        if isinstance(frame, Information) and not self._parting.running:
            self._received += 1
            self._t2.ensure(self._settings.t2 or min(USUAL_T2, self._settings.t1 * 2 / 3))
            self.owner.asdu_received(self, frame.asdu)
        elif isinstance(frame, Information):
            self.connection.drop("the gateway is stopping")

    def _acknowledged(self, number: int) -> None:
        oldest = self._sent - len(self.unacknowledged)
        count = (number - oldest) % MODULUS
        if count > len(self.unacknowledged):
            # A peer that counts from 0 says so until it has had our first frame.
            if number == 0 and oldest == self._settings.first_send_number:
                return
            raise Iec104Error(f"N(R) is {number}, outside {oldest % MODULUS} to {self._sent % MODULUS}")
        for _ in range(count):
            for act in self.unacknowledged.popleft().on_acknowledged:
                act()
        self._confirm_stop_if_due()

    def _unnumbered_received(self, frame: Unnumbered) -> None:
        was_awaited = self._awaited.pop(frame, None) is not None
        if frame is Unnumbered.TESTFR_ACT:
            self.connection.write(Unnumbered.TESTFR_CON.encode())
        elif frame is Unnumbered.STARTDT_ACT and (not self._controls or self._settings.is_sinaut):
            self.connection.write(Unnumbered.STARTDT_CON.encode())
            self._started()
        elif frame is Unnumbered.STARTDT_CON and was_awaited:
            self._started()
        elif frame is Unnumbered.STOPDT_ACT and (not self._controls or self._settings.is_sinaut):
            self.is_started, self._owes_stop = False, True
            self._ack_is_due()
            self.owner.link_stopped(self)
            self._confirm_stop_if_due()
        elif frame is Unnumbered.STOPDT_CON and was_awaited:
            self._parted.release()

    def _started(self) -> None:
        was_started, self.is_started, self._owes_stop = self.is_started, True, False
        if not was_started:
            self.owner.link_started(self)

    def _confirm_stop_if_due(self) -> None:
        if self._owes_stop and not self.unacknowledged:
            self._owes_stop = False
            self.connection.write(Unnumbered.STOPDT_CON.encode())

    def _ask(self, request: Unnumbered, confirmation: Unnumbered) -> None:
        if confirmation not in self._awaited:
            self._awaited[confirmation] = self._clock.seconds()
            self._t1.ensure(self._settings.t1)
            self.connection.write(request.encode())

    def _check_t1(self) -> None:
        waits = {f"{awaited.name} did not come": since for awaited, since in self._awaited.items()}
        if self.unacknowledged:
            waits["a frame was not acknowledged"] = self.unacknowledged[0].sent_at
        if waits:
            what, since = min(waits.items(), key=lambda wait: wait[1])
            remaining = since + self._settings.t1 - self._clock.seconds()
            if remaining > 1e-6:
                self._t1.start(remaining)
            else:
                self.connection.drop(f"{what} within t1")

    # N(R) only ever counts frames whose events are on disk.

    def _on_disk(self, _: None, count: int) -> None:
        self._committed = max(self._committed, count)
        self._acknowledge_if_due()

    def _ack_is_due(self) -> None:
        self._is_ack_overdue = self._received > self._told
        self._acknowledge_if_due()

    def _acknowledge_if_due(self) -> None:
        if self._is_ack_overdue or self._committed - self._told >= self._settings.w:
            self._acknowledge()

    def _acknowledge(self) -> None:
        if self._committed > self._told:
            self.connection.write(Supervisory(self._tell()).encode())

    def _tell(self) -> int:
        self._told = self._committed
        if self._told == self._received:
            self._t2.cancel()
            self._is_ack_overdue = False
        return self._told % MODULUS
