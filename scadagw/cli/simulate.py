"""`scadagw simulate`: its flags. The reactor and the simulators are imported only when it runs."""

import argparse
import sys
from pathlib import Path
from typing import Any

from scadagw.config.mistakes import BadValue
from scadagw.runtime.throttle import printable


def add_parser(commands: "argparse._SubParsersAction[Any]") -> None:
    parser = commands.add_parser("simulate", help="stand in for a device, to rehearse a site on a desk")
    parser.add_argument("protocol", choices=["s7", "easy", "dnp3", "iec104"], help="the kind of device")

    site = parser.add_argument_group("with a site")
    site.add_argument("--site", type=Path, metavar="FILE", help="offer the points of this site's driver")
    site.add_argument("--driver", metavar="NAME", help="which driver, if the site has several of the kind")

    sample = parser.add_argument_group("without a site, as the keys of a driver")
    sample.add_argument("--network", help="for s7: iso-tcp (the default), cp243, ppi, mpi or ibhlink")
    sample.add_argument("--dialect", help="for iec104: standard (the default) or sinaut")
    sample.add_argument("--station", metavar="N", help="the device's address")

    where = parser.add_argument_group("where it answers (by default, on loopback)")
    media = where.add_mutually_exclusive_group()
    media.add_argument("--listen", metavar="IP:PORT", help="an address on loopback")
    media.add_argument("--serial", metavar="DEVICE", help="a serial port")
    media.add_argument("--pty", action="store_true", help="a new pseudo-terminal, whose path is printed")
    where.add_argument("--baud", help="for --serial; by default the driver's")
    where.add_argument("--parity", help="for --serial; by default the driver's")
    parser.set_defaults(command=_simulate)


def _simulate(options: argparse.Namespace) -> int:
    from twisted.internet import reactor

    from scadagw.cli.simulation import run_simulator

    try:
        run_simulator(options, reactor)
    except BadValue as bad:
        print(printable(f"scadagw simulate: {bad}"), file=sys.stderr)
        return 1
    return 0
