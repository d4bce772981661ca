"""From an IEC 104 field device, through the journal, to a DNP3 master."""

import select
import time
from statistics import quantiles

from scripts.bench.checks import expect_same, patiently
from scripts.bench.figures import Figure, at_most
from scripts.bench.gateway import Gateway, driver, outstation
from scripts.bench.rig import Rig, port_of
from scripts.bench.signals import Change, Signals
from scripts.bench.wire.dnp3 import Master, Point
from scripts.bench.wire.iec104 import EVENTS_IN_A_FRAME, Station
from tests.support.ports import free_port

RATE = 1_000


def latency(rig: Rig) -> list[Figure]:
    """From a field event to the control centre, at 1,000 a second."""
    points = rig.size(1_000)
    signals = Signals(points)
    listener, port = rig.listen(), free_port()
    tables = driver("bay", "iec104-client", "connect", port_of(listener), "start_up = []") + outstation(port)
    rows = ["tag,type,bay,scada", *(f"t{n},float,M_ME_TF_1 {n + 1},AI {n}" for n in range(points))]
    gateway = Gateway.run(rig, tables, rows)
    station, master = Station(rig.accept(listener)), Master(rig.connect(port))
    master.enable_unsolicited()

    _stream(station, master, signals.change_all())
    changes = signals.change(RATE * rig.repeats(10))
    with gateway.meter.window("steady"):
        delays, lateness = _stream(station, master, changes)
    gateway.expect_journal()
    return [
        Figure("99th percentile", [_percentile(delays, 99)], "ms", at_most(20)),
        Figure("median", [_percentile(delays, 50)], "ms"),
        Figure("slowest", [1e3 * max(delays)], "ms"),
        Figure("harness's lateness, 99th", [_percentile(lateness, 99)], "ms"),
        Figure("CPU", [gateway.meter.percent_of_core("steady")], "% of a core"),
    ]


def _stream(station: Station, master: Master, changes: list[Change]) -> tuple[list[float], list[float]]:
    """For each event, the seconds that it took, and those by which the harness raised it late.

    Events are raised on the beat whatever the gateway does, so a wait for its acknowledgement counts too.
    """
    raised: list[float] = []
    arrived: list[float] = []
    events: list[Point] = []
    sent, began = 0, time.perf_counter()
    for _ in patiently("every event to reach the control centre"):
        now = time.perf_counter()
        due = min(int((now - began) * RATE) + 1, len(changes))
        raised += [now] * (due - len(raised))
        while station.can_report() and sent < due:
            batch = changes[sent : min(due, sent + EVENTS_IN_A_FRAME)]
            station.report([(change.point + 1, change.value, change.time) for change in batch])
            sent += len(batch)
        if not master.stream.has_more():
            pause = began + due / RATE - time.perf_counter() if due < len(changes) else 1
            select.select([station.stream, master.stream], [], [], max(pause, 0))
        events += master.unsolicited(within=0)
        arrived += [time.perf_counter()] * (len(events) - len(arrived))
        if len(events) >= len(changes):
            break
    expect_same("the events", events, [Point("AI", c.point, c.value, time=c.time) for c in changes])
    delays = [end - start for start, end in zip(raised, arrived, strict=True)]
    return delays, [start - began - n / RATE for n, start in enumerate(raised)]


def _percentile(seconds: list[float], percent: int) -> float:
    return 1e3 * quantiles(seconds, n=100)[percent - 1]
