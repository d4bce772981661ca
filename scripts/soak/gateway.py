"""The real program, from this checkout."""

import asyncio
import http.client
import os
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from scadagw.runtime.clock import iso_time
from scripts.bench.checks import PATIENCE, expect
from scripts.bench.rig import LOOPBACK
from scripts.soak.judges.commands import Told
from scripts.soak.judges.events import EPOCH
from scripts.soak.judges.growth import Reading
from scripts.soak.processes import Processes, new_port
from tests.interop import support
from tests.support.sites import ROOT, write_site


class Gateway:
    """`log` is what it has printed, through all its restarts, once it has been stopped."""

    def __init__(self, name: str, folder: Path, plugins: Iterable[Path] = ()) -> None:
        self.name = name
        self.folder = folder / name
        self.log: list[str] = []
        self.folder.mkdir()
        self._port = new_port()
        self._head = f'name = "{name}"\nplugins = {list(map(str, plugins))}\n'
        self._head += f'[web]\nlisten = "{LOOPBACK}:{self._port}"\ntoken = "{support.TOKEN}"\n'
        self._program: Any = None

    def write(self, tables: str, points: str) -> None:
        write_site(self.folder, self._head + tables, points)

    async def start(self, processes: Processes) -> None:
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        command = [*support.SCADAGW, "run", self.folder / "site.toml"]
        program = self._program = support.Gateway(processes, command, self._port, env={"PYTHONPATH": path})
        processes.callback(lambda: self.log.extend(program.lines))
        await asyncio.to_thread(program.until, "is running")

    async def stop(self) -> None:
        self._program.process.terminate()
        status = await asyncio.to_thread(self._program.wait)
        expect(status == 0, f"{self.name} ended with the status {status}")

    async def call(self, path: str, body: object = None) -> Any:
        return await asyncio.to_thread(self._program.call, path, body)

    async def raise_events(self, numbers: dict[str, range]) -> None:
        samples = [
            {"tag": tag, "value": n, "time": iso_time(EPOCH + n)} for tag in numbers for n in numbers[tag]
        ]
        reply = await self.call("samples", {"samples": samples})
        if "send them again" in reply.get("error", ""):  # a reload came between reading and publishing them
            reply = await self.call("samples", {"samples": samples})
        expect(reply.get("on_disk"), f"{self.name} did not store its samples: {reply}")

    async def command(self, tag: str, value: int) -> Told:
        return Told.of((await self.call(f"tags/{tag}/command", {"value": value}))["status"])

    async def reload(self) -> dict[str, str]:
        """What became of each driver."""
        reply = await self.call("reload", {"why": "a body makes it a POST"})
        expect("drivers" in reply, f"a reload was refused: {reply}")
        return dict(reply["drivers"])

    async def gauges(self) -> Reading | None:
        """None until the probe has counted."""
        failures = await self.call("tags/scadagw.Plugins.Failures")
        expect(not failures["value"], "the probe failed, so its counts would only seem flat")
        families = text_string_to_metric_families(await asyncio.to_thread(self._metrics))
        figures = {sample.name: sample.value for family in families for sample in family.samples}
        counts = {name: (await self.call(f"tags/probe.{name}"))["value"] for name in ("timers", "objects")}
        if None in counts.values():
            return None
        memory = figures["process_resident_memory_bytes"] / 1000
        return {"memory, kB": memory, "descriptors": figures["process_open_fds"], **counts}

    def _metrics(self) -> str:
        with closing(http.client.HTTPConnection(LOOPBACK, self._port, timeout=PATIENCE)) as connection:
            connection.request("GET", "/metrics")
            return connection.getresponse().read().decode()
