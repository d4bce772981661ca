"""The link layer and the transport function, through an outstation."""

from tests.drivers.dnp3.support import OutstationCase, crc, frame
from tests.support.noise import chunks, mangled

EMPTY = "81 00 00"


class LinkTests(OutstationCase):
    def exchange(self, request):
        self.master.wire.send(bytes.fromhex(request))
        return self.master.wire.take().hex(" ")

    def test_link_status_needs_no_reset(self):
        self.serve()
        self.assertEqual(self.exchange("05 64 05 c9 0a 00 01 00 fe da"), "05 64 05 0b 01 00 0a 00 6d ed")

    def test_a_reset_is_acknowledged(self):
        self.serve()
        self.assertEqual(self.exchange("05 64 05 c0 0a 00 01 00 b1 ac"), "05 64 05 00 01 00 0a 00 2e dd")

    def test_a_repeated_fcb_is_acknowledged_and_not_passed_up(self):
        self.serve()
        self.master.send_frame(0xC0)
        self.assertEqual(self.master.send_frame(0xF3, "c0 c1 01"), f"link 00 | c1 {EMPTY}")
        self.assertEqual(self.master.send_frame(0xF3, "c1 c2 01"), "link 00")
        self.assertEqual(self.master.send_frame(0xD3, "c2 c3 01"), f"link 00 | c3 {EMPTY}")

    def test_confirmed_data_needs_no_reset_by_default(self):
        self.serve()
        self.assertEqual(self.master.send_frame(0xD3, "c0 c1 01"), f"link 00 | c1 {EMPTY}")
        self.assertEqual(self.master.send_frame(0xD3, "c0 c1 01"), f"link 00 | c1 {EMPTY}")
        self.assertEqual(self.master.send_frame(0xD3, "c1 c2 01"), f"link 00 | c2 {EMPTY}")

    def test_without_a_reset_the_same_frame_again_is_a_new_request(self):
        self.serve(points="tag,type,scada\nb,bool,BI 0 class=0")
        for value, flags in ((False, "01"), (True, "81")):
            self.publish("b", value)
            response = self.master.send_frame(0xF3, "c0 c1 01 01 02 06")
            self.assertEqual(response, f"link 00 | c1 {EMPTY} 01 02 00 00 00 {flags}")

    def test_require_link_reset_drops_data_until_one_comes(self):
        self.serve("require_link_reset = true")
        self.assertEqual(self.master.send_frame(0xF3, "c0 c1 01"), "")
        self.check("c1 01", "")
        self.master.send_frame(0xC0)
        self.check("c1 01", "c1 81 80 00")
        self.check("c2 0e", "c2 81 80 00 34 02 07 01 00 00")
        self.check("c3 01", "")

    def test_frames_for_others_or_spoilt_get_no_reply(self):
        self.serve()
        self.check("c4 01", "", to=11)
        self.check("c4 01", "", source=2)
        self.assertEqual(self.master.send_frame(0x44, "c0 c4 01"), "")
        self.assertEqual(self.exchange(frame(0xC4, 10, 1, b"\xc0\xc4\x01")[:-1].hex() + "00"), "")
        self.assertEqual(self.value("scada.IO.Link.BadFrames"), 1)
        self.assertTrue(self.logged("ignoring frames from master 1 to station 11"))

    def test_noise_costs_only_the_noise(self):
        self.serve()
        for noise in (b"\x05\x05\x64", b"\x05", b"GET / HTTP/1.1\r\n", frame(0xC4, 10, 1, bytes(40))[:25]):
            self.master.wire.send(noise)
            self.check("c5 01 3c 02 06", f"c5 {EMPTY}")

    def test_a_frame_that_stops_short_does_not_swallow_the_next_for_good(self):
        self.serve()
        self.master.wire.send(frame(0xC4, 10, 1, bytes(200))[:10])
        self.check("c5 01", "")
        self.after(1.5, f"c5 {EMPTY}")

    def test_malformed_frames_are_rejected(self):
        self.serve()
        header = b"\x05\x64\x04\xc9\x0a\x00\x01\x00"
        self.assertEqual(self.exchange((header + crc(header)).hex()), "")
        for control, data in ((0xC9, "c0"), (0xC4, ""), (0xD4, "c0 c1 01"), (0xE3, "c0 c1 01"), (0xD9, "")):
            self.assertEqual(self.master.send_frame(control, data), "")
        self.assertEqual(self.value("scada.IO.Link.BadFrames"), 6)
        self.assertEqual(self.master.send_frame(0xC7), "link 0f")

    def test_keep_alive_follows_an_idle_period_and_then_disconnects(self):
        self.serve('keep_alive = "10s"\nlink_retries = 1')
        self.after(9, "")
        self.check("c0 01", f"c0 {EMPTY}")
        self.after(9, "")
        self.after(1, "link 49")
        self.master.send_frame(0x8B)
        self.after(9.5, "")
        self.after(0.5, "link 49")
        self.after(3, "link 49")
        self.run_for(3)
        self.assertFalse(self.master.wire.is_open)

    def test_link_requests_to_a_broadcast_address_get_no_reply(self):
        self.serve()
        for control in (0xC0, 0xC9):
            self.assertEqual(self.master.send_frame(control, to=0xFFFF), "")

    def test_the_self_address_is_optional(self):
        self.serve()
        self.check("c0 01", "", to=0xFFFC)
        self.serve("self_address = true")
        self.check("c0 01", f"c0 {EMPTY}", to=0xFFFC)
        self.assertEqual(self.master.frames[0][2], 10)

    def test_link_confirms_reset_first_alternate_and_retry(self):
        self.serve("link_confirm = true\nlink_retries = 1")
        self.assertEqual(self.master.send_frame(0x80), f"cf {EMPTY}")
        self.assertEqual(self.master.frames[0][0], 0x73)
        self.master.send_frame(0x80)
        self.check("c0 01", f"c0 {EMPTY}")
        self.after(3, f"c0 {EMPTY}")
        self.assertEqual(self.master.frames[0][0], 0x53)
        self.after(3, "")
        self.check("c1 01", "link 40")
        counts = [self.value(f"scada.IO.Link.{name}") for name in ("Unanswered", "Retries", "SendErrors")]
        self.assertEqual(counts, [2, 1, 1])

    def test_any_bytes_in_any_chunks_leave_it_answering(self):
        self.serve()
        frames = [frame(control, 10, 1, b"\xc0\xc1\x01\x3c\x01\x06") for control in (0xC4, 0xF3)]
        for chunk in chunks(b"".join(mangled([*frames, frame(0xC0, 10, 1)], 1000))):
            self.master.wire.send(chunk)
        self.run_for(2)
        self.master.take()
        self.check("c7 01", f"c7 {EMPTY}")


class TransportTests(OutstationCase):
    def segments(self, *segments):
        return " | ".join(filter(None, [self.master.send_frame(0xC4, segment) for segment in segments]))

    def setUp(self):
        super().setUp()
        self.serve()

    def test_the_first_segment_has_any_number_and_63_wraps(self):
        self.assertEqual(self.segments("7f c6 01", "80 3c 02 06"), f"c6 {EMPTY}")

    def test_a_gap_or_a_missing_start_yields_nothing(self):
        self.assertEqual(self.segments("41 c7 01", "83 3c 02 06", "84 c8 01"), "")

    def test_a_new_start_abandons_the_partial_fragment(self):
        self.assertEqual(self.segments("45 c9 01 3c", "c9 ca 01"), f"ca {EMPTY}")

    def test_a_duplicated_middle_segment_is_skipped(self):
        self.assertEqual(self.segments("41 cb 01", "02 3c 02", "02 3c 02", "83 06"), f"cb {EMPTY}")

    def test_the_last_segment_may_be_only_a_header(self):
        self.assertEqual(self.segments("41 cc 01", "82"), f"cc {EMPTY}")

    def test_an_oversized_fragment_is_discarded(self):
        self.check("c1 01" + " 3c 02 06" * 2800, "")
        self.check("c1 01" + " 3c 02 06" * 2700, f"c1 {EMPTY}")
