"""The real program between a simulated relay on a pty and the opendnp3 master."""

from tests.drivers.easy.support import site
from tests.interop.simulators import simulate
from tests.interop.support import InteropCase, Master, eventually, outstation_table
from tests.support.ports import free_port

POINTS = """
    tag,type,access,easy,scada
    running,bool,rw,status.running use=status | command:stop use=trip | command:run use=close,BI 0 | BO 0
    marker,bool,rw,M9 station=3,BI 1 | BO 1
    count,int,rw,C2.setpoint,AI 0 | AO 0
"""


class EasyTests(InteropCase):
    def test_a_relay_is_read_and_commanded_over_dnp3(self):
        (ours, theirs), port = self.null_modem(), free_port()
        easy = site(
            'station = 2\nscan = "200ms"\nprogram_writes = "saved"\ntimeout = "2s"\n', f'serial = "{ours}"'
        )
        toml = easy + outstation_table(f'listen = "127.0.0.1:{port}"')
        relay = simulate(self, "easy", "--site", self.write(toml, POINTS), "--serial", theirs)
        gateway = self.start(toml, POINTS)
        eventually(lambda: gateway.state("marker")[1] == gateway.state("count")[1] == "good")
        master = Master(self, f"127.0.0.1:{port}")

        def static(field):
            points = master.poll()
            return [points[key][field] for key in ((1, 0), (1, 1), (30, 0))]

        self.assertEqual(static("value"), [True, False, 0])
        for line in ("crob sbo 0 PULSE_ON TRIP", "crob direct 1 LATCH_ON", "ao sbo 0 i16 300"):
            self.assertEqual(master.operate(line), "SUCCESS")
        self.assertEqual(master.operate("ao direct 0 i16 10000"), "OUT_OF_RANGE")
        eventually(lambda: static("value") == [False, True, 300])
        relay.kill()
        eventually(lambda: any(flags & 4 for flags in static("flags")))
