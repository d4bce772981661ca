"""What connecting over TCP and over UDP have in common."""

from abc import abstractmethod

from twisted.internet.error import CannotListenError, ConnectError

from scadagw.channel.address import Peer, resolve
from scadagw.channel.events import ChannelError
from scadagw.channel.medium import Medium
from scadagw.channel.ping import PingForbidden, ping


class Dialer(Medium):
    @abstractmethod
    async def connect(self, peer: Peer) -> None:
        """Connect to one of the IP addresses that the host has."""

    async def open(self) -> None:
        target = self.settings.connect[self.address_index]
        addresses = await resolve(self.reactor, target.host, self.settings.timeout)
        for ip in addresses:
            try:
                await self._ping(ip)
                await self.connect(Peer(ip, target.port))
                return
            except (ConnectError, CannotListenError, _Unreachable):
                if ip == addresses[-1]:
                    raise

    async def _ping(self, ip: str) -> None:
        settings = self.settings
        if not settings.ping or self.channel.ping_is_forbidden:
            return
        try:
            for _ in range(1 + settings.ping_retries):
                if await ping(self.reactor, ip, settings.ping_timeout, settings.local_address):
                    return
        except PingForbidden as forbidden:
            self.channel.ping_is_forbidden = True
            self.channel.events.warn(str(forbidden))
            return
        except OSError as error:
            raise _Unreachable(f"cannot ping it: {error.strerror}") from None
        raise _Unreachable("it does not answer a ping")


class _Unreachable(ChannelError):
    pass
