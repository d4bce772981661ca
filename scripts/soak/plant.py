"""The gateway, its peers and the links between them."""

import asyncio
import random
from collections import Counter, defaultdict
from collections.abc import Set
from pathlib import Path

from scripts.soak import framing, site
from scripts.soak.gateway import Gateway
from scripts.soak.judges.commands import Commands
from scripts.soak.judges.events import Events
from scripts.soak.judges.growth import Reading
from scripts.soak.peers import api, dnp3, easy, iec104, mqtt, partner, s7, webhook
from scripts.soak.peers.base import Peer
from scripts.soak.processes import Processes, new_port
from scripts.soak.proxy import Proxy, Wire

_WIRES = {
    "plc": Wire(framing.tpkt),
    "easy": Wire(),
    "rtu": Wire(has_crc=True),
    "bay": Wire(framing.iec104),
    "line": Wire(framing.iec104),
    "fleet": Wire(framing.mqtt),
    "scada": Wire(has_crc=True, gateway_listens=True),
    "dispatch": Wire(framing.iec104, gateway_listens=True),
    "cloud": Wire(framing.mqtt),
    "hook": Wire(),
}


class Plant:
    def __init__(self, folder: Path, seed: int, easy_stride: int) -> None:
        self.events = Events(site.new_streams(), site.CENTRES)
        self.commands = Commands(site.ORIGINS, site.DEVICES)
        self.readings: list[Reading] = []
        self.reloads: dict[str, Counter[str]] = defaultdict(Counter)
        self.gateway = Gateway("soak", folder, [Path(__file__).with_name("probe.py")])
        self.links = {name: self._link(name, seed) for name in site.DRIVERS}
        self._ports = {
            name: new_port() if _WIRES[name].gateway_listens else link.listener.port
            for name, link in self.links.items()
        }
        self._processes = Processes()
        self._edited: Set[str] = set()
        self._spared: Set[str] = set()

        judges = self.events, self.commands
        plc, broker = s7.Plc(*judges), mqtt.Broker(*judges, folder)
        self.partner = partner.Partner(*judges, folder, broker.port)
        self.links["plc"].tap = plc.overhear
        self._awaited: dict[str, Peer] = {
            "plc": plc,
            "easy": easy.Relay(*judges, easy_stride),
            "rtu": dnp3.Outstation(*judges),
            "bay": iec104.Station(*judges),
            "cloud": broker,
            "line": self.partner,
            "hook": webhook.Hook(*judges),
        }
        self._callers: dict[str, Peer] = {
            "scada": dnp3.Master(*judges, self.links["scada"].listener.port),
            "dispatch": iec104.Centre(*judges, self.links["dispatch"].listener.port),
            "api": api.ApiClient(*judges, self.gateway),
        }
        self.peers = self._awaited | self._callers

    def _link(self, name: str, seed: int) -> Proxy:
        def target() -> int:
            return self._ports[name] if _WIRES[name].gateway_listens else self.peer_on(name).port

        return Proxy(_WIRES[name], target, random.Random(f"{seed} bytes {name}"))

    def peer_on(self, link: str) -> Peer:
        return self.peers["cloud" if link == "fleet" else link]

    async def start(self) -> None:
        for link in self.links.values():
            await link.listener.start()
        for peer in self._awaited.values():
            await peer.start()
        self._write()
        await self.gateway.start(self._processes)
        for peer in self._callers.values():
            await peer.start()

    async def reload(self, tables: Set[str], columns: Set[str]) -> None:
        """After an edit of those drivers' tables and columns."""
        self._edited ^= tables
        self._spared ^= columns
        self._write()
        for name, outcome in (await self.gateway.reload()).items():
            self.reloads[name][outcome] += 1

    def _write(self) -> None:
        self.gateway.write(site.tables(self._ports, self._edited), site.points(self._spared))

    async def stop(self) -> None:
        await self.gateway.stop()
        await asyncio.gather(*(peer.stop() for peer in self.peers.values()))
        self.partner.report_commands()

    def kill(self) -> None:
        """Whatever still runs, in whatever state."""
        with Processes() as everything:
            for processes in (self._processes, *(peer.processes for peer in self.peers.values())):
                everything.push(processes)
            for link in self.links.values():
                everything.callback(link.listener.stop)
