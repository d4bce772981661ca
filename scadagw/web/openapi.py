"""The OpenAPI description of the routes."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version

from scadagw.site.pair.pair import Role
from scadagw.tags.command import CommandKind, Status
from scadagw.tags.sample import Flag, Quality, TimeSource
from scadagw.tags.tag import Access, TagType
from scadagw.web.bodies import MAX_SAMPLES

Schema = Mapping[str, object]

TEXT: Schema = {"type": "string"}
MAYBE_TEXT: Schema = {"type": ["string", "null"]}
WHOLE: Schema = {"type": "integer", "minimum": 0}
YES_NO: Schema = {"type": "boolean"}
TIME: Schema = {"type": "string", "format": "date-time"}
VALUE: Schema = {"type": ["boolean", "number", "string", "null"]}


def _one_of(words: Iterable[object]) -> Schema:
    return {"type": "string", "enum": [str(word).lower() for word in words]}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _object(required: Mapping[str, Schema], **optional: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": {**required, **optional}}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


_FLAGS = _list(_one_of(Flag.__members__))
_WAY = _object(
    {"driver": TEXT, "address": TEXT, "direction": _one_of(["in", "out"]), "problem": MAYBE_TEXT},
    values=YES_NO,
    commands=YES_NO,
    line=TEXT,
    state=TEXT,
    communicating=YES_NO,
    backlog=WHOLE,
)
_SCHEMAS = {
    "Error": _object({"error": TEXT}, mistakes=_list(_named("Mistake"))),
    "Mistake": _object(
        {"file": TEXT, "line": WHOLE, "column": WHOLE, "severity": TEXT, "problem": TEXT, "mend": TEXT}
    ),
    "Tag": _object(
        {
            "name": TEXT,
            "value": VALUE,
            "quality": _one_of(Quality),
            "flags": _FLAGS,
            "time": TIME,
            "time_source": _one_of(TimeSource.__members__),
        },
        type=_one_of(TagType),
        unit=TEXT,
        description=TEXT,
        access=_one_of(Access),
        owner=MAYBE_TEXT,
        age={"type": "number"},
        reasons=_list(TEXT),
        addresses=_list(_WAY),
    ),
    "Result": _object({"status": _one_of(Status)}, reason=TEXT),
    "Driver": _object(
        {
            "name": TEXT,
            "type": TEXT,
            "takes_values": YES_NO,
            "state": TEXT,
            "communicating": YES_NO,
            "last_error": MAYBE_TEXT,
            "backlog": WHOLE,
            "statistics": {"type": "object", "additionalProperties": WHOLE},
            "controls": _list(TEXT),
        },
        events=_list(_object({"time": TIME, "level": TEXT, "message": TEXT})),
    ),
}
_PARAMETERS: dict[str, tuple[str, Schema]] = {
    "tag": ("Only these tags. It may be repeated.", _list(TEXT)),
    "search": ("Words that must all be in the name or the description.", TEXT),
    "driver": ("Only the tags that this driver owns or serves.", TEXT),
    "status": ("Only status tags, or none of them.", YES_NO),
    "quality": ("Only tags of this quality.", _one_of([*Quality, "not-good"])),
    "offset": ("How many to pass over.", WHOLE),
    "limit": ("The most to give.", WHOLE),
    "details": ("Also say what each tag is.", YES_NO),
    "name": ("Only these drivers. It may be repeated.", _list(TEXT)),
    "events": ("False leaves out each driver's events.", YES_NO),
    "decode": ("False gives only the bytes.", YES_NO),
}
_SELECTING = ["tag", "search", "driver", "status"]
_SAMPLE = _object({"tag": TEXT, "value": VALUE}, quality=_one_of(Quality), flags=_FLAGS, time=TIME)
_ROLE = _object({"role": _one_of(Role)})
_HEALTH = _object({"healthy": YES_NO, "problem": MAYBE_TEXT, "role": _one_of(Role)})
_LOGGED = _object({"time": TIME, "id": TEXT, "origin": TEXT, "tag": TEXT, "kind": TEXT, "status": TEXT})


def _operation(
    summary: str,
    reply: Schema | str,
    parameters: Iterable[str] = (),
    *,
    body: Schema | None = None,
    of: str = "",
    failure: Schema | None = None,
) -> Schema:
    """`reply` is a schema of JSON, or a media type. `of` is what the name in the path stands for."""

    def content(schema: Schema | str) -> Schema:
        return (
            {schema: {"schema": TEXT}}
            if isinstance(schema, str)
            else {"application/json": {"schema": schema}}
        )

    listed: list[Schema] = [
        {"name": name, "in": "query", "description": _PARAMETERS[name][0], "schema": _PARAMETERS[name][1]}
        for name in parameters
    ]
    if of:
        listed.append({"name": "name", "in": "path", "required": True, "description": of, "schema": TEXT})
    failed = {"anyOf": [failure, _named("Error")]} if failure else _named("Error")
    return {
        "summary": summary,
        "parameters": listed,
        **({"requestBody": {"required": True, "content": content(body)}} if body else {}),
        "responses": {
            "200": {"description": "Done.", "content": content(reply)},
            "default": {"description": "Not done, or not known to be.", "content": content(failed)},
        },
    }


def describe_api() -> Schema:
    stream, tag = "text/event-stream", "The tag."
    routes = {
        "get /api/v1/tags": _operation(
            "Tags, in the order of the point list",
            _object({"total": WHOLE, "tags": _list(_named("Tag"))}),
            [*_SELECTING, "quality", "offset", "limit", "details"],
        ),
        "get /api/v1/tags/{name}": _operation("One tag", _named("Tag"), ["details"], of=tag),
        "get /api/v1/stream": _operation("Changes, as server-sent events", stream, [*_SELECTING, "details"]),
        "post /api/v1/samples": _operation(
            "Publish to memory tags, all or none",
            _object({"accepted": WHOLE, "on_disk": YES_NO}),
            body=_object({"samples": {**_list(_SAMPLE), "maxItems": MAX_SAMPLES}}),
        ),
        "post /api/v1/tags/{name}/command": _operation(
            "Send a command, at most once",
            _named("Result"),
            body=_object({}, value=VALUE, kind=_one_of(CommandKind), pulse=TEXT, id=TEXT),
            of=tag,
            failure=_named("Result"),
        ),
        "get /api/v1/commands": _operation(
            "The command log, the newest first", _object({"commands": _list(_LOGGED)}), ["limit"]
        ),
        "get /api/v1/drivers": _operation(
            "The state of the links, the journal and the pair",
            _object(
                {
                    "site": TEXT,
                    "time": TIME,
                    "tags": WHOLE,
                    "role": _one_of(Role),
                    "access": _one_of(["read", "command"]),
                    "drivers": _list(_named("Driver")),
                    "journal": _object({"alarm": MAYBE_TEXT, "queues": {"type": "object"}}),
                    "pair": {"type": ["object", "null"]},
                }
            ),
            ["name", "events"],
        ),
        "get /api/v1/drivers/{name}/trace": _operation(
            "A driver's traffic, as server-sent events", stream, ["decode"], of="The driver."
        ),
        "post /api/v1/reload": _operation(
            "Reload the site's files",
            _object(
                {
                    "drivers": {"type": "object", "additionalProperties": TEXT},
                    "mistakes": _list(_named("Mistake")),
                }
            ),
        ),
        "put /api/v1/role": _operation("Make this gateway the hot one or the standby", _ROLE, body=_ROLE),
        "get /api/v1/openapi.json": _operation("This description", {"type": "object"}),
        "get /healthz": _operation("Whether it runs, with its journal on disk", _HEALTH, failure=_HEALTH),
        "get /metrics": _operation("Metrics for Prometheus", "text/plain"),
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "scadagw", "version": version("scadagw")},
        "security": [{"token": []}],
        "paths": {route.split()[1]: {route.split()[0]: operation} for route, operation in routes.items()},
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": _SCHEMAS,
        },
    }
