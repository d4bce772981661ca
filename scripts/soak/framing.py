"""Where a protocol's frames end: each gives the size of the first, or more than it has if it cannot tell."""

from collections.abc import Callable

FrameSize = Callable[[bytes], int]


def iec104(data: bytes) -> int:
    return 2 + int.from_bytes(data[1:2])


def tpkt(data: bytes) -> int:
    return max(4, int.from_bytes(data[2:4]))


def mqtt(data: bytes) -> int:
    length = 0
    for position, octet in enumerate(data[1:5]):
        length |= (octet & 127) << 7 * position
        if octet < 128:
            return 2 + position + length
    return len(data) + 1


def as_read(data: bytes) -> int:
    """For a peer that writes each message at once, and for DNP3, where noise may fall anywhere."""
    return len(data)
