"""Reading a long point list."""

from scripts.bench.contest import turns
from scripts.bench.figures import IN_LINE, Figure, at_most, ratio
from scripts.bench.gateway import Gateway, driver, outstation, site_files
from scripts.bench.plc import lay_out, served_rows
from scripts.bench.rig import Rig
from tests.support.ports import free_port


def load(rig: Rig) -> list[Figure]:
    """`scadagw check` on 100,000 rows beside 10,000, with two driver columns."""
    tables = driver("plc", "s7", "connect", free_port()) + outstation(free_port())
    sizes = [rig.size(100_000), rig.size(10_000)]
    sites = {rows: site_files(rig, tables, served_rows(lay_out(rows))) for rows in sizes}
    seconds: dict[int, list[float]] = {rows: [] for rows in sizes}
    for number in range(rig.repeats(3)):
        for rows in turns(sizes, number):
            check = Gateway(rig, ["check", sites[rows]])
            with check.meter.from_birth("check"):
                check.await_line(f"OK. Drivers: 2. Tags: {rows}.")
                check.meter.await_rest()  # the user waits for it to exit, too
            seconds[rows] += check.meter.cpu["check"]
    large, small = (Figure(f"{rows:,} rows", seconds[rows], "s") for rows in sizes)
    return [
        Figure(f"CPU for {large.name}", large.rounds, "s", at_most(5)),
        ratio("growth", large, small, IN_LINE),
    ]
