#!/usr/bin/env python3
"""Measures the real program with a large backlog: its memory, and how soon it serves after a kill.

Run it with the project's Python, on Linux: .venv/bin/python scripts/backlog.py [EVENTS [BATCH]]
"""

import http.client
import json
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scadagw.drivers.dnp3.wire.frames import Frame, FrameParser

SITE = """
[site]
points = ["points.csv"]
[web]
listen = "127.0.0.1:0"
token = "measure"
[drivers.scada]
type = "dnp3-outstation"
listen = "127.0.0.1:0"
station = 10
unsolicited = false
max_events = 100000000
"""
TAGS = 100
READ_ONE_EVENT = Frame(0xC4, 10, 1, bytes.fromhex("c0 c0 01 3c 03 07 01")).encode()


def start(folder: Path) -> tuple[subprocess.Popen[str], int, int]:
    command = [sys.executable, "-m", "scadagw", "run", str(folder / "site.toml")]
    gateway = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    ports = [int(gateway.stdout.readline().rpartition(":")[2]) for _ in range(2)]
    return gateway, *ports


def peak_megabytes(gateway: subprocess.Popen[str]) -> int:
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{gateway.pid}/status").read_text())[1]) * 1024 // 10**6
    )


def fill(api_port: int, events: int, batch: int) -> None:
    api = http.client.HTTPConnection("127.0.0.1", api_port)
    for first in range(0, events, batch):
        samples = [{"tag": f"t{n % TAGS}", "value": n} for n in range(first, first + batch)]
        api.request(
            "POST", "/api/v1/samples", json.dumps({"samples": samples}), {"Authorization": "Bearer measure"}
        )
        if not json.load(api.getresponse())["on_disk"]:
            sys.exit("the journal is failing")


def oldest_value(dnp3_port: int) -> int:
    with socket.create_connection(("127.0.0.1", dnp3_port)) as master:
        master.sendall(READ_ONE_EVENT)
        (response,) = FrameParser().feed(master.recv(1000))
    return int.from_bytes(response.data[-10:-6], "little")


def main(events: int = 5_000_000, batch: int = 100_000) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.toml").write_text(SITE)
        (folder / "points.csv").write_text(
            "tag,type,scada\n" + "".join(f"t{n},int,AI {n}\n" for n in range(TAGS))
        )
        gateway, _, api_port = start(folder)
        try:
            began = time.monotonic()
            fill(api_port, events, batch)
            print(f"took them in {time.monotonic() - began:.0f} s; peak {peak_megabytes(gateway)} MB")
            gateway.kill()
            gateway.wait()
            began = time.monotonic()
            gateway, dnp3_port, _ = start(folder)
            value = oldest_value(dnp3_port)
            print(f"served {value} after {time.monotonic() - began:.2f} s; peak {peak_megabytes(gateway)} MB")
            print(f"on disk: {sum(path.stat().st_size for path in (folder / 'state').iterdir()) // 10**6} MB")
        finally:
            gateway.kill()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
