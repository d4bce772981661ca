"""A central gateway: values from sites and other publishers, and commands down."""

import json

from scadagw import Flag, Sample, TimeSource
from scadagw.config.mistakes import BadValue
from scadagw.drivers.mqtt import messages
from scadagw.drivers.mqtt.taking import site
from scadagw.drivers.mqtt.wire.packets import MAX_PACKET
from scadagw.runtime.clock import iso_time
from scadagw.tags.command import Cause, Pulse, Result, Status
from scadagw.tags.commandjson import read_result
from scadagw.tags.sample import GOOD
from scadagw.tags.samplejson import parse_object
from scadagw.tags.tag import TagType
from tests.drivers.mqtt.support import MqttCase, table
from tests.support.noise import mangled, outcomes

POINTS = """
    tag,type,access,fleet
    n,int,rw,* dir=in site=north
    b,bool,rw,scadagw/north/breaker dir=in
    x,float,rw,scadagw/north/raw dir=in scale=0.1
    s,int,,scadagw/south/s dir=in
    meter,float,,plant/meter dir=in deadband=1
"""
N, STATUS, POLL = "scadagw/north/n", "scadagw/north/$status", "scadagw/north/$poll"
TIME, STAMP = "2020-02-03T04:05:06.789Z", 1_580_702_706_789
LOST = Flag.COMM_LOST
SKEW = -3600  # of the site's clock


class CentralCase(MqttCase):
    def setUp(self):
        super().setUp()
        self.seen = []
        self.open()

    def open(self, **options):
        def take(batch):
            self.seen += [sample[:2] for tag, sample in batch.changes if tag.name == "n"]

        self.start(
            table("commands = true", "centre"), POINTS, lambda gateway: gateway.registry.subscribe(take)
        )
        self.accept(**options)

    def status(self, session=1, qos=0, retain=False, **fields):
        body = {
            "online": True,
            "session": session,
            "time": self.stamp(SKEW),
            "heartbeat": 10,
            "commands": True,
        }
        self.broker.send(STATUS, body | fields, qos, retain)

    def will(self, session=1):
        self.broker.send(STATUS, {"online": False, "session": session})

    def polls(self):
        return [m.body for m in self.broker.drain() if m.topic == POLL]

    def answer(self, session=1, **fields):
        self.status(session, answers=self.polls()[-1]["token"], **fields)

    def event(self, number, value=None, retain=False, topic=N, **fields):
        body = {"id": number, "value": number if value is None else value, "time": TIME, "series": "a"}
        return self.broker.send(topic, body | fields, retain=retain)

    def refresh(self, number, **fields):
        self.event(number, refreshed=self.stamp(SKEW), **fields)


class ValueTests(CentralCase):
    def test_time_and_quality_survive(self):
        self.answer()
        self.event(1, 25, topic="scadagw/north/raw", flags=["blocked"], time_source="unreliable")
        self.assertEqual(self.sample("x"), Sample(2.5, Flag.BLOCKED, STAMP, TimeSource.UNRELIABLE))

    def test_a_message_is_acknowledged_only_once_it_is_on_disk(self):
        self.answer()
        self.workers["journal"].pause()
        packet_id = self.event(1)
        self.assertEqual((self.value("n"), self.broker.acknowledged), (1, []))
        self.workers["journal"].resume()
        self.assertEqual(self.broker.wire.take(), b"\x40\x02" + packet_id.to_bytes(2))

    def test_a_stop_acknowledges_what_it_has_taken_and_no_more(self):
        self.answer()
        self.workers["journal"].pause()
        taken = self.event(1)
        self.gateway.drivers["fleet"].driver.stop()
        self.event(2)
        self.workers["journal"].resume()
        self.broker.read()
        self.assertEqual((self.broker.acknowledged, self.broker.others), ([taken], [b"\xe0\x00"]))
        self.assertEqual(self.seen, [(1, GOOD)])

    def test_repeats_are_dropped_even_after_a_restart(self):
        self.answer()
        for number in (1, 2, 1, 2):
            self.event(number)
        self.open(has_session=True)
        self.answer()
        for number in (2, 3):
            self.event(number)
        self.assertEqual(self.seen, [(1, GOOD), (2, GOOD), (3, GOOD)])
        self.assertEqual((self.value("fleet.IO.Repeats"), len(self.broker.acknowledged)), (1, 2))

    def test_ids_may_start_again_in_a_new_series(self):
        self.answer()
        self.event(9)
        self.event(1, series="b")
        self.assertEqual(self.seen, [(9, GOOD), (1, GOOD)])

    def test_a_bad_message_leaves_no_good_value_and_is_not_sent_again(self):
        self.answer()
        for number, payload in enumerate(
            [b"7", b'{"value": "7"}', b'{"value": NaN}', b" " * MAX_PACKET + b"{}"]
        ):
            self.event(number)
            packet_id = self.broker.send(N, payload)
            self.assertEqual(
                (self.state("n"), self.broker.acknowledged[-1]), ((number, Flag.INVALID), packet_id)
            )

    def test_a_sites_open_double_bit_is_not_taken_for_a_closed_bool(self):
        self.answer()
        self.event(1, False, topic="scadagw/north/breaker")
        self.event(2, 1, topic="scadagw/north/breaker")
        self.assertEqual(self.state("b"), (False, Flag.INVALID))
        self.broker.send("scadagw/north/breaker", {"value": 1})  # not from a gateway
        self.assertEqual(self.state("b"), (True, GOOD))

    def test_cleared_and_unknown_topics_are_only_acknowledged(self):
        sent = [self.broker.send(N, b""), self.broker.send(STATUS, b""), self.broker.send("old/row", b"1")]
        self.assertEqual((self.broker.acknowledged, self.seen), (sent, []))

    def test_a_refused_subscription_is_a_config_error(self):
        self.reconnect(refused=[N])
        self.assertIn(Flag.CONFIG_ERROR, self.sample("n").flags)

    def test_a_broker_that_goes_or_never_comes_loses_the_tags(self):
        self.answer()
        self.event(1)
        self.network.kill(1883)
        self.assertEqual(self.state("n"), (1, LOST))
        self.start(table("commands = true"), POINTS)
        self.assertEqual(self.state("n"), (1, LOST | Flag.NEVER_READ))

    def test_only_bad_value_escapes_the_readers(self):
        for read, sample in [
            (
                messages.read_status,
                {"online": True, "session": 1, "time": TIME, "heartbeat": 1, "answers": "t"},
            ),
            (messages.read_poll, {"token": "t", "topics": ["a"]}),
            (lambda data: read_result(parse_object(data)), {"status": "refused", "cause": "busy"}),
            (
                lambda data: messages.read_reading(data, TagType.INT, 0),
                {"id": 1, "value": 1.5, "quality": "bad", "flags": ["invalid"], "time": TIME, "series": "a"},
            ),
        ]:
            self.assertNotIn(0, outcomes(read, mangled([json.dumps(sample).encode()]), BadValue))


class LifeTests(CentralCase):
    def test_a_will_loses_that_sites_tags_and_a_return_brings_them_back(self):
        self.broker.send("plant/meter", {"value": 1})
        self.answer()
        self.event(1)
        self.will()
        self.assertEqual((self.state("n"), self.state("meter")), ((1, LOST), (1, GOOD)))
        self.status(2, qos=1)
        self.refresh(1)
        self.assertEqual(self.state("n"), (1, LOST))
        self.answer(2)
        self.assertEqual(self.sample("n"), Sample(1, GOOD, STAMP, TimeSource.SOURCE))

    def test_queued_events_of_a_live_site_keep_their_quality(self):
        sent = [self.event(1), self.broker.send("plant/meter", {"value": 1}), self.event(2)]
        self.assertEqual((self.seen, self.value("meter"), self.broker.acknowledged), ([], 1, []))
        self.answer()
        self.assertEqual((self.seen, self.broker.acknowledged), ([(1, GOOD), (2, GOOD)], sent))

    def test_nothing_that_a_dead_site_left_behind_is_good(self):
        self.status(qos=1)
        self.event(1)
        self.status(answers="an earlier poll")
        self.status(qos=1, retain=True)
        self.wait(5)
        self.event(2)
        self.event(2, retain=True)
        self.assertEqual((self.seen, self.sample("n").time), ([(1, LOST), (2, LOST)], STAMP))
        self.assertEqual(self.gateway.describe()["drivers"][0]["sites"][0]["state"], "offline")

    def test_a_retained_value_shows_only_if_the_site_is_away(self):
        packet_id = self.event(5, retain=True)
        self.assertEqual(self.broker.acknowledged, [packet_id])
        self.answer()
        self.event(5, retain=True)
        self.assertEqual(self.seen, [])
        self.reconnect()
        self.event(5, retain=True)
        self.wait(5)
        self.assertEqual(self.seen, [(5, LOST)])

    def test_a_retained_value_does_not_make_queued_events_repeats(self):
        self.wait(5)
        self.event(2, retain=True)
        self.event(1)
        self.event(2)
        self.assertEqual([value for value, _ in self.seen], [2, 1, 2])

    def test_a_will_of_an_earlier_connection_is_ignored(self):
        self.answer(2)
        self.event(1)
        self.will(1)
        self.status(1, qos=1)
        self.assertEqual((self.state("n"), self.polls()), ((1, GOOD), []))

    def test_a_site_whose_heartbeats_stop_is_lost_until_it_answers(self):
        self.answer()
        self.refresh(1)
        self.wait(10)
        self.status()
        self.wait(24)
        self.assertEqual(self.state("n"), (1, GOOD))
        self.wait(1)
        self.assertEqual(self.state("n"), (1, LOST))
        self.status()
        self.answer()
        self.refresh(1)
        self.assertEqual(self.state("n"), (1, GOOD))

    def test_a_last_word_that_the_broker_dropped_is_asked_for_again(self):
        self.event(1, refreshed=self.stamp(SKEW - 60))
        self.answer()
        self.refresh(1, value=True, topic="scadagw/north/breaker")
        self.refresh(1, topic="scadagw/north/raw")
        self.assertEqual([m.body["topics"] for m in self.wait(10) if m.topic == POLL], [[N]])
        self.assertEqual(self.state("n"), (1, Flag.NOT_TOPICAL))
        self.refresh(2)
        self.assertEqual((self.state("n"), self.wait(12)), ((2, GOOD), []))

    def test_a_site_that_keeps_returning_does_not_hold_up_the_others(self):
        sent = [self.event(1), self.broker.send("plant/meter", {"value": 1})]
        for session in range(1, 6):
            self.status(session, qos=1)
            self.will(session)
            self.wait(1)
        self.assertEqual((self.broker.acknowledged[:2], self.seen), (sent, [(1, LOST)]))

    def test_what_is_held_is_bounded(self):
        self.patch(site, "MAX_HELD_BYTES", 100)
        self.event(1)
        self.event(2)
        self.assertEqual(self.seen, [(1, LOST), (2, LOST)])

    def test_what_is_held_at_a_disconnect_is_taken_when_it_comes_again(self):
        self.event(1)
        self.reconnect(has_session=True)
        self.event(1)
        self.answer()
        self.assertEqual(self.seen, [(1, GOOD)])


class IndependentPublisherTests(CentralCase):
    def test_a_live_value_is_good_and_filtered_by_the_deadband(self):
        for value in (1, 1.5):
            self.broker.send("plant/meter", {"value": value})
        self.broker.send(N, {"value": 2.5})
        self.broker.send("plant/meter", {"value": 9}, retain=True)
        self.wait(6)
        self.assertEqual((self.state("meter"), self.state("n")), ((1, GOOD), (3, GOOD)))
        self.broker.send(STATUS, {"online": False})
        self.assertEqual(self.state("n"), (3, LOST))

    def test_ids_that_start_again_or_stand_still_hide_no_value(self):
        for value, number in enumerate([7, 1, 1]):
            self.broker.send(N, {"id": number, "value": value})
        self.assertEqual(self.seen, [(0, GOOD), (1, GOOD), (2, GOOD)])

    def test_a_retained_value_is_not_topical(self):
        self.broker.send("plant/meter", {"value": 1}, retain=True)
        self.assertEqual(self.state("meter"), (1, Flag.NOT_TOPICAL))

    def test_so_is_all_that_comes_before_our_own_echo(self):
        (echo,) = [m for m in self.reconnect(has_session=True).drain() if m.topic == "scadagw/centre/$echo"]
        self.broker.send(echo.topic, {"token": "an earlier one"})
        self.broker.send("plant/meter", {"value": 1})
        self.assertEqual(self.state("meter"), (1, Flag.NOT_TOPICAL))
        self.broker.send(echo.topic, echo.body)
        self.broker.send("plant/meter", {"value": 1})
        self.assertEqual(self.state("meter"), (1, GOOD))

    def test_a_gateway_at_a_topic_of_no_site_is_pointed_out(self):
        self.event(1, topic="plant/meter")
        self.assertEqual(len(self.logged("add site=NAME")), 1)


class CommandTests(CentralCase):
    def test_it_goes_once_at_qos_0_timed_by_the_sites_clock(self):
        self.answer()
        self.run_for(2)
        result = self.send("x", 0.3)
        (sent,) = self.broker.take()
        times = {"time": iso_time(self.now() + SKEW * 1000), "expires": self.stamp(SKEW + 10)}
        fields = {"id": sent.body["id"], "origin": "centre test", "value": 3.0, "kind": "set"}
        self.assertEqual(sent[:4], ("scadagw/north/raw/$command", fields | times, 0, False))
        reply = {"id": sent.body["id"], "status": "not_sent", "reason": "too high", "cause": "out_of_limits"}
        self.broker.send("scadagw/north/raw/$result", reply | {"id": "another"}, qos=0)
        self.broker.send("scadagw/north/raw/$result", b"nonsense", qos=0)
        self.broker.send(f"{N}/$result", reply, qos=0)
        self.assertNoResult(result)
        self.broker.send("scadagw/north/raw/$result", reply, qos=0)
        self.assertEqual(
            self.successResultOf(result), Result(Status.NOT_SENT, Cause.OUT_OF_LIMITS, "too high")
        )

    def test_a_trip_keeps_its_kind_and_pulse(self):
        self.answer()
        self.send("b", False, "trip", Pulse(0.25, 1, 2))
        fields = {"value": False, "kind": "trip", "pulse": "250ms", "pulse_off": "1s", "pulse_count": 2}
        self.assertLessEqual(fields.items(), self.broker.take()[0].body.items())

    def test_none_is_sent_to_a_site_that_cannot_take_it(self):
        causes = [self.command("n", 1).cause]
        self.answer(commands=False)
        causes.append(self.command("n", 1).cause)
        self.will()
        causes.append(self.command("n", 1).cause)
        self.assertEqual(self.broker.take(), [])
        self.network.kill(1883)
        causes.append(self.command("n", 1).cause)
        self.assertEqual(causes, [Cause.OFFLINE, Cause.READ_ONLY, Cause.OFFLINE, Cause.OFFLINE])

    def test_none_is_sent_unless_they_are_enabled(self):
        self.start(table(site="centre"), POINTS)
        self.accept()
        self.answer()
        self.assertEqual((self.command("n", 1).cause, self.broker.take()), (Cause.READ_ONLY, []))

    def test_one_that_is_cut_off_is_unknown_and_not_sent_again(self):
        for cut in (lambda: self.wait(10), self.will, self.reconnect, self.open):
            self.open()
            self.answer()
            result = self.send("n", 1)
            self.broker.take()
            cut()
            self.assertEqual(self.successResultOf(result).status, Status.UNKNOWN)
            self.assertEqual([m for m in self.wait(3) if "command" in m.topic], [])
