"""Reads samples from JSON, as `Sample.as_json` writes them. Everything here raises only BadValue."""

import json
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import reduce
from operator import or_
from typing import Any, TypeVar

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.runtime.clock import LATEST_TIME, from_datetime
from scadagw.tags.sample import GOOD, Flag, Quality, Sample, TimeSource

T = TypeVar("T")

_FLAG_OF_QUALITY = {Quality.GOOD: GOOD, Quality.UNCERTAIN: Flag.NOT_TOPICAL, Quality.BAD: Flag.INVALID}
_flags = readers.one_or_more(readers.keyed({name.lower(): flag for name, flag in Flag.__members__.items()}))
_quality = readers.member(Quality)
_time_source = readers.keyed({source.name.lower(): source for source in TimeSource})


def parse_object(body: bytes) -> dict[str, Any]:
    try:
        parsed = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise BadValue(f"the body is not JSON: {error}", "send a JSON object") from None
    if not isinstance(parsed, dict):
        raise BadValue(f"{parsed!r:.60} is not an object", "send a JSON object")
    return parsed


def optional(given: Mapping[str, object], key: str, read: Callable[[object], T]) -> T | None:
    raw = given.get(key)
    return None if raw is None else read(raw)


def read_time(raw: object) -> int:
    mend = 'write ISO 8601 with a zone, such as "2030-01-31T12:00:00.000Z"'
    try:
        time = from_datetime(datetime.fromisoformat(raw))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise BadValue(f"{raw!r:.60} is not a time", mend) from None
    if not 0 <= time <= LATEST_TIME:
        raise BadValue(f"{raw!r} is out of range", "give a time from 1970 on")
    return time


def read_sample(given: Mapping[str, object], now: int, read_value: Callable[[object], Any]) -> Sample:
    """Only a bad sample may have null for its value; any other goes through `read_value`."""
    quality = optional(given, "quality", _quality.read)
    flags = reduce(or_, optional(given, "flags", _flags.read) or (), GOOD)
    flags = flags or (_FLAG_OF_QUALITY[quality] if quality else GOOD)
    time = optional(given, "time", read_time)
    source = optional(given, "time_source", _time_source.read)
    if time is None:
        sample = Sample(None, flags, now)
    else:
        sample = Sample(None, flags, time, TimeSource.SOURCE if source is None else source)
    if quality and sample.quality is not quality:
        raise BadValue(f"the flags do not make the quality {quality}", "give only one of the two")
    if "value" in given and given["value"] is None and sample.quality is Quality.BAD:
        return sample
    return Sample(read_value(given.get("value")), *sample[1:])
