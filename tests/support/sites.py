"""Runs whole sites, from their files, on the test network."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from textwrap import dedent

from twisted.internet.defer import Deferred
from twisted.logger import formatEvent, globalLogPublisher
from twisted.trial.unittest import SkipTest, SynchronousTestCase

from scadagw import Command, CommandKind, Flag, Sample, TimeSource
from scadagw.channel import tcp
from scadagw.config.mistakes import SiteError
from scadagw.site.gateway import Gateway
from scadagw.site.loader import load_site
from tests.support.network import Network, StepWorker

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE_SECRETS = {"SCADAGW_TOKEN": "secret", "SCADAGW_PAIR_SECRET": "s" * 16, "MQTT_PASSWORD": "p"}
START = 1_700_000_000_000


def require(present, what):
    """Skip for want of something, except in CI, which must have everything."""
    if not present:
        if os.environ.get("CI") == "true":
            raise AssertionError(f"CI lacks {what}")
        raise SkipTest(f"needs {what}")


def new_folder(case):
    folder = Path(tempfile.mkdtemp(prefix="scadagw-test-"))
    case.addCleanup(shutil.rmtree, folder, ignore_errors=True)
    return folder


def write_site(folder, toml, points):
    (folder / "points.csv").write_text(dedent(points).lstrip(), "utf-8")
    (folder / "site.toml").write_text('[site]\npoints = ["points.csv"]\n' + dedent(toml), "utf-8")
    return folder / "site.toml"


class SiteCase(SynchronousTestCase):
    """Each gateway is stopped after its test, in whatever state, and must leave no timer behind."""

    gateway = None

    def setUp(self):
        self.network = Network()
        self.folder = new_folder(self)
        self.patch(tcp, "bytes_in_flight", lambda handle: handle.in_flight)
        self.workers = {}
        self.log = []
        self.addCleanup(globalLogPublisher.removeObserver, self._observe)
        globalLogPublisher.addObserver(self._observe)
        self.addCleanup(self.stop)

    def _observe(self, event):
        self.log.append(formatEvent(event))

    def now(self):
        return START + round(self.network.seconds() * 1000)

    def run_for(self, seconds=0):
        self.network.run(seconds)

    def start(self, toml, points="tag,type", prepare=lambda gateway: None):
        """Start the site, stopping any that is running. The state folder is kept."""
        self.stop()
        self.toml, self.point_list = toml, points
        site = load_site(write_site(self.folder, toml, points))
        self.gateway = Gateway(site, self.network, self.now, self._new_worker)
        prepare(self.gateway)
        self.gateway.start()
        self.run_for()

    def begin_reload(self, points=None, toml=None):
        self.toml, self.point_list = toml or self.toml, points or self.point_list
        write_site(self.folder, self.toml, self.point_list)
        reloading = Deferred.fromCoroutine(self.gateway.reload())
        self.run_for()
        return reloading

    def reload(self, points=None, toml=None):
        """What became of each driver."""
        return self.successResultOf(self.begin_reload(points, toml)).drivers

    def stop(self):
        gateway, self.gateway = self.gateway, None
        if gateway:
            for worker in self.workers.values():
                worker.resume()
            stopped, outcome = gateway.stop(), []
            stopped.addBoth(outcome.append)
            for _ in range(100):
                self.run_for(0 if outcome else 0.25)
            self.assertEqual(outcome, [None])
            self.assertEqual(self.network.getDelayedCalls(), [])

    def forget(self):
        """Stop, and start the next site with an empty state folder."""
        self.stop()
        shutil.rmtree(self.folder / "state", ignore_errors=True)

    def _new_worker(self, clock, name):
        self.workers[name] = StepWorker(clock)
        return self.workers[name]

    def mistakes(self, toml, points="tag,type"):
        try:
            found = load_site(write_site(self.folder, toml, points)).warnings
        except SiteError as error:
            found = error.mistakes
        return [str(mistake).removeprefix(f"{self.folder}{os.sep}") for mistake in found]

    def assert_mistake(self, toml, points, *words):
        found = self.mistakes(toml, points)
        self.assertEqual(len(found), 1, found)
        for word in words:
            self.assertIn(word, found[0])

    def sample(self, name):
        return self.gateway.registry[name].sample

    def value(self, name):
        self.gateway.describe()  # refreshes the counters
        return self.sample(name).value

    def state(self, name):
        return self.sample(name)[:2]

    def publish(self, name, *values, flags=Flag(0), time=None, source=TimeSource.SOURCE):  # noqa: B008
        tag = self.gateway.registry[name]
        stamp = (self.now(), TimeSource.GATEWAY) if time is None else (time, source)
        stored = self.gateway.registry.publish([(tag, Sample(value, flags, *stamp)) for value in values])
        self.run_for()
        return stored

    def send(self, name, value, kind="set", pulse=None, within=10):
        deadline = self.network.seconds() + within
        command = Command(value=value, kind=CommandKind(kind), pulse=pulse, origin="test", deadline=deadline)
        result = self.gateway.registry.command(self.gateway.registry[name], command)
        self.run_for()
        return result

    def command(self, *arguments, **options):
        return self.successResultOf(self.send(*arguments, **options))

    def command_log(self):
        self.run_for()
        lines = (self.folder / "state" / "commands.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines]

    def logged(self, text):
        return [line for line in self.log if text in line]

    def queued_events(self, queue="scada", gateway=None):
        journal = (gateway or self.gateway).journal
        lanes = journal.queue(queue).lanes
        reads = [Deferred.fromCoroutine(journal.events(each, range(each.head, each.tail))) for each in lanes]
        self.run_for()
        return sorted(event for read in reads for event in self.successResultOf(read))

    def queued_states(self):
        return [event.sample[:2] for event in self.queued_events()]
