"""A stand-in PLC on 127.0.0.1, served by the C snap7 library.

Needs python-snap7==2.0.2 (3.x no longer ships the C library).

    snap7_plc.py PORT DB_SIZE [--dbs N] [--pdu BYTES]

Prints "ready PORT" once it listens, then answers each stdin line with one line:

    set DB OFFSET HEX   -> ok
    get DB OFFSET LEN   -> the bytes in hex
    quit, or EOF        -> stops

DB is a block number or one of M, I, Q, C, T. OFFSET always counts bytes.
A command it cannot carry out is answered with "error ...".
"""

import argparse
import ctypes
import sys
from importlib.metadata import version

import snap7
from snap7.type import Parameter, SrvArea

OTHER_AREAS = {"M": SrvArea.MK, "I": SrvArea.PE, "Q": SrvArea.PA, "C": SrvArea.CT, "T": SrvArea.TM}
OTHER_SIZE = 1024


def obey(server, memory, words):
    if len(words) != 4 or words[0] not in ("set", "get"):
        raise ValueError("expected: set DB OFFSET HEX | get DB OFFSET LEN")
    verb, name, start = words[0], words[1].upper(), int(words[2])
    if name not in memory:
        raise ValueError(f"no area {name}")
    area, index, cells = memory[name]
    payload = bytes.fromhex(words[3]) if verb == "set" else None
    end = start + (int(words[3]) if payload is None else len(payload))
    if not 0 <= start <= end <= len(cells):
        raise ValueError("out of range")
    server.lock_area(area, index)
    try:
        if payload is None:
            return bytes(cells[start:end]).hex()
        cells[start:end] = payload
        return "ok"
    finally:
        server.unlock_area(area, index)


def main():
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("port", type=int)
    cli.add_argument("db_size", type=int)
    cli.add_argument("--dbs", type=int, default=1, help="serve DB1..DBn")
    cli.add_argument("--pdu", type=int, help="grant this PDU size whatever the client proposes")
    args = cli.parse_args()
    if not version("python-snap7").startswith("2."):
        sys.exit("this needs python-snap7==2.0.2")
    if not 0 < args.db_size < 65536:
        sys.exit("DB_SIZE must be 1..65535")

    server = snap7.server.Server(log=False)
    memory = {str(n): (SrvArea.DB, n, (ctypes.c_uint8 * args.db_size)()) for n in range(1, args.dbs + 1)}
    memory.update({k: (a, 0, (ctypes.c_uint8 * OTHER_SIZE)()) for k, a in OTHER_AREAS.items()})
    for area, index, cells in memory.values():
        server.register_area(area, index, cells)
    if args.pdu:
        server.set_param(Parameter.PDURequest, args.pdu)
    server.start_to("127.0.0.1", args.port)  # start() would listen on every interface
    print("ready", args.port, flush=True)
    try:
        for line in sys.stdin:
            words = line.split()
            if words == ["quit"]:
                break
            try:
                print(obey(server, memory, words), flush=True)
            except ValueError as problem:
                print("error", problem, flush=True)
    finally:
        server.stop()
        server.destroy()


if __name__ == "__main__":
    main()
