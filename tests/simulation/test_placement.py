"""Which driver is simulated, and where. Nothing here is started: these sites name a plant's addresses."""

import os
from unittest.mock import patch

from scadagw.config.mistakes import BadValue
from scadagw.simulation.placement import advice, listening_line, serial_line
from scadagw.simulation.served import ServedDevice
from scadagw.simulation.simulator import PROTOCOLS, Simulator, devices_of
from scadagw.site.loader import load_site
from tests.simulation.support import RehearsalCase, table
from tests.support.sites import EXAMPLE_SECRETS, ROOT

PLANT = 'connect = "192.0.2.5"'


class PlacementTests(RehearsalCase):
    def place(self, protocol, toml, driver=None, listen=None):
        simulator = Simulator.of_site(protocol, self.load(toml), driver, self.desk())
        (address,) = listening_line(simulator.site, simulator.device.config, listen).listen
        return str(address), advice(simulator.device, address)

    def refusal(self, *arguments, **options):
        return str(self.assertRaises(BadValue, self.place, *arguments, **options))

    def test_a_loopback_address_is_kept(self):
        for written, address in (
            ("127.0.0.2:5000", "127.0.0.2:5000"),
            ("localhost", "127.0.0.1:102"),
            ("[::1]:5000", "[::1]:5000"),
        ):
            self.assertEqual(self.place("s7", table("s7", "", f'connect = "{written}"')), (address, None))

    def test_any_other_gives_way_to_loopback_and_a_port_that_needs_no_privilege(self):
        expected = "127.0.0.1:1102", "In [drivers.plc], put connect = '127.0.0.1:1102'."
        for channel in (PLANT, 'connect = "plc.example"', 'connect = ["127.0.0.1:1102", "192.0.2.5"]'):
            self.assertEqual(self.place("s7", table("s7", "", channel)), expected)

    def test_the_sites_own_ports_and_its_other_devices_are_avoided(self):
        toml = table("iec104-server", "", 'listen = "0.0.0.0"', "up") + "".join(
            table("iec104-client", "", PLANT, name) for name in "ab"
        )
        self.assertEqual(
            [self.place("iec104", toml, name)[0] for name in "ab"], ["127.0.0.1:2405", "127.0.0.1:2406"]
        )

    def test_advice_names_the_keys_to_remove(self):
        _, change = self.place("easy", table("easy", 'transport = "udp"', 'listen = "0.0.0.0:5000"'))
        self.assertEqual(
            change, "In [drivers.plc], put connect = '127.0.0.1:4001', and remove `listen`, `transport`."
        )

    def test_listen_takes_only_loopback(self):
        self.assertEqual(self.place("s7", table("s7"), listen="127.0.0.3")[0], "127.0.0.3:102")
        for address in ("192.0.2.5:102", "0.0.0.0:102", "[::]:102"):
            self.assertIn("only on loopback", self.refusal("s7", table("s7"), listen=address))

    def test_the_driver_must_be_clear(self):
        two = table("s7", name="north") + table("s7", name="south")
        self.assertIn("add --driver north or south", self.refusal("s7", two))
        self.assertIn("did you mean 'north'", self.refusal("s7", two, "nort"))
        self.assertIn("no driver of type dnp3-master; simulate s7", self.refusal("dnp3", two))

    def test_a_serial_port_is_set_as_the_driver_would_have_it(self):
        def line(keys, channel, **given):
            config = self.load(table("s7", f'network = "mpi"\n{keys}', channel)).drivers["plc"]
            found = serial_line(config, "COM9", given)
            return found.serial, found.baud, found.parity

        self.assertEqual(line("", PLANT), ("COM9", 38400, "odd"))
        self.assertEqual(line("baud = 19200", 'serial = "COM1"', parity="even"), ("COM9", 19200, "even"))
        self.assertRaises(BadValue, line, "", PLANT, baud="fast")

    def test_every_example_can_be_simulated(self):
        for path in ROOT.glob("etc/*/site.toml"):
            with patch.dict(os.environ, EXAMPLE_SECRETS):
                site = load_site(path)
            drivers = [(protocol, name) for protocol in PROTOCOLS for name in devices_of(protocol, site)]
            self.assertEqual(
                {name for _, name in drivers},
                {name for name, each in site.drivers.items() if each.type.owns_tags},
            )
            for protocol, name in drivers:
                device = Simulator.of_site(protocol, site, name, self.desk()).device
                line = listening_line(site, device.config, None)
                self.assertIn("put connect = '127.0.0.1:", advice(device, line.listen[0]))
                if isinstance(device, ServedDevice):
                    self.assertEqual(device.site(line).warnings, [])
