"""Requests to one outstation and its responses: sequence numbers, fragments, confirms and timeouts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from attrs import define
from twisted.internet.defer import Deferred, succeed

from scadagw.channel.connection import Connection
from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.link import Link
from scadagw.drivers.dnp3.master.intake import Intake
from scadagw.drivers.dnp3.master.settings import StationSettings
from scadagw.drivers.dnp3.statistics import LinkStatistics
from scadagw.drivers.dnp3.wire.application import (
    CON,
    FIN,
    FIR,
    IIN,
    NO_IIN,
    SEQUENCE,
    UNS,
    Dnp3Error,
    Fragment,
    Function,
    Header,
    parse_headers,
)
from scadagw.drivers.dnp3.wire.frames import LONGEST_FRAME, Frame, LinkFunction
from scadagw.drivers.dnp3.wire.transport import LAST_SEGMENT
from scadagw.runtime.clock import Timer

# Enough frames for the largest fragment.
MAX_EXTENSIONS = 40


class NoAnswer(Exception):
    """The outstation did not answer usably, or the connection ended."""


class Interrupted(Exception):
    """A long run of events has given way to a command. The rest are still with the outstation."""


class Response(NamedTuple):
    """`iin` has the bits of all its fragments; `objects` and `headers` are the last one's."""

    iin: IIN
    objects: bytes
    headers: Sequence[Header]
    event_count: int


@define(eq=False)
class _Open:
    done: Deferred[Response]
    sequence: int
    is_class_poll: bool
    ignores_if: IIN
    is_first: bool = True
    iin: IIN = NO_IIN
    event_count: int = 0
    extensions: int = 0


class Conversation:
    def __init__(
        self,
        context: DriverContext[Any, Any],
        settings: StationSettings,
        statistics: LinkStatistics,
        address: int,
        intake: Intake,
        on_response: Callable[[IIN], None],
        on_quiet: Callable[[], None],
    ) -> None:
        self.link = Link(
            context,
            settings,
            statistics,
            address,
            is_master=True,
            on_fragment=self._received,
            on_quiet=on_quiet,
        )
        self.takes_unsolicited = False
        self.must_give_way: Callable[[], bool] = lambda: False
        self._channel = context.channel
        self._statistics = statistics
        self._address = address
        self._intake = intake
        self._on_response = on_response
        self._sequence = 0
        self._open: _Open | None = None
        self._link_answer: Deferred[None] | None = None
        self._last_unsolicited: tuple[int, bytes] | None = None
        self._timer = Timer(context.clock, self._timed_out)

    def attach(self, connection: Connection) -> None:
        self._sequence = 0
        self.link.attach(connection)

    def detach(self) -> None:
        self.link.detach()
        self._last_unsolicited = None
        self._fail("the connection ended")
        self._link_answered(False)

    def send(self, function: Function, objects: bytes = b"") -> int:
        sequence, self._sequence = self._sequence, (self._sequence + 1) & SEQUENCE
        self.link.send(Fragment(FIR | FIN | sequence, function, objects).encode())
        return sequence

    def request(
        self,
        function: Function,
        objects: bytes = b"",
        *,
        is_class_poll: bool = False,
        ignores_if: IIN = NO_IIN,
    ) -> Deferred[Response]:
        """Fires once the whole response is published and confirmed. Fails with NoAnswer or Interrupted.

        Static values are not used if their fragment has any of the indications `ignores_if`.
        """
        done: Deferred[Response] = Deferred()
        self._open = _Open(done, self._sequence, is_class_poll, ignores_if)
        if self.link.connection is None:
            self._fail("the connection ended")
        else:
            self.send(function, objects)
            self._wait()
        return done

    def recall(self) -> None:
        """A command's time has run out: no layer below may send it any more."""
        self.link.discard_unsent()
        if self.link.connection:
            self.link.connection.recall()

    def ask_link(self, function: LinkFunction) -> Deferred[None]:
        answer = self._link_answer = Deferred()
        self.link.ask(function, self._link_answered)
        return answer

    def frame_received(self, frame: Frame) -> None:
        # On a slow line a response takes longer than the timeout, so each frame of it starts that anew.
        if (
            self._open
            and self._timer.running
            and self._open.extensions < MAX_EXTENSIONS
            and _continues(frame)
        ):
            self._open.extensions += 1
            self._wait()
        self.link.frame_received(frame)

    def _wait(self) -> None:
        settings = self._channel.settings
        self._timer.start(settings.timeout + self.link.sending_time + LONGEST_FRAME * settings.character_time)

    def _timed_out(self) -> None:
        if self.link.is_busy:
            self._wait()  # the link layer is still retrying, and will give up by itself
            return
        self._statistics.unanswered += 1
        self._fail("it did not answer in time")

    def _fail(self, reason: str) -> None:
        self._timer.cancel()
        request, self._open = self._open, None
        if request:
            request.done.errback(NoAnswer(reason))

    def _link_answered(self, answered: bool) -> None:
        answer, self._link_answer = self._link_answer, None
        if answer is not None and answered:
            answer.callback(None)
        elif answer is not None:
            answer.errback(NoAnswer("its link layer did not answer"))

    def _received(self, data: bytes) -> None:
        try:
            fragment = Fragment.decode(data)
            if fragment.function == Function.UNSOLICITED_RESPONSE and fragment.control & UNS:
                self._unsolicited_received(fragment)
            elif fragment.function == Function.RESPONSE and not fragment.control & UNS:
                self._response_received(fragment)
        except Dnp3Error as error:
            self._channel.events.warn(f"station {self._address} sent a fragment that cannot be read: {error}")

    def _response_received(self, fragment: Fragment) -> None:
        request = self._open
        if request is None or not self._timer.running or fragment.sequence != request.sequence:
            return
        if bool(fragment.control & FIR) != request.is_first:
            return
        headers = parse_headers(fragment)
        self._timer.cancel()
        self._on_response(fragment.iin)
        events = [header for header in headers if header.group not in kinds.BY_STATIC_GROUP]
        # Only events that wait for a confirm are sure to come again.
        if fragment.control & CON and not request.is_first and events == headers and self.must_give_way():
            self._open = None
            request.done.errback(Interrupted())
            return
        # Whatever was asked for: events that are confirmed must have been taken.
        taken = events if fragment.iin & request.ignores_if else headers
        count = self._intake.take(taken, is_class_poll=request.is_class_poll)
        request.is_first, request.extensions = False, 0
        request.iin |= fragment.iin
        request.event_count += count
        request.sequence = self._sequence = (fragment.sequence + 1) & SEQUENCE

        def proceed(_: None) -> None:
            if request is not self._open:
                return
            self._confirm(fragment, count)
            if fragment.control & FIN:
                self._open = None
                request.done.callback(Response(request.iin, fragment.objects, headers, request.event_count))
            else:
                self._wait()

        (self._intake.stored() if count else succeed(None)).addCallback(proceed)

    def _unsolicited_received(self, fragment: Fragment) -> None:
        headers = parse_headers(fragment)
        if fragment.control & (FIR | FIN) != FIR | FIN:
            return
        self._on_response(fragment.iin)
        if headers and not self.takes_unsolicited:
            # Left unconfirmed, the events stay with the outstation, and come with the integrity poll.
            return
        identity, connection = (fragment.sequence, fragment.objects), self.link.connection
        is_repeat, self._last_unsolicited = identity == self._last_unsolicited, identity
        count = 0 if is_repeat else self._intake.take(headers, is_class_poll=False)
        stored = self._intake.stored() if headers else succeed(None)
        stored.addCallback(
            lambda _: self._confirm(fragment, count) if self.link.connection is connection else None
        )

    def _confirm(self, fragment: Fragment, event_count: int) -> None:
        if self.link.connection is None or not self.link.connection.is_open:
            return
        if fragment.control & CON:
            self.link.send(
                Fragment(FIR | FIN | fragment.control & (UNS | SEQUENCE), Function.CONFIRM).encode()
            )
        if event_count:
            self._intake.forget_unconfirmed()


def _continues(frame: Frame) -> bool:
    """Whether more is to come after this frame: it is an acknowledgement, or not a last segment."""
    return not frame.data or not frame.data[0] & LAST_SEGMENT
