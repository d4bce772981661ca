"""A pair under real keepalived, with the shipped configuration, between two opendnp3 peers."""

import shutil
import subprocess
import sys
import tempfile
import threading
import time
from itertools import count, pairwise
from pathlib import Path

from tests.interop.namespaces import switch
from tests.interop.support import SCADAGW, TOKEN, InteropCase, Master, Outstation, Process, eventually
from tests.support.sites import ROOT, require, write_site

SITE = f"""
    [web]
    token = "{TOKEN}"
    [pair]
    peer = ["192.0.2.21", "192.0.2.22"]
    secret = "a secret for the two of them"
    [drivers.field]
    type = "dnp3-master"
    connect = "192.0.2.10:20001"
    station = 10
    [drivers.scada]
    type = "dnp3-outstation"
    listen = "0.0.0.0:20000"
    station = 10
"""
FAILOVER_TIME = 5
EVENTS_PER_FRAGMENT = 156


class FailoverTests(InteropCase):
    def setUp(self):
        super().setUp()
        require(shutil.which("keepalived") and shutil.which("curl"), "keepalived and curl")
        self.hub, self.machines = switch(self, "192.0.2.10/24", ["192.0.2.21/24", "192.0.2.22/24"])
        # keepalived runs no script from a folder that others can write to, as they can to the temporary one.
        self.scripts = Path(tempfile.mkdtemp(prefix="scadagw-", dir="/run"))
        self.addCleanup(shutil.rmtree, self.scripts)
        shipped = ROOT / "etc" / "keepalived"
        shutil.copy(shipped / "scadagw-role", self.scripts)
        (self.scripts / "scadagw-role").chmod(0o700)
        (self.scripts / "scadagw-header").write_text(f"Authorization: Bearer {TOKEN}\n")
        configuration = (
            (shipped / "keepalived.conf").read_text().replace("/etc/keepalived", str(self.scripts))
        )
        (self.scripts / "keepalived.conf").write_text(configuration)

    def boot(self, machine):
        folder = self.folder / machine.name
        folder.mkdir(exist_ok=True)
        site = write_site(folder, SITE, "tag,type,field,scada\nn,int,AI 0,AI 0")
        gateway = Process(self, [*machine.enter, *SCADAGW, "run", site])
        gateway.until("is running")
        self.addCleanup(lambda: self.assertNotIn("Traceback", "\n".join(gateway.lines)))
        return gateway

    def keep_alive(self, machine):
        pids = [f"--{kind}={self.scripts / machine.name}.{kind}" for kind in ("pid", "vrrp_pid")]
        command = ["keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp", *pids]
        daemon = Process(self, [*machine.enter, *command, "--use-file", self.scripts / "keepalived.conf"])
        self.addCleanup(daemon.wait)
        self.addCleanup(daemon.process.terminate)

    def role(self, machine):
        return subprocess.run(
            [*machine.enter, *SCADAGW, "role"], capture_output=True, text=True, cwd=self.folder
        ).stdout.strip()

    def stream(self, source):
        numbers, stopping = count(1), threading.Event()

        def feed():
            while not stopping.wait(0.01):
                self.last = next(numbers)
                source.ask(f"set ai 0 {self.last}")

        feeder = threading.Thread(target=feed)
        feeder.start()
        self.addCleanup(end := lambda: (stopping.set(), feeder.join()))
        return end

    def test_the_hot_gateway_is_killed_and_later_the_other_machine_dies(self):
        gateways = [self.boot(machine) for machine in self.machines]
        first, second = self.machines
        self.keep_alive(first)
        gateways[0].until("the two journals are the same")
        self.keep_alive(second)
        source = Outstation(self, "192.0.2.10:20001", "--unsol", "--events", 10_000, within=self.hub.enter)
        master = Master(
            self,
            "192.0.2.20:20000",
            "--unsol",
            "--retry",
            200,
            "--bind",
            "192.0.2.10",
            "--timeout",
            1,
            within=self.hub.enter,
        )

        def received():
            return [
                int(point["value"])
                for point in master.events("point")
                if point["is_event"] and point["value"]
            ]

        def outage(cause):
            """How long it is until the master has an event from after the fault."""
            flowing = len(received()) + 200
            eventually(lambda: len(received()) > flowing)
            began = time.monotonic()
            cause()
            fresh = self.last + 2
            # A machine that dies sends no reset, so a master notices only when it next polls.
            eventually(lambda: max(received()) >= fresh or not master.ask("events"))
            return time.monotonic() - began

        end_stream = self.stream(source)
        killed = outage(gateways[0].kill)
        gateways[0] = self.boot(first)
        gateways[0].until("the two journals are the same")
        eventually(lambda: len(received()) > 800)
        self.assertEqual([self.role(machine) for machine in self.machines], ["standby", "hot"])
        died = outage(lambda: (self.hub.ip("link", "set", "port1", "down"), gateways[1].kill()))
        end_stream()
        eventually(lambda: received()[-1] == self.last)

        numbers = received()
        self.assertEqual(list(dict.fromkeys(numbers)), list(range(1, self.last + 1)))
        steps_back = [a - b + 1 for a, b in pairwise(numbers) if b <= a]
        self.assertLessEqual(sum(steps_back), 2 * 3 * EVENTS_PER_FRAGMENT)
        print(
            f"\nfailover: {killed:.1f} s after a kill, {died:.1f} s after a death; repeats {steps_back}",
            file=sys.stderr,
        )
        self.assertLess(killed, FAILOVER_TIME)
