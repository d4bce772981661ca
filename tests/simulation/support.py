"""A real gateway and a simulator of its driver, on the test network."""

from scadagw.simulation.device import Desk
from scadagw.simulation.placement import listening_line
from scadagw.simulation.simulator import Simulator
from scadagw.site.loader import load_site
from tests.support.network import StepWorker
from tests.support.sites import SiteCase, new_folder, write_site


def table(driver_type, keys="", channel='connect = "127.0.0.1"', name="plc"):
    return f'[drivers.{name}]\ntype = "{driver_type}"\n{channel}\n{keys}\n'


class RehearsalCase(SiteCase):
    simulator = None

    def desk(self):
        return Desk(self.network, new_folder(self), self.now, StepWorker)

    def load(self, toml, points="tag,type"):
        return load_site(write_site(self.folder, toml, points))

    def rehearse(self, protocol, toml, points):
        self.meet(Simulator.of_site(protocol, self.load(toml, points), None, self.desk()), toml, points)

    def meet(self, simulator, toml, points):
        self.forget()
        self.commands = []
        simulator.start(listening_line(simulator.site, simulator.device.config, None), self.commands.append)
        self.start(toml, points)
        self.simulator = simulator
        self.run_for(5)

    def stop(self):
        simulator, self.simulator = self.simulator, None
        stopped = simulator and simulator.stop()
        super().stop()
        if stopped:
            self.successResultOf(stopped)

    def assert_all_good(self):
        readable = [tag for tag in self.gateway.site.listed if tag.access.readable]
        self.assertEqual({tag.name: tag.sample.flags for tag in readable if tag.sample.flags}, {})

    def watch(self, name, seconds=60):
        values = []
        for _ in range(seconds):
            self.run_for(1)
            values.append(self.sample(name).value)
        return values

    def assert_moves(self, name, low, high):
        values = self.watch(name)
        self.assertTrue(low <= min(values) < max(values) <= high, (name, min(values), max(values)))

    def assert_counts(self, name):
        values = self.watch(name, 5)
        self.assertEqual(values, sorted(values))
        self.assertLess(values[0], values[-1])

    def operate(self, name, value, kind="set"):
        """The lines that the simulator prints for it."""
        self.commands.clear()
        result = self.send(name, value, kind)
        self.run_for(3)
        self.assertEqual(self.successResultOf(result).as_json(), {"status": "success"})
        return list(self.commands)

    def assert_obeys(self, name, value, kind="set"):
        lines = self.operate(name, value, kind)
        self.assertEqual((self.sample(name).value, len(lines)), (value, 1), lines)
        return lines[0]

    def assert_breaker_works(self, name, off=False, on=True):
        self.assertEqual(self.sample(name).value, on)
        return [self.assert_obeys(name, off, "trip"), self.assert_obeys(name, on, "close")]
