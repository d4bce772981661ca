"""Link frames."""

import struct
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Any

from attrs import frozen
from fastcrc.crc16 import dnp as crc

MAX_DATA = 250
LONGEST_FRAME = 292
SELF_ADDRESS = 0xFFFC
BROADCASTS = range(0xFFFD, 0x10000)
CONFIRMED_BROADCAST = 0xFFFE
HIGHEST_ADDRESS = 0xFFEF

FROM_MASTER, PRIMARY, FCB, FCV = 0x80, 0x40, 0x20, 0x10

_START = b"\x05\x64"
_HEADER = struct.Struct("<2sBBHH")
_HEADER_SIZE = _HEADER.size + 2
_BLOCK = 16


class LinkFunction(IntEnum):
    """The function code together with the PRIMARY bit."""

    ACK = 0x00
    NACK = 0x01
    LINK_STATUS = 0x0B
    NOT_SUPPORTED = 0x0F
    RESET = 0x40
    TEST = 0x42
    CONFIRMED_DATA = 0x43
    UNCONFIRMED_DATA = 0x44
    REQUEST_STATUS = 0x49


_WITH_DATA = (LinkFunction.CONFIRMED_DATA, LinkFunction.UNCONFIRMED_DATA)
_COUNTED = (LinkFunction.CONFIRMED_DATA, LinkFunction.TEST)


@frozen
class Frame:
    control: int
    destination: int
    source: int
    data: bytes = b""

    @property
    def function(self) -> int:
        return self.control & (PRIMARY | 0x0F)

    @property
    def is_well_formed(self) -> bool:
        """Whether its data and its FCV bit fit its function."""
        if bool(self.data) != (self.function in _WITH_DATA):
            return False
        return not self.control & PRIMARY or bool(self.control & FCV) == (self.function in _COUNTED)

    def encode(self) -> bytes:
        return encode_frame(self.control, self.destination, self.source, self.data)


def encode_frame(control: int, destination: int, source: int, data: bytes) -> bytes:
    split, join = _layouts(len(data))
    blocks = [_HEADER.pack(_START, 5 + len(data), control, destination, source), *split(data)]
    fields: list[Any] = blocks * 2
    fields[::2], fields[1::2] = blocks, map(crc, blocks)
    return join(*fields)


@cache
def _layouts(size: int) -> tuple[Callable[[bytes], tuple[bytes, ...]], Callable[..., bytes]]:
    """How that much data splits into blocks, and how the header and those are joined with their CRCs."""
    blocks = [f"{min(_BLOCK, size - start)}s" for start in range(0, size, _BLOCK)]
    checked = "".join(f"{block}H" for block in (f"{_HEADER.size}s", *blocks))
    return struct.Struct("".join(blocks)).unpack, struct.Struct(f"<{checked}").pack


class FrameParser:
    """Never raises: it skips whatever is not a frame, and counts the frames that were spoilt."""

    def __init__(self) -> None:
        self.errors = 0
        self._buffer = b""

    @property
    def is_in_frame(self) -> bool:
        return self._buffer.startswith(_START)

    def feed(self, data: bytes) -> list[Frame]:
        buffer, position = self._buffer + data, 0
        frames: list[Frame] = []
        while (start := buffer.find(_START, position)) >= 0:
            try:
                frame, position = _decode(buffer, start)
            except _Incomplete:
                self._buffer = buffer[start:]
                return frames
            if frame and frame.is_well_formed:
                frames.append(frame)
            else:
                self.errors += 1
        self._buffer = _START[:1] if buffer.endswith(_START[:1], position) else b""
        return frames

    def abandon_frame(self) -> list[Frame]:
        """The rest of a frame is not coming. Returns any whole frames that were mistaken for it."""
        frames = []
        while self.is_in_frame:
            self.errors += 1
            self._buffer = self._buffer[len(_START) :]
            frames += self.feed(b"")
        return frames


class _Incomplete(Exception):
    pass


def _decode(buffer: bytes, start: int) -> tuple[Frame | None, int]:
    """The frame at `start`, or None if it is spoilt, and where to search on."""
    spoilt = None, start + len(_START)
    if _checked_block(buffer, start, _HEADER.size) is None:
        return spoilt
    _, length, control, destination, source = _HEADER.unpack_from(buffer, start)
    if length < 5:
        return spoilt
    position, blocks = start + _HEADER_SIZE, []
    for remaining in range(length - 5, 0, -_BLOCK):
        block = _checked_block(buffer, position, min(remaining, _BLOCK))
        if block is None:
            return spoilt
        blocks.append(block)
        position += len(block) + 2
    return Frame(control, destination, source, b"".join(blocks)), position


def _checked_block(buffer: bytes, start: int, size: int) -> bytes | None:
    end = start + size
    if end + 2 > len(buffer):
        raise _Incomplete
    block = buffer[start:end]
    return block if crc(block) == buffer[end] | buffer[end + 1] << 8 else None
