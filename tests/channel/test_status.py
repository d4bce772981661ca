"""A channel's status and control tags, in a running site."""

from scadagw import Flag
from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.support.sites import SiteCase

PLC = '[drivers.plc]\ntype = "s7"\nconnect = ["127.0.0.1:1", "127.0.0.1:2"]\nscan = "1h"\n'
POINTS = "tag,type,plc\nwho,int,DB1.DBB0"


class StatusTests(SiteCase):
    def setUp(self):
        super().setUp()
        for port in (1, 2, 3):
            self.network.listeners[port] = SimulatedPlc({1: 1})
            self.network.listeners[port].db(1)[0] = port

    def io(self, *names):
        return [self.value(f"plc.IO.{name}") for name in names]

    def test_starting_offline_and_going_online(self):
        self.start(PLC + "start_offline = true", POINTS)
        names = ("WorkOnline", "PhysicalLayerStatus", "CommunicationStatus", "Ethernet.SocketState")
        self.assertEqual(self.io(*names), [False, 0, False, 0])
        self.assertEqual(self.command("plc.IO.Connect", True).cause, "offline")
        self.command("plc.IO.WorkOnline", True)
        self.assertEqual(self.io(*names, "IOKitEvent"), [True, 2, True, 2, "connected to 127.0.0.1:1"])
        self.command("plc.IO.WorkOnline", False)
        self.assertEqual((self.io(*names), self.state("who")), ([False, 0, False, 0], (1, Flag.COMM_LOST)))

    def test_manual_and_automatic_switchover(self):
        self.start(PLC, POINTS)
        for act, expected in (
            (lambda: self.command("plc.IO.Ethernet.IPSwitch", True), 2),
            (lambda: self.command("plc.IO.Ethernet.IPSelect", 0), 1),
            (lambda: self.command("plc.IO.Ethernet.IPSelect", 2), 1),
            (lambda: self.network.kill(1), 2),
        ):
            act()
            self.assertEqual(
                (self.state("who"), self.io("Ethernet.IPSelect")), ((expected, 0), [expected - 1])
            )

    def test_settings_change_only_offline_and_only_if_valid(self):
        self.start(PLC, POINTS)
        change = 'connect = "127.0.0.1:3"\nretry = "1s"'
        self.assertEqual(self.command("plc.IO.SetConfigurationParameters", change).cause, "busy")
        self.command("plc.IO.WorkOnline", False)
        for bad in (
            "retry = 1",
            "baud = 300",
            'traffic_log = "x"',
            'listen = "127.0.0.1:9"',
            'transport = "udp"',
            "]",
        ):
            self.assertEqual(self.command("plc.IO.SetConfigurationParameters", bad).status, "not_sent")
        self.assertEqual(self.command("plc.IO.SetConfigurationParameters", change).status, "success")
        self.command("plc.IO.WorkOnline", True)
        self.assertEqual(self.value("who"), 3)

    def test_an_empty_value_unsets_a_key(self):
        self.start(PLC + 'start_offline = true\nidle_disconnect = "5s"', POINTS)
        result = self.command("plc.IO.SetConfigurationParameters", 'idle_disconnect = ""')
        self.command("plc.IO.WorkOnline", True)
        self.run_for(60)
        self.assertEqual((result.status, self.io("Stats.Total.ConnectionCount")), ("success", [1]))

    def test_a_listener_can_be_given_another_port_but_not_another_interface(self):
        self.start('[drivers.plc]\ntype = "dnp3-outstation"\nstation = 10\nlisten = "127.0.0.1:9"')
        self.command("plc.IO.WorkOnline", False)
        moved, refused = (
            self.command("plc.IO.SetConfigurationParameters", f'listen = "{address}"')
            for address in ("127.0.0.1:8", "127.0.0.2:7")
        )
        self.assertEqual((moved.status, refused.status), ("success", "not_sent"))
        self.assertIn("another interface", refused.reason)
        self.command("plc.IO.WorkOnline", True)
        self.assertEqual(self.gateway.describe()["drivers"][0]["listening_on"], ["127.0.0.1:8"])

    def test_a_parallel_channel_has_no_address_to_select_and_stays_parallel(self):
        self.start(
            '[drivers.plc]\ntype = "iec104-client"\nstation = 1\nparallel = true\n'
            'connect = ["127.0.0.1:8", "127.0.0.1:9"]'
        )
        causes = [self.command(f"plc.IO.Ethernet.{name}", 1).cause for name in ("IPSelect", "IPSwitch")]
        self.assertEqual(causes, ["unsupported"] * 2)
        self.command("plc.IO.WorkOnline", False)
        result = self.command("plc.IO.SetConfigurationParameters", "parallel = false")
        self.assertIn("cannot be changed", result.reason)

    def test_statistics(self):
        self.start(PLC + 'retry = "1h"', POINTS)
        self.run_for(10)
        self.command("plc.IO.WorkOnline", False)
        self.run_for(4)
        times = ("TimeConnectedSeconds", "TimeDisconnectedSeconds")
        self.assertEqual(self.io(*(f"Stats.Partial.{name}" for name in times)), [0, 4])
        self.command("plc.IO.WorkOnline", True)
        self.run_for(3)
        names = ("BytesSent", "BytesRecv", *times)
        self.assertEqual(self.io(*(f"Stats.Partial.{name}" for name in names)), [78, 75, 3, 0])
        self.assertEqual(
            self.io(*(f"Stats.Total.{name}" for name in (*names, "ConnectionCount"))), [156, 150, 13, 4, 2]
        )

    def test_a_listeners_socket_state(self):
        self.start('[drivers.plc]\ntype = "dnp3-outstation"\nstation = 10\nlisten = "127.0.0.1:9"')
        states = self.io("Ethernet.SocketState", "PhysicalLayerStatus")
        self.network.dial(9)
        self.assertEqual(states + self.io("Ethernet.SocketState", "PhysicalLayerStatus"), [1, 1, 3, 2])

    def test_a_control_with_a_row_is_read_only_unless_the_row_says_otherwise(self):
        self.start(PLC, "tag,type,access\nplc.IO.WorkOnline,bool,\nplc.IO.Connect,bool,rw")
        self.assertEqual(
            [self.command(f"plc.IO.{name}", True).status for name in ("WorkOnline", "Connect")],
            ["not_sent", "success"],
        )
