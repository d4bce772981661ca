"""Freezes, time, restarts, classes, deadbands and broadcasts."""

from scadagw import Flag
from tests.drivers.dnp3.support import TIME, OutstationCase, stamp
from tests.support.sites import START

POINTS = """
    tag,type,access,initial,scada
    c0,int,rw,65537,CI 0 class=0
    c1,int,,5,CI 1 class=0 frozen_class=3
    a0,int,,7,AI 0 class=0 scale=0.5
    b0,bool,,0,BI 0
"""
COUNT = "01 01 00 01 00"
DELAY = "34 02 07 01 00 00"


class FreezeTests(OutstationCase):
    points = POINTS

    def test_freeze_and_clear_copies_the_counter_and_zeroes_it(self):
        self.serve()
        self.check("cd 01 15 01 00 00 00", "cd 81 00 00 15 01 00 00 00 02 00 00 00 00")
        self.check("ce 09 14 00 00 00 00", "ce 81 00 00")
        self.check(
            "cf 01 15 01 00 00 00 14 01 00 00 00",
            f"cf 81 00 00 15 01 00 00 00 {COUNT} 14 01 00 00 00 01 00 00 00 00",
        )

    def test_a_cleared_counter_counts_on_from_zero_also_after_a_restart(self):
        self.serve()
        self.check("c0 0a 14 00 00 00 00", "")
        self.command("c0", 65540)
        self.serve()
        self.check("c1 01 14 04 00 00 00", "c1 81 00 00 14 04 00 00 00 01 03 00")
        self.command("c0", 2)
        self.check("c2 01 14 02 00 00 00", "c2 81 00 00 14 02 00 00 00 41 02 00")

    def test_a_freeze_makes_events_that_survive_a_restart(self):
        self.serve()
        self.check("c0 07 14 00 06", "c0 81 08 00")
        self.serve()
        self.assertEqual(self.drain(), f"17 05 28 01 00 01 00 01 05 00 00 00 {TIME}")

    def test_frozen_points_join_class_0_once_frozen(self):
        self.serve()
        self.assertNotIn("1f 01", self.master.send("c0 01 1f 00 06 3c 01 06")[30:])
        self.check("c1 08 1e 00 06", "")
        self.assertTrue(self.master.send("c2 01 3c 01 06").endswith("1f 01 00 00 00 01 0e 00 00 00"))
        self.check("c3 01 1f 04 06", f"c3 81 00 00 1f 04 00 00 00 01 0e 00 {TIME}")

    def test_a_bad_freeze_freezes_nothing(self):
        self.serve()
        self.check("c0 07 14 00 06 01 00 06", "c0 81 00 02")
        self.check("c1 07 14 00 00 00 05", "c1 81 00 04")
        self.check("c2 09 1e 00 06", "c2 81 00 02")
        self.check("c3 0b 14 00 06", "c3 81 00 04")

    def test_freeze_with_time_and_interval(self):
        self.serve()
        self.check(f"c0 0b 32 02 07 01 {stamp(START + 5000)} 10 27 00 00 14 00 06", "c0 81 00 00")
        self.run_for(26)
        events = " ".join(f"01 00 01 05 00 00 00 {stamp(START + time)}" for time in (5000, 15000, 25000))
        self.assertEqual(self.drain(), f"17 05 28 03 00 {events}")
        self.check(f"c1 0c 32 02 07 01 {stamp(START + 27000)} 00 00 00 00 14 00 06", "")
        self.run_for(60)
        self.assertEqual(self.drain(), f"17 05 28 01 00 01 00 01 05 00 00 00 {stamp(START + 27000)}")

    def test_a_freeze_at_a_time_follows_a_clock_that_is_set_meanwhile(self):
        self.serve()
        self.check(f"c0 0b 32 02 07 01 {stamp(START + 60_000)} 00 00 00 00 14 00 06", "c0 81 00 00")
        self.check(f"c1 02 32 01 07 01 {stamp(START + 50_000)}", "c1 81 00 00")
        self.run_for(10)
        self.assertEqual(self.drain(), f"17 05 28 01 00 01 00 01 05 00 00 00 {stamp(START + 60_000)}")

    def test_a_freeze_may_name_the_frozen_group(self):
        self.serve()
        self.check("c0 07 15 00 00 00 00 1f 00 06", "c0 81 00 00")
        self.check(
            "c1 01 15 01 00 00 00 1f 01 06",
            f"c1 81 00 00 15 01 00 00 00 {COUNT} 1f 01 00 00 00 01 0e 00 00 00",
        )

    def test_a_freeze_and_clear_that_is_retried_on_a_new_connection_keeps_the_count(self):
        self.serve()
        self.master.send("c0 09 14 00 00 00 00")
        self.master = self.connect()
        self.check("c0 09 14 00 00 00 00", "c0 81 00 00")
        self.check("c1 01 15 01 00 00 00", f"c1 81 00 00 15 01 00 00 00 {COUNT}")

    def test_the_count_that_a_clear_froze_survives_a_restart(self):
        self.serve()
        self.master.send("c0 09 14 00 00 00 00")
        self.run_for(5)
        self.serve()
        self.check("c1 01 15 05 00 00 00", f"c1 81 00 00 15 05 00 00 00 {COUNT} {TIME}")

    def test_a_frozen_copy_keeps_the_discontinuity(self):
        self.serve()
        self.master.send("c0 09 14 00 00 00 00")
        self.publish("c0", 2)
        self.master.send("c1 07 14 00 00 00 00")
        self.check("c2 01 15 02 00 00 00", "c2 81 00 00 15 02 00 00 00 41 02 00")

    def test_a_bad_count_does_not_undo_a_clear(self):
        self.serve()
        self.master.send("c0 09 14 00 00 00 00")
        self.publish("c0", 0, flags=Flag.INVALID)
        self.publish("c0", 65540)
        self.check("c1 01 14 01 00 00 00", "c1 81 00 00 14 01 00 00 00 01 03 00 00 00")


class TimeTests(OutstationCase):
    points = POINTS

    def test_delay_measurement(self):
        self.serve()
        self.check("cb 17", f"cb 81 00 00 {DELAY}")

    def test_lan_sync_adds_the_time_since_it_was_recorded(self):
        self.serve('time_sync_period = "1h"')
        self.check(f"c0 02 32 03 07 01 {stamp(START + 9000)}", "c0 81 10 04")
        self.check("c1 18", "c1 81 10 00")
        self.run_for(0.08)
        self.check(f"c2 02 32 03 07 01 {stamp(START + 9000)}", "c2 81 00 00")
        self.check("c3 01 32 01 07 01", f"c3 81 00 00 32 01 07 01 {stamp(START + 9080)}")
        self.run_for(3600.1)
        self.check("c4 01", "c4 81 10 00")
        self.check("c5 02 50 01 00 04 04 00", "c5 81 00 00")

    def test_a_sync_moves_the_gateways_stamps_and_never_a_sources(self):
        self.serve()
        self.check(f"c0 02 32 01 07 01 {stamp(START + 9000)}", "c0 81 00 00")
        self.publish("b0", True)
        self.publish("b0", False, time=START)
        self.assertEqual(self.drain(), f"02 02 28 02 00 00 00 81 {stamp(START + 9000)} 00 00 01 {TIME}")

    def test_a_sync_in_local_time(self):
        self.serve('timezone = "Europe/Berlin"')
        self.master.send(f"c0 02 32 01 07 01 {stamp(START + 3_602_000)}")
        self.assertEqual(self.gateway.describe()["drivers"][0]["sessions"][0]["clock_offset"], 2)

    def test_time_sync_can_be_turned_off(self):
        self.serve("time_sync = false")
        self.check(f"c0 02 32 01 07 01 {TIME}", "c0 81 00 01")
        self.check("c1 18", "c1 81 00 01")

    def test_a_write_with_one_bad_part_changes_nothing(self):
        self.serve()
        self.check(f"c0 02 32 01 07 01 {stamp(START + 9000)} 50 01 00 06 06 00", "c0 81 00 04")
        self.check("c1 01 32 01 07 01", f"c1 81 00 00 32 01 07 01 {TIME}")


class ConfigurationTests(OutstationCase):
    points = POINTS

    def test_assign_class_lasts_until_a_restart(self):
        self.serve()
        self.check("c0 16 3c 01 06 01 00 06 3c 04 06 1e 00 00 00 00", "c0 81 00 00")
        self.publish("b0", True)
        self.publish("a0", 8)
        self.check("c1 01", "c1 81 08 00")
        self.drain()
        self.check("c2 0d", f"c2 81 00 00 {DELAY}")
        self.publish("b0", False)
        self.publish("a0", 9)
        self.check("c3 01", "c3 81 82 00")

    def test_a_points_events_keep_their_order_through_a_change_of_class(self):
        self.serve(points="tag,type,scada\nb0,bool,BI 0 untimed=only")
        self.publish("b0", True)
        self.check("c0 16 3c 03 06 01 00 06", "c0 81 02 00")
        self.publish("b0", False)
        self.check("c1 01 3c 03 06", "c1 81 02 00")
        self.assertEqual(self.drain(), "02 01 28 02 00 00 00 81 00 00 01")
        self.publish("b0", True)
        self.check("c2 01", "c2 81 04 00")

    def test_assign_class_can_be_ignored_and_a_bad_one_changes_nothing(self):
        for settings, request, iin in (("assign_class = false", "", "00"), ("", " 1e 00 00 05 05", "04")):
            self.forget()
            self.serve(settings)
            self.check(f"c0 16 3c 01 06 01 00 06{request}", f"c0 81 00 {iin}")
            self.publish("b0", True)
            self.check("c1 01", "c1 81 02 00")

    def test_deadbands_are_written_and_read_in_wire_units(self):
        self.serve(points="tag,type,initial,scada\na0,int,0,AI 0 scale=0.5 event_variation=2")
        self.check("c0 02 22 01 17 01 00 0a 00", "c0 81 00 00")
        self.check(
            "c1 01 22 02 06 22 00 06", "c1 81 00 00 22 02 00 00 00 0a 00 00 00 22 03 00 00 00 00 00 20 41"
        )
        self.publish("a0", 5, 6)
        self.assertEqual(self.drain(), "20 02 28 01 00 00 00 01 0c 00")
        self.check("c2 02 22 03 00 00 00 00 00 80 bf", "c2 81 00 04")

    def test_a_point_that_reports_every_change_takes_no_deadband(self):
        self.serve(points="tag,type,scada\na0,int,AI 0 events=bits\na1,int,AI 1 events=writes")
        self.check("c0 02 22 01 17 01 00 0a 00", "c0 81 00 04")
        self.check("c1 02 22 01 17 01 01 0a 00", "c1 81 00 04")

    def test_a_restart_keeps_the_events_unless_told_otherwise(self):
        for settings, function, iin in (
            ("", "0e", "82"),
            ("clear_events_on_warm_restart = true", "0d", "82"),
            ("clear_events_on_warm_restart = true", "0e", "80"),
        ):
            self.forget()
            self.serve(settings)
            self.publish("b0", True)
            self.check(f"c0 {function}", f"c0 81 02 00 {DELAY}")
            self.check("c1 01", f"c1 81 {iin} 00")

    def test_restarts_can_be_turned_off(self):
        self.serve("restart = false")
        self.check("c2 0d", "c2 81 00 01")


class BroadcastTests(OutstationCase):
    points = POINTS

    def test_a_broadcast_is_carried_out_and_shown_once(self):
        self.serve()
        for address in (0xFFFD, 0xFFFF):
            self.check("c0 07 14 00 00 00 00", "", to=address)
            self.check("c1 01 15 01 00 00 00", f"c1 81 01 00 15 01 00 00 00 {COUNT}")
            self.check("c2 01", "c2 81 00 00")

    def test_after_fffe_responses_ask_for_a_confirm_until_one_comes(self):
        self.serve()
        self.check("c4 08 14 00 00 00 00", "", to=0xFFFE)
        self.check("c5 01", "e5 81 01 00")
        self.check("c6 01", "e6 81 01 00")
        self.check("c6 00", "")
        self.check("c7 01", "c7 81 00 00")

    def test_a_malformed_broadcast_or_a_read_is_shown_too(self):
        self.serve()
        for request in ("c0 08 14", "c0 01 3c 01 06"):
            self.check(request, "", to=0xFFFF)
            self.check("c1 01", "c1 81 01 00")
