"""The codec, against literal bytes."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from twisted.trial.unittest import SynchronousTestCase

from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.apci import FrameParser, Information, Supervisory, Unnumbered
from scadagw.drivers.iec104.wire.asdu import Codec
from scadagw.drivers.iec104.wire.errors import Iec104Error
from scadagw.drivers.iec104.wire.times import decode_time, encode_time
from scadagw.drivers.iec104.wire.types import TYPES
from tests.drivers.iec104.support import GI, TIME, asdu, objects
from tests.support.noise import chunks, mangled, outcomes

BERLIN = ZoneInfo("Europe/Berlin")
CODEC = Codec("little")
FRAMES = {
    "68 04 07 00 00 00": Unnumbered.STARTDT_ACT,
    "68 04 83 00 00 00": Unnumbered.TESTFR_CON,
    "68 04 01 00 fe ff": Supervisory(32767),
    f"68 0e 02 01 06 00 {GI}": Information(129, 3, bytes.fromhex(GI)),
}


def parse(*pieces):
    parser, frames = FrameParser(), []
    for piece in pieces:
        parser.feed(piece)
        frames += iter(parser.next_frame, None)
    return frames


def utc(text):
    return round(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp() * 1000)


class FrameTests(SynchronousTestCase):
    def test_rule_10_chunks_do_not_matter(self):
        data = bytes.fromhex(" ".join(FRAMES)) * 20
        self.assertEqual(b"".join(frame.encode() for frame in FRAMES.values()) * 20, data)
        for pieces in ([data], [bytes([octet]) for octet in data], chunks(data)):
            self.assertEqual(parse(*pieces), list(FRAMES.values()) * 20)

    def test_malformed_frames(self):
        for bad in ("69", "68 03", "68 fe", "68 04 0f 00 00 00", "68 04 00 00 00 00", "68 05 01 00 00 00 00"):
            self.assertRaises(Iec104Error, parse, bytes.fromhex(bad))

    def test_any_bytes_raise_only_our_error(self):
        inputs = mangled([bytes.fromhex(frame) for frame in FRAMES])
        self.assertNotIn(0, outcomes(lambda data: parse(*chunks(data)), inputs, Iec104Error))


class AsduTests(SynchronousTestCase):
    def test_element_sizes(self):
        untagged = {1: 1, 3: 1, 5: 2, 7: 5, 9: 3, 11: 3, 13: 5, 15: 5, 20: 5, 21: 2}
        expected = untagged | {number + 1: untagged[number] + 3 for number in range(1, 16, 2)}
        expected |= {30 + n: untagged[2 * n + 1] + 7 for n in range(8)}
        expected |= {17: 6, 18: 7, 19: 7, 38: 10, 39: 11, 40: 11}
        for number, size in enumerate((1, 1, 1, 3, 3, 5, 4)):
            expected |= {45 + number: size, 58 + number: size + 7}
        expected |= {70: 1, 100: 1, 101: 1, 102: 0, 103: 7, 104: 2, 105: 1, 107: 9}
        self.assertEqual({number: each.size for number, each in TYPES.items()}, expected)

    def test_rule_13_a_sequence_is_decoded_for_every_monitor_type(self):
        for each in (each for each in TYPES.values() if each.is_monitor):
            first, second = b"\1" * each.size, b"\2" * each.size
            decoded = CODEC.decode(bytes([each.id, 0x82, 3, 0, 1, 0, 0xFF, 0, 0]) + first + second)
            self.assertEqual(CODEC.objects(decoded), [(255, first), (256, second)])

    def test_rule_13_only_untagged_types_are_sent_as_sequences(self):
        for type_id, step, structures in (
            (1, 1, [0x80 | 127, 0x80 | 3]),
            (1, 2, [60, 60, 10]),
            (13, 1, [0x80 | 48, 0x80 | 48, 0x80 | 34]),
            (13, 2, [30] * 4 + [10]),
            (36, 1, [16] * 8 + [2]),
        ):
            size = TYPES[type_id].size
            given = [(n * step, bytes([n]) * size) for n in range(130)]
            packed = [CODEC.encode(each) for each in CODEC.pack(TYPES[type_id], 20, 1, given, 0)]
            self.assertEqual([each[1] for each in packed], structures)
            self.assertEqual(list(objects([each.hex() for each in packed], size)), given)

    def test_sinaut_addresses_are_big_endian(self):
        codec = Codec("big")
        built = codec.build(11, 3, 513, [(66051, bytes.fromhex("34 12 00"))], 7)
        self.assertEqual(codec.encode(built).hex(" "), "0b 01 03 07 02 01 01 02 03 34 12 00")
        self.assertEqual(codec.objects(codec.decode(codec.encode(built)))[0][0], 66051)

    def test_any_bytes_raise_only_our_error(self):
        def decode(data):
            decoded = CODEC.decode(data)
            for _, body in CODEC.objects(decoded) if decoded.type_id in TYPES else ():
                each = TYPES[decoded.type_id]
                if each.is_monitor or each.is_command:
                    types.decode_element(each.family, body)
                if each.time_size:
                    decode_time(body[-each.time_size :], BERLIN, 0)

        samples = [
            bytes.fromhex(asdu(n, 3, 1, ("00" * 5 + TIME.replace(" ", ""))[24 - 2 * t.size :]))
            for n, t in TYPES.items()
        ]
        self.assertNotIn(0, outcomes(decode, mangled(samples, 10_000), Iec104Error))


class TimeTests(SynchronousTestCase):
    def test_rule_21_both_changes_of_the_clock(self):
        for zone, moment, tag in (
            (UTC, "2026-07-01 12:00:01.5", "dc 05 00 0c 61 07 1a"),
            (BERLIN, "2026-07-01 12:00", "00 00 00 8e 61 07 1a"),
            (BERLIN, "2026-03-29 00:59", "00 00 3b 01 fd 03 1a"),
            (BERLIN, "2026-03-29 01:00", "00 00 00 83 fd 03 1a"),
            (BERLIN, "2026-10-25 00:30", "00 00 1e 82 f9 0a 1a"),
            (BERLIN, "2026-10-25 01:30", "00 00 1e 02 f9 0a 1a"),
            (ZoneInfo("Europe/Dublin"), "2026-07-01 12:00", "00 00 00 8d 61 07 1a"),
            (ZoneInfo("Australia/Sydney"), "2026-01-01 00:00", "00 00 00 8b 81 01 1a"),
        ):
            self.assertEqual(encode_time(7, utc(moment), zone).hex(" "), tag)
            self.assertEqual(decode_time(bytes.fromhex(tag), zone, 0), (utc(moment), True))

    def test_rule_21_the_summer_bit_adds_no_hour(self):
        for zone, hour in ((UTC, "8c"), (BERLIN, "0e")):
            tag = bytes.fromhex(f"00 00 00 {hour} 61 07 1a")
            self.assertEqual(decode_time(tag, zone, 0), (utc("2026-07-01 12:00"), True))

    def test_rule_22_invalid_and_impossible_times(self):
        self.assertEqual(
            decode_time(bytes.fromhex("00 00 84 85 01 07 1a"), UTC, 5), (utc("2026-07-01 05:04"), False)
        )
        for tag in (
            "60 ea 00 00 01 01 1a",
            "00 00 3c 00 01 01 1a",
            "00 00 00 18 01 01 1a",
            "00 00 00 00 1e 02 1a",
            "00" * 7,
        ):
            self.assertEqual(decode_time(bytes.fromhex(tag), UTC, 5), (5, False))
        for time in (0, 2**47):
            self.assertEqual(encode_time(7, time, BERLIN)[2] & 0x80, 0x80)

    def test_rule_23_a_short_tag_takes_the_nearest_hour(self):
        for zone, now, tag, meant in (
            (UTC, "10:00:02", "78 e6 3b", "09:59:59"),
            (UTC, "09:59:59", "e8 03 00", "10:00:01"),
            (ZoneInfo("Asia/Kolkata"), "10:30:02", "78 e6 3b", "10:29:59"),
        ):
            decoded = decode_time(bytes.fromhex(tag), zone, utc(f"2026-07-01 {now}"))
            self.assertEqual(decoded, (utc(f"2026-07-01 {meant}"), True))
