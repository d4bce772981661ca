"""Reads the bodies of requests. Nothing here changes state, so large ones are read off the reactor."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

from attrs import evolve

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, suggest
from scadagw.runtime.heap import building
from scadagw.site.pair.pair import Role
from scadagw.tags import commandjson
from scadagw.tags.command import COMMAND_TIMEOUT, Command
from scadagw.tags.registry import TagRegistry
from scadagw.tags.samplejson import optional, parse_object, read_sample
from scadagw.tags.tag import Change
from scadagw.web.errors import ApiError

MAX_SAMPLES = 100_000
MAX_SHORT_BODY = 100_000

_id = readers.matching("up to 64 letters, digits and -", "[A-Za-z0-9-]{1,64}")
_SAMPLE = re.compile(rb'"tag"\s*:')
_SAMPLE_KEYS = dict.fromkeys(["tag", "value", "quality", "flags", "time"])


def short_body(request: Any) -> bytes:
    body: bytes = request.content.read(MAX_SHORT_BODY + 1)
    if len(body) > MAX_SHORT_BODY:
        raise ApiError(413, f"the body is larger than {MAX_SHORT_BODY // 1000} kB")
    return body


def read_role(body: bytes) -> Role:
    with _refusing():
        return readers.member(Role).read(_object(parse_object(body), {"role": None}).get("role"))


def read_command(body: bytes, origin: str, now: float) -> tuple[Command, bool]:
    """The command, and whether its id is the sender's."""
    with _refusing():
        given = _object(parse_object(body), dict.fromkeys(["value", "kind", "pulse", "id"]))
        command = commandjson.read_command(given, origin, now + COMMAND_TIMEOUT)
        return evolve(command, id=optional(given, "id", _id.read) or command.id), given.get("id") is not None


@building()
def read_samples(body: bytes, registry: TagRegistry, now: int) -> list[Change]:
    """All the samples, or ApiError for the first that is wrong."""
    too_many = ApiError(413, f"there are too many samples; send at most {MAX_SAMPLES} at a time")
    # Counted before parsing too, which takes many times the body's size in memory.
    if next(islice(_SAMPLE.finditer(body), MAX_SAMPLES, None), None):
        raise too_many
    with _refusing():
        entries = _object(parse_object(body), {"samples": None}).get("samples")
        if not isinstance(entries, list):
            raise BadValue("there is no list of samples", 'send {"samples": [{"tag": ..., "value": ...}]}')
    if len(entries) > MAX_SAMPLES:
        raise too_many
    # In place, so that the batch is never in memory twice.
    for position, entry in enumerate(entries):
        try:
            if type(entry) is not dict or not entry.keys() <= _SAMPLE_KEYS.keys():
                _object(entry, _SAMPLE_KEYS)  # which says what is wrong
            entries[position] = _read_sample(entry, registry, now)
        except BadValue as bad:
            raise ApiError(400, f"samples[{position}]: {bad}") from None
    return entries


def _read_sample(given: Mapping[str, object], registry: TagRegistry, now: int) -> Change:
    name = given.get("tag")
    tag = registry.find(name) if isinstance(name, str) else None
    if tag is None:
        raise BadValue(f"there is no tag {name!r:.80}", "name one from the point list")
    if tag.owner is not None:
        raise BadValue(f"{name} takes its value from {tag.owner}", "publish only to memory tags")
    return tag, read_sample(given, now, tag.type.coerce)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except BadValue as bad:
        raise ApiError(400, str(bad)) from None


def _object(parsed: object, known: Mapping[str, None]) -> dict[str, Any]:
    if not isinstance(parsed, dict):
        raise BadValue(f"{parsed!r:.60} is not an object", f"send one with the keys {', '.join(known)}")
    for key in parsed:
        if key not in known:
            raise BadValue(f"unknown key {key!r:.60}", suggest(key[:60], known))
    return parsed
