"""Runs the real program, and independent stacks, as processes on loopback."""

import json
import os
import queue
import select
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from tests.support.ports import free_port
from tests.support.sites import new_folder, require, write_site

PATIENCE = 30
TOKEN = "interop"
BIN = Path(sys.executable).parent
SCADAGW = [sys.executable, "-m", "scadagw"]

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def eventually(check):
    """Wait for another process: until `check` gives something true."""
    give_up = time.monotonic() + PATIENCE
    while not (result := check()):
        assert time.monotonic() < give_up, "gave up waiting"
        time.sleep(0.02)
    return result


class Process:
    """`lines` is all that it has printed."""

    def __init__(self, case, command, **options):
        environment = {**os.environ, "PYTHONUNBUFFERED": "1", **options.pop("env", {})}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        self.process = subprocess.Popen(
            list(map(str, command)), text=True, env=environment, **pipes, **options
        )
        self.lines = []
        self._unread = queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        case.addCleanup(self.kill)

    def _read(self):
        with self.process.stdout:
            for line in self.process.stdout:
                self.lines.append(line.rstrip("\n"))
                self._unread.put(self.lines[-1])
        self._unread.put(None)

    def until(self, *texts):
        """The lines not yet read, up to the first that has one of the texts."""
        lines = []
        while not lines or not any(text in lines[-1] for text in texts):
            lines.append(self._unread.get(timeout=PATIENCE))
            assert lines[-1] is not None, "\n".join(["the process ended:", *self.lines[-30:]])
        return lines

    def tell(self, line):
        print(line, file=self.process.stdin, flush=True)

    def wait(self):
        status = self.process.wait(PATIENCE)
        self._reader.join()
        return status

    def kill(self):
        self.process.kill()
        self.wait()
        self.process.stdin.close()


class Peer(Process):
    """One of the scripts in `peers`."""

    def __init__(self, case, script, module, *arguments, within=()):
        require(find_spec(module), f"the Python module {module}")
        command = [*within, sys.executable, Path(__file__).parent / "peers" / script, *arguments]
        super().__init__(case, command, env={"TZ": "UTC"})  # c104's time tags are in local time
        self.until("ready")

    def ask(self, line):
        self.tell(line)
        events = _events(self.until('"done"', '"command"', '"error"'))
        assert events[-1]["ev"] != "error", events[-1]
        return events

    def events(self, kind):
        return [event for event in _events(self.lines) if event["ev"] == kind]


def _events(lines):
    return [json.loads(line) for line in lines if line.startswith("{")]


class Master(Peer):
    def __init__(self, case, target, *options, within=()):
        super().__init__(case, "odnp_master.py", "opendnp3", target, 1, 10, *options, within=within)

    def poll(self, line="integrity"):
        """The last of each group and index that the poll brings."""
        return {(point["group"], point["index"]): point for point in self.ask(line) if point["ev"] == "point"}

    def operate(self, line):
        return self.ask(line)[-1]["points"][0]["status"]


class Outstation(Peer):
    def __init__(self, case, target, *options, within=()):
        super().__init__(case, "odnp_outstation.py", "opendnp3", target, 1, 10, *options, within=within)


class Iec104Server(Peer):
    def __init__(self, case, port, *types):
        super().__init__(case, "c104_server.py", "c104", port, *types)


class Iec104Client(Peer):
    def __init__(self, case, port):
        super().__init__(case, "c104_client.py", "c104", port)

    def causes(self, line, count):
        """The cause octets of the replies to its last attempt, once there are `count`."""

        def replies():
            latest = takewhile(lambda event: event["ev"] != "attempt", reversed(_events(list(self.lines))))
            return [event["cause"] for event in latest if event["ev"] == "reply"][::-1]

        self.ask(line)
        eventually(lambda: len(replies()) >= count)
        return replies()


class Plc(Peer):
    def __init__(self, case, port, size=64, *options):
        super().__init__(case, "snap7_plc.py", "snap7", port, size, *options)

    def ask(self, line):
        self.tell(line)
        return self.until("")[-1]


class Gateway(Process):
    def __init__(self, case, command, api_port, **options):
        super().__init__(case, command, **options)
        self.api_port = api_port

    def call(self, path, body=None):
        url, data = f"http://127.0.0.1:{self.api_port}/api/v1/{path}", body and json.dumps(body).encode()
        request = urllib.request.Request(url, data, {"Authorization": f"Bearer {TOKEN}"})
        try:
            with _direct.open(request, timeout=PATIENCE) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as refusal:
            with refusal:
                return json.load(refusal)

    def state(self, name):
        tag = self.call(f"tags/{name}")
        return tag["value"], tag["quality"]


class InteropCase(SynchronousTestCase):
    def setUp(self):
        self.folder = new_folder(self)
        self.api_port = free_port()

    def write(self, toml, points):
        web = f'[web]\nlisten = "127.0.0.1:{self.api_port}"\ntoken = "{TOKEN}"\n'
        return write_site(self.folder, web + toml, points)

    def start(self, toml, points, command=(*SCADAGW, "run")):
        gateway = Gateway(self, [*command, self.write(toml, points)], self.api_port, cwd=self.folder)
        gateway.until("is running")
        self.addCleanup(lambda: self.assertNotIn("Traceback", "\n".join(gateway.lines)))
        return gateway

    def null_modem(self):
        """Two ptys, joined."""
        require(hasattr(os, "openpty"), "ptys")
        import tty

        (one, one_end), (other, other_end) = os.openpty(), os.openpty()
        stopping = threading.Event()

        def carry():
            while not stopping.is_set():
                for ready in select.select([one, other], [], [], 0.05)[0]:
                    os.write(one + other - ready, os.read(ready, 4096))

        for descriptor in (one, one_end, other, other_end):
            tty.setraw(descriptor)
            self.addCleanup(os.close, descriptor)
        carrier = threading.Thread(target=carry, daemon=True)
        carrier.start()
        self.addCleanup(carrier.join)
        self.addCleanup(stopping.set)
        return os.ttyname(one_end), os.ttyname(other_end)


def outstation_table(channel):
    return f'[drivers.scada]\ntype = "dnp3-outstation"\nstation = 10\n{channel}\n'
