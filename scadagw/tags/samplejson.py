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
from scadagw.tags.sample import GOOD, Flag, Quality, Sample, TimeSource, new_sample

T = TypeVar("T")

_FLAG_OF_QUALITY = {Quality.GOOD: GOOD, Quality.UNCERTAIN: Flag.NOT_TOPICAL, Quality.BAD: Flag.INVALID}
_GATEWAY, _SOURCE = TimeSource.GATEWAY, TimeSource.SOURCE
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
    try:
        time = from_datetime(datetime.fromisoformat(raw))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        mend = 'write ISO 8601 with a zone, such as "2030-01-31T12:00:00.000Z"'
        raise BadValue(f"{raw!r:.60} is not a time", mend) from None
    if not 0 <= time <= LATEST_TIME:
        raise BadValue(f"{raw!r} is out of range", "give a time from 1970 on")
    return time


def read_sample(given: Mapping[str, Any], now: int, read_value: Callable[[object], Any]) -> Sample:
    """Only a bad sample may have null for its value; any other goes through `read_value`."""
    flags = _read_flags(given) if "quality" in given or "flags" in given else GOOD
    source = optional(given, "time_source", _time_source.read) if "time_source" in given else None
    value, time = given.get("value"), given.get("time")
    if value is not None or "value" not in given or Sample(None, flags, 0).quality is not Quality.BAD:
        value = read_value(value)
    if time is None:
        return new_sample((value, flags, now, _GATEWAY))
    return new_sample((value, flags, read_time(time), _SOURCE if source is None else source))


def _read_flags(given: Mapping[str, object]) -> Flag:
    quality = optional(given, "quality", _quality.read)
    flags = reduce(or_, optional(given, "flags", _flags.read) or (), GOOD)
    flags = flags or (_FLAG_OF_QUALITY[quality] if quality else GOOD)
    if quality and Sample(None, flags, 0).quality is not quality:
        raise BadValue(f"the flags do not make the quality {quality}", "give only one of the two")
    return flags
