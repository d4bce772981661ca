"""Addresses, polls, the order book, and bad replies."""

from scadagw import Flag, Tag, TagType
from scadagw.config.mistakes import BadValue
from scadagw.config.settings import show_settings
from scadagw.drivers.easy.address import parse_address
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.simulator import SimulatedRelay
from scadagw.drivers.easy.wire.frames import Dialect, EasyError, Request, decode_reply
from scadagw.drivers.easy.wire.memory import Object
from scadagw.site.loader import load_site
from tests.drivers.easy.support import GOOD, EasyCase, points, site
from tests.support.noise import chunks, mangled, mangled_text, outcomes
from tests.support.sites import write_site

# A cell, where its bytes are, and their meaning.
CELLS = [
    ("bool,I3", 1, 0x0C, "04", True),
    ("bool,I16", 1, 0x0D, "80", True),
    ("int,I8.value", 1, 0x0A, "63", 99),
    ("bool,key.ok", 1, 0x0F, "20", True),
    ("bool,T8", 1, 0x10, "80", True),
    ("bool,C2.output", 1, 0x11, "02", True),
    ("bool,W4", 1, 0x12, "08", True),
    ("bool,A1", 1, 0x13, "01", True),
    ("bool,M9", 1, 0x15, "01", True),
    ("bool,Q1", 1, 0x16, "01", True),
    ("bool,S8", 1, 0x17, "80", True),
    ("bool,D2", 1, 0x18, "02", True),
    ("bool,R16", 1, 0x1A, "80", True),
    ("int,T8.value", 1, 0x38, "0f 27", 9999),
    ("int,C8.value", 1, 0x51, "00 01", 256),
    ("int,extension", 1, 0x54, "02", 2),
    ("bool,fault.low_ac", 1, 0x02, "10", True),
    ("bool,status.card", 1, 0x01, "10", True),
    ("text,model", 1, 0x00, "ce", "618-AC-RC/RCX"),
    ("int,model", 1, 0x00, "4f", 0x0F),
    ("text,firmware", 1, 0x04, "12", "1.2"),
    ("text,program.name", 0, 0x05, "50 75 6d 70 20 20 20 20", "Pump"),
    ("int,T2.setpoint", 0, 0x14, "2c 01", 300),
    ("int,T8.base", 0, 0x25, "d4", 2),
    ("int,C8.setpoint", 0, 0x3E, "07 00", 7),
    ("int,W4.4.off", 0, 0x92, "d0 02", 720),
    ("int,W1.2.on", 0, 0x47, "00 80", -1),
    ("int,W2.1.last_day", 0, 0x56, "29", 5),
    ("int,A8.setpoint", 0, 0xA3, "32", 50),
    ("int,A8.mode", 0, 0xA2, "05", 2),
    ("text,clock", 2, 0, "06 17 3b", "Sun 23:59"),
    ("int,clock", 2, 0, "01 00 01", 1441),
    ("int,image:16h", 1, 0x16, "a5", 0xA5),
    ("bool,image:22.7", 1, 0x16, "80", True),
    ("int,program:6FEh size=2", 0, 0x6FE, "01 02", 513),
    ("int,1.01h.14h.0", 1, 0x14, "03", 3),
    ("int,clock:1", 2, 1, "0c", 12),
]
SCATTERED = [
    "a,int,status",
    "b,bool,I1",
    "c,int,T1.status",
    "d,int,extension",
    "e,int,A1.setpoint",
    "f,int,T4.value",
]


class AddressTests(EasyCase):
    def test_each_name_has_its_place(self):
        for cell, place, offset, stored, value in CELLS:
            self.poll([f"t,{cell}"])
            self.relay.memory[place][offset : offset + len(stored.split())] = bytes.fromhex(stored)
            self.run_for(1)
            self.assertEqual(self.state("t"), (value, GOOD), cell)

    def test_mistakes(self):
        for settings, row, words in (
            ("", "bool,I17", "not an Easy address"),
            ("", "int,T1.setpiont", "did you mean t1.setpoint?"),
            ("", "int,I1", "cannot carry"),
            ("", "int,image:55h", "beyond the 85 bytes"),
            ("", "int,image:54h size=2", "beyond the 85 bytes"),
            ("", "text,display:0", "`display_size`"),
            ("", "int,T1.value size=2", "for raw bytes"),
            ("", "bool,command:halt,w", "no command"),
            ("", "bool,command:stop", "takes none"),
            ("", "bool,1.C0h.5,w", "no offset"),
            ('program_writes = "direct"', "int,program:2,rw", "cannot be written"),
            ('program_writes = "direct"', "bool,program:10h.7,rw", "cannot be written"),
            ("", "bool,I1 station=16", "no station 16"),
            ("", "bool,I1,rw", "cannot be written"),
            ("", "int,image:1,rw", "cannot be written"),
            ("", "int,image:1Ch,rw", "cannot be written"),
            ("", "int,clock:1,rw", "written only whole"),
            ('program_writes = "direct"', "bool,program:10h.1,rw", "cannot be written"),
            ("", "int,T1.setpoint,rw", "`program_writes`"),
            ("", "bool,command:begin_program_write,w", "`program_writes`"),
            ("order_book = true", "int,book:0,rw", "order_book = false"),
        ):
            self.assert_mistake(site(settings), points([f"t,{row}"]), "points.csv", words)

    def test_any_text_raises_only_bad_value(self):
        tag, texts = (
            Tag("t", TagType.INT),
            mangled_text([cell.split(",")[1] for cell, *_ in CELLS] + ["1.C0h"]),
        )
        self.assertTrue(
            all(outcomes(lambda text: parse_address(text, {}, tag, EasySettings()), texts, BadValue))
        )

    def test_the_serial_defaults(self):
        loaded = load_site(write_site(self.folder, site("", 'serial = "COM1"'), points([])))
        shown = show_settings(loaded.drivers["easy"].channel)
        self.assertEqual(
            [shown[key] for key in ("baud", "data_bits", "parity", "rts")], [4800, 8, "none", "on"]
        )


class PollTests(EasyCase):
    def test_as_few_reads_as_will_do(self):
        for names, sent in (
            (["key.ok", "Q8"], ["c1 81 08 00 0f 98"]),
            (["key.ok", "S1"], ["c1 81 01 00 0f 91", "c1 81 01 00 17 99"]),
        ):
            self.poll([f"t{n},bool,{name}" for n, name in enumerate(names)])
            self.run_for(1)
            self.assertEqual(self.sent, sent)
        self.poll(
            [f"t{n},int,T{n}.value" for n in range(1, 9)] + ["i,bool,I1", "m,bool,M1", "a,int,I7.value"]
        )
        self.run_for(1)
        self.assertEqual(len(self.sent), 6)

    def test_each_bad_reply_fails_its_own_request_only(self):
        for answer, flag, reason in (
            ("30", Flag.INVALID, "NACK"),
            ("50", Flag.INVALID, "REJ"),
            ("", Flag.COMM_LOST, "no reply came"),
            ("14 01", Flag.COMM_LOST, "cut short"),
            ("ff 14 01 15", Flag.COMM_LOST, "noise"),
            ("14 01 77", Flag.COMM_LOST, "checksum is wrong"),
        ):
            self.poll(["a,bool,I1", "b,bool,Q1"], 'scan = "10s"')
            self.answers, self.image[0x16] = [answer], 1
            self.run_for(12)
            self.assertEqual([self.state("a"), self.state("b")], [(False, flag), (True, GOOD)])
            self.assertIn(reason, self.logged("cannot read a")[-1])
            self.run_for(10)
            self.assertEqual(self.state("a"), (False, GOOD))

    def test_noise_that_looks_like_a_refusal_shifts_no_reply(self):
        self.poll(["a,bool,I1", "b,bool,Q1"], 'scan = "10s"')
        self.answers = ["30"]
        self.run_for(10.02)
        self.assertEqual(len(self.sent), 1)
        self.network.ends[-1].write(bytes.fromhex("14 01 15"))
        self.run_for(2)
        self.assertEqual([self.state("a"), self.state("b")], [(False, Flag.COMM_LOST), (False, GOOD)])

    def test_a_value_beyond_its_range_is_invalid(self):
        self.poll(["a,int,I7.value", "h,int,hour", "c,int,C1.value", "b,int,T1.base"])
        self.image[9], self.image[7], self.image[0x3D], self.program[0x10] = 100, 24, 0xFF, 0x18
        self.run_for(1)
        self.assertEqual({self.state(name) for name in "ahcb"}, {(None, Flag.INVALID)})

    def test_dead_relays_do_not_starve_the_rest(self):
        self.poll([*SCATTERED, *(f"x{n},bool,I1 station={n}" for n in range(2, 7))])
        self.run_for(60)
        self.sent.clear()
        self.run_for(120)
        self.assertGreater(self.sent.count("c1 81 01 00 01 83"), 90)

    def test_a_relay_lost_and_found_within_one_scan_is_read_again(self):
        self.poll(["a,bool,I1", "b,bool,Q1", "f,int,status", "g,int,extension scan=3600.5s"], 'scan = "1h"')
        self.run_for(3599)
        self.answers = [None, "", ""]
        self.run_for(20)
        self.assertEqual({self.sample(name).flags for name in "abfg"}, {GOOD})

    def test_a_late_reply_is_not_the_next_ones(self):
        self.poll(["a,bool,I1", "b,bool,Q1"], 'scan = "10s"')
        self.answers = ["", ""]
        self.run_for(11.5)
        self.network.ends[-1].write(bytes.fromhex("14 01 15"))
        self.run_for(0.6)
        self.assertEqual(self.value("b"), False)

    def test_the_other_readings_of_the_protocol(self):
        for dialect, ours, key in (
            (Dialect(reply_checksum="data"), "", 'reply_checksum = "data"'),
            (Dialect(reply_address="always"), 'reply_address = "never"', 'reply_address = "optional"'),
            (Dialect(), 'reply_address = "always"', 'reply_address = "optional"'),
        ):
            self.log.clear()
            self.poll(["a,bool,I1"], ours, dialect)
            self.assertEqual((self.sample("a").quality, len(self.logged(key))), ("bad", 1))
            self.poll(["a,bool,I1"], key, dialect)
            self.assertEqual(self.state("a"), (False, GOOD))

    def test_a_leading_acknowledgement_and_a_carry(self):
        read = Request(1, 0x81, 0, 1)
        for reply in ("60 14 ff 13", "c0 60 14 ff 13", "60 c0 14 ff 13"):
            self.assertEqual(decode_reply(bytes.fromhex(reply), read, Dialect()), b"\xff")
        error = self.assertRaises(EasyError, decode_reply, b"\x14\xff\x14", read, Dialect())
        self.assertIn("checksum_carry = true", str(error))
        self.assertEqual(decode_reply(b"\x14\xff\x14", read, Dialect(checksum_carry=True)), b"\xff")

    def test_any_bytes_in_any_chunks_do_no_harm(self):
        self.poll(["a,bool,I1", "c,text,clock"], 'scan = "100ms"\ntimeout = "100ms"\nretry = "100ms"')
        for data in mangled([b"\x14\x01\x15", b"\x60", b"\xc0\x14\x06\x17\x3b\x6c"], 1000):
            self.answers = [""]
            self.run_for(0.1)
            for chunk in chunks(data):
                self.network.ends[-1].write(chunk)
        self.answers = []
        self.run_for(2)
        self.assertEqual((self.state("a"), self.logged("failed")), ((False, GOOD), []))

    def test_a_dead_relay_spoils_only_its_own_tags_and_comes_back(self):
        self.poll(["a,bool,I1", "b,bool,I1 station=15", "c,bool,Q1 station=15,rw"], stations=(1, 15))
        dead = self.relays.pop(15)
        self.run_for(10)
        self.assertEqual([self.state(n)[1] for n in "abc"], [GOOD, Flag.COMM_LOST, Flag.COMM_LOST])
        self.assertEqual(
            (self.value("easy.IO.Station.15.Online"), self.command("c", True).cause), (False, "offline")
        )
        self.relays[15] = dead
        self.run_for(12)
        self.assertEqual([self.state(n)[1] for n in "abc"], [GOOD] * 3)

    def test_a_cut_and_a_stop_in_mid_request(self):
        for end in (lambda: self.network.kill(4001), self.stop):
            self.poll(["a,bool,I1"])
            self.answers = [""]
            self.run_for(1)
            tag = self.gateway.registry["a"]
            end()
            self.assertEqual(tag.sample.flags, Flag.COMM_LOST if self.gateway else GOOD)

    def test_a_device_server_may_call_in(self):
        self.start(site("", 'listen = "127.0.0.1"'), points(["a,bool,I1"]))
        first, second = self.network.dial(4001), self.network.dial(4001)
        self.run_for(2)
        self.assertEqual((first.is_open, second.take().hex(" ")), (False, "c1 81 01 00 00 82"))


class OrderBookTests(EasyCase):
    def test_it_gathers_scattered_bytes_but_no_word(self):
        for settings, count in (("", 6), ("order_book = true", 2)):
            self.poll(SCATTERED, settings)
            self.image[0x54], self.program[0x95] = 3, 42
            self.run_for(1)
            self.assertEqual(
                (len(self.sent), self.value("a"), self.value("d"), self.value("e")), (count, 5, 3, 42)
            )
        self.assertEqual(self.relay.memory[Object.BOOK][:4].hex(" "), "41 00 50 09")

    def test_it_is_written_again_after_the_relay_has_forgotten_it(self):
        self.poll(SCATTERED, "order_book = true")
        self.relays[1] = SimulatedRelay()
        self.run_for(1)
        self.assertEqual(self.state("a"), (5, GOOD))
        self.run_for(1)
        self.sent.clear()
        self.run_for(1)
        self.assertEqual(len(self.sent), 2)

    def test_an_acknowledgement_that_is_not_understood_ends_it_too(self):
        self.poll(SCATTERED, "order_book = true", Dialect(ack=0xB0))
        self.run_for(30)
        self.assertEqual((self.state("a"), len(self.logged('set ack = "B0"'))), ((5, GOOD), 1))

    def test_a_relay_that_reads_it_otherwise_is_polled_without_it(self):
        self.patch(SimulatedRelay, "_byte_at", lambda *_: 0)
        self.poll(SCATTERED, "order_book = true")
        self.run_for(10)
        self.assertEqual((self.state("a"), len(self.logged("order book is not used"))), ((5, GOOD), 1))
