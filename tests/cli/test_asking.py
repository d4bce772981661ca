"""The commands that ask a running gateway."""

import json
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

from scadagw.cli.client import Target
from scadagw.cli.remote import _value
from scadagw.config.mistakes import BadValue
from tests.channel.support import make_certificates
from tests.interop.simulators import simulate
from tests.interop.support import (
    SCADAGW,
    Iec104Client,
    InteropCase,
    Master,
    Process,
    eventually,
    outstation_table,
)
from tests.support.ports import free_port
from tests.support.sites import require

POINTS = """
    tag,type,access,max,plc,scada,dispatch
    amps,float,,,DB1.DBF0,AI 0,M_ME_TF_1 1
    breaker,bool,rw,,DB1.DBX4.0 | DB1.DBX5.0 use=trip | DB1.DBX5.1 use=close,BI 0
    limit,int,rw,600,DB1.DBW6 as=int
    gone,int,rw,,DB9.DBW0
    position,double-bit,rw
    note/1,text,rw
"""


class AskingCase(InteropCase):
    def begin(self, *arguments, **options):
        return Process(self, [*SCADAGW, *arguments], cwd=self.folder, **options)

    def ask(self, *arguments, **options):
        process = self.begin(*arguments, **options)
        status, output = process.wait(), "\n".join(process.lines)
        self.assertNotIn("Traceback", output)
        return status, output

    def assert_says(self, arguments, status, *words):
        outcome = self.ask(*arguments.split())
        self.assertEqual(
            (outcome[0], [word for word in words if word not in outcome[1]]), (status, []), outcome
        )

    def run_site(self, scada=None):
        self.ports = plc, dnp3, iec104 = free_port(), free_port(), free_port()
        self.plc = simulate(self, "s7", "--listen", f"127.0.0.1:{plc}")
        toml = f'[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1:{plc}"\nscan = "100ms"\ntimeout = "1s"\n'
        toml += f'[drivers.dispatch]\ntype = "iec104-server"\nlisten = "127.0.0.1:{iec104}"\n'
        self.gateway = self.start(toml + outstation_table(scada or f'listen = "127.0.0.1:{dnp3}"'), POINTS)
        eventually(lambda: self.gateway.state("amps")[1] == "good")


class AskingTests(AskingCase):
    def test_a_bad_duration_or_encoding_is_wrong_usage(self):
        self.assert_says("set breaker on --pulse abc", 2, "--pulse")
        self.assert_says("get caf\udce9", 2, "encoding")

    def test_reading(self):
        self.run_site()
        self.assert_says("status", 1, "communicating", "listening")
        self.assert_says("get gone", 1, "bad (config_error)", "The device refuses this address")
        self.assert_says("get none", 3, "there is no tag 'none'")
        status, output = self.ask("tags", "--quality", "good", "--json")
        self.assertEqual(
            (status, [tag["name"] for tag in json.loads(output)["tags"]]), (0, ["amps", "breaker", "limit"])
        )
        status, output = self.ask("watch", "amps", "--count", "3", "--json")
        self.assertEqual((status, len({json.loads(line)["value"] for line in output.splitlines()})), (0, 3))
        Master(self, f"127.0.0.1:{self.ports[1]}").poll()
        Iec104Client(self, self.ports[2])
        eventually(lambda: self.ask("status")[0] == 0)

    def test_each_result_of_a_command_has_its_exit_status(self):
        self.run_site()
        self.assert_says("set breaker trip", 0, "success")
        self.assert_says("set limit 601", 1, "not_sent: 601 is above")
        self.assert_says("set gone 1", 1, "refused")
        self.assert_says("set breaker 2", 2, "not one of the choices")
        self.assert_says("set breaker on --token wrong", 3, "SCADAGW_TOKEN")
        self.assert_says("set position 1", 0)
        self.assert_says("set note/1 12\x1b[2J", 0)
        self.assert_says("get position note/1", 0, "position  off", "12\\x1b[2J")
        self.assert_says("watch position --count 1", 0, "position  off")
        self.assert_says("role hot", 3, "not one of a pair")

    def test_a_closed_pipe_does_not_change_the_exit_status(self):
        self.start("", "tag,type,access,max\na,int,rw,5")
        for arguments, status in ((["set", "a", "6"], 1), (["tags"], 0)):
            unread, written = os.pipe()
            os.close(unread)
            done = subprocess.run(
                [*SCADAGW, *arguments], cwd=self.folder, stdout=written, stderr=subprocess.PIPE
            )
            os.close(written)
            self.assertEqual((done.returncode, done.stderr), (status, b""))

    def test_a_command_that_has_left_is_unknown_when_the_gateway_dies(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(30)
            url = f"127.0.0.1:{listener.getsockname()[1]}"
            command = self.begin("set", "a", "1", "--url", url)
            for reply in (b'HTTP/1.0 200 OK\r\n\r\n{"type": "int"}', b""):
                with listener.accept()[0] as connection:
                    connection.recv(1000)
                    connection.sendall(reply)
            self.assertEqual(command.wait(), 4, command.lines)
        self.assert_says(f"set a 1 --url {url}", 3, "the connection was refused")

    def test_a_watch_outlives_a_reload_and_says_when_the_gateway_has_gone(self):
        gateway = self.start("", "tag,type,initial\na,int,1")
        watches = [self.begin("watch", "a") for _ in range(2)]
        for watch in watches:
            watch.until("a  1  good")
        self.assert_says("reload", 0, "Reloaded")
        for watch in watches:
            watch.until("may be missing")
            watch.until("a  1  good")
        watches[0].process.send_signal(signal.SIGINT)
        self.assertEqual(watches[0].wait(), 0)
        gateway.kill()
        self.assertEqual(watches[1].wait(), 3)


class PartTests(InteropCase):
    def test_reading_does_without_a_token_that_is_out_of_reach(self):
        site = self.folder / "site.toml"
        site.write_text('[web]\ntoken = "file:missing"\n')
        self.assertIsNone(Target.find(None, site, None, None, acts=False).token)
        site.write_text('[web]\ntoken = "file:missing"\nread_token = "look"')
        self.assertEqual(Target.find(None, site, None, None, acts=False).token.value, "look")
        self.assertRaises(BadValue, Target.find, None, site, None, None, acts=True)

    def test_a_malformed_address_is_wrong_usage(self):
        for url in ("http://[::1", "127.0.0.1:x"):
            self.assertRaises(BadValue, Target.find, url, None, None, None, acts=False)

    def test_a_large_total_keeps_its_units(self):
        self.assertEqual(
            [_value({"value": each}) for each in (123456789.5, 0.10000000149)], ["123456789.5", "0.1"]
        )


class CaptureTests(AskingCase):
    def test_tshark_decodes_captures_of_s7_104_and_dnp3_on_a_serial_line(self):
        require(shutil.which("tshark"), "tshark")
        ours, theirs = self.null_modem()
        self.run_site(f'serial = "{ours}"\nunsolicited = false')
        traces = {
            name: self.begin("trace", name, "--pcap", f"{name}.pcap") for name in ("plc", "dispatch", "scada")
        }
        for trace in traces.values():
            trace.until("stop with Ctrl-C")
        Master(self, theirs, "--serial").poll()
        Iec104Client(self, self.ports[2])

        def decoded(name, *options):
            checks = ["-o", "tcp.check_checksum:true", "-o", "ip.check_checksum:true"]
            command = ["tshark", "-r", self.folder / f"{name}.pcap", *checks, *options]
            return subprocess.run(command, capture_output=True, text=True).stdout

        for name, wanted in (
            ("plc", "s7comm.param.item.db == 1"),
            ("dispatch", "iec60870_asdu.typeid == 36"),
            ("scada", "dnp3.al.obj == 0x1e05"),
        ):
            eventually(lambda: decoded(name, "-Y", wanted))  # noqa: B023
            traces[name].process.send_signal(signal.SIGINT)
            self.assertEqual(
                (traces[name].wait(), decoded(name, "-Y", "_ws.malformed || _ws.expert.severity == error")),
                (0, ""),
            )
        if Path("/dev/full").exists():
            self.assert_says("trace plc --pcap /dev/full", 2, "No space left")
        self.assert_says("trace plc --count 2", 0, " TX 03 00", "DB1")


class HttpsTests(AskingCase):
    def test_https_is_verified(self):
        make_certificates(self.folder)
        gateway = self.start('[web.tls]\ncertificate = "server.pem"\nkey = "server.key"', "tag,type\na,int")
        self.assert_says("status --ca ca.pem", 0, "1 tags")
        self.assert_says("status", 3, "TLS failed")
        gateway.process.terminate()
        self.assertEqual(gateway.wait(), 0)
