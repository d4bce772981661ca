"""The codec and the simulator, against literal bytes."""

from twisted.trial.unittest import SynchronousTestCase

from scadagw.drivers.s7.simulator import PlcSession, SimulatedPlc
from scadagw.drivers.s7.wire import iso, pdu
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area, Data, Function, Item, Pdu
from tests.support.noise import chunks, mangled, outcomes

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

    def test_items_of_every_area(self):
        for item, encoded in (
            (Item(Area.TIMERS_200, 0, 160, 15), "1f 00 03 00 00 1f 00 00 20"),
            (Item(Area.COUNTERS, 0, 4, 16), "1c 00 08 00 00 1c 00 00 02"),
            (Item(Area.ANALOG_INPUTS, 0, 2, 4), "04 00 02 00 00 06 00 00 10"),
            (Item(Area.SPECIAL, 0, 28, 1), "02 00 01 00 00 05 00 00 e0"),
        ):
            parameters = pdu.encode_items(Function.READ, [item])
            self.assertEqual((parameters[5:].hex(" "), pdu.decode_items(parameters)), (encoded, [item]))
        self.assertEqual(
            pdu.encode_data([Data(0, b"\0\x11", is_elements=True)]).hex(" "), "00 09 00 02 00 11"
        )

    def test_an_s7_200s_elements_are_taken_from_their_tails(self):
        items = [Item(Area.HIGH_SPEED_COUNTERS, 0, 0, 10)]
        for data in ("ff 09 00 08 00 00 00 07 ff ff ff fe", "ff 09 00 06 80 00 07 80 ff fe"):
            (result,) = pdu.decode_read_reply(Pdu(3, 0, b"\4\1", bytes.fromhex(data)), items)
            self.assertEqual([result.value[1:5].hex(), result.value[6:].hex()], ["00000007", "fffffffe"])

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
