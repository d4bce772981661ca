"""Pings a connected peer, to notice a dead network sooner than the protocol would."""

from contextlib import suppress
from typing import TYPE_CHECKING

from twisted.internet.defer import CancelledError
from twisted.internet.task import deferLater

from scadagw.channel.connection import Connection
from scadagw.channel.ping import PingForbidden, ping

if TYPE_CHECKING:
    from scadagw.channel.channel import Channel


async def answers_ping(channel: "Channel", ip: str) -> bool:
    """True too where the system forbids pinging, which is reported once."""
    settings = channel.settings
    try:
        for _ in range(1 + settings.ping_retries):
            with suppress(OSError):
                if channel.ping_is_forbidden or await ping(
                    channel.reactor, ip, settings.ping_timeout, settings.local_address
                ):
                    return True
    except PingForbidden as forbidden:
        channel.ping_is_forbidden = True
        channel.events.warn(str(forbidden))
    return channel.ping_is_forbidden


async def watch_by_ping(channel: "Channel", connection: Connection, period: float) -> None:
    """Runs until it is cancelled, or has dropped the connection."""
    with suppress(CancelledError):
        while True:
            await deferLater(channel.reactor, period)
            if not await answers_ping(channel, str(connection.peer.ip)):
                connection.drop("it does not answer a ping")
                return
