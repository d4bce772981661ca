"""The commands that ask a running gateway. Each returns its exit status."""

import json
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import Any
from urllib.parse import quote
from uuid import uuid4

from twisted.internet.defer import Deferred
from twisted.logger import globalLogBeginner
from twisted.python.failure import Failure

from scadagw.cli.client import Client, Target, Unreachable
from scadagw.cli.pcap import Capture
from scadagw.cli.terminal import print_table, report, say
from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Mistake, Place, SiteError
from scadagw.runtime.clock import from_datetime
from scadagw.runtime.throttle import printable
from scadagw.tags.tag import DoubleBit, TagType

Reply = Mapping[str, Any]


class Exit(IntEnum):
    OK = 0
    BAD_NEWS = 1
    USAGE = 2
    NO_ANSWER = 3
    UNKNOWN = 4


def ask(options: Namespace, reactor: Any) -> int:
    acts = options.verb in ("set", "reload") or bool(getattr(options, "role", None))
    try:
        target = Target.find(options.url, options.site, options.token, options.ca, acts=acts)
    except (BadValue, SiteError) as error:
        report(error.mistakes if isinstance(error, SiteError) else [error])
        return Exit.USAGE
    # Ctrl-C is how a stream is meant to end. Anything else that it ends has had no answer.
    unanswered = Exit.UNKNOWN if acts else Exit.NO_ANSWER
    outcomes: list[int | Failure] = [Exit.OK if options.verb in ("watch", "trace") else unanswered]

    def finish(outcome: int | Failure) -> None:
        if not is_stopping:
            outcomes.append(outcome)
            reactor.stop()

    def begin() -> None:
        Deferred.fromCoroutine(_contained(Client(reactor, target), options)).addBoth(finish)

    is_stopping: list[bool] = []
    globalLogBeginner.beginLoggingTo([], redirectStandardIO=False)
    reactor.addSystemEventTrigger("before", "shutdown", is_stopping.append, True)
    reactor.callWhenRunning(begin)
    reactor.run()
    outcome = outcomes[-1]
    if isinstance(outcome, Failure):
        if not isinstance(outcome.value, Unreachable):
            outcome.raiseException()
        report([outcome.value])
        return unanswered if outcome.value.may_have_arrived else Exit.NO_ANSWER
    return outcome


async def _contained(client: Client, options: Namespace) -> int:
    try:
        return await _VERBS[options.verb](client, options)
    except BadValue as bad:
        report([bad])
        return Exit.USAGE


async def _status(client: Client, options: Namespace) -> int:
    reply = await client.get("drivers", events=options.json)
    journal, drivers = reply["journal"], reply["drivers"]
    alarms = [f"the journal cannot use its disk: {journal['alarm']}"] * bool(journal["alarm"])
    alarms += [
        f"queue {name} has overflowed" for name, queue in journal["queues"].items() if queue["overflow"]
    ]
    alarms += [reply["pair"]["alarm"]] if reply["pair"] and reply["pair"]["alarm"] else []
    if not _printed_json(reply, options):
        say(
            printable(f"Site {reply['site']}: {reply['tags']} tags")
            + f", {reply['role']}" * bool(reply["pair"])
        )
        rows = (
            [
                d["name"],
                d["type"],
                _state(d),
                ", ".join(d["connected_to"] or d["listening_on"] or d["addresses"]),
                d["backlog"],
                "" if d["communicating"] else d["last_error"] or "",
            ]
            for d in drivers
        )
        print_table(["Driver", "Type", "State", "Address", "Backlog", "Problem"], rows)
        for alarm in alarms:
            say(printable(f"Alarm: {alarm}"))
    is_well = all(d["communicating"] or d["state"] == "standby" for d in drivers)
    return Exit.OK if is_well and not alarms else Exit.BAD_NEWS


async def _tags(client: Client, options: Namespace) -> int:
    wanted = {"search": options.words, "driver": options.driver, "quality": options.quality}
    reply = await client.get("tags", **wanted, status=None if options.all else False, details=True)
    if not _printed_json(reply, options):
        _print_tags(reply["tags"])
    return Exit.OK


async def _get(client: Client, options: Namespace) -> int:
    tags = [await client.get(_path(name), details=True) for name in options.tags]
    if not _printed_json(tags[0] if len(tags) == 1 else {"tags": tags}, options):
        _print_tags(tags)
        for tag in tags:
            problems = [f"{way['driver']}: {way['problem']}" for way in tag["addresses"] if way["problem"]]
            for line in dict.fromkeys(tag["reasons"] + problems):
                say(printable(f"{tag['name']}: {line}"))
    return Exit.OK if all(tag["quality"] == "good" for tag in tags) else Exit.BAD_NEWS


async def _set(client: Client, options: Namespace) -> int:
    try:
        tag = await client.get(_path(options.tag), details=True)
    except Unreachable as error:
        raise Unreachable(str(error)) from None  # no command has left yet
    body = _order(TagType(tag["type"]), options.value) | {"id": uuid4().hex, "pulse": options.pulse}
    result = await client.send("POST", f"{_path(options.tag)}/command", body)
    if not _printed_json(result, options):
        say(printable(": ".join(result.values())))
    return {"success": Exit.OK, "unknown": Exit.UNKNOWN}.get(result["status"], Exit.BAD_NEWS)


def _order(tag_type: TagType, written: str) -> dict[str, object]:
    if not tag_type.is_switch:
        return {"value": written if tag_type is TagType.TEXT else readers.number.read(written)}
    # For a double-bit 1 is off, so there a number is not taken for a truth.
    numbers = {"1": False, "2": True} if tag_type is TagType.DOUBLE_BIT else {"0": False, "1": True}
    values = {"on": True, "off": False, "true": True, "false": False} | numbers
    orders: dict[str, dict[str, object]] = {word: {"value": value} for word, value in values.items()}
    return readers.keyed(orders | {kind: {"kind": kind} for kind in ("trip", "close", "pulse")}).read(written)


async def _watch(client: Client, options: Namespace) -> int:
    remaining = options.count

    def take(event: str, data: Reply) -> bool:
        nonlocal remaining
        _mention_loss(event, data, "changes")
        for tag in data.get("tags", ()):
            if remaining > 0:
                remaining -= 1
                line = f"{tag['time']}  {tag['name']}  {_value(tag)}  {_quality(tag)}"
                print(json.dumps(tag) if options.json else printable(line), flush=True)
        return bool(remaining > 0)

    wanted = {"tag": options.tags, "search": options.search, "driver": options.driver}
    wanted["details"] = not options.json  # only its type tells that a double-bit's 1 is off
    while not await client.follow("stream", take, **wanted, status=None if options.tags else False):
        report(["the gateway has ended the stream, and some changes may be missing here"])
    return Exit.OK


async def _trace(client: Client, options: Namespace) -> int:
    remaining, capture = options.count, None

    def take(event: str, data: Reply) -> bool:
        nonlocal remaining, capture
        _mention_loss(event, data, "reads and writes")
        if event == "start" and options.pcap and capture is None:
            files.enter_context(_writing(options.pcap))
            file = files.enter_context(options.pcap.open("wb"))
            capture = Capture(file, data["port"], is_server=data["is_server"])
            report([f"writing {options.pcap}; stop with Ctrl-C"])
        for chunk in data.get("chunks", ()):
            if remaining > 0:
                remaining -= 1
                if capture:
                    time = from_datetime(datetime.fromisoformat(chunk["time"]))
                    capture.write(
                        time, chunk["peer"], chunk["direction"] == "tx", bytes.fromhex(chunk["hex"])
                    )
                else:
                    _print_chunk(chunk, options)
        return bool(remaining > 0)

    with ExitStack() as files:
        path = f"drivers/{quote(options.driver, safe='')}/trace"
        while not await client.follow(path, take, decode=not options.pcap):
            report(["the gateway has ended the stream, and some traffic may be missing here"])
    return Exit.OK


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # Wireshark was reading a pipe, and has been closed
        raise
    except OSError as error:
        raise BadValue(f"cannot write {path}: {error.strerror}", "name another file") from None


async def _reload(client: Client, options: Namespace) -> int:
    reply = await client.send("POST", "reload")
    if not _printed_json(reply, options):
        report(
            Mistake(Place(m["file"], m["line"], m["column"]), m["problem"], m["mend"], m["severity"])
            for m in reply["mistakes"]
        )
        fates = [f"{name} {fate}" for name, fate in reply.get("drivers", {}).items()]
        say(
            printable(f"Refused: {reply['error']}." if "error" in reply else f"Reloaded: {', '.join(fates)}.")
        )
    return Exit.BAD_NEWS if "error" in reply else Exit.OK


async def _role(client: Client, options: Namespace) -> int:
    if options.role:
        reply = await client.send("PUT", "role", {"role": options.role})
    else:
        reply = {"role": (await client.get("drivers", events=False))["role"]}
    if not _printed_json(reply, options):
        say(reply["role"])
    return Exit.OK


_VERBS = {verb.__name__[1:]: verb for verb in (_status, _tags, _get, _set, _watch, _trace, _reload, _role)}


def _path(tag: str) -> str:
    return f"tags/{quote(tag, safe='')}"


def _printed_json(reply: object, options: Namespace) -> bool:
    if options.json:
        say(json.dumps(reply, indent=2))
    return bool(options.json)


def _mention_loss(event: str, data: Reply, what: str) -> None:
    if event == "lost":
        report([f"{data['count']} {what} are missing here: they came faster than they could be shown"])


def _state(driver: Reply) -> str:
    if driver["state"] == "connected":
        return "communicating" if driver["communicating"] else "connected, silent"
    return "no connection" if driver["state"] in ("opening", "closing", "waiting") else str(driver["state"])


def _value(tag: Reply) -> str:
    value = tag["value"]
    if value is not None and tag.get("type") == TagType.DOUBLE_BIT:
        return DoubleBit(value).name.lower()
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        # Seven digits hide a 32-bit float's noise, but must not round away the units of a meter's total.
        return f"{value:.7g}" if abs(value) < 1e6 else str(round(value, 2))
    return "-" if value is None else str(value)


def _quality(tag: Reply) -> str:
    return str(tag["quality"]) + (f" ({', '.join(tag['flags'])})" if tag["flags"] else "")


def _print_tags(tags: Iterable[Reply]) -> None:
    rows: Iterable[Sequence[object]] = (
        [t["name"], _value(t), t["unit"], _quality(t), t["time"]] for t in tags
    )
    print_table(["Tag", "Value", "Unit", "Quality", "Changed"], rows)


def _print_chunk(chunk: Reply, options: Namespace) -> None:
    head = f"{chunk['time']} {chunk['peer']} {chunk['direction'].upper()} {chunk['hex']}"
    lines = [json.dumps(chunk)] if options.json else [head, *(f"    {line}" for line in chunk["decoded"])]
    print("\n".join(map(printable, lines)), flush=True)
