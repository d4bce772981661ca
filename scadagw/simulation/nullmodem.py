"""Two pseudo-terminals, joined: one for a simulator to open as a serial port, and one for its client."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from twisted.internet.interfaces import IReadDescriptor
from twisted.python.failure import Failure
from zope.interface import implementer

from scadagw.config.mistakes import BadValue


@implementer(IReadDescriptor)
class _Wire:
    def __init__(self, source: int, sink: int, on_data: Callable[[], None]) -> None:
        self._source = source
        self._sink = sink
        self._on_data = on_data

    def fileno(self) -> int:
        return self._source

    def logPrefix(self) -> str:
        return "null modem"

    def doRead(self) -> None:
        with suppress(BlockingIOError):  # as on a cable, what nobody reads is lost
            os.write(self._sink, os.read(self._source, 4096))
        self._on_data()

    def connectionLost(self, reason: Failure) -> None:
        """The descriptors belong to `null_modem`."""


@contextmanager
def null_modem(reactor: Any) -> Iterator[tuple[str, str]]:
    """The paths of the two ends. Raises BadValue."""
    if sys.platform == "win32":
        raise BadValue("Windows has no pseudo-terminals", "use --serial, with a pair of virtual ports")
    else:  # a branch, so that type checking for Windows passes over it
        import termios
        import tty

        def unsettle(end: int) -> None:
            """A pty has no parity, and glibc refuses settings of which that is the only change.

            So a client that wants parity could open it only once, unless we undo another of its settings.
            """
            settings = termios.tcgetattr(end)
            settings[tty.CFLAG] &= ~termios.CLOCAL
            termios.tcsetattr(end, termios.TCSANOW, settings)

        with ExitStack() as stack:
            # The ends stay open here too, so that a client may come and go.
            (one, one_end), (other, other_end) = os.openpty(), os.openpty()
            for descriptor in (one, one_end, other, other_end):
                stack.callback(os.close, descriptor)
                os.set_blocking(descriptor, False)
                tty.setraw(descriptor)
            for wire in (
                _Wire(one, other, partial(unsettle, one_end)),
                _Wire(other, one, partial(unsettle, other_end)),
            ):
                reactor.addReader(wire)
                stack.callback(reactor.removeReader, wire)
            yield os.ttyname(one_end), os.ttyname(other_end)
