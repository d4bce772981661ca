"""Events, their confirms, and the options that shape them."""

from scadagw import Flag, Sample, TimeSource
from tests.drivers.dnp3.support import TIME, OutstationCase, stamp
from tests.support.sites import START

POINTS = """
    tag,type,scada
    b0,bool,BI 0 event_variation=1
    b1,bool,BI 1 event_variation=1
    a0,int,AI 0 event_variation=2
    a1,int,AI 1 event_variation=2
    c0,int,CI 0 event_variation=2
"""
ON = "02 01 28 01 00 00 00 81"


def analogs(*values, index=0):
    return f"20 02 28 {len(values):02x} 00 " + " ".join(
        f"{index:02x} 00 01 {value:02x} 00" for value in values
    )


class ConfirmTests(OutstationCase):
    points = POINTS

    def test_only_a_timely_confirm_of_the_right_kind_removes_events(self):
        self.serve()
        self.publish("b0", True)
        self.check("c0 01 3c 02 06", f"e0 81 00 00 {ON}")
        self.check("c5 00", "")
        self.check("d0 00", "")
        self.check("c1 01 3c 02 06", f"e1 81 00 00 {ON}")
        self.run_for(5)
        self.check("c1 00", "")
        self.check("c2 01 3c 02 06", f"e2 81 00 00 {ON}")
        self.check("c2 00", "")
        self.check("c3 01 3c 02 06", "c3 81 00 00")

    def test_a_read_repeated_during_the_wait_is_replayed(self):
        self.serve()
        self.publish("b0", True)
        self.check("c0 01 3c 02 06", f"e0 81 00 00 {ON}")
        self.publish("b0", False)
        self.check("c0 01 3c 02 06", f"e0 81 00 00 {ON}")
        self.check("c0 00", "")
        self.check("c0 01 3c 02 06", "e0 81 00 00 02 01 28 01 00 00 00 01")

    def test_a_link_that_drops_just_before_the_confirm_loses_nothing(self):
        self.serve()
        self.publish("b0", True)
        self.master.send("c0 01 3c 02 06")
        self.master.wire.close()
        self.master = self.connect()
        self.check("c0 00", "")
        self.check("c1 01 3c 02 06", f"e1 81 00 00 {ON}")

    def test_class_bits_leave_out_what_the_response_carries(self):
        self.serve()
        self.publish("b0", True)
        self.publish("a0", 1)
        self.publish("c0", 1)
        self.check("c0 01", "c0 81 0e 00")
        self.check("c1 01 3c 03 06", f"e1 81 0a 00 {analogs(1)}")

    def test_events_keep_one_order_and_precede_static_data(self):
        self.serve()
        self.publish("b0", True)
        self.publish("a0", 7)
        self.publish("b0", False)
        objects = f"{ON} {analogs(7)} 02 01 28 01 00 00 00 01 1e 02 00 00 00 01 07 00"
        self.check("c1 01 1e 02 00 00 00 3c 03 06 3c 02 06", f"e1 81 00 00 {objects}")

    def test_count_limits_and_reads_by_group(self):
        self.serve()
        self.publish("a0", 1, 2, 3)
        self.publish("b0", True)
        self.check("c5 01 3c 03 07 01", f"e5 81 06 00 {analogs(1)}")
        self.check("c5 00", "")
        self.check("c6 01 20 00 08 05 00", f"e6 81 02 00 {analogs(2, 3)}")
        self.check("c7 01 20 00 00 00 01", "c7 81 06 04")

    def test_an_event_during_a_long_response_waits_for_the_next(self):
        self.serve("fragment_size = 249")
        self.publish("a0", *range(60))
        self.assertEqual(
            self.master.send("c0 01 3c 03 06 1e 02 00 00 00"), f"a0 81 04 00 {analogs(*range(48))}"
        )
        self.publish("a0", 99)
        self.check("c0 00", f"61 81 04 00 {analogs(*range(48, 60))} 1e 02 00 00 00 01 3b 00")
        self.check("c1 00", "")
        self.assertEqual(self.drain(), analogs(99))

    def test_overflow_drops_the_oldest_and_says_so_until_the_master_knows(self):
        self.serve("max_events = 3")
        self.publish("b0", True)
        self.publish("a0", 1, 2, 3, 4)
        self.publish("a0", 5)
        self.assertIs(self.value("scada.IO.Events.Overflow"), True)
        self.assertEqual(len(self.logged("overflowed")), 1)
        self.check("c5 01 3c 03 07 01", f"e5 81 06 08 {analogs(3)}")
        self.check("c5 00", "")
        self.check("c6 01 3c 02 06 3c 03 06", f"e6 81 00 00 {ON} {analogs(4, 5)}")
        self.assertEqual(
            (self.value("scada.IO.Events.Overflow"), self.value("scada.IO.Events.Dropped")), (False, 2)
        )

    def test_a_confirm_of_an_earlier_response_does_not_hide_an_overflow(self):
        self.serve("max_events = [2, 2, 2]")
        self.publish("a0", 1)
        self.master.send("c0 01 3c 03 06")
        self.publish("a0", 2, 3, 4)
        self.check("c0 00", "")
        self.check("c1 01 3c 03 06", f"e1 81 00 08 {analogs(3, 4)}")

    def test_an_overflow_with_no_event_left_asks_for_a_confirm_that_ends_it(self):
        self.serve("max_events = 1")
        self.publish("a0", 1, 2)
        self.serve(points="tag,type,scada\nb0,bool,BI 0")
        self.check("c0 01 3c 02 06", "e0 81 00 08")
        self.check("c0 00", "")
        self.check("c1 01 3c 02 06", "c1 81 00 00")


class FormTests(OutstationCase):
    points = POINTS

    def test_the_defaults_keep_flags_and_time(self):
        self.serve(points="tag,type,scada\nb,bool,BI 0\nd,double-bit,DBI 0\nc,int,CI 0 | AI 1\nf,float,AI 0")
        for name, value in (("b", True), ("d", 1), ("c", 3), ("f", 1.5)):
            self.publish(name, value)
        objects = [
            "02 02 28 01 00 00 00 81",
            "04 02 28 01 00 00 00 41",
            "16 05 28 01 00 00 00 01 03 00 00 00",
        ]
        objects += ["20 03 28 01 00 01 00 01 03 00 00 00", "20 07 28 01 00 00 00 01 00 00 c0 3f"]
        self.assertEqual(self.drain(), " ".join(f"{each} {TIME}" for each in objects))

    def test_outputs_have_events_only_when_given_a_class(self):
        self.serve(points="tag,type,scada\nb,bool,BO 0 | BO 1 class=1\nf,int,AO 0 | AO 1 class=2")
        self.publish("b", True)
        self.publish("f", 2)
        self.assertEqual(
            self.drain(), f"0b 02 28 01 00 01 00 81 {TIME} 2a 03 28 01 00 01 00 01 02 00 00 00 {TIME}"
        )

    def test_a_read_that_names_a_variation_gets_it(self):
        self.serve()
        self.publish("a0", 2)
        self.check("c0 01 20 07 06", f"e0 81 00 00 20 07 28 01 00 00 00 01 00 00 00 40 {TIME}")

    def test_relative_times_get_a_new_common_time_when_the_offset_overflows(self):
        self.serve("earliest_time = 1970-01-01")
        for name, value, time in (("b0", False, 1000), ("b1", True, 1005), ("b0", True, 70000)):
            self.publish(name, value, time=time)
        self.check(
            "c7 01 02 03 06",
            "e7 81 00 00 33 01 07 01 e8 03 00 00 00 00 02 03 28 02 00 00 00 01 00 00 01 00 81 05 00"
            " 33 01 07 01 70 11 01 00 00 00 02 03 28 01 00 00 00 81 00 00",
        )

    def test_and_when_time_goes_back_or_loses_its_sync(self):
        self.serve()
        self.publish("b0", True, time=START + 1)
        self.publish("b0", False, time=START)
        self.publish("b0", True, time=START, source=TimeSource.UNRELIABLE)
        events = [(1, START + 1, "81"), (1, START, "01"), (2, START, "81")]
        objects = [
            f"33 0{v} 07 01 {stamp(time)} 02 03 28 01 00 00 00 {flags} 00 00" for v, time, flags in events
        ]
        self.check("c0 01 02 03 06", "e0 81 00 00 " + " ".join(objects))

    def test_strings_of_different_lengths_have_separate_headers(self):
        self.serve("fragment_size = 249", "tag,type,scada\ns,text,STR 1")
        self.publish("s", "ab", "cd", "e", "z" * 255)
        objects = "6f 02 28 02 00 01 00 61 62 01 00 63 64 6f 01 28 01 00 01 00 65 6f ff 28 01 00 01 00"
        self.assertEqual(self.drain(), objects + " 7a" * 255)

    def test_both_a_timed_and_an_untimed_event(self):
        self.serve(points="tag,type,scada\nb,bool,BI 0 untimed=also")
        self.publish("b", True)
        self.assertEqual(self.drain(), f"02 02 28 01 00 00 00 81 {TIME} {ON}")

    def test_analog_order_by_index(self):
        self.serve('analog_order = "index"')
        for name, value in (("a1", 1), ("a0", 2), ("b0", True), ("a1", 3), ("a0", 4)):
            self.publish(name, value)
        by_index = "00 00 01 02 00 00 00 01 04 00 01 00 01 01 00 01 00 01 03 00"
        self.assertEqual(self.drain(), f"{ON} 20 02 28 04 00 {by_index}")

    def test_one_frame_events(self):
        self.serve("one_frame_events = true")
        self.publish("a0", *range(60))
        self.check("c0 01 3c 03 06", f"e0 81 04 00 {analogs(*range(48))}")
        self.assertEqual(len(self.master.frames), 1)

    def test_unconfirmed_classes_2_and_3(self):
        self.serve("confirm_classes_2_and_3 = false\nfragment_size = 249")
        self.publish("a0", *range(60))
        self.check(
            "c0 01 3c 03 06", f"80 81 04 00 {analogs(*range(48))} | 41 81 00 00 {analogs(*range(48, 60))}"
        )
        self.publish("b0", True)
        self.publish("a0", 1)
        self.check("c1 01 3c 02 06 3c 03 06", f"e1 81 00 00 {ON} {analogs(1)}")

    def test_a_time_zone_shifts_times_by_the_offset_of_their_own_day(self):
        self.serve('timezone = "Europe/Berlin"')
        summer = 1_690_000_000_000
        self.publish("b0", True, time=summer)
        self.publish("b0", False, time=START)
        times = f"00 00 81 {stamp(summer + 7_200_000)} 00 00 01 {stamp(START + 3_600_000)}"
        self.check("c0 01 02 02 06", f"e0 81 00 00 02 02 28 02 00 {times}")

    def test_an_unbelievable_time_is_replaced_or_its_event_discarded(self):
        self.serve('max_time_ahead = "1d"')
        self.publish("b0", True, time=5)
        self.publish("b0", False, time=START + 90_000_000)
        self.check("c0 01 02 02 06", f"e0 81 00 00 02 02 28 02 00 00 00 81 {TIME} 00 00 01 {TIME}")
        self.forget()
        self.serve('unbelievable_time = "discard"')
        self.publish("b0", True, time=5)
        self.check("c0 01 3c 02 06 01 00 00 00 00", "c0 81 00 00 01 02 00 00 00 81")


class FilterTests(OutstationCase):
    points = POINTS

    def analog(self, options, settings=""):
        self.serve(settings, f"tag,type,scada\na0,int,AI 0 event_variation=2 {options}")

    def test_a_deadband_is_measured_from_the_last_reported_value(self):
        self.analog("deadband=2")
        self.publish("a0", 10, 11, 12, 13, 14, 11, 10, 9)
        self.assertEqual(self.drain(), analogs(10, 13, 10))
        self.check("c1 01 1e 02 06", "c1 81 00 00 1e 02 00 00 00 01 09 00")

    def test_a_driver_wide_percentage_and_a_held_static_value(self):
        self.analog("hold=true", 'analog_deadband = "10%"')
        self.publish("a0", 100, 110, 111, 120)
        self.assertEqual(self.drain(), analogs(100, 111))
        self.check("c1 01 1e 02 06", "c1 81 00 00 1e 02 00 00 00 01 6f 00")

    def test_a_counter_deadband(self):
        self.serve("counter_deadband = 5")
        self.publish("c0", 1, 6, 7)
        self.assertEqual(self.drain(), "16 02 28 02 00 00 00 01 01 00 00 00 01 07 00")

    def test_quality_changes_and_a_sources_own_events_pass_a_deadband(self):
        self.analog("deadband=50")
        self.publish("a0", 1)
        self.gateway.registry.publish(
            [(self.gateway.registry["a0"], Sample(2, Flag(0), START))], are_events=True
        )
        self.publish("a0", 3, flags=Flag.COMM_LOST)
        self.assertEqual(self.drain(), "20 02 28 03 00 00 00 01 01 00 00 00 01 02 00 00 00 04 03 00")

    def test_a_bit_string_ignores_what_thins_out_analogs(self):
        self.analog(
            "events=bits",
            "analog_deadband = 50\nlatest_analog_only = true\nanalogs_while_disconnected = false",
        )
        self.master.wire.close()
        self.publish("a0", 1, 2, 3)
        self.assertEqual(self.drain(self.connect()), analogs(1, 2, 3))

    def test_an_event_on_every_write(self):
        self.analog("events=writes")
        self.publish("a0", 1, 1, 1)
        self.assertEqual(self.drain(), analogs(1, 1, 1))

    def test_no_event_on_the_first_write(self):
        self.analog("", "event_on_first_write = false")
        self.publish("a0", 1, 2)
        self.assertEqual(self.drain(), analogs(2))

    def test_latest_analog_only_keeps_the_place_and_never_ends_on_an_old_value(self):
        self.serve("latest_analog_only = true")
        self.publish("a0", 1)
        self.publish("b0", True)
        self.publish("a0", 2, 3)
        self.check("c0 01 3c 02 06 3c 03 06", f"e0 81 00 00 {analogs(3)} {ON}")
        self.publish("a0", 4)
        self.check("c0 00", "")
        self.assertEqual(self.drain(), analogs(4))

    def test_no_analogs_while_disconnected_but_the_last_value_follows(self):
        self.serve("analogs_while_disconnected = false")
        self.master.wire.close()
        self.publish("a0", 1, 2, 3)
        self.publish("b0", True)
        self.assertEqual(self.drain(self.connect()), f"{ON} {analogs(3)}")

    def test_events_on_connection(self):
        for choice, expected in {
            "never": (0, 0),
            "first": (1, 0),
            "reconnection": (0, 1),
            "every": (1, 1),
        }.items():
            self.forget()
            began = self.now()
            self.serve(
                f'events_on_connection = "{choice}"',
                "tag,type,initial,scada\nb,bool,1,BI 0 | BI 1 untimed=only",
            )
            first = self.drain()
            self.run_for(1)
            event = f"02 02 28 01 00 00 00 81 {stamp(began)}"
            self.assertEqual((first, self.drain(self.connect())), tuple(event * count for count in expected))

    def test_forced_events(self):
        self.serve(
            points="tag,type,initial,scada\nb,bool,1,BI 0 untimed=only\na,int,4,AI 0 event_variation=2"
        )
        self.command("scada.IO.ForceEvents", "ai")
        self.command("scada.IO.ForceEvents", "all")
        self.assertEqual(self.drain(), f"{analogs(4)} {ON} {analogs(4)}")
        self.assertEqual(self.command("scada.IO.ForceEvents", "XY").status, "not_sent")

    def test_invalidating_all_points(self):
        self.serve(points="tag,type,initial,scada\nb,bool,1,BI 0 untimed=only")
        self.command("scada.IO.InvalidatePoints", True)
        self.publish("b", False)
        self.check("c1 01 3c 01 06", "c1 81 02 00 01 02 00 00 00 00")
        self.command("scada.IO.InvalidatePoints", False)
        self.assertEqual(self.drain(), "02 01 28 03 00 00 00 80 00 00 00 00 00 01")

    def test_options_that_could_have_no_effect_are_mistakes(self):
        toml = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10'
        for row, words in {
            "c,int,r,CI 0 events=bits": "events=bits is for analog inputs",
            "o,bool,rw,BO 0 use=command class=1": "only takes commands",
        }.items():
            self.assert_mistake(toml, f"tag,type,access,scada\n{row}", words)
