"""The master's start-up, and what repeats it."""

from scadagw import Flag
from tests.drivers.dnp3.master_support import CLASSES, EVENT, GOOD, INTEGRITY, STATICS, MasterCase
from tests.drivers.dnp3.support import TIME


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

    def test_a_rejected_class_assignment_is_tried_again(self):
        assign = "16 3c 04 06 01 00 01 00 00 00 00"
        self.poll("unsolicited = false", "tag,type,rtu\nb,bool,BI 0 class=3")
        self.rtu.send("c0 81 00 00")
        self.check("c1 81 00 04", f"c2 {INTEGRITY}")
        self.check(f"c2 81 00 00 {STATICS}", "")
        self.after(2, f"c3 {assign}")

    def test_a_rejected_disable_is_not_tried_again(self):
        self.poll("unsolicited = false")
        self.rtu.take()
        self.check("c0 81 00 04", f"c1 {INTEGRITY}")
        self.check(f"c1 81 00 00 {STATICS}", "")
        self.after(100, "")

    def test_an_outstation_that_ignores_the_disable_comes_online_without_it(self):
        self.poll()
        self.after(3, f"c0 15 {CLASSES} | c1 15 {CLASSES}")
        self.after(5, f"c2 {INTEGRITY}")
        self.check(f"c2 81 00 00 {STATICS}", f"c3 14 {CLASSES}")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_the_tries_of_a_silent_outstation_go_with_and_without_the_disable_in_turn(self):
        self.poll("retries = 0")
        self.after(0, f"c0 15 {CLASSES}")
        self.after(5, f"c1 {INTEGRITY}")
        self.after(7, f"c2 15 {CLASSES}")

    def test_an_outstation_that_keeps_restarting_is_not_started_up_in_a_loop(self):
        self.online()
        self.check("f0 82 80 00", "d0 00 | c3 02 50 01 00 07 07 00")
        self.check("c3 81 00 00", f"c4 {INTEGRITY}")
        self.check(f"c4 81 80 00 {STATICS}", "")
        self.after(1.9, "")
        self.after(0.1, "c5 02 50 01 00 07 07 00")

    def test_a_rejected_integrity_poll_marks_its_points(self):
        self.online('integrity = "5s"')
        self.after(5, f"c3 {INTEGRITY}")
        self.check("c3 81 00 02", "")
        self.assertEqual(self.state("a"), (5.0, Flag.CONFIG_ERROR))
        self.after(2, f"c4 {INTEGRITY}")
        self.check(f"c4 81 00 00 {STATICS}", "")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_a_numeric_cell_is_refused(self):
        toml = '[drivers.rtu]\ntype = "dnp3-master"\nconnect = "127.0.0.1"\nstation = 10'
        self.assert_mistake(toml, "tag,type,rtu\nb,bool,21.1.102.100", "an outstation's numeric address")
