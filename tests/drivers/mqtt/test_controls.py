"""Commands that come to a site."""

import json

from twisted.internet.defer import Deferred

from scadagw.drivers.mqtt.serving import ledger
from scadagw.tags.command import SUCCESS, CommandKind, Pulse, refused
from tests.drivers.mqtt.support import MqttCase, table
from tests.support.noise import mangled

POINTS = """
    tag,type,access,max,fleet
    n,int,rw,100,*
    x,float,rw,,* scale=10
    b,double-bit,rw,,* invert | open use=trip pulse=2s | plain
    r,int,,,*
"""


class Device:
    """Takes the place of the tags' owner."""

    def __init__(self):
        self.commands = []
        self.result = SUCCESS

    def check_command(self, tag, command):
        """It is always ready."""

    def send_command(self, tag, command):
        self.commands.append(command)
        return self.result


class ControlTests(MqttCase):
    def setUp(self):
        super().setUp()
        self.device = Device()
        self.open()

    def open(self, settings="commands = true"):
        self.start(table(settings), POINTS)
        self.gateway.registry.commands.route([self.gateway.registry[name] for name in "nxb"], self.device)
        self.accept().drain()

    def order(self, topic="scadagw/north/n", retain=False, **fields):
        self.broker.send(
            f"{topic}/$command", {"id": "a", "time": self.stamp(), "value": 5} | fields, 0, retain
        )
        return self.results(topic)

    def results(self, topic="scadagw/north/n"):
        return [m.body for m in self.broker.drain() if m.topic == f"{topic}/$result"]

    def assert_not_run(self, results, words, status="not_sent"):
        self.assertEqual(([result["status"] for result in results], self.device.commands), ([status], []))
        self.assertIn(words, results[0]["reason"])

    def test_they_are_off_unless_enabled(self):
        self.start(table(), "tag,type,access,fleet\nn,int,rw,*")
        self.assertFalse(self.accept().drain()[0].body["commands"])
        self.assertEqual(list(self.broker.subscriptions), ["scadagw/north/$poll", "scadagw/north/$status"])
        self.assertEqual((self.order(), self.value("n")), ([], None))

    def test_the_subscription_is_at_qos_0_with_the_retain_flag_as_published(self):
        self.assertEqual(self.broker.subscriptions["scadagw/north/n/$command"], 0x08)

    def test_the_result_is_the_devices_and_is_logged_under_the_senders_id(self):
        self.device.result = refused("interlocked")
        self.assertEqual(
            self.order(origin="desk 2"),
            [{"id": "a", "status": "refused", "reason": "interlocked", "cause": "device"}],
        )
        entry = self.command_log()[-1]
        self.assertEqual((entry["id"], entry["origin"], entry["status"]), ("a", "fleet desk 2", "refused"))

    def test_a_retained_one_is_never_run(self):
        self.assert_not_run(self.order(retain=True), "retained")
        self.assertEqual(self.command_log()[-1]["status"], "not_sent")

    def test_a_stale_or_early_one_is_never_run(self):
        self.wait(12)
        self.assert_not_run(self.order(id="1", time=self.stamp(-10)), "expired")
        self.assert_not_run(self.order(id="2", expires=self.stamp()), "expired")
        early = {"id": "3", "time": self.stamp(11)}
        self.assert_not_run(self.order(**early), "ahead")
        self.wait(11)
        self.assert_not_run(self.order(**early), "ahead")

    def test_one_that_was_given_during_an_outage_is_never_run(self):
        given = self.stamp()
        self.run_for(1)
        self.reconnect().drain()
        self.assert_not_run(self.order(time=given), "before the gateway connected")

    def test_a_repeat_gets_the_first_result_even_after_a_restart(self):
        fields = {"time": self.stamp(9)}
        answers = self.order(**fields) + self.order(**fields)
        self.open()
        answers += self.order(**fields)
        self.assertEqual((answers, len(self.device.commands)), ([{"id": "a", "status": "success"}] * 3, 1))

    def test_a_repeat_of_one_that_is_running_waits_for_its_result(self):
        self.device.result = Deferred()
        self.assertEqual(self.order() + self.order(), [])
        self.device.result.callback(SUCCESS)
        self.assertEqual((self.results(), len(self.device.commands)), ([{"id": "a", "status": "success"}], 1))

    def test_one_that_a_stop_cut_short_stays_unknown(self):
        self.device.result = Deferred()
        given = self.stamp()
        self.order(time=given)
        self.open()
        self.device.commands.clear()
        self.assert_not_run(self.order(time=given), "did not answer", "unknown")

    def test_another_command_with_a_used_id_does_not_get_the_first_ones_success(self):
        self.order()
        self.device.commands.clear()
        for fields in ({"value": 6}, {"topic": "scadagw/north/x"}, {"time": self.stamp(1)}):
            self.assert_not_run(self.order(**fields), "an earlier command", "unknown")
        self.assertEqual([entry["status"] for entry in self.command_log()[-3:]], ["unknown"] * 3)

    def test_a_repeat_of_one_that_is_forgotten_is_not_run(self):
        self.patch(ledger, "REMEMBERED", 2)
        first = self.stamp()
        for name in "abc":
            self.order(id=name)
            self.run_for(0.01)
        self.device.commands.clear()
        self.assert_not_run(self.order(time=first), "too old to tell", "unknown")
        self.assertEqual(self.order(id="d")[0]["status"], "success")

    def test_a_stalled_disk_delays_it_only_briefly(self):
        self.workers["journal"].pause()
        self.assertEqual((self.order(), self.device.commands), ([], []))
        self.run_for(0.25)
        self.assertEqual(self.results()[0]["status"], "success")

    def test_one_that_could_pass_again_after_a_restart_needs_the_disk(self):
        self.workers["journal"].pause()
        self.order(time=self.stamp(5))
        self.run_for(0.25)
        self.assert_not_run(self.results(), "the disk cannot record it")

    def test_one_that_waits_for_the_disk_ends_with_the_connection(self):
        self.workers["journal"].pause()
        self.order()
        self.reconnect()
        self.workers["journal"].resume()
        self.assertEqual((self.command_log()[-1]["status"], self.device.commands), ("not_sent", []))

    def test_the_cells_options_apply(self):
        self.order("scadagw/north/x", id="1", value=2)
        self.order("scadagw/north/b", id="2", value=1)
        self.order("open", id="3", value=True)
        self.order("plain", id="4", value=2, pulse="1s", pulse_off="250ms", pulse_count=2)
        self.assertEqual(
            [(command.kind, command.value, command.pulse) for command in self.device.commands],
            [
                (CommandKind.SET, 20.0, None),
                (CommandKind.SET, 2, None),
                (CommandKind.PULSE, 2, Pulse(2)),
                (CommandKind.PULSE, 2, Pulse(1, 0.25, 2)),
            ],
        )

    def test_what_does_not_fit_is_refused(self):
        for number, (tag, fields, words) in enumerate(
            [
                ("n", {"value": 101}, "above the maximum"),
                ("r", {}, "read-only"),
                ("x", {"value": 10**400}, "does not fit"),
                ("x", {"value": True}, "does not fit"),
                ("b", {"value": "off"}, "does not fit"),
                ("b", {"value": 3}, "cannot be commanded"),
                ("n", {"time": None}, "not a time"),
                ("n", {"id": None}, "not text"),
                ("n", {"expirs": "x"}, "did you mean 'expires'"),
                ("n", {"kind": "\ud800"}, "choices"),
            ]
        ):
            self.assert_not_run(self.order(f"scadagw/north/{tag}", **{"id": str(number)} | fields), words)

    def test_noise_never_runs_one_id_twice(self):
        fields = {"id": "abc", "time": self.stamp(), "expires": self.stamp(5), "value": 1, "pulse": "1s"}
        self.patch(ledger, "REMEMBERED", 1000)
        for noise in mangled([json.dumps(fields).encode()], 600):
            self.broker.send("plain/$command", noise, qos=0)
            self.broker.drain()
        ids = [command.id for command in self.device.commands]
        self.assertEqual((self.broker.wire.is_open, len(set(ids)), "abc" in ids), (True, len(ids), True))
