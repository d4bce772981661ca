from twisted.trial.unittest import SynchronousTestCase

from scadagw.drivers.dnp3.trace import new_decoder
from scadagw.drivers.dnp3.wire.frames import Frame, FrameParser
from tests.support.noise import mangled
from tests.support.traces import DecoderTests, feed


class TraceTests(DecoderTests, SynchronousTestCase):
    MESSAGES = (
        ("05 64 05 c0 0a 00 01 00 b1 ac", "1>10 link: reset"),
        ("05 64 05 0b 01 00 0a 00 6d ed", "10>1 link: status"),
        (
            "05 64 0e c4 0a 00 01 00 25 29 c0 c1 01 3c 02 06 3c 01 06 cc 0f",
            "1>10 read seq=1: class 1; class 0",
        ),
        (
            "05 64 17 c4 0a 00 01 00 df 7e c0 c2 01 1e 05 00 02 07 02 00 07 05 01 02 17 02 7d 52 03 09 83 86",
            "1>10 read seq=2: AI g30v5 2..7; BI event g2v0 at most 5; BI g1v2 3, 9",
        ),
        (
            "05 64 1b 44 01 00 0a 00 48 e8 c0 c1 81 82 00 01 02 00 00 01 81 04 1e 05 00 00 3e e7 00 21 00 00 48 41 1b 65",
            "10>1 response seq=1 IIN=CLASS1,RESTART: BI g1v2 0=1, 1=0 OFFLINE COMM_LOST; AI g30v5 0=12.5 OVER_RANGE",
        ),
        (
            "05 64 11 44 01 00 0a 00 23 54 c0 c3 81 00 00 01 01 00 00 09 05 00 27 33",
            "10>1 response seq=3: BI g1v1 0=1, 1=0, 2=1, 3=0, and 6 more",
        ),
        (
            "05 64 16 44 01 00 0a 00 1d 8a c0 f4 82 00 00 04 02 17 01 07 81 00 68 e5 cf 8b cc 73 01 a1 c9",
            "10>1 unsolicited response seq=4 CON UNS: DBI event g4v2 7=on at 2023-11-14T22:13:20.000",
        ),
        (
            "05 64 18 c4 0a 00 01 00 3d 3a c0 c5 03 0c 01 17 01 02 81 01 f4 01 00 00 00 00 46 ec 00 00 00 ff ff",
            "1>10 select seq=5: BO command g12v1 2=trip pulse on 500/0ms",
        ),
        (
            "05 64 12 44 01 00 0a 00 73 c7 c0 c6 81 00 00 29 02 17 01 00 2c 01 0c 35 cd",
            "10>1 response seq=6: AO command g41v2 0=300 status 12 (out of range)",
        ),
        (
            "05 64 12 44 01 00 0a 00 73 c7 c0 c7 81 00 00 6e 03 00 00 00 61 1b 62 41 8d",
            "10>1 response seq=7: STR g110v3 0='a\\x1bb'",
        ),
        (
            "05 64 0d 44 01 00 0a 00 50 fb c0 c8 81 00 02 ee 01 06 48 f7",
            "10>1 response seq=8 IIN=NO_OBJECT: group 238 variation 1 is unknown",
        ),
        ("05 64 0c 44 01 00 0a 00 b7 4e 40 c9 81 00 00 14 06 f5 a8", "10>1 part of a fragment"),
        ("05 64 0b 44 01 00 0a 00 89 90 81 00 03 03 07 00 73 fc", "10>1 response seq=9: CI g20v6 3=7"),
        (
            "05 64 12 c4 0a 00 01 00 56 86 c0 ca 02 32 01 07 01 00 68 e5 cf 8b 01 20 5d",
            "1>10 write seq=10: time g50v1 2023-11-14T22:13:20.000",
        ),
    )

    def decoder(self):
        return new_decoder(None)

    def noise(self):
        """Also behind good checksums, where it reaches the upper layers."""
        yield from super().noise()
        segments = [frame.data for frame in FrameParser().feed(b"".join(self.wire())) if frame.data]
        yield from (Frame(0x44, 1, 10, segment).encode() for segment in mangled(segments, 10_000))

    def test_a_damaged_frame_is_shown_in_its_place(self):
        reset = "05 64 05 c0 01 00 00 04 e9 21"
        self.assertEqual(
            self.decode(reset + reset.replace("e9", "e8") + reset),
            ["1024>1 link: reset", "a damaged frame", "1024>1 link: reset"],
        )

    def test_a_fragment_whose_start_was_missed_says_so(self):
        self.assertEqual(
            self.decoder().feed(self.wire()[-2]), ["10>1 the end of a fragment that was not seen whole"]
        )

    def test_stations_that_take_turns_are_kept_apart(self):
        segments = [(10, "40 c1 81"), (11, "40 c2 81"), (10, "81 00 00"), (11, "81 80 00")]
        lines = feed(
            self.decoder(), [Frame(0x44, 1, at, bytes.fromhex(data)).encode() for at, data in segments]
        )
        self.assertEqual(lines[2:], ["10>1 response seq=1", "11>1 response seq=2 IIN=RESTART"])

    def test_only_the_latest_unfinished_fragments_are_kept(self):
        decoder = self.decoder()
        feed(decoder, [Frame(0x44, 1, at, b"\x40\xc1\x81").encode() for at in range(100)])
        lines = feed(decoder, [Frame(0x44, 1, at, b"\x81\0\0").encode() for at in (0, 99)])
        self.assertEqual(lines, ["0>1 the end of a fragment that was not seen whole", "99>1 response seq=1"])
