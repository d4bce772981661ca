"""Siemens' 3964R procedure, which takes messages to and from the serial MPI adapter."""

from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime

from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.mpi import DLE, NAK, STX, BlockParser, encode_block
from scadagw.runtime.clock import Timer

ANSWER_TIME = 2
BYTE_TIME = 0.22
ATTEMPTS = 6


class Procedure:
    """Only a refused block is repeated. One that met silence may have arrived, and may be a command."""

    def __init__(
        self,
        clock: IReactorTime,
        write: Callable[[bytes], None],
        next_message: Callable[[], bytes | None],
        on_message: Callable[[bytes], None],
        on_failure: Callable[[str], None],
        *,
        gives_way: bool = True,
    ) -> None:
        self.unsent: bytes | None = None
        self._write = write
        self._next_message = next_message
        self._on_message = on_message
        self._on_failure = on_failure
        self._gives_way = gives_way
        self._last_written: bytes | None = None  # what awaits the other end's DLE
        self._attempts = 0
        self._block: BlockParser | None = None
        self._answer = Timer(clock, self._no_answer)
        self._next_byte = Timer(clock, self._refuse_block)

    def wake(self) -> None:
        if self._block is None and self._last_written is None:
            self._last_written = STX  # taking a message can wake us again
            self.unsent = self.unsent or self._next_message()
            self._last_written = None
            if self.unsent:
                self._send(STX)

    def stop(self) -> None:
        self._answer.cancel()
        self._next_byte.cancel()

    def feed(self, data: bytes) -> None:
        for octet in data:
            if self._block is None:
                self._control_received(bytes([octet]))
            elif not (self._block.is_empty and octet == STX[0]):
                self._block_octet_received(self._block, octet)
        if self._block and not self._block.is_empty:
            self._next_byte.start(BYTE_TIME)
        self.wake()

    def _control_received(self, octet: bytes) -> None:
        if octet == STX and (self._last_written is None or (self._last_written == STX and self._gives_way)):
            self._answer.cancel()
            self._last_written, self._block = None, BlockParser()
            self._next_byte.start(ANSWER_TIME)
            self._write(DLE)
        elif octet == DLE and self._last_written == STX and self.unsent:
            self._send(encode_block(self.unsent))
        elif octet == DLE and self._last_written:
            self._answer.cancel()
            self._last_written, self.unsent, self._attempts = None, None, 0
        elif octet == NAK and self._last_written:
            self._try_again()

    def _block_octet_received(self, block: BlockParser, octet: int) -> None:
        try:
            message = block.feed(octet)
        except S7Error:
            self._end_block(NAK)
        else:
            if message is not None:
                self._end_block(DLE)
                self._on_message(message)

    def _refuse_block(self) -> None:
        self._end_block(NAK)
        self.wake()

    def _end_block(self, answer: bytes) -> None:
        self._next_byte.cancel()
        self._block = None
        self._write(answer)

    def _send(self, data: bytes) -> None:
        self._last_written = data
        self._answer.start(ANSWER_TIME)
        self._write(data)

    def _no_answer(self) -> None:
        if self._last_written == STX:
            self._try_again()
        else:
            self._fail("it did not acknowledge a message")

    def _try_again(self) -> None:
        self._attempts += 1
        if self._attempts < ATTEMPTS:
            self._send(STX)
        else:
            self._fail("it takes no message; check `baud` and `parity`")

    def _fail(self, reason: str) -> None:
        self._answer.cancel()
        self._last_written, self.unsent, self._attempts = None, None, 0
        self._on_failure(reason)
