"""Sequence numbers, windows and timers."""

from tests.drivers.iec104.support import GI, TIME, ClientCase, ServerCase, asdu, caused, objects

TEST = asdu(107, 6, 0, f"01 00 {TIME}")
VALUE = asdu(11, 3, 1, "05 00 00")


class SendingTests(ServerCase):
    points = "tag,type,initial,scada\nb,bool,0,M_SP_NA_1 1\ni,int,0,M_ME_NB_1 2"

    def make_frames(self, count):
        for _ in range(count):
            self.publish("i", self.value("i") + 1)

    def test_rule_2_numbers_start_with_the_connection_and_survive_a_stop(self):
        self.serve()
        self.client.ask(GI)
        self.assertEqual(self.client.write("STOPDT", "STARTDT")[-2:], ["STOPDT con", "STARTDT con"])
        self.client.wire.send(bytes.fromhex(f"68 16 02 00 08 00 {TEST}"))
        self.assertEqual(self.client.wire.take()[2:4].hex(" "), "08 00")
        self.client.wire.close()
        self.assertEqual(self.connect().ask(TEST), [caused(TEST, 7)])

    def test_rule_3_a_wrong_number_closes(self):
        self.serve()
        for frame, reason in (
            (f"68 0e 02 00 00 00 {GI}", "N(S) is 1, not 0; see `first_receive_number`"),
            ("68 04 01 00 02 00", "N(R) is 1, outside 0 to 0"),
        ):
            client = self.connect()
            client.wire.send(bytes.fromhex(frame))
            self.assertEqual((client.wire.is_open, len(self.logged(reason))), (False, 1))

    def test_rule_3_an_acknowledgement_cannot_go_back(self):
        self.serve()
        self.client.ask(GI)
        self.client.acknowledge(-1)
        self.assertFalse(self.client.wire.is_open)

    def test_rule_4_the_window_holds_back_only_i_frames(self):
        self.serve("w = 1")
        self.make_frames(20)
        first = self.client.take()
        self.assertEqual(len(first), 12)
        self.assertEqual(self.client.write("TESTFR", TEST), ["TESTFR con", "S 1"])
        reply, *rest = self.client.ask()
        self.assertEqual(reply, caused(TEST, 7))
        self.assertEqual([body[0] for _, body in objects(first + rest, 3)], list(range(1, 21)))

    def test_rule_6_t1_runs_from_the_oldest_frame(self):
        self.serve()
        self.make_frames(1)
        self.run_for(5)
        self.make_frames(1)
        self.run_for(9)
        self.client.take()
        self.client.acknowledge(1)
        self.run_for(5.9)
        self.assertEqual(self.client.write("TESTFR"), ["TESTFR con"])
        self.run_for(0.1)
        self.assertFalse(self.client.wire.is_open)
        self.assertEqual(len(self.logged("a frame was not acknowledged within t1")), 1)

    def test_rule_7_silence_is_tested_even_when_stopped(self):
        self.serve(started=False)
        self.run_for(19.9)
        self.assertEqual(self.client.write("TESTFR"), ["TESTFR con"])
        self.run_for(19.9)
        self.assertEqual(self.client.take(), [])
        for answer in (["TESTFR con"], []):
            self.run_for(0.1)
            self.assertEqual(self.client.take(), ["TESTFR"])
            self.client.write(*answer)
            self.run_for(19.9 if answer else 14.9)
        self.assertTrue(self.client.wire.is_open)
        self.run_for(0.1)
        self.assertFalse(self.client.wire.is_open)

    def test_tests_can_be_off(self):
        self.serve('t3 = "never"')
        self.run_for(1000)
        self.assertEqual((self.client.take(), self.client.wire.is_open), ([], True))

    def test_rule_8_data_flows_only_between_start_and_stop(self):
        self.serve(started=False)
        self.make_frames(1)
        self.assertEqual(self.client.take(), [])
        self.assertEqual(self.client.write("STARTDT"), ["STARTDT con", asdu(11, 3, 2, "01 00 00")])
        self.assertEqual(self.client.write("STOPDT"), [])
        self.make_frames(1)
        self.assertEqual(self.client.acknowledge(), ["STOPDT con"])
        self.assertEqual(self.client.write("STARTDT"), ["STARTDT con", asdu(11, 3, 2, "02 00 00")])

    def test_a_request_before_startdt_closes(self):
        self.serve(started=False)
        self.assertEqual((self.client.write(GI), self.client.wire.is_open), ([], False))

    def test_rule_10_a_broken_frame_closes_only_its_link(self):
        self.serve()
        other = self.connect(started=False)
        other.wire.send(b"GET / HTTP/1.1")
        self.assertEqual((other.wire.is_open, len(self.logged("starts with 47, not 68"))), (False, 1))
        self.check(TEST, caused(TEST, 7))

    def test_a_peer_that_starts_at_one(self):
        self.serve("first_receive_number = 1")
        self.client.sent = 1
        self.check(TEST, caused(TEST, 7))

    def test_a_client_that_never_takes_its_answers_is_dropped(self):
        self.serve()
        self.client.write(*[TEST] * 2100)
        self.assertEqual((self.client.wire.is_open, len(self.logged("asks faster"))), (False, 1))

    def test_rule_1_numbers_wrap(self):
        self.serve("k = 1000")
        for _ in range(70):
            self.assertEqual(len(self.client.ask(*[TEST] * 1000)), 1000)
        self.assertEqual((self.client.received, self.client.wire.is_open), (70_000, True))

    def test_our_first_number(self):
        self.serve("first_send_number = 32767")
        self.client.received = 32767
        self.assertEqual(len(self.client.ask(GI)), 4)
        self.assertTrue(self.client.wire.is_open)


class ReceivingTests(ClientCase):
    points = "tag,type,rtu\ni,int,M_ME_NB_1 1"

    def test_rule_5_frames_are_acknowledged_after_w_or_t2(self):
        self.poll()
        self.assertEqual(self.server.write(*[VALUE] * 7), [])
        self.assertEqual(self.server.write(VALUE), ["S 8"])
        self.server.write(VALUE)
        self.run_for(9.9)
        self.assertEqual(self.server.write(VALUE), [])
        self.run_for(0.1)
        self.assertEqual(self.server.take(), ["S 10"])

    def test_t2_is_as_set_or_follows_t1(self):
        for settings, t2 in (('t2 = "14s"', 14), ('t1 = "3s"', 2)):
            self.poll(settings)
            self.server.write(VALUE)
            self.run_for(t2 - 0.1)
            self.assertEqual(self.server.take(), [])
            self.run_for(0.1)
            self.assertEqual(self.server.take(), ["S 1"])

    def test_only_what_is_on_disk_is_acknowledged(self):
        self.poll(
            '[drivers.scada]\ntype = "iec104-server"\nlisten = "127.0.0.1:1"',
            "tag,type,rtu,scada\ni,int,11 1,11 1",
        )
        self.workers["journal"].pause()
        self.assertEqual(self.server.write(*[VALUE] * 12), [])
        self.send("rtu.IO.Interrogate", True)
        self.run_for(0.5)
        self.assertEqual(self.server.wire.take().hex(" "), f"68 0e 00 00 00 00 {GI}")
        self.workers["journal"].resume()
        self.assertEqual(self.server.take(), ["S 12"])

    def test_rule_6_an_unanswered_startdt_closes(self):
        self.poll()
        self.server.wire.close()
        self.run_for(30)
        self.assertEqual((self.wires[1].is_open, len(self.logged("STARTDT_CON did not come"))), (False, 1))

    def test_a_stop_acknowledges_what_came(self):
        self.poll()
        self.server.write(VALUE)
        self.stop()
        self.assertEqual(self.server.take(), ["S 1", "STOPDT"])
