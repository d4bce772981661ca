"""Wireshark, as a second decoder of what we send."""

import json
import shutil
import subprocess

from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.drivers.dnp3.support import Dnp3Peer
from tests.drivers.iec104.support import GI, Iec104Peer, asdu
from tests.support.sites import SiteCase, require

TRAFFIC = 'traffic_log = "{}.log"\n'


class TsharkCase(SiteCase):
    def decode(self, log, port, *fields):
        """For each field, its values in all that the log shows as sent. Nothing may be found amiss."""
        require(shutil.which("tshark") and shutil.which("text2pcap"), "tshark")
        self.stop()
        lines = (self.folder / f"{log}.log").read_text().splitlines()
        dump = "".join(f"0000 {line.split(' TX ')[1]}\n" for line in lines if " TX " in line)
        capture = self.folder / "capture.pcap"
        subprocess.run(
            ["text2pcap", "-q", "-T", f"40000,{port}", "-", capture],
            input=dump.encode(),
            check=True,
            capture_output=True,
        )
        wanted = [word for field in (*fields, "_ws.expert.message") for word in ("-e", field)]
        output = subprocess.run(
            ["tshark", "-n", "-r", capture, "-T", "json", *wanted], check=True, capture_output=True
        ).stdout
        packets = [packet["_source"]["layers"] for packet in json.loads(output)]
        self.assertEqual([packet for packet in packets if "_ws.expert.message" in packet], [])
        return [[value for packet in packets for value in packet.get(field, [])] for field in fields]


class Dnp3Tests(TsharkCase):
    def test_a_conversation_between_our_two_roles(self):
        toml = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\nlink_confirm = true\n'
        toml += 'time_sync_period = "1h"\n' + TRAFFIC.format("scada")
        toml += (
            '[drivers.rtu]\ntype = "dnp3-master"\nconnect = "127.0.0.1"\nstation = 10\ntime_sync = "serial"\n'
        )
        points = """
            tag,type,access,initial,scada,rtu
            b,bool,rw,0,BI 0 event_variation=3 | BO 0 class=1 | DBI 0 variation=1,
            f,float,rw,1.5,AI 0 | AO 0 class=2,
            i,int,,7,AI 1 | CI 0,
            s,text,,hello,STR 0,
            relay,bool,w,,,BO 0
            setpoint,float,w,,,AO 0
            scanned,int,,,,AI 1 qualifier=17 variation=1 class=3
        """
        self.start(toml + TRAFFIC.format("rtu"), points)
        for name, value, kind in (
            ("relay", True, "close"),
            ("setpoint", 2.25, "set"),
            ("rtu.IO.Freeze", True, "set"),
        ):
            self.assertEqual(self.command(name, value, kind).status, "success")
        self.publish("i", -9)
        self.publish("s", "bye")
        self.run_for(2)

        functions, objects, floats, integers = self.decode(
            "scada", 20000, "dnp3.al.func", "dnp3.al.obj", "dnp3.al.ana.float", "dnp3.al.ana.int"
        )
        self.assertEqual(
            (set(functions), set(floats), set(integers)), ({"129", "130"}, {"1.5", "2.25"}, {"7", "-9"})
        )
        groups = {int(code, 0) >> 8 for code in objects}
        self.assertEqual(groups, {1, 2, 3, 4, 10, 11, 12, 20, 22, 23, 30, 32, 40, 41, 42, 51, 52, 110, 111})
        functions, coils = self.decode("rtu", 20000, "dnp3.al.func", "dnp3.ctl.trip")
        self.assertEqual((set(map(int, functions)), coils), ({0, 1, 2, 3, 4, 7, 20, 21, 22, 23}, ["1", "1"]))

    def test_attributes_deadbands_indications_and_time(self):
        toml = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\nunsolicited = false\n'
        self.start(toml + TRAFFIC.format("scada"), "tag,type,scada\na,int,AI 0 deadband=5")
        master = Dnp3Peer(self.network.dial(20000), 1, 10, is_master=True)
        for request in ("00 fc 06", "00 e9 06", "00 f0 06", "22 01 06", "50 01 00 00 0f", "32 01 07 01"):
            master.send(f"c0 01 {request}")
        objects, times = self.decode("scada", 20000, "dnp3.al.obj", "dnp3.al.timestamp")
        self.assertEqual([int(code, 0) for code in objects], [0xFC, 0xE9, 0xF0, 0x2201, 0x5001, 0x3201])
        self.assertIn("Nov 14, 2023 22:13:20", times[0])


class Iec104Tests(TsharkCase):
    def test_what_the_server_sends(self):
        numbers = [*range(1, 17), 21, *range(30, 38)]  # Wireshark 4.0 does not decode the others
        rows = [f"t{n},{'float' if n in (9, 10, 21, 34) else 'int'},{n} {n}" for n in numbers]
        toml = '[drivers.scada]\ntype = "iec104-server"\nlisten = "127.0.0.1"\ntimezone = "Asia/Tokyo"\n'
        self.start(toml + TRAFFIC.format("scada"), "\n".join(["tag,type,scada", *rows]))
        for number in numbers:
            self.publish(f"t{number}", 0.5 if number in (9, 10, 21, 34) else 1)
        client = Iec104Peer(self.network.dial(2404))
        client.ask("STARTDT")
        client.ask(GI, asdu(101, 6, 0, "05"))
        fields = ("typeid", "normval", "scalval", "float", "bcr.count", "cp56time.hour", "cp56time.day")
        decoded = self.decode("scada", 2404, *(f"iec60870_asdu.{field}" for field in fields))
        self.assertEqual(
            [set(map(float, values)) for values in decoded],
            [{*numbers, 100, 101}, {0.5}, {1}, {1}, {1}, {7}, {15}],
        )

    def test_what_the_client_sends(self):
        numbers = [*range(45, 52), *range(58, 65)]
        rows = [f"t{n},{'float' if (n - 45) % 13 > 2 else 'bool'},w,{n} {n}" for n in numbers]
        wires = self.network.answer(2404)
        toml = '[drivers.rtu]\ntype = "iec104-client"\nconnect = "127.0.0.1"\nk = 20\nstart_up = "clock"\n'
        self.start(toml + TRAFFIC.format("rtu"), "\n".join(["tag,type,access,rtu", *rows]))
        Iec104Peer(wires[0]).ask("STARTDT con")
        for number in numbers:
            self.send(f"t{number}", *((-1.0,) if (number - 45) % 13 in (3, 4, 5) else (1,)))
        fields = ("typeid", "ioa", "sco.on", "dco.on", "normval", "scalval", "float")
        decoded = self.decode("rtu", 2404, *(f"iec60870_asdu.{field}" for field in fields))
        self.assertEqual(
            [set(map(float, values)) for values in decoded],
            [{*numbers, 103}, {*numbers, 0}, {1}, {2}, {-1}, {-1}, {-1}],
        )


class S7Tests(TsharkCase):
    def test_setup_reads_and_writes(self):
        self.network.listeners[102] = SimulatedPlc({5: 8})
        toml = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n' + TRAFFIC.format("plc")
        self.start(toml, "tag,type,access,plc\nb,bool,rw,M3.5\nw,int,rw,DB5.DBW6")
        self.command("b", True)
        self.command("w", 258)
        fields = ("func", "item.db", "item.address.byte", "item.address.bit")
        decoded = self.decode("plc", 102, *(f"s7comm.param.{field}" for field in fields))
        numbers = [[int(value, 0) for value in values] for values in decoded]
        self.assertEqual(numbers, [[0xF0, 4, 5, 5], [0, 5, 0, 5], [3, 6, 3, 6], [0, 0, 5, 0]])
