"""A serial port as a medium."""

from typing import TYPE_CHECKING

from twisted.internet.defer import Deferred

from scadagw.channel.address import Peer
from scadagw.channel.gate import Gate
from scadagw.channel.medium import Medium
from scadagw.channel.serialline import SerialLine

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel


class DirectSerial(Medium):
    keeps_port_after_connection = False

    def __init__(self, channel: "Channel", address_index: int) -> None:
        super().__init__(channel, address_index)
        self.peer = Peer(str(self.settings.serial))
        self.gate = Gate(outlives_listener=self.keeps_port_after_connection)
        self.line = SerialLine(self.gate, self.settings, self.reactor, channel.events)

    async def open(self) -> None:
        self.channel.open_port(self.line, self.settings, self.reactor)
        self.gate.attach(self.channel.new_connection(self.gate, self.peer))

    def close(self) -> Deferred[None]:
        return self.gate.close()
