"""The readers of JSON. What they accept must also be fit to send on."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from twisted.internet.task import Clock

from scadagw.config.mistakes import BadValue
from scadagw.drivers.jsonfeed import encode
from scadagw.drivers.mqtt import messages
from scadagw.tags.commandjson import command_json, read_command, read_result, result_json
from scadagw.tags.registry import TagRegistry
from scadagw.tags.samplejson import parse_object
from scadagw.tags.tag import Tag, TagType
from scadagw.web import bodies
from scadagw.web.errors import ApiError
from scripts.fuzz.target import Target, from_texts

Read = Callable[[bytes], object]

_TIME = "2030-01-31T12:00:00.120+01:00"
_SAMPLE = {"value": 1, "quality": "bad", "flags": ["invalid"], "time": _TIME}
_REGISTRY = TagRegistry([Tag(each.value, each) for each in TagType], Clock())


def _samples(data: bytes) -> None:
    for _, sample in bodies.read_samples(data, _REGISTRY, 0):
        encode(sample.as_json())


def _reading(tag_type: TagType, data: bytes) -> None:
    encode(messages.read_reading(data, tag_type, 0).sample.as_json())


def _any_of(readers: Sequence[Read], error: type[Exception], examples: Sequence[object]) -> Target:
    """Each reader gets the input, and the last decides whether it counts as accepted."""

    def parse(data: bytes) -> None:
        *others, last = readers
        for read in others:
            with suppress(error):
                read(data)
        last(data)

    return Target(parse, from_texts(map(json.dumps, examples)), (error,))


TARGETS = {
    "json-api": _any_of(
        [bodies.read_role, lambda data: bodies.read_command(data, "api", 0), _samples],
        ApiError,
        [
            {"role": "hot"},
            {"value": True, "kind": "pulse", "pulse": "500ms", "id": "a-1"},
            {"samples": [{"tag": "text", "value": "a"}, {"tag": "float", "value": -1.5e10}]},
            *({"samples": [{"tag": name, **_SAMPLE}]} for name in ("bool", "double-bit", "int")),
        ],
    ),
    "json-mqtt": _any_of(
        [
            lambda data: (status := messages.read_status(data)) and status.encode(),
            lambda data: messages.read_poll(data).encode(),
            lambda data: command_json(read_command(parse_object(data), "mqtt", 0)),
            lambda data: encode(result_json(read_result(parse_object(data)))),
            *(partial(_reading, each) for each in TagType if each is not TagType.INT),
            partial(_reading, TagType.INT),
        ],
        BadValue,
        [
            {"online": True, "session": 1, "time": _TIME, "heartbeat": 15, "dropped": 0, "answers": "a"},
            {"token": "t", "topics": ["a\u00e9"]},
            {"kind": "trip", "pulse": "1s", "pulse_off": "1s", "pulse_count": 2},
            {"status": "refused", "cause": "busy", "reason": "why"},
            {"id": 1, "series": "a", "refreshed": _TIME, "time_source": "source", **_SAMPLE},
        ],
    ),
}
