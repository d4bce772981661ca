"""Each data type, read from and written to literal bytes."""

import random

from scadagw import Flag
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.drivers.s7.wire import values
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area
from tests.drivers.s7.support import S7Case

GOOD = Flag(0)
NOON = 1_782_907_200_123  # 1 July 2026, 12:00:00.123 UTC
TYPES = [
    ("int,DB1.DBB0 as=sint", -2, "fe"),
    ("int,DB1.DBB0 as=lint", 2**62 + 1, "40 00 00 00 00 00 00 01"),
    ("float,DB1.DBD0 as=lreal", 0.1, "3f b9 99 99 99 99 99 9a"),
    ("int,DB1.DBW0 as=bcd", 911, "09 11"),
    ("int,DB1.DBW0 as=bcd", -123, "f1 23"),
    ("float,DB1.DBS5T0", 0.01, "00 01"),
    ("float,DB1.DBS5T0", 10.0, "11 00"),
    ("float,DB1.DBS5T0", 504.0, "25 04"),
    ("float,DB1.DBS5T0", 9990.0, "39 99"),
    ("float,DB1.DBD0 as=time", -0.002, "ff ff ff fe"),
    ("float,DB1.DBD0 as=tod", 86399.999, "05 26 5b ff"),
    ("text,DB1.DBW0 as=date", "1990-01-02", "00 01"),
    ("text,DB1.DBB0 as=dt", "1999-12-31T23:59:58.012", "99 12 31 23 59 58 01 26"),
    ("int,DB1.DBB0 as=dt", NOON, "26 07 01 14 00 00 12 34"),
    ("int,DB1.DBB0 as=dtl", NOON, "07 ea 07 01 04 0e 00 00 07 54 d4 c0"),
    ("bool,DB1.DBW0.9", True, "02 00"),
]


class TypeTests(S7Case):
    def test_each_type_is_written_and_read_back(self):
        for cell, value, stored in TYPES:
            self.forget()
            self.poll([f"t,{cell},rw"], 'timezone = "Europe/Berlin"')
            self.assertEqual(self.command("t", value).status, "success", cell)
            self.run_for(1)
            self.assertEqual(
                (self.plc.db(1), self.state("t")), (bytes.fromhex(stored).ljust(16, b"\0"), (value, GOOD))
            )

    def test_what_does_not_fit_is_not_sent(self):
        for cell, value in (
            ("int,C0", 1000),
            ("float,T0", 9991),
            ("float,T0", 0.001),
            ("float,MD0 as=tod", 86400),
            ("float,MD0 as=time", 1e306),
            ("text,MB0 as=dt", "2090-01-01"),
            ("text,MB0 as=dt", "soon"),
            ("int,MB0 as=dtl", 2**62),
            ("text,MS0[2]", "abc"),
            ("text,MS0[2]", "日"),
        ):
            self.poll([f"t,{cell},w"])
            self.assertEqual((self.command("t", value).cause, self.writes), ("out_of_limits", []), cell)

    def test_bytes_that_are_no_value_are_invalid(self):
        cells = ["int,MW0 as=bcd", "float,MS5T0", "float,MD0 as=tod", "text,MB0 as=dt", "int,MB0 as=dtl"]
        self.poll([f"t{n},{cell}" for n, cell in enumerate(cells)])
        self.plc.memory[Area.MARKERS, 0][:12] = b"\xff" * 12
        self.run_for(1)
        self.assertEqual({self.state(f"t{n}") for n in range(5)}, {(None, Flag.INVALID)})

    def test_any_bytes_raise_only_s7_error(self):
        rng, decoded = random.Random(1), 0
        dates = [
            values.calendar_type(n, values.UTC, as_text=t) for n in values.CALENDARS for t in (False, True)
        ]
        for data_type in (*values.NUMBERS.values(), *dates, *(values.string_type(9, n) for n in range(3))):
            for _ in range(500):
                try:
                    data_type.decode(
                        bytes(rng.choice([0, 1, 9, rng.randrange(256)]) for _ in range(data_type.size))
                    )
                    decoded += 1
                except S7Error:
                    pass
        self.assertGreater(decoded, 5000)

    def test_counters_timers_and_peripherals_of_an_s7_300(self):
        self.poll(["c,int,C1,rw", "c3,int,C3", "t,float,T2", "in,int,PIW4", "out,int,PQW6,w"])
        memory = self.plc.memory
        memory[Area.COUNTERS, 0][6:8], memory[Area.TIMERS, 0][4:6] = b"\x00\x11", b"\x24\x99"
        memory[Area.PERIPHERALS, 0][5] = 7
        self.command("c", 120)
        self.command("out", 258)
        self.run_for(1)
        self.assertEqual([self.value(name) for name in ("c", "c3", "t", "in")], [120, 11, 499, 7])
        self.assertEqual(self.writes, ["0120", "0102"])

    def test_the_areas_of_an_s7_200(self):
        rows = [
            "t,int,T32",
            "c,int,C1",
            "hc,int,HC1",
            "ai,int,AIW2 as=int",
            "sm,bool,SM0.1",
            "s,int,SB1",
            "v,text,VS4[5],rw",
        ]
        self.poll([*rows, "aq,int,AQW2,w"], 'network = "cp243"', plc=SimulatedPlc({1: 16}, is_s7_200=True))
        for area, at, data in (
            (Area.TIMERS_200, 160, "02 00 00 7f ff"),
            (Area.COUNTERS_200, 3, "01 ff fe"),
            (Area.HIGH_SPEED_COUNTERS, 5, "00 00 01 00 00"),
            (Area.ANALOG_INPUTS, 2, "ff fd"),
            (Area.SPECIAL, 0, "02"),
            (Area.SEQUENCE, 1, "09"),
        ):
            self.plc.memory[area, 0][at : at + len(bytes.fromhex(data))] = bytes.fromhex(data)
        self.command("v", "Hi")
        self.command("aq", 5)
        self.run_for(1)
        self.assertEqual(
            [self.value(row.split(",")[0]) for row in rows], [32767, -2, 65536, -3, True, 9, "Hi"]
        )
        self.assertEqual((self.plc.db(1)[3:8], self.plc.memory[Area.ANALOG_OUTPUTS, 0][3]), (b"\0\2Hi\0", 5))

    def test_a_block_is_a_row_with_ranges(self):
        self.poll(["w[1..150],int,DB1.DBW0..298"], sizes={1: 300})
        self.plc.db(1)[299] = 4
        self.run_for(1)
        self.assertEqual((self.value("w149"), self.value("w150")), (0, 4))


class StringTests(S7Case):
    def test_an_odd_string_in_the_middle_of_a_reply(self):
        self.poll(["a,int,DB1.DBB0", "s,text,DB2.DBS0[3]", "z,int,DB3.DBW0"], sizes={1: 1, 2: 5, 3: 2})
        self.plc.db(2)[:], self.plc.db(3)[:] = b"\3\x09\xe4bc", b"\1\2"
        self.run_for(1)
        self.assertEqual((self.value("s"), self.value("z")), ("äbc", 258))

    def test_the_longest_string_at_the_smallest_pdu(self):
        self.poll(["s,text,DB1.DBS2,rw"], sizes={1: 260})
        self.plc.db(1)[2:4] = b"\xfe\x01"
        lengths, text = [], "x" * 253 + "y"
        self.plc.on_write = lambda item, value: lengths.append(self.plc.db(1)[3])
        self.assertEqual(self.command("s", text).status, "success")
        self.run_for(1)
        self.assertEqual((self.plc.db(1), lengths), (b"\0\0\xfe\xfe" + text.encode() + b"\0\0", [0, 0, 254]))
        self.assertEqual(self.state("s"), (text, GOOD))

    def test_a_long_string_is_never_published_torn(self):
        self.poll(["s,text,DB1.DBS0"], sizes={1: 256})
        read, letters = self.plc.read, iter(b"abc")

        def read_and_change(item):
            data = read(item)
            if letter := next(letters, None):
                self.plc.db(1)[:] = b"\xfe\xfe" + bytes([letter]) * 254
            return data

        self.plc.db(1)[:] = b"\xfe\xfe" + b"z" * 254
        self.plc.read = read_and_change
        self.run_for(1)
        self.assertEqual(self.state("s"), ("", Flag.NOT_TOPICAL))
        self.run_for(1)
        self.assertEqual(self.value("s"), "c" * 254)

    def test_bytes_beyond_the_text_do_not_matter(self):
        self.poll(["s,text,DB1.DBS0", "cut,text,DB1.DBS0[2]"], sizes={1: 256})
        self.plc.db(1)[:5], read = b"\x14\3new", self.plc.read

        def count_and_read(item):
            self.plc.db(1)[100] += 1
            return read(item)

        self.plc.read = count_and_read
        self.run_for(1)
        self.assertEqual([self.state("s"), self.state("cut")], [("new", GOOD), (None, Flag.INVALID)])

    def test_the_plcs_own_capacity_limits_a_write(self):
        self.poll(["s,text,DB1.DBS0,w"])
        self.plc.db(1)[0] = 2
        self.assertEqual([self.command("s", text).status for text in ("abc", "ab")], ["not_sent", "success"])
        self.assertEqual(self.plc.db(1)[:5], b"\2\2ab\0")

    def test_a_write_that_fails_half_way_is_unknown(self):
        self.poll(["s,text,DB1.DBS0,w"], sizes={1: 230})
        self.plc.db(1)[0] = 254
        self.assertEqual((self.command("s", "x" * 254).status, self.plc.db(1)[1]), ("unknown", 0))

    def test_default_and_legacy_lengths(self):
        for settings, size, stored in (
            ("string_length = 4", 6, b"\4\2Hi\0\0"),
            ("legacy_strings = true", 32, b"Hi"),
        ):
            self.poll(["s,text,DB1.DBS0,rw"], settings, {1: size})
            self.plc.db(1)[0] = 4
            self.command("s", "Hi")
            self.run_for(1)
            self.assertEqual((self.plc.db(1), self.state("s")), (stored.ljust(size, b"\0"), ("Hi", GOOD)))
