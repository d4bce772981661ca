"""A command's wait for its line in the command log."""

from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.support.sites import SiteCase


class LogWaitTests(SiteCase):
    def setUp(self):
        super().setUp()
        self.plc = self.network.listeners[102] = SimulatedPlc({1: 1})
        self.start(
            '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"', "tag,type,access,plc\nt,int,rw,DB1.DBB0"
        )
        self.disk = self.workers["commands"]
        self.disk.pause()

    def test_a_command_leaves_once_it_is_on_record(self):
        sending = self.send("t", 7)
        self.assertEqual(self.plc.db(1)[0], 0)
        self.disk.resume()
        self.assertEqual((self.successResultOf(sending).status, self.plc.db(1)[0]), ("success", 7))
        self.assertEqual([line["status"] for line in self.command_log()], ["pending", "success"])

    def test_a_stalled_disk_delays_it_by_a_quarter_of_a_second(self):
        sending = self.send("t", 7)
        self.run_for(0.249)
        self.assertEqual((self.plc.db(1)[0], self.command("t", 8).cause), (0, "busy"))
        self.run_for(0.001)
        self.assertEqual((self.successResultOf(sending).status, self.plc.db(1)[0]), ("success", 7))

    def assert_not_sent(self, sending, cause):
        self.run_for(1)
        result = self.successResultOf(sending)
        self.assertEqual((result.status, result.cause, self.plc.db(1)[0]), ("not_sent", cause, 0))

    def test_it_is_not_sent_if_its_deadline_passes_meanwhile(self):
        self.assert_not_sent(self.send("t", 7, within=0.1), "too_late")

    def test_it_is_not_sent_if_the_device_goes_meanwhile(self):
        sending = self.send("t", 7)
        self.network.kill(102)
        self.assert_not_sent(sending, "offline")

    def test_a_stop_does_not_blame_the_deadline(self):
        sending = self.send("t", 7)
        self.gateway.registry.commands.stop()
        self.assert_not_sent(sending, "offline")

    def test_it_is_not_sent_if_the_gateway_begins_to_stop_meanwhile(self):
        sending = self.send("t", 7)
        self.gateway.registry.commands.refuse("the gateway is stopping")
        self.assert_not_sent(sending, "offline")
