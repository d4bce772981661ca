"""The application layer between one master and one station, over one driver."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from attrs import define
from twisted.internet.defer import Deferred
from twisted.logger import Logger

from scadagw.channel.connection import Connection
from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3.link import Link
from scadagw.drivers.dnp3.outstation.controls import Controls
from scadagw.drivers.dnp3.outstation.functions import Answer, Functions
from scadagw.drivers.dnp3.outstation.reads import Reading
from scadagw.drivers.dnp3.outstation.report import Part, Report, confirm
from scadagw.drivers.dnp3.outstation.settings import Association
from scadagw.drivers.dnp3.outstation.station import Station
from scadagw.drivers.dnp3.outstation.unsolicited import Unsolicited
from scadagw.drivers.dnp3.statistics import LinkStatistics
from scadagw.drivers.dnp3.wire.application import (
    CON,
    FIN,
    FIR,
    IIN,
    NO_IIN,
    SEQUENCE,
    UNANSWERED,
    UNS,
    Dnp3Error,
    Fragment,
    Function,
    parse_headers,
)
from scadagw.drivers.dnp3.wire.frames import CONFIRMED_BROADCAST, Frame, LinkFunction
from scadagw.drivers.dnp3.wire.transport import Reassembler
from scadagw.runtime.clock import Timer
from scadagw.tags.binding import Binding

MAX_UNCONFIRMED_FRAGMENTS = 64
_NEVER_BROADCAST = (Function.CONFIRM, Function.READ, Function.SELECT, Function.OPERATE)

_log = Logger(namespace="dnp3")


class Sent(NamedTuple):
    """A response, and what its confirm will mean."""

    fragment: Fragment
    part: Part
    drops_told: int


@define(eq=False)
class _Exchange:
    """The latest request, and how far its response has come."""

    request: Fragment
    sequence: int
    report: Report | None = None
    errors: IIN = NO_IIN
    fragments: int = 0
    last_sent: Sent | None = None


class Session:
    def __init__(
        self,
        context: DriverContext[Any, Any],
        association: Association,
        station: Station,
        bindings: Sequence[Binding[Any]],
        statistics: LinkStatistics,
    ) -> None:
        self.association = association
        self.settings = settings = association.settings
        self.station = station
        self.statistics = statistics
        self.is_enabled = True
        self.is_active = False  # the master has spoken on this connection
        self.link = Link(
            context,
            settings,
            statistics,
            association.address,
            is_master=False,
            on_fragment=self._fragment_received,
            on_quiet=self._probe,
            needs_reset=settings.require_link_reset,
        )
        self.unsolicited = Unsolicited(self, context.clock)
        self._context = context
        self._controls = Controls(context, association, bindings)
        self._functions = Functions(context, self, self._controls)
        self._broadcasts = Reassembler()
        self._has_restarted = True
        self._broadcast_address: int | None = None  # of the last, until the master has been told of it
        self._exchange: _Exchange | None = None
        self._held_read: Fragment | None = None
        self._confirm_timer = Timer(context.clock, self._confirm_timed_out)
        self._continue = Timer(context.clock, self._send_next_fragment)
        station.queue.watch(self._queue_changed)

    # The connection.

    def attach(self, connection: Connection) -> None:
        self.detach()
        self.link.attach(connection)
        self.unsolicited.wake()

    def detach(self) -> None:
        self.link.detach()
        self._abandon_response()
        self._controls.selection.clear()
        self.unsolicited.stop()
        if self.is_active:
            self.is_active = False
            self.station.master_disconnected()
        self._exchange = None

    def stop(self) -> None:
        self.detach()
        self._functions.stop()

    def hang_up(self, reason: str) -> None:
        if self.link.connection:
            self.link.connection.drop(reason)

    def frame_received(self, frame: Frame) -> None:
        if not self.is_active:
            self.is_active = True
            self.station.master_connected()
        self.link.frame_received(frame)
        self.unsolicited.wake()

    def broadcast_received(self, frame: Frame) -> None:
        if frame.function == LinkFunction.UNCONFIRMED_DATA and self.link.accepts_data:
            data = self._broadcasts.add(frame.data)
            if data is not None:
                self._broadcast_address = frame.destination
                self._fragment_received(data, is_broadcast=True)

    def _probe(self) -> None:
        def probed(answered: bool) -> None:
            if not answered:
                self.hang_up("the master did not answer the keep-alive")

        self.link.ask(LinkFunction.REQUEST_STATUS, probed)

    # Requests.

    def _fragment_received(self, data: bytes, is_broadcast: bool = False) -> None:
        try:
            request = Fragment.decode(data)
        except Dnp3Error:
            return
        if request.is_response or request.control & (FIR | FIN) != FIR | FIN:
            return
        if is_broadcast and request.function in _NEVER_BROADCAST:
            return
        if request.function == Function.CONFIRM:
            if not request.objects:
                (self.unsolicited.confirm_received if request.control & UNS else self._confirmed)(
                    request.sequence
                )
        elif not request.control & UNS and (is_broadcast or not self._is_retry(request)):
            self._begin(request, is_broadcast)

    def _is_retry(self, request: Fragment) -> bool:
        """A retry is answered as before. A READ is one only while its first fragment awaits a confirm."""
        exchange = self._exchange
        if exchange is None or exchange.request != request:
            return False
        if request.function == Function.READ and not (
            self._confirm_timer.running and exchange.fragments == 1
        ):
            return False
        self.station.last_action.is_repeated_by(request)
        if exchange.last_sent:
            self.link.send(exchange.last_sent.fragment.encode())
            if exchange.last_sent.fragment.control & CON:
                self._await_confirm()
        return True

    def _begin(self, request: Fragment, is_broadcast: bool) -> None:
        self._abandon_response()
        exchange = _Exchange(request, request.sequence)
        self._exchange = None if is_broadcast else exchange
        if request.function == Function.READ:
            self.station.last_action.forget(self._context.name)
        if request.function != Function.OPERATE:
            self._controls.selection.clear()
        if request.function == Function.READ and self.unsolicited.in_flight:
            self._held_read = request
        elif request.function == Function.READ:
            self._read(exchange)
        else:
            peer = self.link.connection.peer if self.link.connection else ""
            origin = f"{self._context.name} master {self.settings.master} at {peer}"
            if self.station.last_action.is_repeated_by(request):
                self._context.channel.events.info(f"{origin} repeated a request; it is not carried out again")
            answered = self.station.last_action.answer(
                request,
                self._context.name,
                lambda: Deferred.fromCoroutine(self._functions.carry_out(request, origin)),
            )
            answered.addCallback(self._answer, exchange, request.function in UNANSWERED)
            answered.addErrback(lambda failure: _log.failure("a request failed", failure))

    def _read(self, exchange: _Exchange) -> None:
        reading = Reading(self.station, self.settings, self._context.name, self._indications(None))
        try:
            reading.read(parse_headers(exchange.request))
        except Dnp3Error as error:
            reading.errors = error.iin
        exchange.report, exchange.errors = reading.report, reading.errors
        self._send_next_fragment()

    def _answer(self, answer: Answer, exchange: _Exchange, is_silent: bool) -> None:
        # If the master has moved on while the device was working, the result is only logged.
        if exchange is self._exchange and not is_silent:
            exchange.errors = answer.errors
            self._respond(exchange, Part(answer.objects, is_last=True))
        if answer.afterwards:
            answer.afterwards()
        self.unsolicited.wake()

    @property
    def holds_read(self) -> bool:
        return self._held_read is not None

    def release_held_read(self) -> None:
        if self._held_read and self._exchange:
            self._held_read = None
            self._read(self._exchange)

    def clear_restart(self) -> None:
        self._has_restarted = False

    def restart(self, *, warm: bool) -> None:
        self._context.channel.events.info(f"the master restarted station {self.association.address}")
        self._has_restarted = True
        self._functions.stop()
        self.unsolicited.restart()
        self.station.restart(clear_events=warm and self.settings.clear_events_on_warm_restart)
        if self.settings.require_link_reset:
            self.link.await_reset()
        self._context.announce("restart", "warm" if warm else "cold")

    # Responses.

    @property
    def is_responding(self) -> bool:
        return self._confirm_timer.running or bool(self._exchange and self._exchange.report)

    def send(self, control: int, function: Function, part: Part, errors: IIN = NO_IIN) -> Sent:
        # With no events left to confirm, only a confirm of the news itself can end an overflow.
        queue = self.station.queue
        if self._broadcast_address == CONFIRMED_BROADCAST or (queue.overflowed and not len(queue)):
            control |= CON
        iin = self._indications(part)
        fragment = Fragment(control, function, part.objects, iin | errors if errors else iin)
        if self._broadcast_address != CONFIRMED_BROADCAST:
            self._broadcast_address = None
        self.link.send(fragment.encode())
        return Sent(fragment, part, self.station.queue.dropped)

    def delivered(self, sent: Sent) -> None:
        if IIN.BROADCAST in sent.fragment.iin:
            self._broadcast_address = None
        confirm(self.station, sent.part, sent.drops_told)

    def _indications(self, part: Part | None) -> IIN:
        iin = int(self.station.indications)  # a Flag's operators are slow
        carrier = part if part and part.events else self.unsolicited.in_flight
        for event_class, count in self.station.queue.waiting(
            excluding=carrier.carried if carrier else None
        ).items():
            if count:
                iin |= 1 << event_class
        if self._broadcast_address is not None:
            iin |= int(IIN.BROADCAST)
        return IIN(iin | int(IIN.RESTART) if self._has_restarted else iin)

    def _send_next_fragment(self) -> None:
        exchange = self._exchange
        if exchange and exchange.report and not self._confirm_timer.running:
            part = exchange.report.next_part()
            if part is not None:
                if part.is_last:
                    exchange.report = None
                self._respond(exchange, part)

    def _respond(self, exchange: _Exchange, part: Part) -> None:
        waived = (
            not self.settings.confirm_classes_2_and_3
            and bool(part.events)
            and all(lane.event_class != 1 for lane in part.carried)
            and (exchange.fragments + 1) % MAX_UNCONFIRMED_FRAGMENTS != 0
        )
        needs_confirm = (bool(part.events) or not part.is_last) and not waived
        control = exchange.sequence | (0 if exchange.fragments else FIR) | (FIN if part.is_last else 0)
        sent = self.send(control | (CON if needs_confirm else 0), Function.RESPONSE, part, exchange.errors)
        exchange.last_sent, exchange.errors = sent, NO_IIN
        exchange.fragments += 1
        exchange.sequence = (exchange.sequence + 1) & SEQUENCE
        if sent.fragment.control & CON:
            self._await_confirm()
        elif waived:
            self._continue.start(self.link.sending_time)
            self.delivered(sent)

    def _await_confirm(self) -> None:
        if self.link.connection:
            self._confirm_timer.start(self.settings.confirm_timeout + self.link.sending_time)

    def _confirmed(self, sequence: int) -> None:
        sent = self._exchange.last_sent if self._exchange else None
        if sent and self._confirm_timer.running and sequence == sent.fragment.sequence:
            self.delivered(sent)
            self._confirm_timer.cancel()
            self._continue.cancel()
            self._send_next_fragment()

    def _confirm_timed_out(self) -> None:
        self.statistics.unanswered += 1
        self._abandon_response()
        self.unsolicited.wake()

    def _abandon_response(self) -> None:
        self._confirm_timer.cancel()
        self._continue.cancel()
        self._held_read = None
        if self._exchange:
            self._exchange.report = None

    def _queue_changed(self) -> None:
        if self._exchange and self._exchange.report and not self._confirm_timer.running:
            self._continue.ensure(0)
        self.unsolicited.wake()
