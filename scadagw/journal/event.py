"""An event, and the form in which runs of them are stored."""

import json
import struct
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from itertools import starmap
from operator import itemgetter
from typing import Any, NamedTuple

from scadagw.tags.sample import Flag, Sample, TimeSource, Value

SLOTS_PER_TAG = 256


class Event(NamedTuple):
    """`id` rises with each event of a journal, and is never used twice.

    `point` is a tag's number in the journal times SLOTS_PER_TAG, plus the consumer's number for one
    of that tag's addresses. It holds no protocol address, so an event follows its tag through edits.
    """

    id: int
    point: int
    value: Value | None
    flags: int
    time: int
    time_source: int

    @property
    def sample(self) -> Sample:
        return Sample(self.value, Flag(self.flags), self.time, TimeSource(self.time_source))


# Takes all the fields as one tuple, unchecked, which is three times as fast as calling the class.
new_event: Callable[[tuple[Any, ...]], Event] = partial(tuple.__new__, Event)


class ChunkError(ValueError):
    """Stored events are not as they were written."""


# A chunk is a CRC-32, a letter, and records. The letter is the struct code of the values, or j for JSON.
_CODES: dict[type, bytes] = {bool: b"?", int: b"q", float: b"d"}
_RECORDS = {code: struct.Struct(b"<QQ" + code + b"HqB") for code in _CODES.values()}
_value = itemgetter(Event._fields.index("value"))
_JSON = b"j"


def pack_chunk(events: Sequence[Event]) -> bytes:
    types = set(map(type, map(_value, events)))
    code = _CODES.get(types.pop()) if len(types) == 1 else None
    if code:
        body = code + b"".join(starmap(_RECORDS[code].pack, events))
    else:
        body = _JSON + json.dumps(events, separators=(",", ":")).encode()
    return zlib.crc32(body).to_bytes(4, "little") + body


def unpack_chunk(chunk: bytes, start: int = 0, stop: int | None = None) -> list[Event]:
    if chunk[:4] != zlib.crc32(chunk[4:]).to_bytes(4, "little"):
        raise ChunkError("stored events fail their checksum")
    code, records = chunk[4:5], chunk[5:]
    try:
        if code == _JSON:
            return list(map(Event._make, json.loads(records)[start:stop]))
        size = _RECORDS[code].size
        return list(map(new_event, _RECORDS[code].iter_unpack(records[start * size : stop and stop * size])))
    except (KeyError, TypeError, ValueError, struct.error):
        raise ChunkError("stored events are malformed") from None
