"""An S7 client on pys7: `pys7_client.py PORT FILE`, which scans the addresses in FILE without a pause.

Any line on stdin is answered with the values of the last whole scan.
"""

import json
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from pyS7 import S7Client
from pyS7.address_parser import map_address_to_tag


def main(port: int, addresses: Path) -> None:
    tags = [map_address_to_tag(address) for address in addresses.read_text().split()]
    latest: Sequence[object] = []

    def scan() -> None:
        nonlocal latest
        client = S7Client("127.0.0.1", rack=0, slot=2, port=port, timeout=600, enable_metrics=False)
        client.connect()
        while True:
            latest = client.read(tags)

    threading.Thread(target=scan, daemon=True).start()
    print("ready")
    for _ in sys.stdin:
        print(json.dumps({"ev": "done", "values": latest}))


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]))
