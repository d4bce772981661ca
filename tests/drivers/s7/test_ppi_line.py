"""PPI on a line where bytes take time, and can collide."""

from types import SimpleNamespace

from twisted.internet.protocol import Factory, Protocol

from scadagw import Flag
from scadagw.drivers.s7.simulated_buses import PpiBus
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.drivers.s7.wire.fdl import Token
from tests.channel.test_serial import Port
from tests.drivers.s7.support import S7Case, points, site

BYTE, GOOD = 11 / 9600, Flag(0)
TCP = 'connect = "127.0.0.1:1"'


class Line:
    """Half duplex at 9600 baud. Bytes that overlap arrive as 00."""

    def __init__(self, clock):
        self.clock, self.ears, self.free, self.flying = clock, {}, {}, []
        self.collisions, self.frames = 0, []

    def attach(self, name, hear, delay=0.0):
        self.ears[name] = hear

        def write(data):
            start = max(self.clock.seconds() + delay, self.free.get(name, 0))
            self.free[name] = end = start + len(data) * BYTE
            self.flying = [*self.flying[-20:], (name, start, end)]
            self.frames.append((round(start, 4), name, len(data), data[:7].hex(" ")))
            for n, octet in enumerate(data, 1):
                self.clock.callLater(start + n * BYTE - self.clock.seconds(), self._arrive, name, octet)

        return write

    def _arrive(self, name, octet):
        now = self.clock.seconds()
        if any(who != name and a < now - 1e-6 and b > now - BYTE + 1e-6 for who, a, b in self.flying):
            self.collisions, octet = self.collisions + 1, 0
        for who, hear in list(self.ears.items()):
            if who != name:
                hear(bytes([octet]))


class LineCase(S7Case):
    def lay(self):
        self.line = Line(self.network)
        self.plcs = {n: SimulatedPlc(dict.fromkeys(range(1, 30), 300)) for n in (2, 3)}
        bus, last = PpiBus(self.plcs, 0), [0]

        def hear(data):  # as a real station, start afresh after a silence
            if self.network.seconds() - last[0] > 2.5 * BYTE:
                bus._parser.reset()
            last[0] = self.network.seconds()
            bus.dataReceived(data)

        bus.transport = SimpleNamespace(write=self.line.attach("plc", hear, 0.002))

    def serial(self, drivers, csv):
        self.lay()
        self.ports = {}

        def prepare(gateway):
            for name in drivers:
                port = self.ports[name] = Port(self.network)
                port.write = self.line.attach(name, port.receive)
                gateway.drivers[name].channel.open_port = port.open

        toml = "".join(
            f'[drivers.{name}]\ntype="s7"\nnetwork="ppi"\nserial="{name}"\n{more}\n'
            for name, more in drivers.items()
        )
        self.start(toml, csv, prepare)

    def two(self, second=3, more=""):
        both = f"multi_master=true\n{more}\n"
        self.serial(
            {"one": both + "local_station=0", "two": both + "local_station=1"},
            f"tag,type,one,two\na,int,2:MB0,\nb,int,,{second}:MB0",
        )

    def report(self):
        return self.line.collisions, self.logged("station "), self.state("a")[1], self.state("b")[1]


class TimedTests(LineCase):
    def test_one_master(self):
        self.serial({"one": ""}, "tag,type,one\na,int,2:MB0\nb,int,3:MB0")
        self.run_for(10)
        self.assertEqual(self.report(), (0, [], GOOD, GOOD))

    def test_two_masters_do_not_collide(self):
        self.two()
        self.run_for(30)
        self.assertEqual(self.report(), (0, [], GOOD, GOOD))

    def test_two_masters_share_a_simulated_plc(self):
        self.two(2, 'slot_time="400ms"\nhighest_station=15\ntimeout="20s"\nscan="100ms"')
        self.run_for(90)
        self.assertEqual(self.report(), (0, [], GOOD, GOOD))

    def test_waiting_for_a_dead_station_does_not_make_a_second_token(self):
        self.two(9)
        self.run_for(5)
        self.line.frames.clear()
        self.run_for(20)
        self.assertEqual([f for f in self.line.frames if f[3] == "dc 00 00"][:3], [])

    def test_a_babbling_line_leaves_no_value_good(self):
        self.serial({"one": ""}, "tag,type,one\na,int,2:MB0\nb,int,3:MB0")
        self.run_for(2.5)
        self.plcs.clear()
        for _ in range(150):
            self.ports["one"].receive(b"\0")
            self.run_for(0.1)
        self.assertEqual([self.state(n)[1] for n in "ab"], [Flag.COMM_LOST] * 2)

    def test_a_master_without_the_token_leaves_no_value_good(self):
        self.serial({"one": "multi_master=true\nlocal_station=20"}, "tag,type,one\na,int,2:MB0")
        self.run_for(6.5)
        self.assertEqual(self.state("a")[1], GOOD)
        for _ in range(200):  # a master whose highest address is 15
            self.ports["one"].receive(Token(1, 1).encode())
            self.run_for(0.05)
        self.assertEqual((self.state("a")[1], self.value("one.IO.Station.2.Online")), (Flag.COMM_LOST, False))

    def device_server(self, count, more=""):
        self.lay()

        def server():
            protocol = Protocol()
            protocol.dataReceived = self.line.attach("server", lambda data: protocol.transport.write(data))
            return protocol

        self.network.listeners[1] = Factory.forProtocol(server)
        rows = [f"t{n},int,DB{n}.DBB0" for n in range(1, count + 1)]
        self.start(site(f'network="ppi"\nfamily="s7-300"\n{more}', TCP), points(rows))
        self.run_for(20.9)
        self.assertEqual((self.line.collisions, self.state("t1")[1]), (0, GOOD))

    def test_a_full_request_through_a_device_server(self):
        self.device_server(19)
