"""The demo, with nobody connected."""

import time

from scripts.bench.checks import expect
from scripts.bench.figures import Figure, under
from scripts.bench.gateway import Gateway
from scripts.bench.rig import LOOPBACK, Rig
from tests.support.ports import free_port

SETTLING = 2


def idle(rig: Rig) -> list[Figure]:
    """The demo site, idle, with its simulated PLC in the same process."""
    port = free_port()
    demo = Gateway(rig, ["demo", "--web", f"{LOOPBACK}:{port}"], port)
    demo.await_line("is running")
    time.sleep(SETTLING)
    before = demo.get("tags/feeder1.current")
    with demo.meter.window("steady"):
        time.sleep(rig.repeats(10))
    after = demo.get("tags/feeder1.current")
    is_live = before["quality"] == after["quality"] == "good" and before["value"] != after["value"]
    expect(is_live, f"the demo is not polling its PLC: {before}, then {after}")
    demo.expect_journal()
    return [
        Figure("CPU", [demo.meter.percent_of_core("steady")], "% of a core", under(1)),
        Figure("peak memory", [demo.meter.peak_megabytes()], "MB", under(70)),
    ]
