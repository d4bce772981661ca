"""Role plugins, signals, logs and services."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path
from threading import Event

from twisted.internet import task
from twisted.logger import Logger
from twisted.plugins import scadagw_site
from twisted.python.failure import Failure
from twisted.trial.unittest import SynchronousTestCase

from scadagw.cli import logs, winservice
from scadagw.cli.roles import RoleMaker
from scadagw.cli.systemd import Supervisor
from scadagw.cli.terminal import report
from scadagw.config.mistakes import SiteError
from tests.interop.support import (
    BIN,
    SCADAGW,
    TOKEN,
    Gateway,
    InteropCase,
    Master,
    eventually,
    outstation_table,
)
from tests.support.ports import free_port
from tests.support.sites import ROOT, new_folder, require

ROLES = {maker.tapname: maker for maker in vars(scadagw_site).values() if isinstance(maker, RoleMaker)}


class RoleFlagTests(SynchronousTestCase):
    def load(self, role, flags, points="tag,type"):
        folder = new_folder(self)
        (folder / "points.csv").write_text(points)
        options = ROLES[role].options()
        options.parseOptions([*flags.split(), "--points", "points.csv"])
        return ROLES[role].load(options, folder)

    def test_every_role_makes_its_driver_and_explains_its_flags(self):
        self.assertEqual(
            set(ROLES), {"dnp3-outstation", "dnp3-master", "iec104-server", "iec104-client", "s7", "easy"}
        )
        for role, maker in ROLES.items():
            flags = "--connect 127.0.0.1" + " --station 3" * (role != "s7")
            self.assertEqual(self.load(role, flags).drivers[role].type.name, role)
            self.assertIn("--tls-certificate", str(maker.options()))

    def test_lists_tables_durations_and_the_column(self):
        flags = (
            "--connect 127.0.0.1 --connect 127.0.0.2:1 --slot 1 --scan 2s --ras-command ATD1 --no-delay no"
        )
        driver = self.load("s7", flags, "tag,type,PLC\na,int,MW0").drivers["PLC"]
        self.assertEqual((driver.settings.slot, driver.settings.scan, len(driver.bindings)), (1, 2, 1))
        channel = driver.channel
        self.assertEqual(
            (list(map(str, channel.connect)), channel.ras.command, channel.no_delay),
            (["127.0.0.1:102", "127.0.0.2:1"], "ATD1", False),
        )

    def test_a_role_reports_an_unknown_code_page(self):
        folder = Path(self.mktemp())
        folder.mkdir()
        (folder / "p.csv").write_bytes(b"tag,type,unit,s7\na,int,\xb0C,MW0")
        given = {"connect": ["127.0.0.1"], "points": ["p.csv"], "code-page": ["ansi"]}
        self.assertIn(
            "--code-page", str(self.assertRaises(SiteError, RoleMaker("s7", "").load, given, folder))
        )

    def test_mistakes_name_the_flag(self):
        error = self.assertRaises(
            SiteError, self.load, "s7", "--connect 127.0.0.1 --slot 99 --scan 1 --scan 2"
        )
        self.assertEqual([str(mistake.place) for mistake in error.mistakes], ["--scan", "--slot"])
        points = "tag,type,plc,scada\na,int,MW0,AI 0"
        self.assertIn(
            "plc, scada", str(self.assertRaises(SiteError, self.load, "s7", "--connect ::1", points))
        )
        self.assertEqual(
            len(self.load("s7", "--connect ::1 --column plc", points).drivers["plc"].bindings), 1
        )


class ProcessTests(InteropCase):
    def test_a_role_under_twistd_and_twist(self):
        (self.folder / "points.csv").write_text("tag,type,access,dnp\nlimit,int,rw,AO 0")
        for number, runner in enumerate(
            ([BIN / "twistd", "-n", "--logger", "scadagw.cli.logs.text_log"], [BIN / "twist"])
        ):
            address = f"127.0.0.1:{free_port()}"
            flags = [
                "--listen",
                address,
                "--station",
                10,
                "--points",
                "points.csv",
                "--web",
                f"127.0.0.1:{self.api_port}",
            ]
            gateway = Gateway(
                self,
                [*runner, "dnp3-outstation", *flags],
                self.api_port,
                cwd=self.folder,
                env={"SCADAGW_TOKEN": TOKEN},
            )
            gateway.until("is running")
            self.assertEqual(gateway.call("tags/limit/command", {"value": number + 5}), {"status": "success"})
            self.assertEqual(Master(self, address).poll()[40, 0]["value"], number + 5)
            gateway.process.send_signal(signal.SIGHUP)
            gateway.until("no driver changed")
            gateway.process.terminate()
            gateway.wait()

    def test_a_daemon_that_cannot_start_says_why_and_leaves_no_pid_file(self):
        require(hasattr(os, "fork"), "fork")
        (self.folder / "points.csv").write_text("tag,type")
        with socket.create_server(("127.0.0.1", 0)) as taken:
            flags = [
                "--listen",
                f"127.0.0.1:{taken.getsockname()[1]}",
                "--station",
                "10",
                "--points",
                "points.csv",
            ]
            command = [BIN / "twistd", "dnp3-outstation", *flags]
            ended = subprocess.run(
                command, cwd=self.folder, capture_output=True, text=True, timeout=60, check=False
            )
        self.assertEqual((ended.returncode, (self.folder / "twistd.pid").exists()), (1, False))
        self.assertIn("in use", ended.stderr)

    def test_sighup_reloads_under_a_real_master_with_json_logs_and_systemd_listening(self):
        require(hasattr(signal, "SIGHUP"), "SIGHUP")
        systemd = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(str(self.folder / "notify"))
        systemd.settimeout(30)
        address, points = f"127.0.0.1:{free_port()}", "tag,type,initial,scada\na,int,1,AI 0\n"
        site = self.write(outstation_table(f'listen = "{address}"'), points)
        environment = {"NOTIFY_SOCKET": str(self.folder / "notify"), "WATCHDOG_USEC": "60000000"}
        gateway = Gateway(
            self, [*SCADAGW, "run", site, "--log-format", "json"], self.api_port, env=environment
        )
        self.assertEqual([systemd.recv(99), systemd.recv(99)], [b"READY=1", b"WATCHDOG=1"])
        master = Master(self, address, "--unsol")
        master.poll()
        for row, outcome in (("b,itn,2,AI 1", "refused"), ("b,int,2,AI 1", "scada repointed")):
            (self.folder / "points.csv").write_text(points + row)
            gateway.process.send_signal(signal.SIGHUP)
            gateway.until(outcome)
        gateway.call("samples", {"samples": [{"tag": "b", "value": 3}]})
        eventually(
            lambda: any(p["is_event"] and (p["index"], p["value"]) == (1, 3) for p in master.events("point"))
        )
        self.assertEqual(gateway.call("drivers")["drivers"][0]["statistics"]["connections"], 1)
        gateway.process.terminate()
        self.assertEqual(gateway.wait(), 0)
        logged = [json.loads(line) for line in gateway.lines]
        self.assertEqual(
            (logged[-1]["message"], set(logged[0])), ("stopped", {"time", "level", "source", "message"})
        )
        self.assertNotIn(TOKEN, "".join(gateway.lines))


class LogTests(SynchronousTestCase):
    def test_text_from_outside_cannot_forge_a_line(self):
        events = []
        Logger(namespace="plc", observer=events.append).failure(
            "{text}", Failure(ValueError("x\x1b[2J")), text="a\nb"
        )
        first, *rest = logs.as_text(events[0] | {"log_time": 0.5}).split("\n")
        self.assertEqual(first, "1970-01-01T00:00:00.500Z critical plc: a\\nb")
        self.assertEqual(({line[:4] for line in rest}, rest[-1][-8:]), ({"    "}, "x\\x1b[2J"))

    def test_a_stalled_output_blocks_nothing_and_the_gap_is_counted(self):
        self.patch(logs, "MAX_WAITING", 2)
        written, entered, resumed = [], Event(), Event()

        class Stalled:
            def write(self, text):
                entered.set()
                resumed.wait(30)
                written.append(text.split(": ")[1].strip())

            flush = bool

        log = Logger(namespace="plc", observer=logs.observer(Stalled()))
        log.info("0")
        entered.wait(30)
        for number in range(1, 6):
            log.info(str(number))
        resumed.set()
        eventually(lambda: len(written) == 3)
        log.info("6")
        eventually(lambda: len(written) == 5)
        self.assertEqual(written, ["0", "1", "2", "3 lines are missing", "6"])


class ServiceTests(SynchronousTestCase):
    def test_the_watchdog_is_fed_from_the_reactor_until_the_stop(self):
        require(hasattr(socket, "AF_UNIX"), "Unix sockets")
        path, clock = new_folder(self) / "notify", task.Clock()
        systemd = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(str(path))
        systemd.setblocking(False)
        supervisor = Supervisor(clock, {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "40000000"})
        supervisor.ready()
        clock.pump([10, 9])
        supervisor.stopping()
        self.assertEqual(
            [systemd.recv(99) for _ in range(4)], [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1", b"STOPPING=1"]
        )
        self.assertEqual(clock.getDelayedCalls(), [])

    def test_the_unit_is_valid_and_hardened(self):
        require(shutil.which("systemd-analyze"), "systemd-analyze")
        unit = new_folder(self) / "scadagw.service"
        unit.write_text(
            (ROOT / "etc/systemd/scadagw.service").read_text().replace("/opt/scadagw/bin", str(BIN))
        )
        verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
        self.assertEqual(
            (verified.returncode, [line for line in verified.stderr.splitlines() if "scadagw" in line]),
            (0, []),
        )
        exposure = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
        self.assertEqual(subprocess.run(exposure, capture_output=True).returncode, 0)

    def test_a_windows_service_that_cannot_start_raises_its_reasons(self):
        with self.assertRaisesRegex(RuntimeError, "^the port is in use$"), winservice.raising_its_reasons():
            report(["the port is in use"])
            raise SystemExit(1)

    def test_the_windows_services_command_line(self):
        site = Path("my site") / "site.toml"
        self.assertEqual(
            winservice.command_line("gw 1", site), f'-m scadagw service run --name "gw 1" "{site.absolute()}"'
        )
        if os.name != "nt":
            refused = subprocess.run(
                [sys.executable, "-m", "scadagw", "service", "remove"], capture_output=True, text=True
            )
            self.assertEqual((refused.returncode, "systemd" in refused.stderr), (2, True))
