"""What the server reports, and how it answers requests."""

import struct

from scadagw import Flag, Sample, TimeSource
from tests.drivers.iec104.support import GI, PORT, TIME, Iec104Peer, ServerCase, asdu, caused, objects
from tests.support.noise import mangled

CONFIRMED, DONE = caused(GI, 7), caused(GI, 10)
POINTS = """
    tag,type,initial,scada
    b,bool,1,M_SP_TB_1 1 group=2
    i,int,0,M_ME_NB_1 2
    c,int,100,M_IT_NA_1 3 group=1
"""


def scaled(value, cause=3):
    return asdu(11, cause, 2, struct.pack("<hB", value, 0).hex())


class ValueTests(ServerCase):
    def test_every_monitor_type(self):
        short = TIME[:8]
        families = [
            ("bool", True, "01", 1, 2, 30),
            ("double-bit", 2, "02", 3, 4, 31),
            ("int", -64, "40 00", 5, 6, 32),
            ("int", 0x80000001, "01 00 00 80 00", 7, 8, 33),
            ("float", -0.5, "00 c0 00", 9, 10, 34),
            ("int", -2, "fe ff 00", 11, 12, 35),
            ("float", 1.5, "00 00 c0 3f 00", 13, 14, 36),
            ("int", 65536, "00 00 01 00 00", 15, 16, 37),
            ("double-bit", 2, "0a 00 00", None, 17, 38),
            ("int", 33, "21 08 00 00", None, 18, 39),
            ("int", 9, "09 08 00 00", None, 19, 40),
            ("int", 0x8001, "01 80 00 00 00", 20, None, None),
            ("float", 0.25, "00 20", 21, None, None),
        ]
        cases = {
            number: (tag_type, value, f"{body} {tag}")
            for tag_type, value, body, *numbers in families
            for number, tag in zip(numbers, ("", short, TIME), strict=True)
            if number
        }
        self.serve(
            points="\n".join(["tag,type,scada", *(f"t{n},{case[0]},{n} {n}" for n, case in cases.items())])
        )
        for number, (_, value, body) in cases.items():
            self.publish(f"t{number}", value)
            self.assertEqual(self.client.ask(), [asdu(number, 3, number, body)])

    def test_rule_24_what_does_not_fit_is_clamped_and_marked(self):
        self.serve(
            points="tag,type,scada\nn,float,9 1\ns,int,11 2\nf,float,13 3\nbare,float,21 4\nstep,int,5 5"
        )
        for name, value, expected in (
            ("n", 1.0, asdu(9, 3, 1, "ff 7f 01")),
            ("s", -40000, asdu(11, 3, 2, "00 80 01")),
            ("f", 1e300, asdu(13, 3, 3, "ff ff 7f 7f 01")),
            ("bare", 2.0, asdu(9, 3, 4, "ff 7f 01")),
            ("step", 64, asdu(5, 3, 5, "3f 01")),
        ):
            self.publish(name, value)
            self.assertEqual(self.client.ask(), [expected])

    def test_no_flag_is_sent_as_good(self):
        self.serve(points=POINTS)
        for flag in set(Flag) - {Flag.FORCED_LOCALLY}:
            for name, octet in (("b", 9), ("i", 11), ("c", 13)):
                self.publish(name, self.value(name), flags=flag)
                self.assertTrue(
                    bytes.fromhex(self.client.ask()[0])[octet] & 0xF0 or flag is Flag.OVER_RANGE, flag
                )

    def test_a_time_is_the_sources_in_the_drivers_zone(self):
        self.serve('timezone = "Europe/Berlin"', POINTS)
        for value, source, minute in ((False, TimeSource.SOURCE, "00"), (True, TimeSource.UNRELIABLE, "80")):
            self.publish("b", value, time=1_782_907_200_001, source=source)
            self.assertEqual(self.client.ask(), [asdu(30, 3, 1, f"{value:02x} 01 00 {minute} 8e 61 07 1a")])

    def test_deadband_cyclic_and_silent_addresses(self):
        self.serve(points="tag,type,initial,scada\ni,int,0,11 2 deadband=5 | 35 9 scan=10s spontaneous=false")
        self.publish("i", 4, 6, 8)
        self.assertEqual(self.client.ask(), [scaled(6)])
        self.run_for(10)
        self.assertEqual(self.client.ask(), [asdu(11, 1, 9, "08 00 00")])


class EventTests(ServerCase):
    points = POINTS

    def test_events_are_packed_and_keep_their_order(self):
        self.serve(started=False)
        for name, value in (("i", 1), ("i", 2), ("b", False), ("i", 3)):
            self.publish(name, value)
        both = "0b 02 03 00 01 00 02 00 00 01 00 00 02 00 00 02 00 00"
        self.assertEqual(self.client.ask("STARTDT"), [both, asdu(30, 3, 1, f"00 {TIME}"), scaled(3)])

    def test_rule_9_an_event_leaves_on_its_acknowledgement(self):
        self.serve()
        self.publish("i", 1)
        self.publish("i", 2)
        self.assertEqual((self.client.take(), self.backlog()), ([scaled(1), scaled(2)], 2))
        self.client.acknowledge(1)
        self.client.wire.close()
        self.assertEqual(self.connect().take(), [scaled(2)])
        self.serve()
        self.assertEqual((self.client.ask(), self.backlog()), ([scaled(2)], 0))

    def test_rule_9_the_connection_started_last_carries_the_data(self):
        self.serve()
        spare = self.connect(started=False)
        self.publish("i", 1)
        self.assertEqual((self.client.take(), spare.take()), ([scaled(1)], []))
        self.assertEqual(spare.ask("STARTDT"), [scaled(1)])
        self.publish("i", 2)
        self.assertEqual((self.client.take(), spare.take()), ([], [scaled(2)]))

    def test_rule_9_each_peer_gets_every_event(self):
        self.serve('peers.a.allow = "127.0.0.1"\npeers.b.allow = "127.0.0.2"')
        self.publish("i", 1)
        self.assertEqual((self.client.ask(), self.backlog()), ([scaled(1)], 1))
        self.assertEqual(self.connect("127.0.0.2").ask(), [scaled(1)])
        self.assertFalse(self.connect("127.0.0.3", started=False).wire.is_open)

    def test_an_overflow_is_followed_by_every_value(self):
        self.serve("max_events = 2", started=False)
        self.publish("i", 1, 2, 3, 4)
        sent = self.client.ask("STARTDT")
        self.assertEqual([body[0] for _, body in objects(sent[:1], 3)], [3, 4])
        self.assertIn(scaled(4, cause=2), sent[1:])
        self.assertIn(asdu(1, 2, 1, "01"), sent[1:])

    def test_that_refresh_is_owed_until_all_of_it_is_acknowledged(self):
        self.serve("max_events = 2\nk = 1", started=False)
        self.publish("i", 1, 2, 3, 4)
        self.client.write("STARTDT")
        self.client.acknowledge()
        self.client.wire.close()
        self.assertIs(self.value("scada.IO.Events.Overflow"), True)
        self.assertIn(scaled(4, cause=2), self.connect().ask())
        self.assertEqual((self.value("scada.IO.Events.Overflow"), self.connect().ask()), (False, []))

    def test_a_slow_path_does_not_send_what_another_has_delivered(self):
        other = '[drivers.b]\ntype = "iec104-server"\nlisten = "127.0.0.1:1"\nqueue = "scada"\nk = 1'
        self.serve(other, started=False)
        self.publish("b", False)
        self.publish("i", 1)
        slow = Iec104Peer(self.network.dial(1))
        slow.write("STARTDT")
        self.client.ask("STARTDT")
        self.publish("i", 2)
        self.assertEqual((self.client.ask(), slow.ask()), ([scaled(2)], []))

    def test_a_counter_carries_once_and_counts_on_after_a_reset(self):
        self.serve()
        self.client.ask(asdu(101, 6, 0, "c5"))
        for value, body in (
            (200, "64 00 00 00 00"),
            (2**31 + 101, "01 00 00 00 20"),
            (2**31 + 102, "02 00 00 00 00"),
        ):
            self.publish("c", value)
            self.assertEqual(self.client.ask(), [asdu(15, 3, 3, body)])

    def test_a_server_may_dial(self):
        wires = self.network.answer(PORT)
        self.start(
            '[drivers.scada]\ntype = "iec104-server"\nconnect = "127.0.0.1"\nend_of_init = true', POINTS
        )
        client = Iec104Peer(wires[0])
        self.assertEqual((client.take(), client.ask("STARTDT")), ([], [asdu(70, 4, 0, "00")]))


class InterrogationTests(ServerCase):
    points = POINTS

    def test_rule_14_untagged_and_without_counters(self):
        self.serve()
        self.check(GI, CONFIRMED, scaled(0, 20), asdu(1, 20, 1, "01"), DONE)

    def test_a_value_never_read_is_invalid(self):
        self.serve(points="tag,type,scada\nb,bool,1 1")
        self.check(GI, CONFIRMED, asdu(1, 20, 1, "80"), DONE)

    def test_groups(self):
        self.serve()
        group, none = asdu(100, 6, 0, "16"), asdu(100, 6, 0, "25")
        self.check(group, caused(group, 7), asdu(1, 22, 1, "01"), caused(group, 10))
        self.check(none, caused(none, 0x47))

    def test_rule_14_a_slow_client_gets_100_000_points_and_no_old_value_last(self):
        self.serve(points="tag,type,initial,scada\np[1..100000],int,0,M_ME_NB_1 1..100000")
        sent, registry = self.client.write(GI), self.gateway.registry
        changed = {}
        while sent[-1] != DONE:
            self.run_for(1)
            ioa = len(sent) * 7919 % 100_000 + 1
            changed[ioa] = 1
            registry.publish([(registry[f"p{ioa}"], Sample(1, Flag(0), self.now()))])
            sent += self.client.acknowledge()
        self.assertEqual(sent[0], CONFIRMED)
        sent = [each for each in sent + self.client.ask() if each.startswith("0b")]
        interrogated = [ioa for ioa, _ in objects([each for each in sent if each[6:8] == "14"], 3)]
        self.assertEqual(interrogated, list(range(1, 100_001)))
        self.assertEqual({ioa: body[0] for ioa, body in dict(objects(sent, 3)).items() if body[0]}, changed)

    def test_queued_events_come_before_the_interrogated_value(self):
        self.serve(started=False)
        self.publish("i", 1)
        sent = self.client.ask("STARTDT", GI)
        self.assertEqual([each for each in sent if each.startswith("0b")], [scaled(1), scaled(1, 20)])

    def test_an_interrogation_can_be_withdrawn(self):
        self.serve("k = 1")
        self.client.write(GI)
        self.check(caused(GI, 8), caused(GI, 9))
        self.check(caused(GI, 8), caused(GI, 0x49))

    def test_rule_15_each_station_answers_a_broadcast(self):
        self.serve(points="tag,type,initial,scada\nb,bool,1,1 1 | 1 1 station=2")
        sent = self.client.ask(asdu(100, 6, 0, "14", station=0xFFFF))
        for station in (1, 2):
            self.assertEqual(
                [each for each in sent if each[12:17] == f"0{station} 00"],
                [
                    asdu(100, 7, 0, "14", station),
                    asdu(1, 20, 1, "01", station),
                    asdu(100, 10, 0, "14", station),
                ],
            )

    def test_rule_16_replies_keep_the_originator(self):
        self.serve()
        self.assertEqual(
            [each[9:11] for each in self.client.ask(asdu(100, 6, 0, "14", originator=9))], ["09"] * 4
        )

    def test_counters_are_read_frozen_and_reset(self):
        def ask(qualifier, *values):
            request = asdu(101, 6, 0, qualifier)
            self.check(request, caused(request, 7), *values, caused(request, 10))

        self.serve(points=POINTS.replace("group=1", "group=1 spontaneous=false"))
        ask("05", asdu(15, 37, 3, "64 00 00 00 00"))
        ask("02")
        ask("85")
        self.publish("c", 103)
        ask("01", asdu(15, 38, 3, "64 00 00 00 01"))
        ask("05", asdu(15, 37, 3, "03 00 00 00 01"))


class RequestTests(ServerCase):
    points = POINTS

    def test_rule_12_what_is_unknown_is_mirrored_and_logged_once(self):
        self.serve()
        for request, cause in (
            (asdu(120, 6, 1, "01 02"), 44),
            (asdu(1, 3, 1, "01"), 44),
            (caused(GI, 3), 45),
            (asdu(100, 6, 0, "14", station=2), 46),
            (asdu(45, 6, 1, "01"), 47),
            (asdu(102, 5, 99), 47),
            (asdu(100, 6, 1, "14"), 47),
        ):
            self.check(request, caused(request, 0x40 | cause))
            self.check(request, caused(request, 0x40 | cause))
        self.assertEqual(len(self.logged("is not served")), 7)

    def test_rule_20_a_read_gets_only_the_value(self):
        self.serve()
        self.check(asdu(102, 5, 1), asdu(30, 5, 1, f"01 {TIME}"))

    def test_a_clock_sync_moves_only_our_own_stamps(self):
        self.serve()
        later = "20 4e 0d 17 4e 0b 17"
        self.check(asdu(103, 6, 0, later), asdu(103, 7, 0, later))
        self.publish("b", False)
        self.assertEqual(self.client.ask(), [asdu(30, 3, 1, f"00 {later}")])
        self.publish("b", True, time=self.now())
        self.assertEqual(self.client.ask(), [asdu(30, 3, 1, f"01 {TIME}")])

    def test_a_clock_sync_can_be_refused(self):
        for settings, time in (("time_sync = false", TIME), ("", "00" * 7)):
            self.serve(settings)
            self.check(asdu(103, 6, 0, time), asdu(103, 0x47, 0, time))

    def test_a_reset_keeps_the_events_unless_told(self):
        self.serve()
        self.check(asdu(105, 6, 0, "01"), asdu(105, 7, 0, "01"), asdu(70, 4, 0, "02"))
        for settings, cause, backlog in (("", 0x47, 1), ("clear_events_on_reset = true", 7, 0)):
            self.forget()
            self.serve(settings)
            self.publish("i", 1)
            self.assertEqual(self.client.write(asdu(105, 6, 0, "02"))[-1], asdu(105, cause, 0, "02"))
            self.assertEqual(self.backlog(), backlog)

    def test_any_asdu_leaves_the_link_up(self):
        self.serve()
        requests = [GI, asdu(101, 6, 0, "45"), asdu(102, 5, 1), asdu(103, 6, 0, TIME), asdu(105, 6, 0, "01")]
        for data in mangled([bytes.fromhex(request) for request in requests], 1500):
            self.client.ask(data.hex(" ") or GI)
        self.assertEqual(self.client.ask(GI)[-1], DONE)
