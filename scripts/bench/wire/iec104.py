"""Both ends of IEC 104, for short floats, with k = 12 and w = 8."""

import socket
import struct
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from scripts.bench.checks import expect, patiently
from scripts.bench.wire.stream import Stream

K, W = 12, 8
SPONTANEOUS, INTERROGATED = 3, 20
EVENTS_IN_A_FRAME = 16

_FLOAT, _TIMED_FLOAT, _INTERROGATION = 13, 36, 100
_ACTIVATION, _CONFIRMATION, _TERMINATION = 6, 7, 10
_START, _STARTED, _TEST, _TESTED = 0x07, 0x0B, 0x43, 0x83
_MODULUS = 32768
_HEADER = struct.Struct("<BBBxH")  # type, count, cause, common address
_ELEMENTS = {_FLOAT: "fB0s", _TIMED_FLOAT: "fB7s"}


class Value(NamedTuple):
    cause: int
    station: int
    address: int
    value: float
    time: int | None = None
    quality: int = 0


class _Link:
    def __init__(self, connection: socket.socket) -> None:
        self.stream = Stream(connection, 2, _frame_size)
        self._sent = self._delivered = self._received = self._acknowledged = 0

    def _receive(self) -> bytes | int | None:
        """An I frame's ASDU, a U frame's function, or None for an S frame."""
        frame = self.stream.frame()
        first, second = struct.unpack_from("<HH", frame, 2)
        if first & 3 == 3:
            if first == _TEST:
                self._send_frame(_TESTED, 0)
            return int(first)
        self._delivered = second >> 1
        if first & 1:
            return None
        expect(first >> 1 == self._received % _MODULUS, "an I frame is out of turn")
        self._received += 1
        if self._received - self._acknowledged == W:
            self._acknowledge()
        return frame[6:]

    def _await(self, function: int) -> None:
        for _ in patiently(f"U frame {function:02x}"):
            received = self._receive()
            if received == function:
                return
            expect(not isinstance(received, bytes), f"more came than was due: {received!r}")

    def _acknowledge(self) -> None:
        self._acknowledged = self._received
        self._send_frame(1, self._received % _MODULUS << 1)

    def _send(self, asdu: bytes) -> None:
        self._acknowledged = self._received
        self._send_frame(self._sent % _MODULUS << 1, self._received % _MODULUS << 1, asdu)
        self._sent += 1

    def _send_frame(self, first: int, second: int, asdu: bytes = b"") -> None:
        self.stream.send(struct.pack("<BBHH", 0x68, 4 + len(asdu), first, second) + asdu)


class Client(_Link):
    """It hands back undecoded ASDUs, so that decoding can wait until the measured interval is over."""

    def __init__(self, connection: socket.socket) -> None:
        super().__init__(connection)
        self._send_frame(_START, 0)
        self._await(_STARTED)

    def interrogate(self, station: int) -> list[bytes]:
        def with_cause(cause: int) -> bytes:
            return _HEADER.pack(_INTERROGATION, 1, cause, station) + bytes([0, 0, 0, INTERROGATED])

        self._send(with_cause(_ACTIVATION))
        asdus = self._asdus("the end of an interrogation")
        expect(next(asdus) == with_cause(_CONFIRMATION), "the interrogation was not confirmed")
        answer = list(iter(asdus.__next__, with_cause(_TERMINATION)))
        self._acknowledge()
        return answer

    def take_events(self, how_many: int) -> list[bytes]:
        asdus, taken = self._asdus(f"{how_many} events"), []
        while how_many > 0:
            taken.append(next(asdus))
            how_many -= taken[-1][1] & 0x7F
        self._acknowledge()
        return taken

    def expect_no_more(self) -> None:
        self._send_frame(_TEST, 0)
        self._await(_TESTED)

    def _asdus(self, awaited: str) -> Iterator[bytes]:
        return (asdu for _ in patiently(awaited) if isinstance(asdu := self._receive(), bytes))


class Station(_Link):
    """A field device that only reports."""

    def __init__(self, connection: socket.socket) -> None:
        super().__init__(connection)
        self._await(_START)
        self._send_frame(_STARTED, 0)

    def can_report(self) -> bool:
        while self.stream.has_more():
            self._receive()
        return (self._sent - self._delivered) % _MODULUS < K

    def report(self, events: Sequence[tuple[int, float, int]]) -> None:
        """Each is an address, a value and a time."""
        objects = (
            struct.pack("<3sfB7s", address.to_bytes(3, "little"), value, 0, _encode_time(time))
            for address, value, time in events
        )
        self._send(_HEADER.pack(_TIMED_FLOAT, len(events), SPONTANEOUS, 1) + b"".join(objects))


def decode(asdus: Iterable[bytes]) -> list[Value]:
    return [value for asdu in asdus for value in _values(asdu)]


def _values(asdu: bytes) -> Iterator[Value]:
    kind, qualifier, cause, station = _HEADER.unpack_from(asdu)
    expect(kind in _ELEMENTS, f"an unexpected ASDU: {asdu.hex(' ')}")
    body = asdu[_HEADER.size :]
    if qualifier & 0x80:
        elements = struct.iter_unpack(f"<{_ELEMENTS[kind]}", body[3:])
        objects = [(at, *element) for at, element in enumerate(elements, int.from_bytes(body[:3], "little"))]
    else:
        addressed = struct.iter_unpack(f"<3s{_ELEMENTS[kind]}", body)
        objects = [(int.from_bytes(at, "little"), *element) for at, *element in addressed]
    expect(len(objects) == qualifier & 0x7F, f"an ASDU's count disagrees with its length: {asdu.hex(' ')}")
    for address, value, quality, time in objects:
        milliseconds = _minute(time[2:]) + int.from_bytes(time[:2], "little") if time else None
        yield Value(cause, station, address, value, milliseconds, quality)


@cache
def _minute(tag: bytes) -> int:
    minute, hour, day, month, year = tag
    expect(minute < 60 and hour < 24, f"a time is marked invalid, substituted or summer: {tag.hex(' ')}")
    return int(datetime(2000 + year, month, day & 0x1F, hour, minute, tzinfo=UTC).timestamp()) * 1000


def _encode_time(milliseconds: int) -> bytes:
    at = datetime.fromtimestamp(milliseconds // 1000, UTC)
    return struct.pack("<H5B", milliseconds % 60_000, at.minute, at.hour, at.day, at.month, at.year % 100)


def _frame_size(start: bytes) -> int:
    expect(start[0] == 0x68, f"not an IEC 104 frame: {start.hex(' ')}")
    return 2 + start[1]
