"""The real program, from this checkout, on the measured core."""

import os
import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from scripts.bench.checks import expect, patiently
from scripts.bench.meter import Meter
from scripts.bench.rig import LOOPBACK, Rig
from scripts.bench.signals import Change
from tests.interop import support
from tests.support.ports import free_port
from tests.support.sites import ROOT, write_site


class Gateway:
    def __init__(self, rig: Rig, arguments: Sequence[object], api_port: int | None = None) -> None:
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        # The demo keeps its site and journal in TMPDIR.
        environment = {"PYTHONPATH": path, "TMPDIR": str(rig.folder())}
        with rig.measured_core():
            self._program = support.Gateway(rig, [*support.SCADAGW, *arguments], api_port, env=environment)
        self.meter = Meter(self._program.process.pid, rig.profiler)
        rig.callback(self._expect_clean_log)

    @classmethod
    def launch(cls, rig: Rig, drivers: str, points: Iterable[str]) -> "Gateway":
        """`scadagw run`, with the journal that every site has."""
        port = free_port()
        web = f'[web]\nlisten = "{LOOPBACK}:{port}"\ntoken = "{support.TOKEN}"\n'
        return cls(rig, ["run", site_files(rig, web + drivers, points)], port)

    @classmethod
    def run(cls, rig: Rig, drivers: str, points: Iterable[str]) -> "Gateway":
        gateway = cls.launch(rig, drivers, points)
        gateway.await_line("is running")
        return gateway

    def await_line(self, text: str) -> None:
        for _ in patiently(f"scadagw to say {text!r}"):
            if text in (log := self._log()):
                return
            # Asked without reaping it, which would take its CPU clock away.
            ended = os.waitid(os.P_PID, self._program.process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            expect(not ended or ended.si_status == 0, f"scadagw ended:\n{log}")
            time.sleep(0.01)

    def get(self, path: str) -> Any:
        return self._program.call(path)

    def publish(self, changes: Sequence[Change]) -> None:
        """To the memory tags t0, t1 and so on."""
        samples = [{"tag": f"t{c.point}", "value": c.value, "time": _iso(c.time)} for c in changes]
        reply = self._program.call("samples", {"samples": samples})
        expect(reply == {"accepted": len(samples), "on_disk": True}, f"the samples were not stored: {reply}")

    def overruns(self) -> int:
        drivers = self.get("drivers")["drivers"]
        return sum(scan["overruns"] for d in drivers if d["type"] == "s7" for scan in d["scans"])

    def expect_journal(self) -> None:
        """A gateway whose disk fails goes on from memory, and would be faster for it."""
        alarm = self.get("drivers")["journal"]["alarm"]
        expect(not alarm, f"the journal failed: {alarm}")

    def _log(self) -> str:
        return "\n".join(self._program.lines)

    def _expect_clean_log(self) -> None:
        expect("Traceback" not in self._log(), f"scadagw logged a traceback:\n{self._log()[-4000:]}")


def site_files(rig: Rig, tables: str, points: Iterable[str]) -> Path:
    return Path(write_site(rig.folder(), tables, "\n".join(points)))


def driver(name: str, kind: str, channel: str, port: int, keys: str = "") -> str:
    return f'[drivers.{name}]\ntype = "{kind}"\n{channel} = "{LOOPBACK}:{port}"\n{keys}\n'


def outstation(port: int, keys: str = "") -> str:
    return driver("scada", "dnp3-outstation", "listen", port, f"station = 10\n{keys}")


def _iso(milliseconds: int) -> str:
    return datetime.fromtimestamp(milliseconds / 1000, UTC).isoformat(timespec="milliseconds")
