"""What the whole line shares, whichever partner is speaking: its stations, its role and its log."""

from typing import Any

from twisted.logger import Logger

from scadagw.drivers.context import DriverContext
from scadagw.drivers.iec104.address import Iec104Address
from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.tags.binding import Binding

MAX_REMEMBERED = 10_000


class Line:
    def __init__(self, context: DriverContext[Iec104Settings, Iec104Address]) -> None:
        self.context = context
        self.settings = context.settings
        self.codec = context.settings.codec
        self.stations = context.settings.of_stations(binding.station for binding in context.bindings)
        self.stopped_stations: set[int] = set()
        self.is_standby = context.is_standby
        self._reported: set[str] = set()
        self._log = Logger(namespace=context.name)

    def station_of(self, binding: Binding[Any]) -> int:
        return self.settings.station if binding.station is None else binding.station

    def is_running(self, station: int) -> bool:
        return station in self.stations and station not in self.stopped_stations

    def report_once(self, message: str) -> None:
        if message not in self._reported and len(self._reported) < MAX_REMEMBERED:
            self._reported.add(message)
            self.context.channel.events.warn(message)

    def debug(self, topic: str, message: str, **fields: object) -> None:
        if topic in self.settings.debug:
            self._log.info(message, **fields)
