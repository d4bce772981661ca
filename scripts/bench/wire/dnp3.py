"""A DNP3 master, address 1, for outstation 10: it reads, and confirms whatever asks for it."""

import socket
import struct
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

from fastcrc import crc16

from scripts.bench.checks import expect, patiently
from scripts.bench.wire.stream import Stream

ONLINE = 0x01
EVENT_CLASSES = bytes.fromhex("3c0206 3c0306 3c0406")
INTEGRITY = EVENT_CLASSES + bytes.fromhex("3c0106")
TIMED_ANALOG_EVENTS = bytes.fromhex("200306")

_CONFIRM, _READ, _ENABLE_UNSOLICITED = 0, 1, 20
_FIR, _FIN, _CON, _UNS, _SEQUENCE = 0x80, 0x40, 0x20, 0x10, 0x0F
_LAST_SEGMENT = 0x80
_REFUSALS_AND_OVERFLOW = 0x0F

_KINDS = {1: "BI", 2: "BI", 20: "CI", 22: "CI", 30: "AI", 32: "AI"}
_EVENT_GROUPS = {2, 22, 32}
# What follows the flags: a value and a time. "0s" stands for one that the variation lacks.
_LAYOUTS = {
    (1, 2): "0s0s",
    (2, 2): "0s6s",
    (20, 1): "I0s",
    (22, 5): "I6s",
    (30, 1): "i0s",
    (30, 5): "f0s",
    (32, 1): "i0s",
    (32, 3): "i6s",
    (32, 7): "f6s",
}
_RANGES = {0x00: struct.Struct("<BB"), 0x01: struct.Struct("<HH")}
_PREFIXES = {0x17: "B", 0x28: "H"}


class Point(NamedTuple):
    kind: str
    number: int
    value: float
    flags: int = ONLINE
    time: int | None = None


class Response(NamedTuple):
    events: list[Point]
    statics: list[Point]


class Master:
    """It hands back undecoded objects, so that decoding can wait until the measured interval is over."""

    def __init__(self, connection: socket.socket) -> None:
        self.stream = Stream(connection, 3, _frame_size)
        self._segments = count()
        self._requests = count()
        self._unsolicited: list[bytes] = []
        self._last_unsolicited = b""

    def read(self, headers: bytes) -> bytes:
        return self._request(_READ, headers)

    def enable_unsolicited(self) -> None:
        self._request(_ENABLE_UNSOLICITED, EVENT_CLASSES)

    def unsolicited(self, within: float) -> list[Point]:
        """The events of the next response, or none if it does not come in time."""
        if not self._unsolicited and self.stream.has_more(within):
            expect(self._fragment()[0] & _UNS, "a response came to no request")
        objects, self._unsolicited = self._unsolicited, []
        return decode(b"".join(objects)).events

    def _request(self, function: int, headers: bytes) -> bytes:
        sequence = next(self._requests)
        self._send(bytes([_FIR | _FIN | sequence & _SEQUENCE, function]) + headers)
        parts: list[bytes] = []
        for _ in patiently("the end of a DNP3 response"):
            control, objects = self._fragment()
            if not control & _UNS:
                expect(
                    control & _SEQUENCE == (sequence + len(parts)) & _SEQUENCE, "a fragment is out of turn"
                )
                parts.append(objects)
                if control & _FIN:
                    break
        return b"".join(parts)

    def _fragment(self) -> tuple[int, bytes]:
        fragment = b""
        for _ in patiently("the end of a DNP3 fragment"):
            segment = _payload(self.stream.frame())
            fragment += segment[1:]
            if segment[0] & _LAST_SEGMENT:
                break
        control, _, _, iin2 = fragment[:4]
        expect(not iin2 & _REFUSALS_AND_OVERFLOW, f"the outstation set IIN2 to {iin2:02x}")
        if control & _CON:
            self._send(bytes([_FIR | _FIN | control & (_UNS | _SEQUENCE), _CONFIRM]))
        if control & _UNS and fragment != self._last_unsolicited:  # the same octets again are a retry
            self._last_unsolicited = fragment
            self._unsolicited.append(fragment[4:])
        return control, fragment[4:]

    def _send(self, fragment: bytes) -> None:
        segment = bytes([0xC0 | next(self._segments) % 64]) + fragment
        header = struct.pack("<2sBBHH", b"\x05\x64", 5 + len(segment), 0xC4, 10, 1)
        blocks = [header, *(segment[at : at + 16] for at in range(0, len(segment), 16))]
        self.stream.send(b"".join(block + _crc(block) for block in blocks))


def decode(objects: bytes) -> Response:
    response = Response([], [])
    for group, number, (flags, value, time) in _objects(objects):
        if _KINDS[group] == "BI":
            flags, value = flags & 0x7F, flags >> 7
        point = Point(_KINDS[group], number, value, flags, int.from_bytes(time, "little") if time else None)
        (response.events if group in _EVENT_GROUPS else response.statics).append(point)
    return response


def _objects(data: bytes) -> Iterator[tuple[int, int, tuple[Any, ...]]]:
    at = 0
    while at < len(data):
        group, variation, qualifier = header = data[at : at + 3]
        is_known = (group, variation) in _LAYOUTS and (qualifier in _RANGES or qualifier in _PREFIXES)
        expect(is_known, f"an unexpected object header: {header.hex(' ')}")
        at += 3
        prefix = _PREFIXES.get(qualifier, "")
        if prefix:
            first, (quantity,) = 0, struct.unpack_from(f"<{prefix}", data, at)
            at += struct.calcsize(prefix)
        else:
            first, last = _RANGES[qualifier].unpack_from(data, at)
            quantity = last - first + 1
            at += _RANGES[qualifier].size
        layout = struct.Struct(f"<{prefix}B{_LAYOUTS[group, variation]}")
        end = at + quantity * layout.size
        for number, fields in enumerate(layout.iter_unpack(data[at:end]), first):
            yield group, fields[0] if prefix else number, fields[-3:]
        at = end


def _frame_size(start: bytes) -> int:
    expect(start[:2] == b"\x05\x64", f"not a DNP3 frame: {start.hex(' ')}")
    payload = start[2] - 5
    return 10 + payload + 2 * -(-payload // 16)


def _payload(frame: bytes) -> bytes:
    blocks = [frame[:10], *(frame[at : at + 18] for at in range(10, len(frame), 18))]
    expect(all(_crc(block[:-2]) == block[-2:] for block in blocks), "a DNP3 frame has a wrong CRC")
    return b"".join(block[:-2] for block in blocks[1:])


def _crc(block: bytes) -> bytes:
    return crc16.dnp(block).to_bytes(2, "little")
