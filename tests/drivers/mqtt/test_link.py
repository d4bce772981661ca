"""The connection to a broker, in each of its states."""

from scadagw.drivers.mqtt import link
from scadagw.drivers.mqtt.wire.packets import MAX_PACKET, Framer, MqttError, Packet, PacketDecoder
from tests.drivers.mqtt.support import DISCONNECT, PINGREQ, PINGRESP, MqttCase, table
from tests.support.noise import chunks, mangled, outcomes

POINTS = "tag,type,fleet\nn,int,*"
CONNACK = b"\x20\x03\x00\x00\x00"
PACKETS = [
    CONNACK,
    b"\x90\x05\x00\x01\x00\x00\x00",
    b"\x40\x02\x00\x02",
    b"\x40\x04\x00\x03\x87\x00",
    b'\x33\x15\x00\x03a/b\x00\x07\x00{"value": 12}',
    b"\xe0\x02\x8e\x00",
    PINGRESP,
]


class HandshakeTests(MqttCase):
    def test_the_connect_of_3_1_1(self):
        self.start(table('version = "3.1.1"\nusername = "u"\npassword = "pw"'), POINTS)
        self.assertRegex(
            self.wires[0].take(),
            rb"^\x10\x6d\x00\x04MQTT\x04\xee\x00\x0f\x00\x13scadagw-north-fleet\x00\x15scadagw/north/\$status"
            rb'\x00\x2e{"online": false, "session": \d{16}}\x00\x01u\x00\x02pw$',
        )

    def test_a_driver_that_only_takes_keeps_its_session_and_has_no_will(self):
        self.start(table('client_id = "c"'), "tag,type,fleet\nn,int,a/b dir=in")
        properties = b"\x0d\x11\xff\xff\xff\xff\x21\x03\xe8\x27\x00\x02\x00\x00"
        self.assertEqual(
            self.wires[0].take(), b"\x10\x1b\x00\x04MQTT\x05\x00\x00\x0f" + properties + b"\x00\x01c"
        )

    def test_no_trace_shows_the_password(self):
        seen = []
        tap = lambda gateway: gateway.drivers["fleet"].channel.traffic.taps.append(seen.append)  # noqa: E731
        self.start(table('username = "u"\npassword = "hunter2"'), POINTS, tap)
        self.assertTrue(seen[0].data.endswith(b"\x00\x07*******"))

    def test_each_refusal_is_put_into_words(self):
        for settings, reply, words in [
            ('version = "3.1.1"', b"\x20\x02\x00\x05", "refused the connection: Not authorized"),
            ('version = "3.1.1"', b"\x20\x02\x00\x01", "CONNACK session=0 code=1"),
            ("", b"\x20\x03\x00\x86\x00", "Bad user name or password"),
            ("", b"\x20\x05\x00\x00\x02\x24\x00", "does not offer QoS 1"),
            ("", CONNACK + b"\xe0\x02\x8e\x00", "Session taken over"),
            ("", CONNACK + CONNACK, "out of turn"),
            ("", PINGRESP, "out of turn"),
            ("", CONNACK + b"\x90\x04\x00\x01\x00\x00", "wrong length"),
            ("", CONNACK + b"\x34\x06\x00\x01a\x00\x01\x00", "QoS that was not asked for"),
            ("", b"HTTP/1.1 400 Bad Request\r\n" * 4, "out of turn"),
        ]:
            self.start(table(settings), POINTS)
            wire = self.wires[-1]
            wire.send(reply)
            self.assertFalse(wire.is_open)
            self.assertIn(words, self.last_error())

    def test_a_broker_that_refuses_gives_way_to_the_backup(self):
        backups = self.network.answer(1884)
        self.start(table().replace('"127.0.0.1"', '["127.0.0.1", "127.0.0.1:1884"]'), POINTS)
        self.wires[0].send(b"\x20\x03\x00\x88\x00")
        self.assertTrue(self.accept(wires=backups).take()[0].body["online"])

    def test_many_subscriptions_go_a_packet_at_a_time(self):
        self.start(table(), "tag,type,fleet\nn[1..3000],int,plant/1..3000 dir=in")
        self.wires[0].take()
        self.wires[0].send(CONNACK)
        self.assertLess(len(self.wires[0].take()), link.LIST_BYTES + 100)
        self.assertEqual(len(self.reconnect().subscriptions), 3001)


class StateTests(MqttCase):
    def each_state(self):
        for reach in (
            lambda: None,
            lambda: self.wires[-1].send(CONNACK),
            self.accept,  # the birth is unanswered
        ):
            self.forget()
            self.start(table(), POINTS)
            self.publish("n", 1)
            reach()
            yield self.wires[-1]

    def test_silence_ends_each_state_at_the_timeout(self):
        for wire in self.each_state():
            self.run_for(4.9)
            self.assertTrue(wire.is_open)
            self.run_for(0.2)
            self.assertFalse(wire.is_open)
            self.assertIn("did not answer in time", self.last_error())

    def test_a_disconnect_in_each_state_loses_nothing(self):
        for _ in self.each_state():
            self.assertEqual(self.reconnect().drain()[1].body["value"], 1)
            self.assertEqual(self.backlog(), 0)

    def test_a_stop_in_each_state_loses_nothing(self):
        for wire in self.each_state():
            self.start(table(), POINTS)
            self.assertEqual((wire.is_open, self.backlog()), (False, 1))

    def test_a_clean_stop_says_offline_and_waits_for_the_last_answers(self):
        self.start(table(), POINTS)
        session = self.accept().drain()[0].body["session"]
        self.publish("n", 1)
        gateway, self.gateway = self.gateway, None
        stopped = gateway.stop()
        event, farewell = self.broker.take()
        self.assertEqual(
            farewell[:4], ("scadagw/north/$status", {"online": False, "session": session}, 1, True)
        )
        self.assertEqual(self.broker.others, [])
        self.broker.acknowledge(event, farewell)
        self.assertEqual(self.broker.wire.take(), DISCONNECT)
        self.broker.wire.close()
        self.successResultOf(stopped)
        self.assertEqual(self.network.getDelayedCalls(), [])
        self.start(table(), POINTS)
        self.assertEqual(self.backlog(), 0)

    def test_an_unanswered_ping_ends_the_connection(self):
        self.start(table(), "tag,type")
        wire = self.accept().wire
        self.run_for(15)
        self.assertEqual(wire.take(), PINGREQ)
        wire.send(PINGRESP)
        self.run_for(19.9)
        self.assertTrue(wire.is_open)
        self.run_for(0.2)
        self.assertFalse(wire.is_open)

    def test_the_broker_may_shorten_the_keep_alive(self):
        self.start(table(), "tag,type")
        wire = self.accept(properties=b"\x13\x00\x04").wire
        self.run_for(4)
        self.assertEqual(wire.take(), PINGREQ)

    def test_later_answers_do_not_excuse_the_oldest(self):
        self.start(table(), POINTS)
        self.accept().drain()
        self.publish("n", 1, 2)
        _, second = self.broker.take()
        self.run_for(4)
        self.broker.acknowledge(second)
        self.run_for(1.1)
        self.assertEqual((self.broker.wire.is_open, self.backlog()), (False, 2))

    def test_noise_costs_only_the_connection(self):
        self.start(table('retry = "1ms"'), POINTS + "\nm,int,a/b dir=in")
        for noise in mangled(PACKETS[1:], 400):
            self.reconnect().wire.send(noise)
        self.assertEqual(self.logged("failed"), [])
        self.assertTrue(self.reconnect().drain()[0].body["online"])


class FramingTests(MqttCase):
    def test_packets_survive_any_split(self):
        packets = [*PACKETS, b"\x30\x80\x01" + bytes(128)]
        framer = Framer()
        found = [packet for chunk in chunks(b"".join(packets) * 5) for packet in framer.feed(chunk)]
        self.assertEqual([packet.encode() for packet in found], packets * 5)

    def test_a_long_message_is_cut_short_and_the_stream_goes_on(self):
        framer = Framer()
        stream = Packet(0x30, bytes(MAX_PACKET * 3)).encode() + PINGRESP
        found = [packet for chunk in chunks(stream) for packet in framer.feed(chunk)]
        self.assertEqual(found, [(0x30, bytes(MAX_PACKET)), (0xD0, b"")])

    def test_only_its_own_error_escapes(self):
        inputs = mangled([*PACKETS, b"\x40\xff\xff\xff\xff\x01"])
        self.assertNotIn(0, outcomes(lambda data: list(Framer().feed(data)), inputs, MqttError))

    def test_the_trace(self):
        decoder = PacketDecoder()
        self.assertEqual(
            decoder.feed(b"".join(PACKETS)),
            [
                "CONNACK session=0 code=0",
                "SUBACK id=1",
                "PUBACK id=2 code=0",
                "PUBACK id=3 code=135",
                "PUBLISH 'a/b' qos=1 id=7 retain",
                "DISCONNECT",
                "PINGRESP",
            ],
        )
        self.assertTrue(all(line.isprintable() for noise in mangled(PACKETS) for line in decoder.feed(noise)))
