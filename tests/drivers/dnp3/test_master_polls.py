"""The master's polls, and what it makes of the responses."""

from scadagw import Flag, TimeSource
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.wire.objects import VARIATIONS
from tests.drivers.dnp3.master_support import CLASSES, EVENT, GOOD, INTEGRITY, STATICS, MasterCase
from tests.drivers.dnp3.support import TIME, stamp
from tests.support.noise import mangled
from tests.support.sites import START


class PollTests(MasterCase):
    def test_event_and_integrity_polls_keep_their_periods(self):
        self.online('integrity = "5s"', scan="2s")
        self.after(2, f"c3 01 {CLASSES}")
        self.check("c3 81 00 00", "")
        self.after(2, f"c4 01 {CLASSES}")
        self.check("c4 81 00 00", "")
        self.after(1, f"c5 {INTEGRITY}")

    def test_class_bits_bring_another_poll_unless_they_are_stuck(self):
        self.online(scan="2s")
        self.after(2, f"c3 01 {CLASSES}")
        self.check(f"e3 81 02 00 {EVENT}", f"c3 00 | c4 01 {CLASSES}")
        self.check("c4 81 02 00", "")

    def test_events_are_confirmed_only_once_they_are_on_disk(self):
        self.online(scan="2s")
        self.after(2, f"c3 01 {CLASSES}")
        self.workers["journal"].pause()
        self.check(f"e3 81 00 00 {EVENT}", "")
        self.check(f"f0 82 00 00 {EVENT.replace('81', '01')}", "")
        self.after(4, "")
        self.workers["journal"].resume()
        self.assertEqual(sorted(self.rtu.take().split(" | "))[::2], ["c3 00", "d0 00"])

    def test_a_link_that_drops_just_before_the_confirm_repeats_nothing(self):
        self.online()
        self.workers["journal"].pause()
        self.check(f"f0 82 00 00 {EVENT}", "")
        self.rtu.wire.close()
        self.workers["journal"].resume()
        self.reattach()
        self.after(0, f"c0 15 {CLASSES}")
        self.check("c0 81 02 00", f"c1 {INTEGRITY}")
        self.check(f"e1 81 00 00 {EVENT} 01 02 00 00 00 81", f"c1 00 | c2 14 {CLASSES}")
        self.assertEqual((self.seen, self.state("b")), ([("b", True)], (True, GOOD)))

    def test_a_duplicate_unsolicited_response_is_confirmed_again_and_delivered_once(self):
        self.online()
        self.check(f"f4 82 00 00 {EVENT}", "d4 00")
        self.check(f"f4 82 00 00 {EVENT}", "d4 00")
        self.assertEqual(self.seen, [("b", True)])
        self.assertEqual(self.sample("b"), (True, GOOD, START - 5, TimeSource.SOURCE))

    def test_a_response_of_several_fragments(self):
        self.poll()
        self.rtu.send("c0 81 00 00")
        self.run_for(2)
        self.check("a1 81 00 00 01 02 00 00 00 81", "c1 00")
        self.run_for(2)
        self.check("43 81 00 00", "")
        self.check(f"42 81 00 00 {STATICS[18:]}", f"c3 14 {CLASSES}")
        self.assertEqual((self.value("b"), self.value("a")), (True, 5.0))

    def test_a_response_with_the_wrong_sequence_is_ignored(self):
        self.poll()
        self.rtu.take()
        self.check("c5 81 00 00", "")
        self.check("c0 81 00 00", "", to=2)
        self.check("c0 81 00 00", f"c1 {INTEGRITY}")

    def test_a_fragment_with_an_unknown_object_is_neither_delivered_nor_confirmed(self):
        self.online()
        self.check(f"f0 82 00 00 {EVENT} ee 01 00 00 00 00", "")
        self.assertEqual(self.seen, [])
        self.assertTrue(self.logged("group 238 variation 1 is unknown"))

    def test_objects_that_it_has_no_use_for_are_passed_over(self):
        self.poll()
        unwanted = f"32 04 00 00 00 {TIME} 00 00 00 00 00 0d 02 17 01 00 80 {TIME} 2b 02 17 01 00 00 01 00 66 01 00 00 00 07"
        self.start_up(f"{unwanted} 00 fc 00 00 00 01 02 41 42 46 03 5b 01 02 00 aa bb {STATICS}")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_it_reads_every_variation_that_an_outstation_can_send(self):
        types = {kind: kind.tag_types[kind is kinds.DBI] for kind in kinds.KINDS if kind is not kinds.STR}
        self.online(points="tag,type,rtu\n" + "".join(f"{k.name},{t},{k.name} 0\n" for k, t in types.items()))
        numbers = {
            "u16": "01 00",
            "i16": "01 00",
            "u32": "01 00 00 00",
            "i32": "01 00 00 00",
            "f32": "00 00 80 3f",
        }
        fields = numbers | {
            "f64": "00 00 00 00 00 00 f0 3f",
            "bit": "01",
            "2bits": "01",
            "T": TIME,
            "R": "00 00",
        }
        tried = 0
        for (group, number), variation in VARIATIONS.items():
            kind = kinds.BY_STATIC_GROUP.get(group) or kinds.BY_EVENT_GROUP.get(group)
            if kind in types:
                self.gateway.registry.mark([self.gateway.registry[kind.name]], Flag.INVALID)
                fields["F"] = {kinds.BI: "81", kinds.BO: "81", kinds.DBI: "41"}.get(kind, "01")
                octets = " ".join(fields[name] for name in variation.fields.split())
                self.rtu.send(f"f0 82 00 00 33 01 07 01 {TIME} {group:02x} {number:02x} 00 00 00 {octets}")
                self.assertEqual(self.state(kind.name), (1, GOOD), variation)
                tried += 1
        self.assertEqual(tried, 92)

    def test_relative_times(self):
        self.online()
        self.run_for(1)
        for common, expected in (
            (f"33 01 07 01 {TIME}", (START + 5, TimeSource.SOURCE)),
            (f"33 02 07 01 {TIME}", (START + 5, TimeSource.UNRELIABLE)),
            ("", (START + 1000, TimeSource.GATEWAY)),
        ):
            self.check(f"f0 82 00 00 {common} 02 03 28 01 00 00 00 81 05 00", "d0 00")
            self.assertEqual(self.sample("b")[2:], expected)

    def test_static_values_have_the_gateways_time(self):
        self.online()
        self.assertEqual(self.sample("a")[2:], (START, TimeSource.GATEWAY))

    def test_an_outstation_in_local_time(self):
        self.online('timezone = "Europe/Berlin"')
        self.rtu.send(f"f0 82 00 00 02 02 28 01 00 00 00 81 {stamp(START + 3_600_000)}")
        self.assertEqual(self.sample("b").time, START)

    def test_flags_times_strings_and_indications_as_tags(self):
        rows = "f,int,AI 0 field=flags\nt,int,AI 0 field=time\nl,bool,IIN local\ns,text,STR 2\na,float,AI 0 scale=2"
        self.online(points=f"tag,type,rtu\n{rows}")
        self.rtu.send(f"f0 82 20 00 20 04 17 01 00 31 07 00 {TIME} 6f 03 17 01 02 e9 41 00")
        self.assertEqual(
            [self.value(name) for name in ("f", "t", "l", "s", "rtu.IO.IIN")], [0x31, START, True, "éA", 0x20]
        )
        self.assertEqual(self.state("a"), (14.0, Flag.OVER_RANGE | Flag.SUBSTITUTED | Flag.FORCED_LOCALLY))
        self.assertEqual(self.value("rtu.IO.Link.FramesReceived"), 4)

    def test_offline_flags_and_nan_are_never_good(self):
        self.online()
        for octets, expected in {
            "00 00 00 80 3f": (1.0, Flag.INVALID),
            "04 00 00 80 3f": (1.0, Flag.COMM_LOST),
            "01 00 00 c0 7f": (None, Flag.INVALID),
        }.items():
            self.rtu.send(f"f0 82 00 00 20 05 17 01 00 {octets}")
            self.assertEqual(self.state("a"), expected)

    def test_a_point_that_an_integrity_poll_no_longer_brings_turns_bad(self):
        self.online('integrity = "5s"')
        self.after(5, f"c3 {INTEGRITY}")
        self.check(f"c3 81 00 00 {STATICS[18:]}", "")
        self.assertEqual(self.state("b"), (False, Flag.CONFIG_ERROR))

    def test_range_scans_share_a_request_and_keep_their_own_variation(self):
        rows = "a,float,AI 0 variation=5 scan=5s\nb,float,AI 1 variation=5 scan=5s\nc,int,CI 7 qualifier=17 scan=5s"
        self.poll("unsolicited = false", f"tag,type,rtu\n{rows}\nd,bool,BI 0 qualifier=06 scan=5s")
        scan = "01 1e 05 01 00 00 01 00 14 00 17 01 07 01 00 06"
        self.rtu.send("c0 81 00 00")
        self.check(f"c1 81 00 00 {STATICS}", f"c2 {scan}")
        self.assertEqual(self.state("a"), (None, Flag.NEVER_READ))
        self.check("c2 81 00 04 1e 05 00 00 00 01 00 00 b0 40", "")
        self.assertEqual(self.state("a"), (5.5, GOOD))
        self.assertIn(Flag.CONFIG_ERROR, self.sample("b").flags)
        self.after(5, f"c3 {scan}")

    def test_events_can_be_asked_for_in_a_chosen_variation(self):
        self.poll(points="tag,type,rtu\na,float,AI 0 event_variation=7")
        self.rtu.take()
        self.check("c0 81 00 00", f"c1 01 20 07 06 {INTEGRITY[3:]}")

    def test_no_response_raises(self):
        self.online(scan="1s")
        responses = [
            f"f0 82 90 08 {EVENT} 33 01 07 01 {TIME} 02 03 17 01 00 81 05 00",
            f"e3 81 00 00 {STATICS} 01 01 00 00 09 ff 03",
        ]
        for response in mangled([bytes.fromhex(response) for response in responses], 1500):
            self.rtu.send(response.hex())
        self.assertGreater(len(self.seen), 50)

    def test_events_in_the_answer_to_any_request_are_taken_before_the_confirm(self):
        self.online('freeze_period = "7s"')
        self.after(7, "c3 07 14 00 06")
        self.check(f"e3 81 00 00 {EVENT}", "c3 00")
        self.assertEqual(self.seen, [("b", True)])

    def test_a_class_bit_that_rises_in_any_response_brings_one_poll(self):
        self.online()
        self.check("f0 82 04 00", f"d0 00 | c3 01 {CLASSES}")
        self.check("c3 81 04 00", "")
        self.check("f1 82 04 00", "d1 00")

    def test_a_range_scan_does_not_overtake_waiting_events(self):
        scan = "01 00 01 00 00 00 00"
        self.poll("unsolicited = false", "tag,type,rtu\nb,bool,BI 0 scan=5s")
        self.rtu.send("c0 81 00 00")
        self.check("c1 81 00 00 01 02 00 00 00 01", f"c2 01 {scan}")
        self.check("c2 81 02 00 01 02 00 00 00 81", f"c3 01 {CLASSES} {scan}")
        self.assertEqual(self.state("b"), (False, GOOD))
        self.check(f"e3 81 00 00 {EVENT} 01 02 00 00 00 81", "c3 00")
        self.assertEqual((self.seen, self.state("b")), ([("b", True)], (True, GOOD)))

    def test_a_long_range_scan_leaves_room_in_its_frame_for_the_events(self):
        rows = "".join(f"b{n},bool,BI {n * 100} scan=5s\n" for n in range(35))
        self.poll("unsolicited = false", f"tag,type,rtu\n{rows}")
        self.rtu.send("c0 81 00 00")
        scan = self.rtu.send("c1 81 00 00")[6:]
        self.check("c2 81 02 00", f"c3 01 {CLASSES} {scan}")
        self.assertEqual(len(self.rtu.frames), 1)

    def test_the_next_request_waits_for_the_link_confirm_of_another_station(self):
        self.poll("link_confirm = true", "tag,type,rtu\nb,bool,BI 0\nd,bool,BI 0 station=20")
        self.rtu.send_frame(0x00)
        self.rtu.send_frame(0x00)
        self.check("e0 81 00 00", "c0 00")
        self.after(1, "")
        self.rtu.send_frame(0x00)
        self.after(0.01, "link c0")
        self.assertEqual(self.rtu.frames[0][1], 20)
