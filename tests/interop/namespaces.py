"""Machines of the test's own: network namespaces, which reach nothing but each other."""

import os
import shutil
import subprocess
from uuid import uuid4

from tests.support.sites import require


def ip(*arguments):
    return subprocess.run(["ip", *map(str, arguments)], check=True, capture_output=True, text=True).stdout


class Machine:
    def __init__(self, case):
        require(shutil.which("ip") and os.geteuid() == 0, "root and iproute2, for network namespaces")
        self.name = f"scadagw-{uuid4().hex[:8]}"
        self.enter = ["ip", "netns", "exec", self.name]
        ip("netns", "add", self.name)
        case.addCleanup(ip, "netns", "delete", self.name)
        self.ip("link", "set", "lo", "up")

    def ip(self, *arguments):
        return ip("-n", self.name, *arguments)


def switch(case, address, others):
    """A machine with a bridge at `address`, and one with an eth0 on that bridge for each of the others."""
    hub, machines = Machine(case), [Machine(case) for _ in others]
    hub.ip("link", "add", "bridge0", "up", "type", "bridge")
    hub.ip("address", "add", address, "dev", "bridge0")
    for number, (machine, own) in enumerate(zip(machines, others, strict=True)):
        hub.ip("link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", machine.name)
        hub.ip("link", "set", f"port{number}", "master", "bridge0", "up")
        machine.ip("address", "add", own, "dev", "eth0")
        machine.ip("link", "set", "eth0", "up")
    return hub, machines
