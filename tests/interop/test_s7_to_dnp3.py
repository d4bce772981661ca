"""The real program between the C snap7 server and the opendnp3 master."""

import time

from tests.interop.support import InteropCase, Master, Plc, eventually, outstation_table
from tests.support.ports import free_port

POINTS = """
    tag,type,access,plc,scada
    current,float,,DB1.DBF0,AI 0
    closed,bool,,DB1.DBX4.0,BI 0
    position,double-bit,,DB1.DBX4.2,DBI 0
    pump,bool,rw,DB1.DBX5.1,BO 0
    reset,bool,w,M3.0 pulse=200ms,BO 1
    limit,int,rw,DB1.DBW6 as=int,AO 0
    energy,int,,DB1.DBD8,CI 0
    beyond,int,rw,DB1.DBW64,AI 1 | AO 1
    last,int,,DB1.DBW62,AI 2
"""


class FirstLightTests(InteropCase):
    def connect(self, plc_ports, points=POINTS):
        port, addresses = free_port(), [f"127.0.0.1:{each}" for each in plc_ports]
        plc = f'[drivers.plc]\ntype = "s7"\nconnect = {addresses}\nscan = "20ms"\nretry = "100ms"\n'
        self.gateway = self.start(plc + outstation_table(f'listen = "127.0.0.1:{port}"'), points)
        eventually(lambda: self.gateway.state("current")[1] == "good")
        self.master = Master(self, f"127.0.0.1:{port}")

    def static(self, *key):
        point = self.master.poll()[key]
        return point["value"], point["flags"]

    def test_values_events_and_commands_cross_and_a_dead_plc_shows(self):
        plc = Plc(self, port := free_port())
        plc.ask("set 1 0 4148000008a5fffe000186a0")
        self.connect([port])
        points = {key: (point["value"], point["flags"]) for key, point in self.master.poll().items()}
        expected = {
            (30, 0): (12.5, 1),
            (1, 0): (False, 1),
            (3, 0): (2, 0x81),
            (40, 0): (-2, 1),
            (20, 0): (100000, 1),
        }
        expected |= {(30, 1): (0, 0), (30, 2): (0, 1)}
        self.assertEqual({key: points[key] for key in expected}, expected)

        before = time.time() * 1000
        plc.ask("set 1 4 09")
        event = eventually(lambda: self.master.poll("events").get((2, 0)))
        self.assertEqual((event["value"], event["variation"]), (True, 2))
        self.assertTrue(before - 1 <= event["time"] <= time.time() * 1000)

        self.assertEqual(self.master.operate("crob sbo 0 LATCH_ON"), "SUCCESS")
        self.assertEqual(self.master.operate("ao direct 0 i16 -300"), "SUCCESS")
        self.assertEqual(self.master.operate("ao sbo 0 i32 40000"), "OUT_OF_RANGE")
        self.assertEqual(self.master.operate("ao direct 1 i16 1"), "HARDWARE_ERROR")
        self.assertEqual(plc.ask("get 1 5 3"), "a7fed4")
        self.assertEqual(self.master.operate("crob direct 1 PULSE_ON NUL 1500"), "SUCCESS")
        self.assertEqual(plc.ask("get M 3 1"), "01")
        eventually(lambda: plc.ask("get M 3 1") == "00")

        plc.kill()
        self.assertEqual(eventually(lambda: self.master.poll("events").get((32, 0)))["flags"], 4)
        self.assertEqual(self.static(30, 0), (12.5, 4))
        self.assertEqual(self.master.operate("crob direct 0 LATCH_ON"), "HARDWARE_ERROR")
        plc = Plc(self, port)
        eventually(lambda: self.static(30, 0) == (0, 1))
        self.assertEqual(plc.ask("get 1 5 1"), "00")

    def test_many_tags_at_a_small_pdu_in_many_fragments(self):
        plc = Plc(self, port := free_port(), 8004, "--pdu", 240)
        plc.ask("set 1 4 " + "".join(f"{number:08x}" for number in range(1, 2001)))
        rows = "".join(f"t{n},int,DB1.DBD{4 * n} as=dint,AI {n}\n" for n in range(1, 2001))
        self.connect([port], "tag,type,plc,scada\ncurrent,float,DB1.DBF0,\n" + rows)
        self.assertEqual(
            {key: point["value"] for key, point in self.master.poll().items()},
            {(30, n): n for n in range(1, 2001)},
        )

    def test_the_driver_moves_to_its_backup_when_the_main_plc_dies(self):
        ports = free_port(), free_port()
        main, backup = Plc(self, ports[0]), Plc(self, ports[1])
        backup.ask("set 1 0 40000000")
        self.connect(ports)
        self.assertEqual(self.static(30, 0), (0, 1))
        main.kill()
        eventually(lambda: self.static(30, 0) == (2, 1))
        self.assertEqual(self.gateway.state("plc.IO.Ethernet.IPSelect"), (1, "good"))
