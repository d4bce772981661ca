"""The master, against an outstation that the test plays by hand."""

from itertools import chain, pairwise

from scadagw import Flag, Pulse, TimeSource
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.wire.objects import VARIATIONS
from tests.drivers.dnp3.support import PORT, TIME, Dnp3Peer, frame, stamp
from tests.support.noise import mangled
from tests.support.sites import START, SiteCase

CLASSES = "3c 02 06 3c 03 06 3c 04 06"
INTEGRITY = f"01 {CLASSES} 3c 01 06"
STATICS = "01 02 00 00 00 01 1e 01 00 00 00 01 05 00 00 00 0a 02 00 00 00 01 28 01 00 00 00 01 00 00 00 00"
EVENT = f"02 02 28 01 00 00 00 81 {stamp(START - 5)}"
LATCH_ON = "0c 01 28 01 00 00 00 03 01 00 00 00 00 00 00 00 00"
GOOD = Flag(0)


class MasterCase(SiteCase):
    points = """
        tag,type,access,rtu
        b,bool,,BI 0
        a,float,,AI 0
        o,bool,rw,BO 0
        s,float,rw,AO 0
    """

    def poll(self, settings="", points=None, scan="never"):
        self.wires = self.network.answer(PORT)
        toml = f'[drivers.rtu]\ntype = "dnp3-master"\nconnect = "127.0.0.1"\nstation = 10\nscan = "{scan}"\n'
        self.start(toml + settings, points or self.points)
        self.reattach()
        self.seen = []
        self.gateway.registry.subscribe(
            lambda batch: self.seen.extend(
                (tag.name, sample.value) for tag, sample in batch.changes if batch.are_events
            )
        )

    def reattach(self):
        self.rtu = Dnp3Peer(self.wires[-1], 10, 1, is_master=False)

    def check(self, response, request, **addresses):
        self.assertEqual(self.rtu.send(response, **addresses), request)

    def after(self, seconds, request):
        self.run_for(seconds)
        self.assertEqual(self.rtu.take(), request)

    def start_up(self, statics=STATICS):
        """Leaves the master's sequence number at 3."""
        self.after(0, f"c0 15 {CLASSES}")
        self.check("c0 81 00 00", f"c1 {INTEGRITY}")
        self.check(f"c1 81 00 00 {statics}", f"c2 14 {CLASSES}")
        self.check("c2 81 00 00", "")

    def online(self, *arguments, **options):
        self.poll(*arguments, **options)
        self.start_up()


class StartUpTests(MasterCase):
    def test_the_order_of_the_start_up(self):
        self.poll('time_sync = "lan"')
        self.after(0, f"c0 15 {CLASSES}")
        self.check("c0 81 90 00", "c1 02 50 01 00 07 07 00")
        self.check("c1 81 10 00", f"c2 {INTEGRITY}")
        self.check(f"c2 81 10 00 {STATICS}", "c3 18")
        self.run_for(0.5)
        self.check("c3 81 10 00", f"c4 02 32 03 07 01 {TIME}")
        self.check("c4 81 00 00", f"c5 14 {CLASSES}")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_a_restart_later_on_repeats_it(self):
        self.online()
        self.check("f0 82 80 00", "d0 00 | c3 02 50 01 00 07 07 00")
        self.check("c3 81 00 00", f"c4 {INTEGRITY}")
        self.check(f"c4 81 00 00 {STATICS}", f"c5 14 {CLASSES}")

    def test_an_overflow_brings_one_integrity_poll(self):
        self.online()
        self.check("f0 82 00 08", f"d0 00 | c3 {INTEGRITY}")
        self.check(f"c3 81 00 08 {STATICS}", "")

    def test_an_outstation_without_unsolicited_reporting(self):
        self.poll()
        self.rtu.take()
        self.check("c0 81 00 01", f"c1 {INTEGRITY}")
        self.check(f"c1 81 00 00 {STATICS}", f"c2 14 {CLASSES}")
        self.check("c2 81 00 01", "")
        self.after(100, "")

    def test_a_failed_step_backs_off(self):
        self.poll("unsolicited = false")
        self.rtu.take()
        self.check("c0 81 80 00", "c1 02 50 01 00 07 07 00")
        self.check("c1 81 80 00", f"c2 {INTEGRITY}")
        self.check(f"c2 81 80 00 {STATICS}", "")
        self.after(2, "c3 02 50 01 00 07 07 00")
        self.check("c3 81 80 00", "")
        self.after(3.9, "")
        self.after(0.1, "c4 02 50 01 00 07 07 00")

    def test_unsolicited_data_is_left_unconfirmed_until_the_first_integrity_poll(self):
        self.poll()
        self.rtu.take()
        self.check("f0 82 00 00", "d0 00")
        self.check(f"f1 82 00 00 {EVENT}", "")
        self.assertEqual(self.seen, [])

    def test_an_optional_link_reset(self):
        self.poll("link_reset = true")
        self.after(0, "link c0")
        self.assertEqual(self.rtu.send_frame(0x00), f"c0 15 {CLASSES}")

    def test_link_confirms_in_both_directions(self):
        self.poll("link_confirm = true")
        self.after(0, "link c0")
        self.assertEqual(self.rtu.send_frame(0x00), f"c0 15 {CLASSES}")
        self.rtu.send_frame(0x00)
        self.assertEqual(self.rtu.send_frame(0x73, "c0 c0 81 00 00"), f"link 80 | c1 {INTEGRITY}")

    def test_keep_alive(self):
        self.online('keep_alive = "20s"\nlink_retries = 0\nretries = 0')
        self.after(20, "link c9")
        self.rtu.send_frame(0x0B)
        self.after(20, "link c9")
        self.run_for(3)
        self.assertEqual(self.state("a"), (5.0, Flag.COMM_LOST))

    def test_classes_in_cells_are_assigned(self):
        self.poll(points="tag,type,rtu\nb,bool,BI 4 class=3")
        self.rtu.take()
        self.check("c0 81 00 00", "c1 16 3c 04 06 01 00 01 04 00 04 00")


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


class LossTests(MasterCase):
    def test_a_silent_outstation_is_retried_then_lost_then_tried_ever_later(self):
        self.online(scan="1s")
        self.after(1, f"c3 01 {CLASSES}")
        self.after(3, f"c4 01 {CLASSES}")
        self.assertEqual(self.state("a"), (5.0, GOOD))
        self.after(3, "")
        self.assertEqual(self.state("a"), (5.0, Flag.COMM_LOST))
        self.assertEqual(
            (self.value("rtu.IO.Online"), self.value("rtu.IO.CommunicationStatus")), (False, False)
        )
        self.after(2, f"c5 15 {CLASSES}")
        self.after(6.9, "")
        self.after(0.1, f"c6 15 {CLASSES}")
        self.check("c6 81 00 00", f"c7 {INTEGRITY}")
        self.rtu.send(f"c7 81 00 00 {STATICS}")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_a_connection_on_which_nothing_answers_is_made_anew(self):
        self.poll()
        self.run_for(20)
        self.assertEqual(len(self.wires), 2)

    def test_a_disconnection_in_any_step_ends_in_a_fresh_start(self):
        steps = ["c0 81 80 00", "c1 81 00 00", f"a2 81 00 00 {STATICS}", "43 81 00 00", "c4 81 00 00"]
        self.poll()
        for done in range(len(steps) + 1):
            for response in steps[:done]:
                self.rtu.send(response)
            self.rtu.wire.close()
            self.assertTrue(self.sample("a").flags)
            self.run_for(2)
            self.reattach()
            self.after(0, f"c0 15 {CLASSES}")

    def test_dead_stations_do_not_starve_a_live_one(self):
        dead = "".join(f"d{n},bool,BI 0 station={n}\n" for n in range(20, 25))
        self.poll(
            'poll_delay = "50ms"\ntimeout = "1s"\nretries = 0',
            f"tag,type,rtu\nb,bool,BI 0\n{dead}",
            scan="200ms",
        )
        asked = {}
        for _ in range(3000):
            self.run_for(0.05)
            request = self.rtu.take()
            if request:
                station = self.rtu.frames[0][1]
                asked.setdefault(station, []).append(self.network.seconds())
                if station == 10:
                    self.rtu.wire.send(
                        frame(0x44, 1, 10, bytes.fromhex(f"c0 {request[:2]} 81 00 00 01 02 00 00 00 81"))
                    )
        self.assertLess(max(b - a for a, b in pairwise(asked[10][3:])), 1.5)
        self.assertEqual({len(times) for station, times in asked.items() if station != 10}, {7})
        self.assertGreaterEqual(min(b - a for a, b in pairwise(sorted(chain(*asked.values())))), 0.0499)
        self.assertEqual((self.value("rtu.IO.Online"), self.value("rtu.IO.Station.20.Online")), (True, False))


class CommandTests(MasterCase):
    def result(self, sending):
        return self.successResultOf(sending).status

    def test_select_before_operate_confirms_an_echo_that_asks_for_it(self):
        self.online()
        sending = self.send("o", True)
        self.after(0, f"c3 03 {LATCH_ON} 00")
        self.check(f"e3 81 00 00 {LATCH_ON} 00", f"c3 00 | c4 04 {LATCH_ON} 00")
        self.assertNoResult(sending)
        self.check(f"c4 81 00 00 {LATCH_ON} 00", "")
        self.assertEqual((self.result(sending), self.value("o")), ("success", False))

    def test_nothing_is_operated_if_the_select_fails(self):
        self.online()
        for sequence, answer in enumerate(
            [f"00 00 {LATCH_ON.replace(' 03', ' 04')} 00", f"00 00 {LATCH_ON} 07", "00 02"], 3
        ):
            sending = self.send("o", True)
            self.rtu.take()
            self.check(f"c{sequence} 81 {answer}", "")
            self.assertEqual(self.result(sending), "refused")
        self.assertEqual(self.command_log()[3]["reason"], "the outstation answered status 7 (local)")
        sending = self.send("o", True)
        self.run_for(3)
        self.assertEqual(self.result(sending), "not_sent")

    def test_an_unanswered_operate_is_unknown_and_never_resent(self):
        self.online('control = "direct"')
        sending = self.send("o", True)
        self.after(0, f"c3 05 {LATCH_ON} 00")
        self.after(3, f"c4 01 {CLASSES}")
        self.assertEqual(self.result(sending), "unknown")
        self.rtu.send("c4 81 00 00")
        sending = self.send("o", True)
        self.rtu.wire.close()
        self.assertEqual(self.result(sending), "unknown")
        self.reattach()
        self.start_up()

    def test_an_echo_that_differs_is_no_success(self):
        self.online('control = "direct"')
        sending = self.send("o", True)
        self.rtu.send(f"c3 81 00 00 {LATCH_ON.replace(' 03', ' 04')} 00")
        self.assertEqual(self.result(sending), "unknown")

    def test_no_ack(self):
        self.online('control = "no-ack"')
        self.assertEqual(self.command("o", True).status, "unknown")
        self.after(0, f"c3 06 {LATCH_ON} 00")

    def test_a_command_is_never_held_and_never_late(self):
        self.poll(scan="1s")
        self.assertEqual(self.command("o", True).status, "not_sent")
        self.start_up()
        self.after(1, f"c3 01 {CLASSES}")
        late, waiting = self.send("o", True, within=0.5), self.send("s", 1.0)
        self.run_for(0.5)
        self.assertEqual(self.result(late), "not_sent")
        self.rtu.wire.close()
        self.assertEqual(self.result(waiting), "not_sent")

    def test_no_operate_follows_a_select_that_used_up_the_time(self):
        self.online()
        sending = self.send("o", True, within=1)
        self.after(2, f"c3 03 {LATCH_ON} 00")
        self.check(f"c3 81 00 00 {LATCH_ON} 00", "")
        self.assertNotEqual(self.result(sending), "success")

    def test_the_fields_of_each_command(self):
        rows = "o,bool,w,BO 0\np,bool,w,BO 1 pulse=2s qualifier=17\nk,double-bit,w,BO 2 use=trip | BO 3 use=close\n"
        rows += (
            "v,bool,w,BO 4 invert\nf,float,w,AO 0\ni,int,w,AO 1\nh,float,w,AO 2 command_variation=2 scale=0.1"
        )
        self.online('control = "no-ack"', f"tag,type,access,rtu\n{rows}")
        for arguments, objects in (
            (("o", False), "0c 01 28 01 00 00 00 04 01 00 00 00 00 00 00 00 00"),
            (("o", False, "trip", Pulse(0.25, 1, 3)), "0c 01 28 01 00 00 00 81 03 fa 00 00 00 e8 03 00 00"),
            (("o", False, "pulse", Pulse(0.25)), "0c 01 28 01 00 00 00 02 01 00 00 00 00 fa 00 00 00"),
            (("p", True), "0c 01 17 01 01 01 01 d0 07 00 00 00 00 00 00"),
            (("k", 2), "0c 01 28 01 00 03 00 41 01 f4 01 00 00 00 00 00 00"),
            (("v", False), "0c 01 28 01 00 04 00 03 01 00 00 00 00 00 00 00 00"),
            (("f", 1.5), "29 03 28 01 00 00 00 00 00 c0 3f"),
            (("i", -2), "29 01 28 01 00 01 00 fe ff ff ff"),
            (("h", 0.7), "29 02 28 01 00 02 00 07 00"),
        ):
            self.command(*arguments)
            self.assertEqual(self.rtu.take()[6:], f"{objects} 00")
        for name, value in (("h", 4000.0), ("f", 1e39), ("i", 2**31)):
            self.assertEqual(self.command(name, value).status, "not_sent")

    def test_freezes_restarts_and_polls_on_request(self):
        self.online()
        orders = {
            "Freeze": "07 14 00 06",
            "FreezeAndClear": "09 14 00 06",
            "ColdRestart": "0d",
            "WarmRestart": "0e",
            "Integrity": INTEGRITY,
        }
        for sequence, (name, request) in enumerate(orders.items(), 3):
            sending = self.send(f"rtu.IO.{name}", True)
            self.after(0, f"c{sequence} {request}")
            self.rtu.send(f"c{sequence} 81 00 0{int(name == 'WarmRestart')}")
            self.assertEqual(self.result(sending), "refused" if name == "WarmRestart" else "success")

    def test_periodic_freezes_and_a_bare_time_write(self):
        self.online('freeze_period = "7s"\ntime_sync = "write"\ntime_sync_period = "8s"')
        self.after(7, "c3 07 14 00 06")
        self.rtu.send("c3 81 00 00")
        self.after(1, f"c4 02 32 01 07 01 {stamp(START + 8000)}")

    def test_a_serial_time_sync_allows_for_the_delay(self):
        self.online('time_sync = "serial"')
        self.check("f0 82 10 00", "d0 00 | c3 17")
        self.run_for(0.3)
        self.check("c3 81 10 00 34 02 07 01 64 00", f"c4 02 32 01 07 01 {stamp(START + 400)}")
