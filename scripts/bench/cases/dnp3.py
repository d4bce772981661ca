"""The DNP3 outstation beside opendnp3's. Both get the same requests, and answer in the same variations."""

from collections.abc import Sequence

from scripts.bench.checks import expect_same
from scripts.bench.contest import Server, cpu_ratio, turns
from scripts.bench.figures import Figure, at_most
from scripts.bench.gateway import Gateway, outstation
from scripts.bench.rig import LOOPBACK, Rig
from scripts.bench.signals import Change, Signals, as_words
from scripts.bench.wire.dnp3 import (
    EVENT_CLASSES,
    INTEGRITY,
    TIMED_ANALOG_EVENTS,
    Master,
    Point,
    Response,
    decode,
)
from tests.support.ports import free_port


def integrity(rig: Rig) -> list[Figure]:
    """A DNP3 integrity poll of 10,000 analogs, 1% changed, beside opendnp3."""
    points = rig.size(10_000)
    signals = Signals(points)
    sides = _outstations(
        rig, signals, event_variation=1
    )  # the only one that opendnp3's binding can default to
    for number in range(rig.repeats(41)):
        changes = signals.change(points // 100)
        for side in turns(sides, number):
            events, statics = _feed_and_poll(side, changes, INTEGRITY)
            expect_same(f"{side.name}'s events", events, [Point("AI", c.point, c.value) for c in changes])
            wanted = [Point("AI", n, value) for n, value in enumerate(signals.values)]
            expect_same(f"{side.name}'s static values", statics, wanted)
    return [
        cpu_ratio("CPU of a poll", sides, ["poll"], at_most(1)),
        cpu_ratio("with feeding the changes", sides, ["feed", "poll"]),
    ]


def drain(rig: Rig) -> list[Figure]:
    """Draining 50,000 DNP3 events (32v3), confirmed, beside opendnp3."""
    backlog = rig.size(50_000)
    signals = Signals(rig.size(1_000))
    sides = _outstations(rig, signals, event_variation=3)
    for number in range(rig.repeats(7)):
        changes = signals.change(backlog)
        wanted = [Point("AI", c.point, c.value, time=c.time) for c in changes]
        for side in turns(sides, number):
            events, _ = _feed_and_poll(side, changes, TIMED_ANALOG_EVENTS)
            expect_same(f"{side.name}'s events", events, wanted)
            expect_same(f"{side.name}'s leftovers", decode(side.client.read(EVENT_CLASSES)).events, [])
    return [
        cpu_ratio("CPU for each event", sides, ["poll"], at_most(3), backlog),
        cpu_ratio("with feeding the events", sides, ["feed", "poll"], events=backlog),
    ]


def _feed_and_poll(side: Server[Master], changes: Sequence[Change], headers: bytes) -> Response:
    with side.meter.work("feed"):
        side.feed(changes)
    with side.meter.work("poll"):
        objects = side.client.read(headers)
    return decode(objects)


def _outstations(rig: Rig, signals: Signals, event_variation: int) -> list[Server[Master]]:
    """Each has its first values, and has answered one poll."""
    points = len(signals.values)
    port = free_port()
    rows = (f"t{n},int,AI {n} variation=1 event_variation={event_variation}" for n in range(points))
    gateway = Gateway.run(rig, outstation(port, "unsolicited = false"), ["tag,type,scada", *rows])
    ours = Server("scadagw", gateway.meter, gateway.publish, Master(rig.connect(port)))

    port = free_port()
    options = ["--only", "ai", "--points", points, "--events", 65_535]
    peer, meter = rig.peer("odnp_outstation.py", "opendnp3", f"{LOOPBACK}:{port}", 1, 10, *options)
    theirs = Server(
        "opendnp3", meter, lambda changes: peer.ask(f"analogs {as_words(changes)}"), Master(rig.connect(port))
    )

    first_values = signals.change_all()
    for side in (ours, theirs):
        side.feed(first_values)
        side.client.read(INTEGRITY)
    return [ours, theirs]
