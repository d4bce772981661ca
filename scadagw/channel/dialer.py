"""What connecting over TCP and over UDP have in common."""

from abc import abstractmethod

from twisted.internet.error import CannotListenError, ConnectError

from scadagw.channel.address import Peer, resolve
from scadagw.channel.events import ChannelError
from scadagw.channel.medium import Medium
from scadagw.channel.pingwatch import answers_ping


class Dialer(Medium):
    @abstractmethod
    async def connect(self, peer: Peer) -> None:
        """Connect to one of the IP addresses that the host has."""

    async def open(self) -> None:
        target = self.settings.connect[self.address_index]
        addresses = await resolve(self.reactor, target.host, self.settings.timeout)
        if local := self.settings.local_address:
            addresses = [ip for ip in addresses if (":" in ip) == (":" in local)]
        if not addresses:
            raise ChannelError("it has no address of the same kind as `local_address`")
        for ip in addresses:
            try:
                if self.settings.ping and not await answers_ping(self.channel, ip):
                    raise _Unreachable("it does not answer a ping")
                await self.connect(Peer(ip, target.port))
                return
            except (ConnectError, CannotListenError, _Unreachable):
                if ip == addresses[-1]:
                    raise


class _Unreachable(ChannelError):
    pass
