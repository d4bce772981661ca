"""Runs one gateway with every protocol under load and faults, on loopback. See docs/steadiness.rst."""

import argparse
import asyncio
import logging
import os
import shutil
import signal
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from hat.aio.group import GroupClosedError

from scripts.soak import report
from scripts.soak.peers.easy import HIGHEST
from scripts.soak.plant import Plant
from scripts.soak.run import STEP, Run
from tests.support.sites import ROOT

_LONGEST = 24 * 60  # minutes; the judges keep every number
_OVERTIME = 120  # seconds, for the faults that are under way when the time is up


def main() -> int:
    parser = argparse.ArgumentParser(prog="soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="below 2, some faults may not come round")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not 0 < options.minutes <= _LONGEST:
        parser.error(f"--minutes must be above 0, and at most {_LONGEST}")

    os.environ["TZ"] = "UTC"  # hat-drivers' time tags are in local time
    time.tzset()
    logging.getLogger("hat").setLevel(logging.CRITICAL)  # it reports each cut
    (ROOT / "build").mkdir(exist_ok=True)  # the system's temporary folder may be in memory
    folder = Path(tempfile.mkdtemp(prefix="soak-", dir=ROOT / "build"))
    print(f"Soaking for {options.minutes:g} minutes, with the seed {options.seed}, in {folder}\n", flush=True)

    if complaints := asyncio.run(_soak(folder, options.minutes * 60, options.seed)):
        print("", *(f"FAILED: {each}" for each in complaints), f"The logs are kept in {folder}", sep="\n")
        return 1
    shutil.rmtree(folder)
    print("\nPassed.")
    return 0


async def _soak(folder: Path, seconds: float, seed: int) -> list[str]:
    loop = asyncio.get_running_loop()
    complaints: list[str] = []
    loop.set_default_executor(ThreadPoolExecutor(32))  # one for each call to a process that can be under way
    loop.set_exception_handler(partial(_note_error, complaints))
    if task := asyncio.current_task():
        loop.add_signal_handler(signal.SIGTERM, task.cancel)  # as SIGINT does, so that the peers are killed
    # A long run goes slower, so that the Easy's counters still hold a new number each time.
    share = (seconds + _OVERTIME) / HIGHEST
    plant = Plant(folder, seed, easy_stride=int(share / STEP) + 1)
    try:
        await plant.start()
        await Run(plant, seconds, seed, command_period=max(0.1, share)).run()
        await plant.stop()
    except Exception:
        complaints.append(f"the run broke off:\n{traceback.format_exc()}")
    finally:
        plant.kill()
        for gateway in (plant.gateway, plant.partner.gateway):
            (gateway.folder / "scadagw.log").write_text("\n".join(gateway.log))
    print(report.counts(plant))
    return complaints or list(report.complaints(plant))


def _note_error(complaints: list[str], loop: object, context: dict[str, Any]) -> None:
    """An error in the harness must not pass for a fault that the gateway survived."""
    error = context.get("exception")
    if not isinstance(error, GroupClosedError):  # a timer of hat-drivers can outlive its connection
        complaints.append(f"the harness failed: {context['message']}: {error!r}")
