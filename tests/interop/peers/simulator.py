"""Our simulated devices, stations 2 and 3: `simulator.py NETWORK PORT_OR_DEVICE`."""

import sys

from twisted.internet import reactor
from twisted.internet.protocol import Factory
from twisted.internet.serialport import SerialPort

from scadagw.drivers.easy.simulator import SimulatedLine, SimulatedRelay
from scadagw.drivers.s7.simulated_buses import IbhConverter, MpiAdapter, PpiBus
from scadagw.drivers.s7.simulator import SimulatedPlc


def main(network, where):
    plcs = {station: SimulatedPlc({1: 16}, is_s7_200=network in ("ppi", "cp243")) for station in (2, 3)}
    build = {
        "easy": lambda: SimulatedLine({2: SimulatedRelay(), 3: SimulatedRelay()}),
        "ppi": lambda: PpiBus(plcs),
        "mpi": lambda: MpiAdapter(plcs, reactor),
        "short": lambda: MpiAdapter(plcs, reactor, is_short=True),
        "ibhlink": lambda: IbhConverter(plcs),
    }.get(network, lambda: plcs[2].buildProtocol(None))
    if where.isdigit():
        reactor.listenTCP(int(where), Factory.forProtocol(build), interface="127.0.0.1")
    else:
        SerialPort(build(), where, reactor)
    print("ready")
    reactor.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
