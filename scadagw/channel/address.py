"""Network addresses, as users write them and as peers have them."""

import re
import socket
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from attrs import frozen
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IResolutionReceiver
from zope.interface import implementer

from scadagw.config import readers
from scadagw.config.mistakes import BadValue

IPAddress = IPv4Address | IPv6Address

_HOST_NAME = re.compile(r"(?![0-9.]+$)([A-Za-z0-9_-]{1,63}\.)*[A-Za-z0-9_-]{1,63}\.?")


def literal_ip(host: str) -> IPAddress | None:
    """The address that `host` spells, if it spells one. An IPv4-mapped address counts as IPv4."""
    try:
        address = ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


@frozen
class Peer:
    """One end of a connection. A serial port's has its device as `host`, and no port."""

    host: str
    port: int | None = None

    @property
    def ip(self) -> IPAddress | None:
        return literal_ip(self.host)

    def __str__(self) -> str:
        if self.port is None:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(written: str, lowest_port: int = 1) -> Peer:
    if literal_ip(written):
        return Peer(written)
    match = re.fullmatch(r"(?:\[(.+)\]|([^:]+))(?::([0-9]{1,9}))?", written)
    host = match and (match[1] or match[2])
    if not match or not host or not (literal_ip(host) or _HOST_NAME.fullmatch(host)):
        shown = re.sub(".*@", "...@", written)  # a URL's password
        raise BadValue(
            f"{shown!r} is not an address", 'write HOST:PORT, such as "192.0.2.5:102" or "[::1]:102"'
        )
    if match[3] and not lowest_port <= int(match[3]) <= 65535:
        raise BadValue(f"there is no port {match[3]}", "use one from 1 to 65535")
    return Peer(host, int(match[3]) if match[3] else None)


def _parse_listening(written: str) -> Peer:
    address = parse_address(written, lowest_port=0)
    if address.host == "localhost":
        return Peer("127.0.0.1", address.port)
    if address.ip is None:
        mend = 'write an address of this machine, or "0.0.0.0" for all of them'
        raise BadValue(f"cannot listen on the name {address.host!r}", mend)
    return address


def _parse_ip(written: str) -> str:
    if literal_ip(written) is None:
        raise BadValue(f"{written!r} is not an IP address", 'write one such as "192.0.2.1"')
    return written


remote_address = readers.parsed("HOST:PORT", parse_address)
listening_address = readers.parsed("IP:PORT", _parse_listening)
ip = readers.parsed("an IP address", _parse_ip)


@implementer(IResolutionReceiver)
class _Lookup:
    def __init__(self, host: str) -> None:
        self.done: Deferred[list[str]] = Deferred()
        self._host = host
        self._found: list[str] = []

    def resolutionBegan(self, resolutionInProgress: object) -> None:
        """Nothing to keep: a lookup cannot be withdrawn."""

    def addressResolved(self, address: Any) -> None:
        self._found.append(address.host)

    def resolutionComplete(self) -> None:
        if self.done.called:
            return
        if self._found:
            self.done.callback(list(dict.fromkeys(self._found)))
        else:
            self.done.errback(socket.gaierror(f"the name {self._host} is not known"))


async def resolve(reactor: Any, host: str, timeout: float) -> list[str]:
    """The host's IP addresses. A literal never waits behind other drivers' lookups."""
    if literal_ip(host):
        return [host]
    lookup = _Lookup(host)
    reactor.nameResolver.resolveHostName(lookup, host)
    return await lookup.done.addTimeout(timeout, reactor)
