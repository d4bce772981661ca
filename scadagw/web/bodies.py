"""Reads the bodies of requests. Nothing here changes state, so large ones are read off the reactor."""

import json
import re
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import reduce
from itertools import islice
from operator import or_
from typing import Any, TypeVar
from uuid import uuid4

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, suggest
from scadagw.runtime.clock import LATEST_TIME, from_datetime
from scadagw.site.pair.pair import Role
from scadagw.tags.command import Command, CommandKind, Pulse
from scadagw.tags.registry import TagRegistry
from scadagw.tags.sample import GOOD, Flag, Quality, Sample, TimeSource
from scadagw.tags.tag import Change
from scadagw.web.errors import ApiError

T = TypeVar("T")

MAX_SAMPLES = 100_000
MAX_SHORT_BODY = 100_000
COMMAND_TIMEOUT = 10

_FLAG_OF_QUALITY = {Quality.GOOD: GOOD, Quality.UNCERTAIN: Flag.NOT_TOPICAL, Quality.BAD: Flag.INVALID}
_flag = readers.keyed({name.lower(): flag for name, flag in Flag.__members__.items()})
_quality = readers.member(Quality)
_kind = readers.member(CommandKind)
_id = readers.matching("up to 64 letters, digits and -", "[A-Za-z0-9-]{1,64}")
_SAMPLE = re.compile(rb'"tag"\s*:')
_SAMPLE_KEYS = dict.fromkeys(["tag", "value", "quality", "flags", "time"])


def short_body(request: Any) -> bytes:
    body: bytes = request.content.read(MAX_SHORT_BODY + 1)
    if len(body) > MAX_SHORT_BODY:
        raise ApiError(413, f"the body is larger than {MAX_SHORT_BODY // 1000} kB")
    return body


def read_role(body: bytes) -> Role:
    try:
        return readers.member(Role).read(_object(_parse(body), {"role": None}).get("role"))
    except BadValue as bad:
        raise ApiError(400, str(bad)) from None


def read_command(body: bytes, origin: str, now: float) -> Command:
    try:
        given = _object(_parse(body), dict.fromkeys(["value", "kind", "pulse", "id"]))
        pulse = _optional(given, "pulse", lambda raw: Pulse(readers.duration.read(raw)))
        kind = _optional(given, "kind", _kind.read) or (CommandKind.PULSE if pulse else CommandKind.SET)
        if kind is CommandKind.SET and pulse:
            raise BadValue("a command of kind set has no pulse", 'remove "pulse", or "kind"')
        value = given.get("value", None if kind is CommandKind.SET else kind is not CommandKind.TRIP)
        if not isinstance(value, (int, float, str)):
            raise BadValue("the command has no usable value", 'give "value" as a boolean, a number or text')
        known_as = _optional(given, "id", _id.read) or uuid4().hex
    except BadValue as bad:
        raise ApiError(400, str(bad)) from None
    return Command(
        value=value, kind=kind, pulse=pulse, origin=origin, deadline=now + COMMAND_TIMEOUT, id=known_as
    )


def read_samples(body: bytes, registry: TagRegistry, now: int) -> list[Change]:
    """All the samples, or ApiError for the first that is wrong."""
    too_many = ApiError(413, f"there are too many samples; send at most {MAX_SAMPLES} at a time")
    # Counted before parsing too, which takes many times the body's size in memory.
    if next(islice(_SAMPLE.finditer(body), MAX_SAMPLES, None), None):
        raise too_many
    try:
        entries = _object(_parse(body), {"samples": None}).get("samples")
        if not isinstance(entries, list):
            raise BadValue("there is no list of samples", 'send {"samples": [{"tag": ..., "value": ...}]}')
    except BadValue as bad:
        raise ApiError(400, str(bad)) from None
    if len(entries) > MAX_SAMPLES:
        raise too_many
    # In place, so that the batch is never in memory twice.
    for position, entry in enumerate(entries):
        try:
            entries[position] = _read_sample(_object(entry, _SAMPLE_KEYS), registry, now)
        except BadValue as bad:
            raise ApiError(400, f"samples[{position}]: {bad}") from None
    return entries


def _read_sample(given: Mapping[str, object], registry: TagRegistry, now: int) -> Change:
    name = given.get("tag")
    if not isinstance(name, str) or name not in registry:
        raise BadValue(f"there is no tag {name!r:.80}", "name one from the point list")
    tag = registry[name]
    if tag.owner is not None:
        raise BadValue(f"{name} takes its value from {tag.owner}", "publish only to memory tags")
    quality = _optional(given, "quality", _quality.read)
    flags = _optional(given, "flags", _read_flags) or (_FLAG_OF_QUALITY[quality] if quality else GOOD)
    time = _optional(given, "time", _read_time)
    sample = Sample(None, flags, now) if time is None else Sample(None, flags, time, TimeSource.SOURCE)
    if quality and sample.quality is not quality:
        raise BadValue(f"the flags do not make the quality {quality}", "give only one of the two")
    if "value" in given and given["value"] is None and sample.quality is Quality.BAD:
        return tag, sample
    return tag, Sample(tag.type.coerce(given.get("value")), *sample[1:])


def _read_flags(raw: object) -> Flag:
    return reduce(or_, readers.one_or_more(_flag).read(raw), GOOD)


def _read_time(raw: object) -> int:
    mend = 'write ISO 8601 with a zone, such as "2030-01-31T12:00:00.000Z"'
    try:
        time = from_datetime(datetime.fromisoformat(raw))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise BadValue(f"{raw!r:.60} is not a time", mend) from None
    if not 0 <= time <= LATEST_TIME:
        raise BadValue(f"{raw!r} is out of range", "give a time from 1970 on")
    return time


def _parse(body: bytes) -> object:
    try:
        return json.loads(body)
    except (ValueError, RecursionError) as error:
        raise BadValue(f"the body is not JSON: {error}", "send a JSON object") from None


def _object(parsed: object, known: Mapping[str, None]) -> dict[str, Any]:
    if not isinstance(parsed, dict):
        raise BadValue(f"{parsed!r:.60} is not an object", f"send one with the keys {', '.join(known)}")
    for key in parsed:
        if key not in known:
            raise BadValue(f"unknown key {key!r:.60}", suggest(key[:60], known))
    return parsed


def _optional(given: Mapping[str, object], key: str, read: Callable[[object], T]) -> T | None:
    raw = given.get(key)
    return None if raw is None else read(raw)
