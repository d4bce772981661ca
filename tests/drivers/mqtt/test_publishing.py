"""A site's events, present values and status."""

from scadagw import Flag
from scadagw.drivers.mqtt import link
from tests.drivers.mqtt.support import MqttCase, events, table, values

POINTS = "tag,type,fleet\nn,int,*\nx,float,*"
STATUS, POLL = "scadagw/north/$status", "scadagw/north/$poll"


class PublishingCase(MqttCase):
    def open(self, settings="", points=POINTS, **options):
        self.start(table(settings), points)
        return self.accept(**options).drain()


class EventTests(PublishingCase):
    def test_an_event_is_the_apis_json_with_an_id(self):
        self.open('version = "3.1.1"')
        self.publish("x", 1.5, flags=Flag.SUBSTITUTED, time=1_580_702_706_789)
        self.assertRegex(
            self.broker.wire.take(),
            rb'^\x33\xcb\x01\x00\x0fscadagw/north/x\x00\x05{"id": \d{16}, "name": "x", "value": 1.5, '
            rb'"quality": "uncertain", "flags": \["substituted"\], "time": "2020-02-03T04:05:06.789Z", '
            rb'"time_source": "source", "series": "\w{8}"}$',
        )

    def test_events_leave_only_on_puback_and_only_from_the_front(self):
        self.open()
        self.publish("n", 1, 2, 3)
        first, second, third = self.broker.take()
        self.broker.acknowledge(first, third)
        self.assertEqual(self.backlog(), 2)
        self.assertEqual([m.body for m in events(self.reconnect().drain())], [second.body, third.body])
        self.assertEqual(self.backlog(), 0)

    def test_a_backlog_on_disk_comes_in_one_order_and_before_the_present_values(self):
        self.start(table(), POINTS)
        self.publish("x", 0.5)
        self.publish("n", *range(9000))
        self.publish("x", 1.5)
        birth, *published, n, x = self.open()
        self.assertEqual((birth.topic, birth.retain, birth.body["online"]), (STATUS, True, True))
        self.assertEqual([m.body["value"] for m in published], [0.5, *range(9000), 1.5])
        self.assertEqual(
            [(m.body["value"], m.body["flags"]) for m in (n, x)],
            [(8999, ["not_topical"]), (1.5, ["not_topical"])],
        )

    def test_the_window_is_the_smaller_of_ours_and_the_brokers(self):
        for settings, properties, window in [("max_in_flight = 3", b"", 3), ("", b"\x21\x00\x02", 2)]:
            self.forget()
            self.open(settings, properties=properties)
            self.publish("n", *range(10))
            self.assertEqual(len(self.broker.take()), window)

    def test_long_text_narrows_the_window(self):
        self.open("", "tag,type,fleet\nt,text,*")
        self.publish("t", *(f"{n:é>4096}" for n in range(100)))
        self.assertLess(len(self.broker.wire.take()), link.MAX_BYTES_IN_FLIGHT + 9000)

    def test_a_refusing_puback_confirms_nothing(self):
        self.open()
        self.publish("n", 1, 2, 3)
        first, second, third = self.broker.take()
        self.broker.acknowledge(first, code=b"\x10")  # no subscribers, which is a success
        self.broker.acknowledge(third)
        self.broker.acknowledge(second, code=b"\x97")
        self.assertEqual(self.backlog(), 2)
        self.assertIn("refused an event for scadagw/north/n: Quota exceeded", self.last_error())

        birth, again = self.reconnect().take()
        self.assertEqual(again.body["id"], second.body["id"])
        self.assertNotEqual(again.body["series"], third.body["series"])
        self.broker.acknowledge(birth, again)
        self.assertEqual((values(self.broker.drain()), self.backlog()), ([3], 0))

    def test_mosquittos_puback_for_a_long_payload_is_a_refusal(self):
        self.open()
        self.publish("n", 1, 2)
        first, second = self.broker.take()
        self.broker.acknowledge(first, code=b"\x95")
        self.assertIn("refused an event for scadagw/north/n", self.last_error())
        self.assertNotEqual(self.reconnect().take()[1].body["series"], second.body["series"])

    def test_no_packet_is_longer_than_the_broker_takes(self):
        sent = []
        self.start(
            table("commands = true"), "tag,type,fleet\n" + "".join(f"t{n},text,*\n" for n in range(20))
        )
        self.gateway.drivers["fleet"].channel.traffic.taps.append(sent.append)
        self.accept(properties=b"\x27" + (400).to_bytes(4)).drain()
        self.publish("t0", "short", "x" * 400)
        self.broker.drain()
        self.assertLessEqual(max(len(chunk.data) for chunk in sent if chunk.is_sent), 400)
        self.assertEqual((len(self.broker.subscriptions), self.backlog()), (22, 1))
        self.assertIn("scadagw/north/t0: it takes packets of up to 400 bytes", self.last_error())

    def test_a_refused_status_ends_the_connection(self):
        self.start(table(), POINTS)
        self.broker = self.accept()
        self.broker.acknowledge(self.broker.take()[0], code=b"\x87")
        self.assertIn("refused the status", self.last_error())

    def test_deadband_scaling_and_inversion(self):
        self.open("", "tag,type,fleet\nx,float,* deadband=1 scale=0.1 | raw/x\nb,double-bit,* invert")
        self.publish("x", 0.3, 1.0, 1.4, 1e308)
        self.publish("b", 1)
        published = self.broker.drain()
        self.assertEqual(values(m for m in published if m.topic == "raw/x"), [0.3, 1.0, 1.4, 1e308])
        scaled = [(m.body["value"], m.body["quality"]) for m in published if m.topic != "raw/x"]
        self.assertEqual(scaled, [(3.0, "good"), (14.0, "good"), (None, "bad"), (2, "good")])

    def test_names_cannot_make_wildcards_or_special_levels(self):
        self.start(
            table('topic = "{site}/v1/{tag}/json"\nretain = false', "$a/+#%"), "tag,type,fleet\nbay/é,int,*"
        )
        self.assertEqual(
            [(m.topic, m.retain) for m in self.accept().drain()],
            [("%24a%2F%2B%23%25/v1/$status/json", False), ("%24a%2F%2B%23%25/v1/bay/é/json", False)],
        )

    def test_an_overflow_is_told_and_every_tag_refreshed(self):
        self.open("max_events = 2")
        self.publish("n", 1, 2, 3, 4, 5)
        self.assertEqual(
            (values(self.broker.drain()), self.value("fleet.IO.Events.Overflow")), ([4, 5], True)
        )
        _, status, *refreshed = self.wait(15)
        self.assertEqual((status.body["dropped"], len(refreshed)), (3, 2))
        self.assertFalse(self.value("fleet.IO.Events.Overflow"))
        self.assertEqual(self.gateway.describe()["drivers"][0]["queues"][0]["dropped"], 3)


class StatusTests(PublishingCase):
    def test_heartbeats_are_neither_queued_nor_retained(self):
        birth = self.open()[0]
        (beat,) = self.wait(15)
        self.assertEqual(beat[:4], (STATUS, birth.body | {"time": self.stamp()}, 0, False))

    def test_each_connection_has_a_later_session_which_its_will_names(self):
        first = self.open()[0].body["session"]
        second = self.reconnect().drain()[0].body["session"]
        self.assertGreater(second, first)
        self.assertIn(b'"session": %d}' % second, self.hello)

    def test_a_late_will_is_overwritten(self):
        birth = self.open()[0]
        self.broker.send(STATUS, birth.body, qos=0)
        self.broker.send(STATUS, b"nonsense", qos=0)
        self.broker.send(STATUS, {"online": False, "session": 1}, qos=0)
        self.assertEqual([m[:4] for m in self.broker.drain()], [birth[:4]])

    def test_a_poll_is_answered_and_a_repeated_value_keeps_its_id(self):
        self.open()
        self.publish("n", 7)
        (event,) = self.broker.drain()
        self.broker.send(POLL, {"token": "t", "topics": ["scadagw/north/n", "other"]}, qos=0)
        answer, refreshed = self.broker.drain()
        self.assertEqual((answer.body["answers"], answer.qos), ("t", 0))
        self.assertEqual(refreshed.body, event.body | {"refreshed": self.stamp()})

    def test_a_retained_or_malformed_poll_is_not(self):
        self.open()
        self.broker.send(POLL, {"token": "t"}, qos=0, retain=True)
        self.broker.send(POLL, {"token": "t", "topics": [[]]}, qos=0)
        self.assertEqual(self.broker.drain(), [])

    def test_a_tag_that_was_refreshed_as_stale_has_an_event_when_it_is_good_again(self):
        self.open()
        self.publish("n", 7)
        self.broker.drain()
        self.open()
        self.publish("n", 7)
        self.assertEqual(values(self.broker.drain()), [7])


class SharingTests(PublishingCase):
    def test_a_second_path_is_silent_until_the_first_fails(self):
        spares = self.network.answer(1884)
        self.open('[drivers.spare]\ntype = "mqtt"\nconnect = "127.0.0.1:1884"\nqueue = "fleet"')
        main, spare = self.broker, self.accept(wires=spares)
        self.publish("n", 1)
        self.assertEqual((values(main.take()), spare.take()), ([1], []))
        self.network.kill(1883)
        published = spare.drain()
        self.assertEqual((published[0].body["online"], values(published), self.backlog()), (True, [1], 0))

    def test_a_reload_builds_the_driver_again_and_loses_nothing(self):
        self.open()
        self.publish("n", 1)
        reloaded = self.begin_reload(POINTS + "\nadded,int,*")
        self.publish("n", 2)
        self.run_for(5)
        self.successResultOf(reloaded)
        self.publish("added", 3)
        self.assertEqual((values(self.accept().drain()), self.backlog()), ([1, 2, 3], 0))
