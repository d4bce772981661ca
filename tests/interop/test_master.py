"""Our master against the opendnp3 outstation, and both roles between two opendnp3 stacks."""

import time

from tests.interop.support import InteropCase, Master, Outstation, eventually, outstation_table
from tests.support.ports import free_port

STAMP = 1_580_702_706_789


def master_table(channel):
    return f'[drivers.rtu]\ntype = "dnp3-master"\nstation = 10\nretry = "100ms"\n{channel}\n'


class MasterTests(InteropCase):
    points = "tag,type,access,rtu\nb,bool,,BI 1\na,int,,AI 2\nc,int,,CI 0\nf,int,,FCI 0\no,bool,w,BO 3"

    def test_unsolicited_events_time_sync_freezes_restarts_and_loss(self):
        address = f"127.0.0.1:{free_port()}"
        rtu = Outstation(self, address, "--unsol", "--need-time")
        gateway = self.start(
            master_table(f'connect = "{address}"\nscan = "never"\ntime_sync = "lan"'), self.points
        )
        (synced,) = eventually(lambda: rtu.events("time"))
        self.assertLess(abs(synced["ms"] - time.time() * 1000), 30_000)
        for line, name, value in (
            ("set bi 1 1", "b", True),
            ("set counter 0 77", "c", 77),
            ("set ai 2 -5", "a", -5),
        ):
            rtu.ask(line)
            eventually(lambda: gateway.state(name) == (value, "good"))  # noqa: B023

        for order in ("FreezeAndClear", "Integrity"):
            self.assertEqual(
                gateway.call(f"tags/rtu.IO.{order}/command", {"value": True}), {"status": "success"}
            )
        self.assertEqual((gateway.state("f")[0], gateway.state("c")[0]), (77, 0))
        self.assertEqual(
            gateway.call("tags/rtu.IO.ColdRestart/command", {"value": True})["status"], "refused"
        )

        rtu.kill()
        eventually(lambda: gateway.state("a") == (-5, "bad"))
        self.assertEqual(gateway.call("tags/o/command", {"value": True})["status"], "not_sent")
        rtu = Outstation(self, address)
        eventually(lambda: gateway.state("a") == (0, "good"))
        self.assertEqual((rtu.events("select"), gateway.state("rtu.IO.IIN")[0]), ([], 0x100))

    def test_a_serial_line_with_link_confirms(self):
        ours, theirs = self.null_modem()
        rtu = Outstation(self, theirs, "--serial", "--need-time", "-n", 300)
        settings = (
            f'serial = "{ours}"\nlink_confirm = true\ntime_sync = "serial"\nscan = "50ms"\ncontrol = "direct"'
        )
        gateway = self.start(master_table(settings), self.points)
        eventually(lambda: rtu.events("time"))
        rtu.ask("set ai 2 9")
        eventually(lambda: gateway.state("a") == (9, "good"))
        self.assertEqual(
            gateway.call("tags/o/command", {"kind": "trip", "pulse": "70ms"}), {"status": "success"}
        )
        (operated,) = eventually(lambda: rtu.events("operate"))
        self.assertEqual(
            [operated[key] for key in ("index", "tcc", "on_ms", "mode")], [3, "TRIP", 70, "DirectOperate"]
        )


class ThroughTests(InteropCase):
    points = """
        tag,type,access,rtu,scada
        b,bool,,BI 0 event_variation=2,BI 5
        d,double-bit,,DBI 0 event_variation=2,DBI 5
        a,float,,AI 0 variation=5 event_variation=7,AI 5
        c,int,,CI 0 event_variation=5,CI 5
        o,bool,rw,BO 1,BO 5
        s,float,rw,AO 1,AO 5
        n,int,,AI 1,AI 6
    """

    def setUp(self):
        super().setUp()
        field, centre = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        self.rtu = Outstation(self, field, "--events", 5000)
        toml = master_table(f'connect = "{field}"\nscan = "20ms"\nunsolicited = false')
        gateway = self.start(toml + outstation_table(f'listen = "{centre}"'), self.points)
        eventually(lambda: gateway.state("a")[1] == "good")
        self.master = Master(self, centre)

    def test_values_flags_and_times_arrive_intact(self):
        for kind, group, value, flags, seen_flags in (
            ("bi", 2, 1, 0x01, 0x81),
            ("bi", 2, 0, 0x21, 0x21),
            ("dbi", 4, 2, 0x09, 0x89),
            ("ai", 32, 12.625, 0x11, 0x11),
            ("ai", 32, -3.5, 0x61, 0x61),
            ("ai", 32, 1.5, 0x04, 0x04),
            ("ai", 32, 2.5, 0x00, 0x00),
            ("counter", 22, 4_000_000_000, 0x41, 0x41),
        ):
            self.rtu.ask(f"set {kind} 0 {value} {flags} {STAMP}")

            def arrived(group=group):
                return [
                    e for e in self.master.ask("events") if e.get("group") == group and e["time"] == STAMP
                ]

            (event,) = eventually(arrived)
            self.assertEqual((event["index"], event["value"], event["flags"]), (5, value, seen_flags))

    def test_commands_and_their_results_arrive_intact(self):
        for line, expected in {
            "crob sbo 5 PULSE_ON TRIP 250 750": {
                "op": "PULSE_ON",
                "tcc": "TRIP",
                "on_ms": 250,
                "off_ms": 750,
            },
            "crob direct 5 LATCH_OFF CLOSE": {"op": "LATCH_OFF", "tcc": "CLOSE", "on_ms": 100},
            "crob direct 5 PULSE_OFF NUL 5 6": {"op": "PULSE_OFF", "tcc": "NUL", "on_ms": 5, "off_ms": 6},
            "ao sbo 5 f64 0.1": {"type": "AnalogOutputDouble64", "value": 0.1},
            "ao direct 5 i16 -7": {"type": "AnalogOutputInt16", "value": -7},
        }.items():
            self.assertEqual(self.master.operate(line), "SUCCESS")
            operated = self.rtu.until('"operate"') and self.rtu.events("operate")[-1]
            self.assertEqual(operated, operated | expected | {"index": 1})
        for status in ("LOCAL", "AUTOMATION_INHIBIT", "DOWNSTREAM_FAIL"):
            self.rtu.ask(f"status {status}")
            self.assertEqual(self.master.operate("crob direct 5 LATCH_ON"), status)
        self.assertEqual(len(self.rtu.events("operate")), 5)

    def test_a_burst_of_events_arrives_whole_and_in_order(self):
        self.master.poll()
        self.rtu.ask("burst ai 4000")
        values = []

        def drained():
            values.extend(
                e["value"] for e in self.master.ask("events") if (e.get("group"), e.get("index")) == (32, 6)
            )
            return 3991 in values

        eventually(drained)
        self.assertEqual(values, list(range(1, 4000, 10)))
