"""`scadagw simulate` as a process: its media, its messages and its end."""

import os
import signal
import socket

from tests.interop.simulators import SIMULATE, simulate
from tests.interop.support import InteropCase, Master, Process, eventually
from tests.simulation.support import table
from tests.support.ports import free_port
from tests.support.sites import new_folder, require

BREAKER = "tag,type,access,plc\nb,bool,rw,DB1.DBX4.0 | DB1.DBX5.0 use=trip | DB1.DBX5.1 use=close"


def address_of(simulator):
    return simulator.lines[0].rpartition(" at ")[2]


class SimulateTests(InteropCase):
    def assert_stops(self, simulator, how):
        simulator.process.send_signal(how)
        self.assertEqual(simulator.wait(), 0)

    def assert_refused(self, arguments, *words):
        process = Process(self, [*SIMULATE, *arguments])
        self.assertEqual((process.wait(), len(process.lines)), (1, 1), process.lines)
        for word in words:
            self.assertIn(word, process.lines[0])

    def test_the_sample_plc_is_tripped_through_a_gateway(self):
        plc = simulate(self, "s7", "--listen", address := f"127.0.0.1:{free_port()}")
        gateway = self.start(table("s7", 'scan = "50ms"', f'connect = "{address}"'), BREAKER)
        eventually(lambda: gateway.state("b") == (True, "good"))
        self.assertEqual(gateway.call("tags/b/command", {"kind": "trip"}), {"status": "success"})
        plc.until("trip feeder1.closed")
        eventually(lambda: gateway.state("b") == (False, "good"))
        self.assert_stops(plc, signal.SIGINT)

    def test_opendnp3_operates_the_sample_outstation_which_leaves_no_file(self):
        temporary = new_folder(self)
        outstation = simulate(self, "dnp3", "--listen", "127.0.0.1:0", env={"TMPDIR": str(temporary)})
        master = Master(self, address_of(outstation))
        self.assertApproximates(master.poll()[30, 0]["value"], 180, 37)
        self.assertEqual(master.operate("crob sbo 0 PULSE_ON TRIP"), "SUCCESS")
        self.assertIs(master.poll()[1, 0]["value"], False)
        self.assertEqual(len(list(temporary.iterdir())), 1)
        self.assert_stops(outstation, signal.SIGTERM)
        self.assertEqual(list(temporary.iterdir()), [])

    def test_a_pty_serves_one_gateway_after_another(self):
        require(hasattr(os, "openpty"), "ptys")
        plc = simulate(self, "s7", "--network", "ppi", "--pty")
        for _ in range(2):
            gateway = self.start(
                table("s7", 'network = "ppi"\nanswer_timeout = "1s"', f'serial = "{address_of(plc)}"'),
                BREAKER,
            )
            eventually(lambda: gateway.state("b") == (True, "good"))  # noqa: B023
            gateway.kill()
        self.assert_stops(plc, signal.SIGTERM)

    def test_a_site_is_pointed_at_a_pty_as_advised(self):
        require(hasattr(os, "openpty"), "ptys")
        rows = "tag,type,plc\na,float,AI 0"
        site = self.write(table("dnp3-master", "station = 5", f'serial = "{self.folder}/plant"'), rows)
        outstation = simulate(self, "dnp3", "--site", site, "--pty")
        channel = f"serial = '{address_of(outstation)}'"
        self.assertIn(f"In [drivers.plc], put {channel}.", outstation.lines)
        gateway = self.start(table("dnp3-master", "station = 5", channel), rows)
        eventually(lambda: gateway.state("a")[1] == "good")

    def test_a_busy_port(self):
        with socket.create_server(("127.0.0.1", 0)) as taken:
            address = f"127.0.0.1:{taken.getsockname()[1]}"
            for protocol in ("s7", "iec104"):
                self.assert_refused([protocol, "--listen", address], address, "in use", "--listen")

    def test_a_missing_serial_port(self):
        for protocol in ("easy", "dnp3"):
            self.assert_refused([protocol, "--serial", self.folder / "none"], "cannot open")

    def test_wrong_flags(self):
        self.assert_refused(["easy", "--network", "ppi"], "--network has no effect")
        self.assert_refused(["s7", "--network", "pip"], "ppi")
        self.assert_refused(["iec104", "--pty"], "no serial line")
