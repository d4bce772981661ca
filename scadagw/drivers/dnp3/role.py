"""What the two DNP3 driver types have in common."""

from typing import Any

from scadagw.channel.trace import Decoder
from scadagw.drivers.context import DriverType
from scadagw.drivers.dnp3.trace import new_decoder


class Dnp3Role(DriverType):
    def default_port(self, settings: object) -> int:
        return 20000

    def new_decoder(self, settings: Any) -> Decoder:
        return new_decoder(settings)
