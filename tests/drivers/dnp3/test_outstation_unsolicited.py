"""Unsolicited reporting."""

from scadagw import Flag
from tests.drivers.dnp3.support import OutstationCase

ON, OFF = "02 01 28 01 00 00 00 81", "02 01 28 01 00 00 00 01"


class UnsolicitedTests(OutstationCase):
    points = "tag,type,scada\nb,bool,BI 0 untimed=only\na,int,AI 0"

    def begin(self, settings="", enable=True):
        self.serve(settings, unsolicited=True)
        self.after(0, "f0 82 80 00")
        self.check("d0 00", "")
        self.check("c0 02 50 01 00 07 07 00", "c0 81 00 00")
        if enable:
            self.check("c1 14 3c 02 06", "c1 81 00 00")

    def test_an_empty_one_is_repeated_with_new_numbers_until_confirmed(self):
        self.serve(unsolicited=True)
        self.after(0, "f0 82 80 00")
        self.after(5, "f1 82 80 00")
        self.check("d0 00", "")
        self.after(5, "f2 82 80 00")
        self.check("d2 00", "")
        self.after(60, "")

    def test_requests_are_answered_while_the_first_one_is_unconfirmed(self):
        self.serve(unsolicited=True)
        self.after(0, "f0 82 80 00")
        self.check("c0 15 3c 02 06 3c 03 06 3c 04 06", "c0 81 80 00")
        self.check("c1 01", "c1 81 80 00")
        self.check("d0 00", "")
        self.after(60, "")

    def test_events_wait_for_their_class_to_be_enabled(self):
        self.begin(enable=False)
        self.publish("b", True)
        self.publish("a", 1)
        self.after(60, "")
        self.check("c1 14 3c 02 06", f"c1 81 06 00 | f1 82 04 00 {ON}")
        self.check("d1 00", "")

    def test_a_retry_repeats_the_same_octets(self):
        self.begin()
        self.publish("b", True)
        self.after(0, f"f1 82 00 00 {ON}")
        self.publish("b", False)
        self.after(5, f"f1 82 00 00 {ON}")
        self.check("c1 00", "")
        self.check("d1 00", f"f2 82 00 00 {OFF}")

    def test_a_read_is_held_until_the_confirm(self):
        self.begin()
        self.publish("b", True)
        self.master.take()
        self.check("c2 01 3c 02 06", "")
        self.check("d1 00", "c2 81 00 00")

    def test_on_a_timeout_a_held_read_takes_the_events(self):
        self.begin()
        self.publish("b", True)
        self.master.take()
        self.run_for(3)
        self.check("c3 17", "c3 81 00 00 34 02 07 01 00 00")
        self.check("c4 01 3c 02 06", "")
        self.after(2, f"e4 81 00 00 {ON}")
        self.check("c4 00", "")
        self.after(60, "")

    def test_a_later_request_replaces_a_held_read(self):
        self.begin()
        self.publish("b", True)
        self.master.take()
        self.check("c2 01 3c 01 06", "")
        self.check("c3 01", "")
        self.check("d1 00", "c3 81 00 00")

    def test_it_keeps_sending_until_the_queue_is_empty(self):
        self.begin("fragment_size = 249")
        self.publish("b", *[True, False] * 100)
        response, counts = self.master.take(), []
        while response:
            counts.append(int(response[21:23], 16))
            response = self.master.send(f"d{response[1]} 00")
        self.assertEqual(counts, [80, 80, 40])

    def test_enabled_classes_survive_a_reconnection(self):
        self.begin()
        self.publish("b", True)
        self.master.wire.close()
        sent = self.value("scada.IO.Link.FramesSent")
        self.run_for(60)
        self.assertEqual(self.value("scada.IO.Link.FramesSent"), sent)
        self.master = self.connect()
        self.after(0, f"f2 82 00 00 {ON}")

    def test_disabling_ends_the_retries(self):
        self.begin()
        self.publish("b", True)
        self.master.take()
        self.check("c2 15 3c 02 06", "c2 81 00 00")
        self.after(60, "")
        self.assertEqual(self.drain(), ON)

    def test_when_configured_off_enabling_is_not_supported(self):
        self.serve()
        self.check("ca 14 3c 02 06", "ca 81 00 01")

    def test_nothing_is_sent_while_a_polled_response_awaits_its_confirm(self):
        self.begin()
        self.publish("a", 1)
        self.master.send("c2 01 3c 03 06")
        self.publish("b", True)
        self.after(1, "")
        self.check("c2 00", f"f1 82 00 00 {ON}")

    def test_classes_enabled_from_the_start_and_a_delay_to_gather_events(self):
        self.begin('unsolicited_classes = [1]\nunsolicited_delay = "2s"', enable=False)
        self.publish("b", True)
        self.after(1.9, "")
        self.publish("b", False)
        self.after(0.1, "f1 82 00 00 02 01 28 02 00 00 00 81 00 00 01")

    def test_a_pause_follows_the_last_retry(self):
        self.begin('unsolicited_retries = 1\nunsolicited_pause = "20s"')
        self.publish("b", True)
        self.after(5, f"f1 82 00 00 {ON} | f1 82 00 00 {ON}")
        self.after(24.9, "")
        self.after(0.1, f"f2 82 00 00 {ON}")

    def test_it_disconnects_after_so_many_unconfirmed(self):
        self.begin("disconnect_after_unconfirmed = 2")
        self.publish("b", True)
        self.run_for(9.9)
        self.assertTrue(self.master.wire.is_open)
        self.run_for(0.1)
        self.assertFalse(self.master.wire.is_open)
        self.assertEqual(self.value("scada.IO.Events.Backlog"), 1)

    def test_a_restart_is_announced_again(self):
        self.begin()
        self.check("c2 0e", "c2 81 00 00 34 02 07 01 00 00 | f1 82 80 00")

    def test_an_overflow_with_no_event_to_send_is_told_in_an_empty_one(self):
        self.begin("max_events = 1", enable=False)
        self.publish("a", 1, 2)
        self.check("c1 14 3c 02 06", "c1 81 04 08 | f1 82 04 08")
        self.check("d1 00", "")
        self.after(60, "")
        self.assertIs(self.value("scada.IO.Events.Overflow"), False)

    def test_an_overflow_with_an_empty_queue_is_told_in_an_empty_one(self):
        self.begin("max_events = 1")
        self.publish("b", True)
        self.after(0, f"f1 82 00 00 {ON}")
        self.publish("b", True, flags=Flag.COMM_LOST)  # a change of quality is the first to be dropped
        self.check("d1 00", "f2 82 00 08")
        self.check("d2 00", "")
        self.check("c2 01", "c2 81 00 00")
