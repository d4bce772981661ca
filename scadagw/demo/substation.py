"""A PLC program for one feeder: a load that moves, a breaker, and overcurrent protection."""

import math
import re
import struct
from importlib.resources import files
from pathlib import Path

from twisted.internet.interfaces import IReactorTime

from scadagw.channel.address import Peer
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.runtime.clock import Timer
from scadagw.tags.tag import DoubleBit

CYCLE = 0.5
TRAVEL_TIME = 0.3

# DB1, as points.csv addresses it.
_CURRENT, _STATUS, _COMMANDS, _LIMIT, _VOLTAGE, _ENERGY = 0, 4, 5, 6, 8, 12
_TRIP, _CLOSE, _RESET = 1, 2, 4


class Substation:
    def __init__(self, clock: IReactorTime, *, is_s7_200: bool = False) -> None:
        self.plc = SimulatedPlc({1: 16}, is_s7_200=is_s7_200)
        self.plc.on_write = lambda item, value: self._obey()
        self._db = self.plc.db(1)
        self._clock = clock
        self._position = self._destination = DoubleBit.ON
        self._overcurrent = False
        self._energy = 0.0
        self._cycle = Timer(clock, self.start)
        self._travel = Timer(clock, self._arrive)
        struct.pack_into(">h", self._db, _LIMIT, 400)
        self._measure()

    def start(self) -> None:
        self._cycle.start(CYCLE)
        self._measure()

    def stop(self) -> None:
        self._cycle.cancel()
        self._travel.cancel()

    def _measure(self) -> None:
        now = self._clock.seconds()
        current = (
            180 + 40 * math.sin(now / 7) + 6 * math.sin(now * 1.3) if self._position is DoubleBit.ON else 0
        )
        kilovolts = 20.4 - current / 500
        self._energy += math.sqrt(3) * kilovolts * current * CYCLE / 3600
        struct.pack_into(">f", self._db, _CURRENT, current)
        struct.pack_into(">H", self._db, _VOLTAGE, round(kilovolts * 100))
        struct.pack_into(">I", self._db, _ENERGY, int(self._energy) % 2**32)
        if current and current > struct.unpack_from(">h", self._db, _LIMIT)[0]:
            self._overcurrent = True
            self._move(DoubleBit.OFF)
        self._show()

    def _obey(self) -> None:
        commands = self._db[_COMMANDS]
        if commands & _RESET:
            self._overcurrent = False
        if commands & _TRIP:
            self._move(DoubleBit.OFF)
        elif commands & _CLOSE and not self._overcurrent:
            self._move(DoubleBit.ON)
        self._show()

    def _move(self, destination: DoubleBit) -> None:
        if destination is not self._destination:
            self._position, self._destination = DoubleBit.MOVING, destination
            self._travel.start(TRAVEL_TIME)

    def _arrive(self) -> None:
        self._position = self._destination
        self._show()

    def _show(self) -> None:
        self._db[_STATUS] = (self._position is DoubleBit.ON) | self._overcurrent << 1 | self._position << 2


def write_site(folder: Path, *, plc: Peer, dnp3: Peer, iec104: Peer, web: Peer) -> Path:
    """Copy the demo's files to `folder`, with these addresses, and return the site file."""
    shipped = files("scadagw.demo")
    (folder / "points.csv").write_bytes(shipped.joinpath("points.csv").read_bytes())
    addresses = {102: plc, 20000: dnp3, 2404: iec104, 8080: web}
    site = re.sub(
        r'"127\.0\.0\.1:(\d+)"',
        lambda usual: f'"{addresses[int(usual[1])]}"',
        shipped.joinpath("site.toml").read_text(),
    )
    path = folder / "site.toml"
    path.write_text(site)
    return path
