"""The real program on each S7 network, and against the C snap7 server."""

from tests.drivers.s7.support import points, site
from tests.drivers.s7.test_types import TYPES
from tests.interop.simulators import simulate
from tests.interop.support import InteropCase, Plc, eventually
from tests.support.ports import free_port


class S7InteropCase(InteropCase):
    def write_and_read_back(self, gateway, name, value):
        eventually(lambda: gateway.call(f"tags/{name}")["flags"] != ["never_read"])
        self.assertEqual(gateway.call(f"tags/{name}/command", {"value": value}), {"status": "success"}, name)
        eventually(lambda: gateway.state(name) == (value, "good"))


class NetworkTests(S7InteropCase):
    def assert_carries(self, network, settings=""):
        if network in ("ppi", "mpi"):
            ours, theirs = self.null_modem()
            channel, flags = f'serial = "{ours}"', ["--serial", theirs]
        else:
            channel, flags = f'connect = "127.0.0.1:{free_port()}"', []
        other = "MB0" if network in ("iso-tcp", "cp243") else "3:MB0"
        toml = site(f'network = "{network}"\nscan = "50ms"\n{settings}', channel)
        rows = points(["a,float,VD4,rw", f"b,int,{other},rw"])
        simulate(self, "s7", "--site", self.write(toml, rows), *flags)
        gateway = self.start(toml, rows)
        self.write_and_read_back(gateway, "a", 1.5)
        self.write_and_read_back(gateway, "b", 16)
        gateway.process.terminate()
        self.assertEqual(gateway.wait(), 0)

    def test_iso_on_tcp(self):
        self.assert_carries("iso-tcp", "extra_connections = 2")

    def test_cp243(self):
        self.assert_carries("cp243")

    def test_ppi(self):
        self.assert_carries("ppi", 'answer_timeout = "1s"')

    def test_ppi_with_a_token_to_claim(self):
        self.assert_carries(
            "ppi",
            'multi_master = true\nhighest_station = 15\nslot_time = "100ms"\nanswer_timeout = "590ms"\ntimeout = "10s"',
        )

    def test_mpi(self):
        self.assert_carries("mpi")

    def test_mpi_with_the_short_prefix(self):
        self.assert_carries("mpi", 'prefix = "short"')

    def test_ibhlink(self):
        self.assert_carries("ibhlink")


class Snap7Tests(S7InteropCase):
    def connect(self, rows, *options):
        self.plc = Plc(self, port := free_port(), 1000, *options)
        settings = 'scan = "20ms"\ntimezone = "Europe/Berlin"\nextra_connections = 1'
        return self.start(site(settings, f'connect = "127.0.0.1:{port}"'), points(rows))

    def test_every_type(self):
        rows = [f"t{n},{cell.replace('DB1.', f'DB{n + 2}.')},rw" for n, (cell, _, _) in enumerate(TYPES)]
        others = {
            "text,DB1.DBS0": "x" * 254,
            "int,C0": 911,
            "float,T0": 504.0,
            "int,QW2": 258,
            "bool,M1.7": True,
        }
        rows += [f"o{n},{cell},rw" for n, cell in enumerate(others)]
        gateway = self.connect(rows, "--dbs", 20, "--pdu", 240)
        self.plc.ask("set 1 0 fe")
        for n, (_, value, stored) in enumerate(TYPES):
            self.write_and_read_back(gateway, f"t{n}", value)
            self.assertEqual(self.plc.ask(f"get {n + 2} 0 {len(stored.split())}"), stored.replace(" ", ""))
        for n, value in enumerate(others.values()):
            self.write_and_read_back(gateway, f"o{n}", value)
        self.assertEqual([self.plc.ask(f"get {area} 0 2") for area in "1CT"], ["fefe", "0911", "2504"])

    def test_an_event_table(self):
        gateway = self.connect(["e,int,DB1.SOE0 as=int"])
        self.plc.ask("set 1 0 0002000100000003" + "07ea01070e00047b0009" + "00" * 10 + "07ea01070e0000000008")
        eventually(lambda: self.plc.ask("get 1 4 2") == "0002")
        tag = gateway.call("tags/e")
        self.assertEqual((tag["value"], tag["time"]), (9, "2026-07-01T12:00:01.123Z"))
