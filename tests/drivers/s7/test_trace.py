from twisted.trial.unittest import SynchronousTestCase

from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.s7.trace import new_decoder
from scadagw.drivers.s7.wire import iso
from tests.support.noise import mangled
from tests.support.traces import DecoderTests


class S7DecoderTests(DecoderTests):
    def decoder(self):
        return new_decoder(S7Settings(network=self.NETWORK))


class IsoTests(S7DecoderTests, SynchronousTestCase):
    NETWORK = "iso-tcp"
    MESSAGES = (
        ("03 00 00 16 11 e0 00 00 00 01 00 c1 02 01 00 c2 02 01 02 c0 01 0a", "connect TSAP 0100 to 0102"),
        (
            "03 00 00 1b 02 f0 80 32 03 00 00 00 01 00 08 00 00 00 00 f0 00 00 01 00 01 00 f0",
            "setup reply ref=1: PDU size 240, jobs 1",
        ),
        (
            "03 00 00 37 02 f0 80 32 01 00 00 00 02 00 26 00 00 04 03 12 0a 10 01 00 01 00 00 83 00 00 51 12 0a 10 1d 00 02 00 00 1d 00 00 20 12 0a 10 02 00 02 00 00 80 00 08 00",
            "read ref=2: M10.1, T32 x2, PIB256 x2",
        ),
        (
            "03 00 00 1f 02 f0 80 32 03 00 00 00 02 00 02 00 0a 00 00 04 02 ff 04 00 10 be ef 0a 00 00 00",
            "read reply ref=2: item 2 FAILED (no such object), be ef",
        ),
        (
            "03 00 00 24 02 f0 80 32 01 00 00 00 03 00 0e 00 05 05 01 12 0a 10 01 00 01 00 01 84 00 00 28 00 03 00 01 01",
            "write ref=3: DB1.DBX5.0 = 01",
        ),
        (
            "03 00 00 1b 02 f0 80 32 03 00 00 00 03 00 02 00 06 00 00 05 06 ff ff ff ff ff 05",
            "write reply ref=3: item 6 FAILED (out of range), good, good, good, and 2 more",
        ),
        (
            "03 00 00 13 02 f0 80 32 02 00 00 00 04 00 00 00 00 85 00",
            "refusal ref=4: the request is larger than the PLC's PDU",
        ),
        ("03 00 00 14 02 f0 80 32 07 00 00 00 05 00 03 00 00 00 01 12", "user data ref=5 00 01 12"),
        ("03 00 00 09 02 f0 80 72 01", "this is not an S7 PDU: 72 01"),
        ("03 00 00 0b 06 80 00 01 00 01 00", "disconnect"),
        ("03 00 00 09 02 f0 00 32 01", "part of a PDU"),
        (
            "03 00 00 1d 02 f0 80 00 00 00 07 00 0e 00 00 04 01 12 0a 10 02 00 04 00 01 84 00 00 80",
            "read ref=7: DB1.DBB16 x4",
        ),
        (
            "03 00 00 1f 02 f0 80 32 01 00 00 00 07 00 0e 00 00 04 01 12 0a 10 02 00 04 00 01 84 00 00 80",
            "read ref=7: DB1.DBB16 x4",
        ),
    )

    def noise(self):
        """Also in sound frames, where it reaches the PDU."""
        yield from super().noise()
        yield from map(iso.encode_data, mangled([frame[7:] for frame in self.wire()], 10_000))


class PpiTests(S7DecoderTests, SynchronousTestCase):
    NETWORK = "ppi"
    MESSAGES = (
        ("e5", "ACK"),
        ("10 02 00 5c 5e 16", "0>2 poll"),
        ("10 02 00 7c 7e 16", "0>2 poll"),
        ("dc 01 00", "0>1 token"),
        ("10 01 00 49 4a 16", "0>1 status request"),
        ("10 00 01 20 21 16", "1>0 OK ready"),
        ("10 00 02 02 04 16", "2>0 no resources"),
        (
            "68 1b 1b 68 02 00 6c 32 01 00 00 00 01 00 0e 00 00 04 01 12 0a 10 04 00 01 00 00 06 00 00 10 fc 16",
            "0>2 read ref=1: AIW2",
        ),
        (
            "68 1b 1b 68 02 00 6c 32 01 00 00 00 07 00 0e 00 00 04 01 12 0a 10 02 00 04 00 01 84 00 00 80 f2 16",
            "0>2 read ref=7: VB16 x4",
        ),
    )


class MpiTests(S7DecoderTests, SynchronousTestCase):
    NETWORK = "mpi"
    MESSAGES = (
        ("02", "STX"),
        ("10", "DLE"),
        ("15", "NAK"),
        ("01 0d 02 10 03 1d", "adapter: identify"),
        ("01 0d 20 56 30 30 2e 38 35 10 03 4a", "adapter: identify done 'V00.85'"),
        ("04 82 80 0d 03 14 e0 04 00 80 00 02 00 02 01 00 01 00 10 03 6b", "station=2 connect"),
        ("04 82 80 0c 03 14 b0 01 05 10 03 ba", "station=2 ACK #5"),
        ("00 0c 03 14 05 01 10 03 0c", "confirm"),
        (
            "04 82 80 0c 03 14 f1 10 10 32 01 00 00 00 07 00 0e 00 00 04 01 12 0a 10 10 02 00 04 00 01 84 00 00 80 10 03 db",
            "station=2 #16 read ref=7: DB1.DBB16 x4",
        ),
    )

    def test_the_bytes_of_a_damaged_block_are_not_taken_for_handshakes(self):
        self.assertEqual(
            self.decode("01 0d 02 10 03 1e 01 0d 02 10 03 1d"),
            ["6 bytes not understood", "adapter: identify"],
        )


class IbhTests(S7DecoderTests, SynchronousTestCase):
    NETWORK = "ibhlink"
    MESSAGES = (
        ("07 ff 06 01 00 00 97 00 14 ff f0 f0 f0 f0", "converter: claim 14"),
        ("ff 07 02 01 97 00 00 00 14 01", "converter: claim 14 refused"),
        ("ff 07 05 02 82 00 00 00 14 02 00 01 09", "converter: send done"),
        ("ff 07 00 02 82 05 00 00", "converter: send error 05"),
        ("ff 07 08 00 00 00 c2 02 14 03 02 00 00 22 01 c0", "station=2 disconnected"),
        (
            "07 ff 1f 03 00 00 82 00 14 03 02 00 1a f1 01 32 01 00 00 00 07 00 0e 00 00 04 01 12 0a 10 02 00 04 00 01 84 00 00 80",
            "station=2 #1 read ref=7: DB1.DBB16 x4",
        ),
    )
