"""Writes a trace as a capture file, with made-up IP and TCP headers round the true bytes."""

import struct
from ipaddress import IPv4Address
from typing import BinaryIO

from attrs import define

from scadagw.channel.address import parse_address
from scadagw.config.mistakes import BadValue

GATEWAY, OTHER = IPv4Address("192.0.2.1"), IPv4Address("192.0.2.2")
FIRST_CLIENT_PORT = 49152

_RAW_IP, _TCP, _PUSH_AND_ACK = 101, 6, 0x18


@define
class _End:
    address: bytes
    port: int
    sequence: int = 1


class Capture:
    """Each peer is a TCP stream on the protocol's usual `port`, whatever really carried it."""

    def __init__(self, file: BinaryIO, port: int, *, is_server: bool) -> None:
        self._file = file
        self._port = port
        self._is_server = is_server
        self._streams: dict[str, tuple[_End, _End]] = {}
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, _RAW_IP))
        file.flush()

    def write(self, time: int, peer: str, is_sent: bool, data: bytes) -> None:
        if peer not in self._streams:
            ports = self._port, FIRST_CLIENT_PORT + len(self._streams) % 2**14
            ours, theirs = ports if self._is_server else ports[::-1]
            self._streams[peer] = _End(GATEWAY.packed, ours), _End(_address_of(peer).packed, theirs)
        source, target = self._streams[peer] if is_sent else self._streams[peer][::-1]
        addresses = source.address + target.address
        tcp = struct.pack(
            ">HHIIBBH4x",
            source.port,
            target.port,
            source.sequence,
            target.sequence,
            5 << 4,
            _PUSH_AND_ACK,
            65535,
        )
        tcp = _checked(tcp + data, 16, addresses + struct.pack(">HH", _TCP, len(tcp + data)))
        packet = _checked(struct.pack(">BxH4xBB2x", 0x45, 20 + len(tcp), 64, _TCP) + addresses, 10) + tcp
        source.sequence = (source.sequence + len(data)) % 2**32
        self._file.write(
            struct.pack("<IIII", time // 1000, time % 1000 * 1000, len(packet), len(packet)) + packet
        )
        self._file.flush()


def _address_of(peer: str) -> IPv4Address:
    try:
        ip = parse_address(peer).ip
    except BadValue:
        return OTHER
    return ip if isinstance(ip, IPv4Address) and ip != GATEWAY else OTHER


def _checked(octets: bytes, at: int, also: bytes = b"") -> bytes:
    """The octets with the Internet checksum put in. A sum in one's complement is one modulo 65535."""
    checksum = -int.from_bytes(also + octets + bytes(len(octets) % 2)) % 0xFFFF
    return octets[:at] + checksum.to_bytes(2) + octets[at + 2 :]
