"""The docs' walk-throughs, word for word."""

import os
import re
import socket
import subprocess
import sys
from textwrap import dedent

from tests.interop.namespaces import Machine
from tests.interop.support import BIN, SCADAGW, Gateway, InteropCase, Process, eventually
from tests.support.sites import ROOT

READ_ONLY = ("scadagw status", "scadagw get")


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return [dedent(block) for block in re.findall(rf"\.\. code:: {language}\n\n((?:    .*\n|\n)+)", text)]


def shows(lines, expected):
    patterns = (".*".join(map(re.escape, line.split("..."))) for line in expected)
    return all(any(re.fullmatch(pattern, line) for line in lines) for pattern in patterns)


class TutorialTests(InteropCase):
    def test_the_tutorial(self):
        machine = Machine(self)  # its own loopback, so that the ports are free
        environment = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
        steps = [
            step.strip().split("\n")
            for block in blocks("tutorial.rst", "console")
            for step in block.split("$ ")[1:]
        ]
        self.assertGreater(len(steps), 10)

        def run(command):
            return Process(self, [*machine.enter, "sh", "-c", command], cwd=self.folder, env=environment)

        def output(command):
            process = run(command)
            process.wait()
            return process.lines

        for command, *expected in steps:
            if command.endswith("&"):
                process = run(f"exec {command[:-1]}")
                eventually(lambda: shows(process.lines, expected))  # noqa: B023
            elif command.startswith(READ_ONLY):  # a reader is slower than a scan
                eventually(lambda: shows(output(command), expected))  # noqa: B023
            else:
                self.assertTrue(shows(lines := output(command), expected), (command, lines))

    def test_a_third_partys_driver_from_a_package_of_its_own(self):
        (project, table), (source,) = (
            blocks("writing-a-driver.rst", "toml"),
            blocks("writing-a-driver.rst", "python"),
        )
        package, installed = self.folder / "package", self.folder / "installed"
        (package / "twisted" / "plugins").mkdir(parents=True)
        (package / "twisted" / "plugins" / "linemeter.py").write_text(source)
        (package / "pyproject.toml").write_text(project)
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", installed, package]
        subprocess.run(install, check=True, capture_output=True)

        listener = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(30)
        site = self.write(
            table.replace("4000", str(listener.getsockname()[1])), "tag,type,meter\nv,float,v1 scale=2"
        )
        path = {"PYTHONPATH": os.pathsep.join([str(installed), str(ROOT)])}
        gateway = Gateway(self, [*SCADAGW, "run", site], self.api_port, env=path)
        gateway.until("is running")
        with listener.accept()[0] as meter:
            self.assertEqual(meter.recv(10), b"GO\n")
            meter.sendall(b"V1 229.5\n")
            eventually(lambda: gateway.state("v") == (459, "good"))
        eventually(lambda: gateway.state("v") == (459, "bad"))
