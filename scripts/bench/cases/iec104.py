"""The IEC 104 server beside c104's and hat-drivers'."""

from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec

from scripts.bench.checks import expect_same
from scripts.bench.contest import Server, cpu_ratio, turns
from scripts.bench.figures import Figure, Target, at_least, at_most, ratio
from scripts.bench.gateway import Gateway, driver
from scripts.bench.meter import Meter
from scripts.bench.rig import PEERS, Rig
from scripts.bench.signals import Change, Signals, as_words
from scripts.bench.wire.iec104 import INTERROGATED, SPONTANEOUS, Client, Value, decode
from tests.support.ports import free_port

STATIONS = (1, 2)  # c104 cuts a larger station's answer short
FIRST_IOA = 1_001  # clear of the c104 script's commands
QUOTED_HAT_RATE = 10_000


def interrogation(rig: Rig) -> list[Figure]:
    """An IEC 104 interrogation of 10,000 floats, 1% changed, beside c104."""
    addresses = [(station, FIRST_IOA + n) for station in STATIONS for n in range(rig.size(5_000))]
    signals = Signals(len(addresses))
    cells = (f"M_ME_NC_1 {ioa} station={station} spontaneous=false" for station, ioa in addresses)
    sides = [_scadagw(rig, cells), _c104(rig, addresses)]

    first_values = signals.change_all()
    for side in sides:
        side.feed(first_values)
        for station in STATIONS:
            side.client.interrogate(station)
    for number in range(rig.repeats(31)):
        changes = signals.change(len(addresses) // 100)
        wanted = [
            Value(INTERROGATED, *at, value) for at, value in zip(addresses, signals.values, strict=True)
        ]
        for side in turns(sides, number):
            with side.meter.work("feed"):
                side.feed(changes)
            with side.meter.work("answer"):
                asdus = [asdu for station in STATIONS for asdu in side.client.interrogate(station)]
            expect_same(f"{side.name}'s answer", sorted(decode(asdus)), wanted)
    return [
        cpu_ratio("CPU of an interrogation", sides, ["answer"], at_most(0.5)),
        cpu_ratio("with feeding the changes", sides, ["feed", "answer"]),
    ]


def burst(rig: Rig) -> list[Figure]:
    """A burst of 100,000 IEC 104 events at k = 12, beside hat-drivers."""
    events, points = rig.size(100_000), rig.size(1_000)
    signals = Signals(points)
    ours = _scadagw(rig, (f"M_ME_TF_1 {FIRST_IOA + n}" for n in range(points)))
    # scadagw sends as soon as it is fed, until k frames wait; hat-drivers has to be told to.
    senders = [(ours, lambda: ours.client.take_events(events))]
    if find_spec("hat"):
        senders.append(_hat(rig, events))

    for number in range(rig.repeats(3)):
        changes = signals.change(events)
        wanted = [Value(SPONTANEOUS, 1, FIRST_IOA + c.point, c.value, c.time) for c in changes]
        for side, send in turns(senders, number):
            with side.meter.work("feed"):
                side.feed(changes)
            with side.meter.work("send"):
                asdus = send()
            expect_same(f"{side.name}'s events", decode(asdus), wanted)
            side.client.expect_no_more()

    def rate(name: str, seconds: Callable[[Meter], Sequence[float]], target: Target | None = None) -> Figure:
        rates = [Figure(s.name, [events / each for each in seconds(s.meter)], "a second") for s, _ in senders]
        quoted = Figure(
            "hat-drivers, not installed, quoted as", [QUOTED_HAT_RATE] * len(rates[0].rounds), "a second"
        )
        return ratio(name, rates[0], rates[1] if rates[1:] else quoted, target)

    return [
        rate("rate by CPU, none lost", lambda meter: meter.total_cpu("feed", "send"), at_least(5)),
        rate("sending alone, by CPU", lambda meter: meter.cpu["send"]),
        rate("sending alone, by the clock", lambda meter: meter.wall["send"]),
    ]


def _scadagw(rig: Rig, cells: Iterable[str]) -> Server[Client]:
    port = free_port()
    rows = ["tag,type,dispatch", *(f"t{n},float,{cell}" for n, cell in enumerate(cells))]
    gateway = Gateway.run(rig, driver("dispatch", "iec104-server", "listen", port, 't3 = "never"'), rows)
    return Server("scadagw", gateway.meter, gateway.publish, Client(rig.connect(port)))


def _c104(rig: Rig, addresses: Sequence[tuple[int, int]]) -> Server[Client]:
    def feed(changes: Sequence[Change]) -> None:
        words = ("{},{},{}".format(*addresses[change.point], change.value) for change in changes)
        peer.ask(f"floats {' '.join(words)}")

    port = free_port()
    peer, meter = rig.peer("c104_server.py", "c104", port)
    feed([Change(n, 0, 0) for n in range(len(addresses))])  # in order, so that it can pack them in sequence
    return Server("c104", meter, feed, Client(rig.connect(port)))


def _hat(rig: Rig, events: int) -> tuple[Server[Client], Callable[[], list[bytes]]]:
    def send() -> list[bytes]:
        peer.tell("send")
        asdus = client.take_events(events)
        peer.until('"done"')
        return asdus

    port = free_port()
    peer, meter = rig.peer(PEERS / "hat_server.py", "hat", port)
    client = Client(rig.connect(port))
    return Server(
        "hat-drivers", meter, lambda changes: peer.ask(f"build {as_words(changes, FIRST_IOA)}"), client
    ), send
