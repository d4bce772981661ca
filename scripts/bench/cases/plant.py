"""Whole sites: S7 tags polled each second, a tenth of them changing, and served over DNP3."""

import socket
from collections.abc import Callable, Iterable

from attrs import frozen

from scripts.bench.centre import Centre
from scripts.bench.checks import expect_same
from scripts.bench.contest import turns
from scripts.bench.figures import IN_LINE, Figure, Target, at_most, ratio, under
from scripts.bench.gateway import Gateway, driver, outstation
from scripts.bench.plc import Plc, lay_out, served_rows
from scripts.bench.rig import LOOPBACK, Rig, port_of
from scripts.bench.wire.dnp3 import Master
from tests.support.ports import free_port

TAGS_IN_A_DEVICE = 20


@frozen
class _Usage:
    start_cpu: float
    start_wall: float
    percent: float
    megabytes: float
    overruns: int
    slowest: float
    harness_percent: float


def plant(rig: Rig) -> list[Figure]:
    """100,000 S7 tags each second, 10% changing, served over DNP3."""
    usage = _one_plc(rig, rig.size(100_000), rig.repeats(15))
    return [
        Figure("CPU", [usage.percent], "% of a core", under(40)),
        Figure("peak memory", [usage.megabytes], "MB", under(250)),
        *_timeliness(usage),
    ]


def devices(rig: Rig) -> list[Figure]:
    """500 S7 devices of 20 tags, polled each second, 50 of them dead."""
    live, dead = rig.size(450), rig.size(50)
    plc = Plc(rig, lay_out(live * TAGS_IN_A_DEVICE, TAGS_IN_A_DEVICE))
    # The dead take turns: one refuses the connection, and the next takes it and says nothing.
    refusing = rig.enter_context(socket.socket())
    refusing.bind((LOOPBACK, 0))
    graves = [port_of(refusing), port_of(rig.listen())]
    ports = [plc.port] * live + [graves[n % 2] for n in range(dead)]

    names = [f"plc{n}" for n in range(len(ports))]
    tags = lay_out(len(ports) * TAGS_IN_A_DEVICE, TAGS_IN_A_DEVICE)
    rows = [",".join(["tag,type,scada", *names])]
    for tag in tags:
        cells = [tag.s7_cell if db == tag.db else "" for db in range(1, len(ports) + 1)]
        rows.append(tag.row(tag.dnp3_cell if tag.db <= live else "", *cells))
    tables = "".join(driver(name, "s7", "connect", port) for name, port in zip(names, ports, strict=True))

    gateway, usage = _serve(rig, plc, tables, rows, rig.repeats(15))
    shown = {tag["name"]: (tag["value"], tag["quality"]) for tag in gateway.get("tags")["tags"]}
    unread = [shown[tag.name] for tag in tags[len(plc.tags) :]]
    expect_same("the dead devices' tags", unread, [(None, "bad")] * dead * TAGS_IN_A_DEVICE)
    return [Figure("CPU", [usage.percent], "% of a core", under(30)), *_timeliness(usage)]


def scale(rig: Rig) -> list[Figure]:
    """The site of `plant` at 100,000 tags beside 10,000: start-up, CPU and memory."""
    usages: dict[int, list[_Usage]] = {rig.size(100_000): [], rig.size(10_000): []}
    for number in range(rig.repeats(3)):
        for tags in turns(list(usages), number):
            with rig.part():
                usages[tags].append(_one_plc(rig, tags, rig.repeats(10)))

    def growth(
        name: str, unit: str, of: Callable[[_Usage], float], target: Target | None = IN_LINE
    ) -> Figure:
        large, small = (Figure(f"{tags:,} tags", [*map(of, runs)], unit) for tags, runs in usages.items())
        return ratio(name, large, small, target)

    return [
        growth("CPU to start up", "s", lambda usage: usage.start_cpu),
        growth("the same, by the clock", "s", lambda usage: usage.start_wall, None),
        growth("steady CPU", "%", lambda usage: usage.percent),
        growth("peak memory", "MB", lambda usage: usage.megabytes),
    ]


def _timeliness(usage: _Usage) -> list[Figure]:
    """A gateway that skipped scans would use less CPU."""
    return [
        Figure("scans that overran", [usage.overruns], target=at_most(0)),
        Figure("slowest change to the master", [usage.slowest], "s"),
        Figure("harness's CPU", [usage.harness_percent], "% of a core"),
    ]


def _one_plc(rig: Rig, tags: int, seconds: int) -> _Usage:
    plc = Plc(rig, lay_out(tags))
    return _serve(rig, plc, driver("plc", "s7", "connect", plc.port), served_rows(plc.tags), seconds)[1]


def _serve(rig: Rig, plc: Plc, tables: str, rows: Iterable[str], seconds: int) -> tuple[Gateway, _Usage]:
    port = free_port()
    gateway = Gateway.launch(rig, tables + outstation(port), rows)
    meter = gateway.meter
    with meter.from_birth("start"):
        gateway.await_line("is running")
        centre = Centre(plc, Master(rig.connect(port)))
        centre.take_first_values()
    overruns_in_starting = gateway.overruns()
    centre.watch(meter, seconds)
    overruns = gateway.overruns() - overruns_in_starting
    centre.check_statics()
    gateway.expect_journal()
    return gateway, _Usage(
        start_cpu=meter.cpu["start"][0],
        start_wall=meter.wall["start"][0],
        percent=meter.percent_of_core("steady"),
        megabytes=meter.peak_megabytes(),
        overruns=overruns,
        slowest=centre.slowest,
        harness_percent=centre.meter.percent_of_core("steady"),
    )
