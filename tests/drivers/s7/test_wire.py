"""The codec, the addresses and the simulator, against literal bytes."""

from twisted.trial.unittest import SynchronousTestCase

from scadagw import Tag, TagType
from scadagw.config.mistakes import BadValue
from scadagw.drivers.s7.address import parse_address
from scadagw.drivers.s7.simulator import PlcSession, SimulatedPlc
from scadagw.drivers.s7.wire import iso, pdu
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area, Data, Function, Item, Pdu
from tests.support.noise import chunks, mangled, mangled_text, outcomes

CONNECT = bytes.fromhex("03 00 00 16 11 e0 00 00 00 01 00 c1 02 01 00 c2 02 01 02 c0 01 0a")
SETUP = bytes.fromhex("32 01 00 00 00 00 00 08 00 00 f0 00 00 01 00 01 01 e0")
SET_BIT = bytes.fromhex(
    "32 01 00 00 00 01 00 0e 00 05 05 01 12 0a 10 01 00 01 00 00 83 00 00 08 00 03 00 01 01"
)
# A byte and its fill, a failed item with a stray length, and a REAL, whose length counts bytes.
REPLY = bytes.fromhex(
    "32 03 00 00 00 07 00 02 00 12 00 00 04 03 ff 04 00 08 f2 22 0a 00 00 04 ff 07 00 04 3f 80 00 00"
)
ITEMS = [Item(Area.DB, 1, 0, 1), Item(Area.DB, 9, 0, 2), Item(Area.MARKERS, 0, 4, 4)]


def units(data):
    parser, found = iso.IsoParser(), []
    for chunk in chunks(data):
        parser.feed(chunk)
        found += iter(parser.next_unit, None)
    return found


class CodecTests(SynchronousTestCase):
    def test_requests(self):
        self.assertEqual(iso.Connect(False, 1, 0, b"\1\0", b"\1\2").encode(), CONNECT)
        self.assertEqual(Pdu(1, 0, pdu.Setup(1, 480).encode()).encode(), SETUP)
        parameters = pdu.encode_items(Function.WRITE, [Item(Area.MARKERS, 0, 1, 1, bit=0)])
        self.assertEqual(
            Pdu(1, 1, parameters, pdu.encode_data([Data(0, b"\1", is_bit=True)])).encode(), SET_BIT
        )

    def test_a_reply_with_fill_bytes_and_a_failed_item(self):
        expected = [Data(0xFF, b"\xf2"), Data(0x0A), Data(0xFF, b"\x3f\x80\0\0")]
        self.assertEqual(pdu.decode_read_reply(Pdu.decode(REPLY), ITEMS), expected)

    def test_a_reply_must_have_the_items_and_sizes_asked_for(self):
        for items in (ITEMS[:2], [*ITEMS[:2], Item(Area.MARKERS, 0, 4, 2)]):
            self.assertRaises(S7Error, pdu.decode_read_reply, Pdu.decode(REPLY), items)

    def test_fragments_are_joined_and_empty_ones_skipped(self):
        data = bytes.fromhex("03 00 00 07 02 f0 00 03 00 00 09 02 f0 00 aa bb 03 00 00 08 02 f0 80 cc")
        self.assertEqual(units(data * 2), [b"\xaa\xbb\xcc"] * 2)

    def test_any_bytes_in_any_chunks_raise_only_s7_error(self):
        self.assertTrue(all(outcomes(units, mangled([CONNECT, iso.encode_data(SETUP)]), S7Error)))
        self.assertTrue(
            all(outcomes(lambda d: pdu.decode_read_reply(Pdu.decode(d), ITEMS), mangled([REPLY]), S7Error))
        )
        session = PlcSession(SimulatedPlc({1: 8}))
        self.assertTrue(all(outcomes(session.answer, mangled([SETUP, SET_BIT]), S7Error)))


ADDRESSES = {
    ("DB1.DBX4.0", "bool"): "DB1.DBX4.0",
    ("%db1.dbw6", "int"): "DB1.DBW6 as=word",
    ("DB1:DW20", "int"): "DB1.DBW20 as=word",
    ("DB1.DBF0", "float"): "DB1.DBD0 as=real",
    ("DB1.DBD0", "float"): "DB1.DBD0 as=real",
    ("DB1.DBD0", "int"): "DB1.DBD0 as=dword",
    ("DB1.DD0", "int"): "DB1.DBD0 as=dword",
    ("M10.1", "bool"): "M10.1",
    ("E 0.7", "bool"): "I0.7",
    ("AB0", "int"): "QB0 as=byte",
    ("VW100", "int"): "DB1.DBW100 as=word",
}


def parse(written, tag_type="int", **options):
    return parse_address(written, options, Tag("t", TagType(tag_type)))


class AddressTests(SynchronousTestCase):
    def test_each_spelling(self):
        self.assertEqual({key: str(parse(*key)) for key in ADDRESSES}, ADDRESSES)

    def test_what_cannot_exist_or_cannot_carry_the_tag(self):
        for arguments in (
            ("DB0.DBB0",),
            ("DB1.DBW6 10",),
            ("M1.8", "bool"),
            ("M1", "bool"),
            ("MW65535",),
            ("MB1.2",),
            ("M1.1",),
            ("MW0", "text"),
        ):
            self.assertRaises(BadValue, parse, *arguments)
        self.assertRaises(BadValue, parse, "MW0", **{"as": "dint"})

    def test_any_text_raises_only_bad_value(self):
        self.assertTrue(all(outcomes(parse, mangled_text([written for written, _ in ADDRESSES]), BadValue)))


class SimulatorTests(SynchronousTestCase):
    def setUp(self):
        self.session = PlcSession(SimulatedPlc({1: 1000}))
        self.assertEqual(
            self.session.answer(SETUP).hex(" "), "32 03 00 00 00 00 00 08 00 00 00 00 f0 00 00 01 00 01 00 f0"
        )

    def error(self, function, *sizes):
        data = (
            pdu.encode_data([Data(0, bytes(size)) for size in sizes]) if function is Function.WRITE else b""
        )
        job = Pdu(1, 2, pdu.encode_items(function, [Item(Area.DB, 1, 0, size) for size in sizes]), data)
        return Pdu.decode(self.session.answer(job.encode())).error

    def test_it_refuses_jobs_and_replies_larger_than_the_pdu(self):
        read, write = Function.READ, Function.WRITE
        for job in ((read, 222), (read, *[1] * 19), (read, 109, 108), (write, 212), (write, *[1] * 12)):
            self.assertEqual(self.error(*job), 0)
        for job in ((read, 223), (read, *[1] * 20), (read, 109, 109), (write, 213), (write, *[1] * 13)):
            self.assertEqual(self.error(*job), 0x8500)

    def test_a_write_is_answered_as_a_cpu_answers_it(self):
        self.assertEqual(
            self.session.answer(SET_BIT).hex(" "), "32 03 00 00 00 01 00 02 00 01 00 00 05 01 ff"
        )
