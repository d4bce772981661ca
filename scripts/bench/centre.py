"""A control centre that must hear, over DNP3, of every change in a PLC."""

import os
import time
from collections import deque
from collections.abc import Iterable

from scripts.bench.checks import Failed, expect_same, patiently
from scripts.bench.meter import Meter
from scripts.bench.plc import Plc
from scripts.bench.wire import dnp3


class Centre:
    """`slowest` is the longest that a change has taken from the PLC's memory to here, in seconds."""

    def __init__(self, plc: Plc, master: dnp3.Master) -> None:
        self.slowest = 0.0
        self.meter = Meter(os.getpid())  # shows whether the harness is what holds the gateway up
        self._plc = plc
        self._master = master
        self._addresses = [(tag.kind.dnp3, tag.dnp3_index) for tag in plc.tags]
        self._due: dict[tuple[str, int], deque[tuple[float, float]]] = {}

    def take_first_values(self) -> None:
        self._master.enable_unsolicited()
        self._await(range(len(self._plc.tags)))
        self._catch_up()
        self.slowest = 0.0

    def watch(self, meter: Meter, seconds: int) -> None:
        """Change a tenth of the tags each second. A tag holds for ten scans, so none may be missed."""
        self._run(1)  # so that the window opens with as much under way as it closes with
        with meter.window("steady"), self.meter.window("steady"):
            self._run(seconds)
        self._catch_up()

    def check_statics(self) -> None:
        statics = dnp3.decode(self._master.read(dnp3.INTEGRITY)).statics
        wanted = [dnp3.Point(*at, value) for at, value in zip(self._addresses, self._plc.values, strict=True)]
        expect_same("the closing integrity poll", sorted(statics), sorted(wanted))

    def _run(self, seconds: int) -> None:
        began = time.monotonic()
        for second in range(1, seconds + 1):
            self._await(self._plc.change(len(self._plc.tags) // 10))
            while (left := began + second - time.monotonic()) > 0:
                self._take(left)

    def _await(self, changed: Iterable[int]) -> None:
        now = time.monotonic()
        for n in changed:
            self._due.setdefault(self._addresses[n], deque()).append((self._plc.values[n], now))

    def _catch_up(self) -> None:
        for _ in patiently("every change to reach the control centre"):
            if not self._due:
                return
            self._take(1)

    def _take(self, within: float) -> None:
        events = self._master.unsolicited(within)
        now = time.monotonic()
        for event in events:
            address = event.kind, event.number
            if address not in self._due:
                raise Failed(f"{event} came with no change in the PLC")
            value, since = self._due[address].popleft()
            if (event.value, event.flags) != (value, dnp3.ONLINE):
                raise Failed(f"{event} came in place of a good {value}")
            if not self._due[address]:
                del self._due[address]
            self.slowest = max(self.slowest, now - since)
