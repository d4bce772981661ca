import random

from twisted.trial.unittest import SynchronousTestCase

from scadagw.drivers.iec104.settings import Iec104Settings
from scadagw.drivers.iec104.trace import new_decoder
from scadagw.drivers.iec104.wire.apci import Information
from scadagw.drivers.iec104.wire.types import TYPES
from tests.support.traces import DecoderTests

HEAD = "I N(S)=0 N(R)=0 station=1"


class TraceTests(DecoderTests, SynchronousTestCase):
    MESSAGES = (
        ("68 04 07 00 00 00", "STARTDT act"),
        ("68 04 01 00 0a 00", "S N(R)=5"),
        (
            "68 0e 02 00 04 00 64 01 06 03 01 00 00 00 00 14",
            "I N(S)=1 N(R)=2 station=1 originator=3 C_IC_NA_1 activation: interrogation (20)",
        ),
        (
            "68 12 00 00 00 00 01 85 15 00 01 00 0a 00 00 01 00 c1 00 01",
            f"{HEAD} M_SP_NA_1 interrogated group 1: 10=1, 11=0, 12=1 IV NT, 13=0, and 1 more",
        ),
        (
            "68 12 00 00 00 00 0f 01 25 00 01 00 07 00 00 e8 03 00 00 3f",
            f"{HEAD} M_IT_NA_1 counters interrogated: 7=1000 CY",
        ),
        (
            "68 11 00 00 00 00 04 01 03 00 01 00 07 00 00 22 e8 03 85",
            f"{HEAD} M_DP_TA_1 spontaneous: 7=on SB at 05:01.000 (invalid)",
        ),
        (
            "68 0e 00 00 00 00 2e 01 47 00 01 00 d1 07 00 85",
            f"{HEAD} C_DC_NA_1 NEGATIVE confirmation: 2001=off select short pulse",
        ),
        (
            "68 10 00 00 00 00 30 01 86 00 01 00 05 00 00 00 40 03",
            f"{HEAD} C_SE_NA_1 TEST activation: 5=0.5 qualifier 3",
        ),
        (
            "68 14 00 00 00 00 67 01 06 00 01 00 00 00 00 00 00 00 00 00 00 00",
            f"{HEAD} C_CS_NA_1 activation: clock sync at an impossible time",
        ),
        ("68 0b 00 00 00 00 c8 01 03 00 01 00 aa", f"{HEAD} type 200 spontaneous: an unknown type, with aa"),
        (
            "68 0b 00 00 00 00 01 02 03 00 01 00 aa",
            f"{HEAD} M_SP_NA_1 spontaneous: an ASDU of type 1 counts 2 objects in 1 bytes",
        ),
        (
            "68 19 00 00 00 00 24 01 03 00 01 00 e9 03 00 00 00 48 41 01 20 4e 0d 16 4e 0b 17",
            f"{HEAD} M_ME_TF_1 spontaneous: 1001=12.5 OV at 2023-11-14T22:13:20.000",
        ),
    )

    def decoder(self):
        return new_decoder(Iec104Settings())

    def test_any_element_of_any_type_is_described(self):
        rng, decoder = random.Random(1), self.decoder()
        for each in [*TYPES.values()] * 50:
            asdu = bytes([each.id, 1]) + rng.randbytes(7 + each.size)
            (line,) = decoder.feed(Information(0, 0, asdu).encode())
            self.assertIn(each.name, line)

    def test_a_false_start_holds_nothing_back(self):
        self.assertEqual(
            self.decode("ff 68 f0 00 00 00 00 68 04 43 00 00 00"), ["7 bytes not understood", "TESTFR act"]
        )

    def test_sinaut_addresses_are_big_endian(self):
        decoder = new_decoder(Iec104Settings(dialect="sinaut"))
        self.assertEqual(
            decoder.feed(bytes.fromhex("68 0e 00 00 00 00 01 01 03 00 00 01 00 01 02 01")),
            [f"{HEAD} M_SP_NA_1 spontaneous: 258=1"],
        )
