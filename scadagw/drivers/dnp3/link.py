"""The link layer and transport function between two addresses, for either role."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, Protocol

from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from scadagw.channel.channel import Channel
from scadagw.channel.connection import ChannelProtocol, Connection
from scadagw.drivers.context import DriverContext
from scadagw.drivers.dnp3.settings import LinkSettings
from scadagw.drivers.dnp3.statistics import LinkStatistics
from scadagw.drivers.dnp3.wire.frames import (
    FCB,
    FCV,
    FROM_MASTER,
    LONGEST_FRAME,
    PRIMARY,
    Frame,
    FrameParser,
    LinkFunction,
    encode_frame,
)
from scadagw.drivers.dnp3.wire.transport import Reassembler, Segmenter
from scadagw.runtime.clock import Timer, Watchdog

MAX_QUEUED_FRAMES = 1024


class FrameOwner(Protocol):
    statistics: LinkStatistics

    def opened(self, connection: Connection) -> None: ...

    def frame_received(self, connection: Connection, frame: Frame) -> None: ...

    def closed(self, connection: Connection) -> None: ...


class FrameProtocol(ChannelProtocol):
    """Turns a connection's bytes into frames."""

    def __init__(self, context: DriverContext[Any, Any], owner: FrameOwner) -> None:
        self.owner = owner
        self._parser = FrameParser()
        # Noise that looks like the start of a long frame must not swallow the request that follows it.
        patience = context.channel.settings.timeout / 2
        self._stalled = Watchdog(context.clock, patience, lambda: self._deliver(self._parser.abandon_frame()))

    def connectionMade(self) -> None:
        self.owner.opened(self.connection)

    def dataReceived(self, data: bytes) -> None:
        self._deliver(self._parser.feed(data))
        if self._parser.is_in_frame:
            self._stalled.feed()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._stalled.cancel()
        self.owner.closed(self.connection)

    def _deliver(self, frames: Iterable[Frame]) -> None:
        self.owner.statistics.bad_frames += self._parser.errors
        self._parser.errors = 0
        for frame in frames:
            if self.connection.is_open:
                self.owner.statistics.frames_received += 1
                self.owner.frame_received(self.connection, frame)


def take_over(owner: FrameOwner, channel: Channel) -> None:
    """Make `owner` that of the connections that a channel already has."""
    for connection in list(channel.connections):
        if connection.is_open and isinstance(connection.protocol, FrameProtocol):
            connection.protocol.owner = owner
            owner.opened(connection)


class _Transaction(NamedTuple):
    function: LinkFunction
    data: bytes = b""
    done: Callable[[bool], None] = lambda answered: None


class Link:
    """`on_quiet` is called when `keep_alive` has passed without a frame."""

    def __init__(
        self,
        context: DriverContext[Any, Any],
        settings: LinkSettings,
        statistics: LinkStatistics,
        station: int,
        *,
        is_master: bool,
        on_fragment: Callable[[bytes], None],
        on_quiet: Callable[[], None],
        needs_reset: bool = False,
    ) -> None:
        self.connection: Connection | None = None
        self._channel = context.channel
        self._settings = settings
        self._statistics = statistics
        self._direction = FROM_MASTER if is_master else 0
        self._addresses = (station, settings.master) if is_master else (settings.master, station)
        self._on_fragment = on_fragment
        self._needs_reset = needs_reset
        self._quiet = Watchdog(context.clock, settings.keep_alive, on_quiet)
        self._timer = Timer(context.clock, self._timed_out)
        self._segmenter = Segmenter()
        self._queue: deque[_Transaction] = deque()
        self._tries = 0
        self._forget_state()

    def _forget_state(self) -> None:
        self._reassembler = Reassembler()
        self._sending_fcb: int | None = None  # None until we have reset the peer
        self._expected_fcb: int | None = None  # None until the peer has reset us

    def await_reset(self) -> None:
        self._expected_fcb = None

    def attach(self, connection: Connection) -> None:
        self.detach()
        self.connection = connection
        self._quiet.feed()

    def detach(self) -> None:
        """What is waiting to be sent is forgotten, and its `done` is never called."""
        self.connection = None
        self._quiet.cancel()
        self.discard_unsent()
        self._forget_state()

    def discard_unsent(self) -> None:
        if self._queue:
            self._sending_fcb = None
        self._queue.clear()
        self._timer.cancel()

    @property
    def accepts_data(self) -> bool:
        return self.connection is not None and (self._expected_fcb is not None or not self._needs_reset)

    @property
    def sending_time(self) -> float:
        """How long what has been sent may take to leave. Add it to a wait for the reply."""
        if self.connection is None:
            return 0
        return (
            self.connection.sending_time
            + len(self._queue) * LONGEST_FRAME * self._channel.settings.character_time
        )

    @property
    def is_busy(self) -> bool:
        return bool(self._queue)

    def send(self, fragment: bytes) -> None:
        segments = self._segmenter.split(fragment)
        if self.connection is None or len(self._queue) > MAX_QUEUED_FRAMES:
            self._statistics.send_errors += 1
        elif self._settings.link_confirm:
            self._enqueue(_Transaction(LinkFunction.CONFIRMED_DATA, segment) for segment in segments)
        else:
            self._write(LinkFunction.UNCONFIRMED_DATA, segments)

    def ask(self, function: LinkFunction, done: Callable[[bool], None]) -> None:
        """Reset the peer, or request its status. `done` is told whether it answered."""
        self._enqueue([_Transaction(function, done=done)])

    def frame_received(self, frame: Frame) -> None:
        self._quiet.feed()
        function = frame.function
        if self._queue and self._queue[0].function is LinkFunction.REQUEST_STATUS:
            self._complete()  # any frame shows that the peer is there
        elif not function & PRIMARY:
            self._answer_received(function)
        if function == LinkFunction.UNCONFIRMED_DATA:
            self._pass_up(frame)
        elif function == LinkFunction.RESET:
            self._expected_fcb = FCB
            self._write(LinkFunction.ACK)
        elif function == LinkFunction.REQUEST_STATUS:
            self._write(LinkFunction.LINK_STATUS)
        elif function in (LinkFunction.CONFIRMED_DATA, LinkFunction.TEST):
            self._counted_frame_received(frame)
        elif function & PRIMARY:
            self._write(LinkFunction.NOT_SUPPORTED)

    def _counted_frame_received(self, frame: Frame) -> None:
        if not self.accepts_data:
            return
        # Many devices never reset, and some never toggle FCB either. The layers above know their repeats.
        is_new = self._expected_fcb in (None, frame.control & FCB)
        if is_new and self._expected_fcb is not None:
            self._expected_fcb ^= FCB
        self._write(LinkFunction.ACK)
        if is_new:
            self._pass_up(frame)

    def _pass_up(self, frame: Frame) -> None:
        fragment = self._reassembler.add(frame.data) if self.accepts_data else None
        if fragment is not None:
            self._on_fragment(fragment)

    def _enqueue(self, transactions: Iterable[_Transaction]) -> None:
        self._queue.extend(transactions)
        if not self._timer.running:
            self._begin()

    def _begin(self) -> None:
        if self._queue:
            if self._queue[0].data and self._sending_fcb is None:
                self._queue.appendleft(_Transaction(LinkFunction.RESET))
            self._tries = 0
            self._transmit()

    def _transmit(self) -> None:
        function, data, _ = self._queue[0]
        self._tries += 1
        self._write(function | FCV | (self._sending_fcb or 0) if data else function, [data])
        self._timer.start(
            self._channel.settings.timeout + (self.connection.sending_time if self.connection else 0)
        )

    def _answer_received(self, function: int) -> None:
        if not self._queue:
            return
        if function == LinkFunction.ACK:
            is_data = bool(self._queue[0].data)
            self._sending_fcb = (self._sending_fcb or 0) ^ FCB if is_data else FCB
            self._complete()
        elif function in (LinkFunction.NACK, LinkFunction.NOT_SUPPORTED):
            self._fail()

    def _complete(self) -> None:
        self._timer.cancel()
        done = self._queue.popleft().done
        self._begin()
        done(True)

    def _timed_out(self) -> None:
        self._statistics.unanswered += 1
        if self._tries > self._settings.link_retries:
            self._fail()
        else:
            self._statistics.retries += 1
            self._transmit()

    def _fail(self) -> None:
        self._statistics.send_errors += 1
        failed = list(self._queue)
        self.discard_unsent()
        self._quiet.feed()
        for transaction in failed:
            transaction.done(False)

    def _write(self, control: int, payloads: Iterable[bytes] = (b"",)) -> None:
        if self.connection is not None:
            frames = list(map(partial(encode_frame, self._direction | control, *self._addresses), payloads))
            self._statistics.frames_sent += len(frames)
            self.connection.writeSequence(frames)
