"""What gateways say to each other through a broker, besides commands. The readers raise only BadValue."""

from typing import NamedTuple

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.drivers.jsonfeed import encode
from scadagw.drivers.mqtt.settings import MAX_KEEP_ALIVE
from scadagw.runtime.clock import iso_time
from scadagw.tags.sample import Sample, Value
from scadagw.tags.samplejson import optional, parse_object, read_sample, read_time
from scadagw.tags.tag import TagType

_serial = readers.integer(0, 2**64 - 1)
_period = readers.integer(1, MAX_KEEP_ALIVE)
token = readers.matching("up to 64 characters", ".{1,64}")


@frozen(kw_only=True)
class Online:
    """`session` rises with each connection. `answers` is the token of the poll that this replies to."""

    session: int
    time: int
    heartbeat: int
    commands: bool
    dropped: int
    answers: str | None = None

    def encode(self) -> bytes:
        fields = {"online": True, "session": self.session, "time": iso_time(self.time)}
        fields |= {"heartbeat": self.heartbeat, "commands": self.commands, "dropped": self.dropped}
        return encode(fields | ({"answers": self.answers} if self.answers else {}))


@frozen
class Offline:
    session: int | None

    def encode(self) -> bytes:
        return encode({"online": False, "session": self.session})


def read_status(payload: bytes) -> Online | Offline | None:
    """None for a status that has been cleared, and for the birth of a publisher that is not a gateway."""
    if not payload:
        return None
    given = parse_object(payload)
    session = optional(given, "session", _serial.read)
    if not readers.boolean.read(given.get("online")):
        return Offline(session)
    if session is None:
        return None
    return Online(
        session=session,
        time=read_time(given.get("time")),
        heartbeat=_period.read(given.get("heartbeat")),
        commands=given.get("commands") is True,
        dropped=optional(given, "dropped", _serial.read) or 0,
        answers=optional(given, "answers", token.read),
    )


@frozen
class Poll:
    """Asks a site for a sign of life, and for the present values of `topics`; with None, of all."""

    token: str
    topics: list[str] | None = None

    def encode(self) -> bytes:
        return encode({"token": self.token} | ({} if self.topics is None else {"topics": self.topics}))


def read_poll(payload: bytes) -> Poll:
    given = parse_object(payload)
    topics = given.get("topics")
    if topics is not None and not (isinstance(topics, list) and all(isinstance(t, str) for t in topics)):
        raise BadValue('"topics" is not a list of topics', "leave it out to ask for all")
    return Poll(token.read(given.get("token")), topics)


class Reading(NamedTuple):
    """A value as published. Only a gateway gives `series`, and `refreshed` only for what is no event."""

    sample: Sample
    id: int | None
    series: str | None
    refreshed: int | None


def read_reading(payload: bytes, tag_type: TagType, now: int) -> Reading:
    def read_value(raw: object) -> Value:
        if tag_type is TagType.INT and isinstance(raw, float):
            return TagType.FLOAT.coerce(raw)  # to be scaled, then rounded
        if tag_type is TagType.BOOL and given.get("series") and not isinstance(raw, bool):
            # A double-bit's 1 is off.
            raise BadValue(f"the site's {raw!r:.60} is not a bool", "give the tag the site's type")
        return tag_type.coerce(raw)

    given = parse_object(payload)
    return Reading(
        read_sample(given, now, read_value),
        optional(given, "id", _serial.read),
        optional(given, "series", token.read),
        optional(given, "refreshed", read_time),
    )
