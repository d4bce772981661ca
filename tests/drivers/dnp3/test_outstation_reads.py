"""Requests, errors and static values."""

from scadagw import Flag
from tests.drivers.dnp3.support import TIME, OutstationCase
from tests.support.noise import mangled

POINTS = """
    tag,type,initial,scada
    a0,float,0,AI 0 class=0 variation=1
    a1,float,0,AI 1 class=0 variation=1
    b0,bool,0,BI 0 class=0
    b1,bool,0,BI 1 class=0
    c0,int,0,CI 0 class=0
"""


class RequestTests(OutstationCase):
    points = POINTS

    def test_the_restart_bit_stays_until_it_is_written_to_zero(self):
        self.serve()
        self.check("c0 0d", "c0 81 00 00 34 02 07 01 00 00")
        self.check("c0 01", "c0 81 80 00")
        self.check("c1 02 50 01 00 07 07 01", "c1 81 80 04")
        self.check("c2 02 50 01 00 07 07 00", "c2 81 00 00")

    def test_errors_have_their_bits_for_one_response_only(self):
        self.serve()
        for request, response in {
            "c3 70": "c3 81 00 01",
            "c4 01 ee 01 06": "c4 81 00 02",
            "c5 01 1e 09 06": "c5 81 00 02",
            "c6 01 1e 01 00 01 00": "c6 81 00 04",
            "c7 01 1e": "c7 81 00 04",
            "c8 01 1e 01 03 00 00": "c8 81 00 04",
            "c9 01 64 01 06": "c9 81 00 02",
            "ca 02 1e 01 00 00 00 01 00 00 00 00": "ca 81 00 02",
            "cb 02": "cb 81 00 04",
            "cc 01": "cc 81 00 00",
        }.items():
            self.check(request, response)

    def test_a_partly_valid_range_returns_what_exists(self):
        self.serve()
        self.check("c5 01 1e 01 00 01 05", "c5 81 00 04 1e 01 00 01 01 01 00 00 00 00")

    def test_fragments_that_are_not_requests_get_no_reply(self):
        self.serve()
        for request in ("c8", "48 01 3c 01 06", "88 01 3c 01 06", "d9 01 3c 01 06", "c0 81 00 00"):
            self.check(request, "")

    def test_every_qualifier_of_a_read(self):
        self.serve()
        self.publish("a1", 7.0)
        for request, objects in {
            "00 01 01": "00 01 01 01 07 00",
            "01 01 00 01 00": "01 01 00 01 00 01 07 00",
            "02 01 00 00 00 01 00 00 00": "00 01 01 01 07 00",
            "06": "00 00 01 01 00 00 01 07 00",
            "07 01": "00 00 00 01 00 00",
            "08 02 00": "00 00 01 01 00 00 01 07 00",
            "17 02 01 00": "17 02 01 01 07 00 00 01 00 00",
            "18 01 00 01": "18 01 00 01 01 07 00",
            "27 01 01 00": "27 01 01 00 01 07 00",
            "28 01 00 01 00": "28 01 00 01 00 01 07 00",
            "47 01": "00 00 00 01 00 00",
            "58 01 00": "00 00 00 01 00 00",
        }.items():
            self.check(f"c0 01 1e 02 {request}", f"c0 81 00 00 1e 02 {objects}")

    def test_a_gap_in_the_indexes_starts_a_new_header(self):
        self.serve(points="tag,type,initial,scada\na,bool,1,BI 0 | BI 1 | BI 3 | BI 300")
        self.check(
            "c0 01 01 00 06", "c0 81 00 00 01 02 00 00 01 81 81 01 02 00 03 03 81 01 02 01 2c 01 2c 01 81"
        )

    def test_a_read_repeated_under_one_sequence_number_is_answered_afresh(self):
        self.serve()
        self.check("c1 01 1e 02 00 00 00", "c1 81 00 00 1e 02 00 00 00 01 00 00")
        self.publish("a0", 5.0)
        self.check("c1 01 1e 02 00 00 00", "c1 81 00 00 1e 02 00 00 00 01 05 00")

    def test_fragments_wait_for_confirms_and_hold_a_snapshot(self):
        rows = "".join(f"a{n},int,0,AI {n}\n" for n in range(100))
        self.serve("fragment_size = 249", "tag,type,initial,scada\n" + rows)
        zeros = " 01 00 00 00 00"
        self.check("ce 01 3c 01 06", "ae 81 00 00 1e 01 00 00 2f" + zeros * 48)
        self.publish("a99", 1)
        self.check("cd 00", "")
        self.check("ce 00", "2f 81 04 00 1e 01 00 30 5f" + zeros * 48)
        self.check("cf 00", "40 81 04 00 1e 01 00 60 63" + zeros * 4)

    def test_a_late_confirm_or_a_new_connection_ends_a_long_response(self):
        rows = "".join(f"a{n},int,0,AI {n}\n" for n in range(100))
        self.serve("fragment_size = 249", "tag,type,initial,scada\n" + rows)
        self.master.send("c0 01 3c 01 06")
        self.run_for(5)
        self.check("c0 00", "")
        self.master.send("c1 01 3c 01 06")
        self.check("c1 00", "", self.connect())
        self.assertFalse(self.master.wire.is_open)

    def test_one_request_cannot_ask_for_the_database_without_end(self):
        self.serve()
        response = self.master.send("c0 01" + " 3c 01 06" * 2000)
        self.assertEqual(response[:11], "a0 81 00 04")

    def test_indications_and_time_can_be_read(self):
        self.serve('time_sync_period = "1h"')
        self.check("c0 01 50 01 00 00 0f", "c0 81 10 00 50 01 00 00 0f 10 00")
        self.check("c1 01 50 01 00 00 10", "c1 81 10 04")
        self.check("c2 01 32 01 07 01", f"c2 81 10 00 32 01 07 01 {TIME}")

    def test_device_attributes(self):
        self.serve()
        self.check("c0 01 00 fc 00 00 00", "c0 81 00 00 00 fc 00 00 00 01 07 " + b"scadagw".hex(" "))
        self.check("c1 01 00 e9 06", "c1 81 00 00 00 e9 00 00 00 02 04 02 00 00 00")
        self.check("c2 01 00 01 06", "c2 81 00 02")
        self.check("c3 01 00 fc 00 01 01", "c3 81 00 04")
        self.assertIn("f0 00 f1 00 f2 00", self.master.send("c4 01 00 ff 00 00 00"))
        self.assertIn("00 f0 00 00 00 02 04 00 08 00 00", self.master.send("c5 01 00 fe 06"))

    def test_tags_drive_indication_bits(self):
        self.serve(points="tag,type,scada\nlocal,bool,IIN local\nhealthy,bool,IIN 1.6 invert=true")
        self.check("c0 01", "c0 81 00 00")
        self.publish("local", True)
        self.publish("healthy", False)
        self.check("c1 01", "c1 81 60 00")

    def test_no_request_raises_or_operates_without_a_control_function(self):
        self.serve(
            points=POINTS.replace("initial,", "access,initial,").replace(",0,", ",r,0,")
            + "    o,bool,rw,0,BO 0"
        )
        requests = [
            "c0 01 3c 02 06 3c 01 06 1e 00 17 01 00 02 00 07 01 22 01 06 00 fe 06 50 01 00 00 0f",
            "c1 03 0c 01 17 01 00 03 01 64 00 00 00 64 00 00 00 00 29 03 28 01 00 00 00 00 00 c0 7f 00",
            "c2 02 32 01 07 01 00 68 e5 cf 8b 01 22 03 00 00 00 00 00 80 3f 50 01 00 07 07 00",
            "c3 0b 32 02 07 01 00 68 e5 cf 8b 01 e8 03 00 00 14 00 06",
            "c4 16 3c 02 06 1e 00 00 00 01 15 00 06",
            "c5 09 14 00 06",
            "c6 03 0c 02 07 01 03 01 00 00 00 00 00 00 00 00 00 0c 03 00 00 07 01",
        ]
        answered = 0
        for request in mangled([bytes.fromhex(request) for request in requests]):
            if request and request[1:2] not in (b"\5", b"\6"):
                answered += bool(self.master.send(request.hex()))
        self.assertGreater(answered, 2000)
        self.assertIs(self.value("o"), False)


class ValueTests(OutstationCase):
    points = POINTS

    def test_the_defaults_keep_flags(self):
        self.serve(
            points="""
            tag,type,initial,scada
            b,bool,1,BI 0 | BO 0
            d,double-bit,2,DBI 0
            i,int,-2,CI 0 scale=-1 | AI 1 | AO 1
            f,float,1.5,AI 0 | AO 0
            s,text,Hé,STR 300
            """
        )
        self.check(
            "c0 01 3c 01 06",
            "c0 81 00 00 01 02 00 00 00 81 03 02 00 00 00 81 0a 02 00 00 00 81 14 01 00 00 00 01 02 00 00 00"
            " 1e 05 00 00 00 01 00 00 c0 3f 1e 01 00 01 01 01 fe ff ff ff"
            " 28 03 00 00 00 01 00 00 c0 3f 28 01 00 01 01 01 fe ff ff ff 6e 03 01 2c 01 2c 01 48 c3 a9",
        )

    def test_analogs_that_do_not_fit_are_clamped_and_flagged(self):
        self.serve()
        self.publish("a0", 40000.0)
        self.publish("a1", -1e40)
        self.check("c8 01 1e 02 06", "c8 81 00 00 1e 02 00 00 01 21 ff 7f 21 00 80")
        self.check("c9 01 1e 05 06", "c9 81 00 00 1e 05 00 00 01 01 00 40 1c 47 21 ff ff 7f ff")

    def test_a_fraction_is_cut_off_unless_the_address_is_scaled(self):
        self.serve(points="tag,type,initial,scada\na,float,2.9,AI 0 | AI 1 scale=0.5")
        self.check("c0 01 1e 02 06", "c0 81 00 00 1e 02 00 00 01 01 02 00 01 06 00")

    def test_nan_is_never_good(self):
        self.serve()
        self.publish("a0", float("nan"))
        self.check("c0 01 1e 01 00 00 00", "c0 81 00 00 1e 01 00 00 00 00 00 00 00 00")

    def test_a_variation_without_flags_gives_way_when_there_is_one_to_show(self):
        self.serve()
        self.publish("a1", 40000.0)
        self.publish("b1", True, flags=Flag.COMM_LOST)
        self.check("cb 01 1e 04 06", "cb 81 00 00 1e 04 00 00 00 00 00 1e 02 00 01 01 21 ff 7f")
        self.check("cd 01 01 01 06", "cd 81 00 00 01 01 00 00 00 00 01 02 00 01 01 84")

    def test_packed_bits(self):
        rows = "".join(f"b{n},bool,{n % 3 == 0},BI {n} | DBI {n}\n" for n in range(10))
        self.serve(points="tag,type,initial,scada\n" + rows)
        self.check("c0 01 01 01 06 03 01 00 00 04", "c0 81 00 00 01 01 00 00 09 49 02 03 01 00 00 04 96 01")
        self.check("c1 01 01 01 17 01 03", "c1 81 00 00 01 02 17 01 03 81")

    def test_counters_wrap_and_are_never_negative(self):
        self.serve()
        self.publish("c0", 65537)
        self.check("ca 01 14 02 00 00 00", "ca 81 00 00 14 02 00 00 00 01 01 00")
        self.publish("c0", -1)
        self.check("cb 01 14 02 06", "cb 81 00 00 14 02 00 00 00 00 00 00")

    def test_each_quality_has_its_flags(self):
        self.serve()
        for flags, analog, binary in (
            (Flag.NEVER_READ, 0x02, 0x02),
            (Flag.COMM_LOST, 0x04, 0x04),
            (Flag.INVALID, 0x00, 0x00),
            (Flag.CONFIG_ERROR, 0x00, 0x00),
            (Flag.BLOCKED, 0x00, 0x00),
            (Flag.NOT_TOPICAL, 0x00, 0x00),
            (Flag.OVER_RANGE, 0x21, 0x00),
            (Flag.CHATTER, 0x00, 0x21),
            (Flag.SUBSTITUTED, 0x09, 0x09),
            (Flag.SUBSTITUTED | Flag.FORCED_LOCALLY, 0x11, 0x11),
        ):
            self.publish("a0", 0.0, flags=flags)
            self.publish("b0", False, flags=flags)
            objects = f"1e 02 00 00 00 {analog:02x} 00 00 01 02 00 00 00 {binary:02x}"
            self.check("c0 01 1e 02 00 00 00 01 02 00 00 00", f"c0 81 00 00 {objects}")

    def test_a_double_bit_that_is_neither_off_nor_on_is_no_good_as_a_binary(self):
        self.serve(
            points="tag,type,initial,scada\na,double-bit,2,BI 0\nb,double-bit,0,BI 1\nc,double-bit,2,DBI 0 invert"
        )
        self.check("c0 01 3c 01 06", "c0 81 00 00 01 02 00 00 01 81 00 03 02 00 00 00 41")

    def test_a_string_that_cannot_be_sent_truthfully_is_left_out(self):
        self.serve(points="tag,type,scada\ns,text,STR 0 class=0")
        for value, flags, objects in (
            ("", 0, " 6e 01 00 00 00 00"),
            ("x" * 256, 0, ""),
            ("a", Flag.COMM_LOST, ""),
        ):
            self.publish("s", value, flags=Flag(flags))
            self.check("c0 01 6e 00 06", "c0 81 00 00" + objects)

    def test_a_mixed_group_can_be_served_in_one_variation(self):
        self.serve(
            "unify_variations = true", "tag,type,initial,scada\na,int,1,AI 0 variation=4\nb,int,2,AI 1"
        )
        self.check("c0 01 3c 01 06", "c0 81 00 00 1e 01 00 00 01 01 01 00 00 00 01 02 00 00 00")

    def test_numeric_addresses(self):
        self.serve(
            points="tag,type,access,scada\nx,bool,,21.1.102.100\ny,bool,,11.1.102.101\nz,int,,13.1.3002.5\no,bool,w,0.5.1201.7"
        )
        for name, value in (("x", True), ("y", True), ("z", 9)):
            self.publish(name, value)
        self.assertEqual(
            self.drain(),
            f"02 02 28 01 00 64 00 81 {TIME} 02 01 28 01 00 65 00 81 20 02 28 01 00 05 00 01 09 00",
        )
        self.check("c1 01 3c 01 06", "c1 81 00 00 01 02 00 64 65 81 81 1e 02 00 05 05 01 09 00")
