"""Devices whose memory is polled: a protocol of their own answers on a port or a serial line."""

from abc import abstractmethod
from typing import Any

from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.error import CannotListenError
from twisted.internet.protocol import Factory, Protocol
from twisted.protocols.policies import WrappingFactory

from scadagw.channel.address import Peer
from scadagw.channel.events import ChannelError
from scadagw.channel.serialport import open_port
from scadagw.channel.settings import ChannelSettings
from scadagw.drivers.context import DriverConfig
from scadagw.drivers.polled import by_station
from scadagw.simulation.device import A, CannotOpen, Desk, Device, S


class PolledDevice(Device[S, A]):
    def __init__(self, config: DriverConfig[S, A], desk: Desk) -> None:
        super().__init__(config, desk)
        self._stations = by_station(config)
        self._station_of = {each: station for station, column in self._stations.items() for each in column}
        self._factory: Any = WrappingFactory(Factory.forProtocol(self.new_protocol))  # it tracks connections
        self._port: Any = None

    @abstractmethod
    def new_protocol(self) -> Protocol: ...

    def open(self, line: ChannelSettings) -> Peer:
        if line.serial:
            try:
                open_port(self._factory.buildProtocol(None), line, self._desk.reactor)
            except ChannelError as error:
                raise CannotOpen(line, str(error)) from None
            return Peer(line.serial)
        (address,) = line.listen
        try:
            self._port = self._desk.reactor.listenTCP(address.port, self._factory, interface=address.host)
        except CannotListenError as error:
            raise CannotOpen(line, f"cannot listen on {address}: {error.socketError.strerror}") from None
        return Peer(address.host, self._port.getHost().port)

    def close(self) -> Deferred[None]:
        for connection in list(self._factory.protocols):
            connection.transport.abortConnection()
        port, self._port = self._port, None
        return maybeDeferred(lambda: port and port.stopListening()).addCallback(lambda _: None)
