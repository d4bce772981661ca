"""The real program, started in each of its ways."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import venv
from unittest import mock

from tests.interop.support import (
    BIN,
    SCADAGW,
    TOKEN,
    Gateway,
    Iec104Client,
    InteropCase,
    Process,
    eventually,
    outstation_table,
)
from tests.support.ports import free_port
from tests.support.sites import ROOT, require

TWISTD = [BIN / "twistd", "-n", "scadagw", "--config"]
STARTERS = ([*SCADAGW, "run"], TWISTD, [BIN / "twist", "scadagw", "--config"])
POINTS = "tag,type,access\nnote,text,rw"


class CommandTests(InteropCase):
    def finish(self, *command):
        process = Process(self, command, cwd=self.folder)
        status, output = process.wait(), "\n".join(process.lines)
        self.assertNotIn("Traceback", output)
        return status, output

    def test_check_prints_the_site_without_its_secret(self):
        site = self.write(outstation_table('listen = "127.0.0.1"'), POINTS)
        self.assertEqual(self.finish(*SCADAGW, "check", site), (0, f"{site}: OK. Drivers: 1. Tags: 1."))
        status, output = self.finish(*SCADAGW, "check", site, "--json")
        self.assertEqual((status, json.loads(output)["drivers"]["scada"]["listen"]), (0, ["127.0.0.1:20000"]))
        self.assertNotIn(TOKEN, output)
        self.assertFalse((self.folder / "state").exists())

    def test_mistakes_end_every_command_with_status_1(self):
        site = self.write(outstation_table("listen = 5"), "tag,type\na,x")
        for command in ([*SCADAGW, "check"], [*SCADAGW, "check", "--json"], *STARTERS):
            status, output = self.finish(*command, site)
            self.assertEqual((status, output.count(": error: ")), (1, 2), output)
        self.assertEqual(self.finish(*SCADAGW, "run", "missing.toml")[0], 1)

    def test_ports_in_use_are_all_named_with_their_lines(self):
        port = free_port()
        site = self.write(outstation_table(f'listen = "127.0.0.1:{port}"'), POINTS)
        with socket.create_server(("127.0.0.1", port)), socket.create_server(("127.0.0.1", self.api_port)):
            for command in STARTERS:
                status, output = self.finish(*command, site)
                self.assertEqual(status, 1)
                self.assertIn(f"{site}:4:1: error: cannot listen on 127.0.0.1:{self.api_port}", output)
                self.assertIn(f"{site}:9:1: error: cannot listen on 127.0.0.1:{port}", output)

    def test_each_way_of_starting_stops_cleanly_and_keeps_its_state(self):
        expected = None
        for number, command in enumerate(STARTERS):
            gateway = self.start("", POINTS, command)
            self.assertEqual(gateway.state("note")[0], expected)
            gateway.call("tags/note/command", {"value": (expected := f"run {number}")})
            gateway.process.terminate()
            self.assertIn(gateway.wait(), (0, -15))
            self.assertEqual(
                {path.name for path in (self.folder / "state").iterdir()}, {"journal.db", "commands.jsonl"}
            )

    def test_a_second_gateway_on_one_state_folder_is_refused(self):
        self.start("", POINTS)
        status, output = self.finish(*SCADAGW, "run", "site.toml")
        self.assertEqual(status, 1)
        self.assertIn("another process holds it", output)


class DemoCase(InteropCase):
    def assert_demo_works(self, command):
        arguments = ["demo", "--web", f"127.0.0.1:{self.api_port}"]
        demo = Gateway(
            self,
            [*command, *arguments],
            self.api_port,
            cwd=self.folder,
            env={"SCADAGW_TOKEN": TOKEN, "TMPDIR": str(self.folder)},
        )
        guide = "\n".join(demo.until("From an IEC 104 client"))
        self.iec104_port = re.search(r"IEC 104 server +127.0.0.1:(\d+)", guide)[1]
        first = eventually(lambda: demo.state("feeder1.current")[0])
        eventually(lambda: demo.state("feeder1.current")[0] != first)
        self.assertEqual(demo.call("tags/feeder1.closed/command", {"kind": "trip"}), {"status": "success"})
        eventually(lambda: demo.state("feeder1.position") == (1, "good"))
        return demo


class DemoTests(DemoCase):
    def test_values_move_and_the_breaker_obeys(self):
        demo = self.assert_demo_works(SCADAGW)
        self.assertEqual(Iec104Client(self, self.iec104_port).causes("send 46 2001 2", 2), [7, 10])
        eventually(lambda: demo.state("feeder1.position") == (2, "good"))
        demo.process.terminate()
        self.assertEqual(demo.wait(), 0)


class PackagingTests(DemoCase):
    def test_the_plugin_folders_are_not_packages(self):
        """An __init__.py in either would hide Twisted itself, or the plugins."""
        self.assertEqual(list((ROOT / "twisted").rglob("__init__.py")), [])

    def test_installed_from_a_wheel_and_from_git(self):
        require(shutil.which("git") and (ROOT / ".git").exists(), "a git checkout")
        # Parallel trial passes its own search path down, which would lend the checkout to the new installs.
        self.enterContext(mock.patch.dict(os.environ, PYTHONPATH=""))
        pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        source = self.folder / "source"
        subprocess.run(["git", "clone", "--quiet", ROOT, source], check=True)
        subprocess.run(
            [*pip, "wheel", "--no-deps", "--wheel-dir", self.folder, source], check=True, capture_output=True
        )
        for name, origin in (("wheel", next(self.folder.glob("*.whl"))), ("git", f"git+{source.as_uri()}")):
            scripts = self.folder / name / BIN.name
            venv.create(scripts.parent)
            subprocess.run(
                [*pip, "--python", scripts / "python", "install", origin], check=True, capture_output=True
            )
            usage = subprocess.run(
                [scripts / "twistd", "--help"], cwd=self.folder, capture_output=True, text=True
            )
            self.assertRegex(usage.stdout, r"scadagw +A SCADA protocol gateway")
            self.assert_demo_works([scripts / "scadagw"]).kill()
