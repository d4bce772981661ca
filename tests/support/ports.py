"""Ports on loopback."""

import random
import socket


def free_port():
    """One below the range that the system hands out, so that no outgoing connection takes it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(21000, 32000)
        try:
            with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
        except OSError:
            continue
        return port


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True
