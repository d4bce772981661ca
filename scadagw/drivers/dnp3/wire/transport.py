"""The transport function: application fragments as runs of numbered segments."""

from functools import lru_cache

from scadagw.drivers.dnp3.wire.frames import MAX_DATA

SEGMENT_SIZE = MAX_DATA - 1
MAX_FRAGMENT = 8192

LAST_SEGMENT, _FIRST_SEGMENT, _SEQUENCE = 0x80, 0x40, 0x3F


class Segmenter:
    def __init__(self) -> None:
        self._sequence = 0

    def split(self, fragment: bytes) -> list[bytes]:
        pieces = _pieces(len(fragment), self._sequence)
        self._sequence = (self._sequence + len(pieces)) & _SEQUENCE
        return [header + fragment[part] for header, part in pieces]


@lru_cache(maxsize=256)
def _pieces(size: int, sequence: int) -> list[tuple[bytes, slice]]:
    """Each segment's header, and its part of a fragment of that size."""
    pieces = []
    for number, start in enumerate(range(0, size, SEGMENT_SIZE), sequence):
        end = start + SEGMENT_SIZE
        ends = (_FIRST_SEGMENT if start == 0 else 0) | (LAST_SEGMENT if end >= size else 0)
        pieces.append((bytes([number & _SEQUENCE | ends]), slice(start, end)))
    return pieces


class Reassembler:
    """Never raises: a fragment with a gap, or one over MAX_FRAGMENT, is discarded."""

    def __init__(self) -> None:
        self._partial: bytes | None = None
        self._last_segment = b"\0"

    def add(self, segment: bytes) -> bytes | None:
        """The fragment that this segment completes, if it does."""
        if not segment:
            return None
        header, previous = segment[0], self._last_segment
        self._last_segment = segment
        if header & _FIRST_SEGMENT:
            self._partial = b""
        elif segment == previous or self._partial is None:
            return None
        elif (header - previous[0]) & _SEQUENCE != 1:
            self._partial = None
            return None
        fragment = self._partial + segment[1:]
        fits = len(fragment) <= MAX_FRAGMENT
        self._partial = fragment if fits and not header & LAST_SEGMENT else None
        return fragment if fits and header & LAST_SEGMENT else None
