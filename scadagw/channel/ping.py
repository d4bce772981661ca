"""ICMP echo, to learn quickly whether an address is worth connecting to."""

import os
import socket
import struct
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.defer import TimeoutError as TimedOut
from twisted.internet.interfaces import IReadDescriptor
from twisted.python.failure import Failure
from zope.interface import implementer

_ECHO_TYPES = {socket.AF_INET: (8, 0), socket.AF_INET6: (128, 129)}


class PingForbidden(Exception):
    def __init__(self) -> None:
        super().__init__(
            "this system does not let the gateway ping, so it connects without. Allow the service's group "
            "in the sysctl net.ipv4.ping_group_range, grant it CAP_NET_RAW, or remove `ping`"
        )


def echo_request(kind: int, token: bytes) -> bytes:
    body = b"\0\1\0\1" + token
    total = (kind << 8) + sum(struct.unpack(f">{len(body) // 2}H", body))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return struct.pack(">BBH", kind, 0, ~total & 0xFFFF) + body


def open_icmp_socket(family: socket.AddressFamily) -> socket.socket:
    protocol = socket.IPPROTO_ICMP if family == socket.AF_INET else socket.IPPROTO_ICMPV6
    for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
        try:
            return socket.socket(family, kind, protocol)
        except OSError:
            continue
    raise PingForbidden


@implementer(IReadDescriptor)
class _EchoReader:
    def __init__(self, icmp: socket.socket, reply_type: int, token: bytes) -> None:
        self.answered: Deferred[None] = Deferred()
        self._socket = icmp
        self._reply_type = reply_type
        self._token = token

    def fileno(self) -> int:
        return self._socket.fileno()

    def logPrefix(self) -> str:
        return "ping"

    def doRead(self) -> None:
        try:
            packet = self._socket.recv(2048)
        except OSError:
            return
        # Counted from the end, since some systems deliver the IP header too.
        reply = packet[-8 - len(self._token) :]
        if reply.endswith(self._token) and reply[0] == self._reply_type and not self.answered.called:
            self.answered.callback(None)

    def connectionLost(self, reason: Failure) -> None:
        """The reactor is stopping; `ping` closes the socket."""


async def ping(reactor: Any, ip: str, timeout: float, source: str | None = None) -> bool:
    """Whether `ip` answers one echo request in time. Raises PingForbidden."""
    family = socket.AF_INET6 if ":" in ip else socket.AF_INET
    request_type, reply_type = _ECHO_TYPES[family]
    token = os.urandom(16)
    with open_icmp_socket(family) as icmp:
        icmp.setblocking(False)
        if source:
            icmp.bind((source, 0))
        icmp.sendto(echo_request(request_type, token), (ip, 0))
        reader = _EchoReader(icmp, reply_type, token)
        reactor.addReader(reader)
        try:
            await reader.answered.addTimeout(timeout, reactor)
        except TimedOut:
            return False
        finally:
            reactor.removeReader(reader)
    return True
