from twisted.trial.unittest import SynchronousTestCase

from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.trace import new_decoder
from tests.support.traces import DecoderTests


class TraceTests(DecoderTests, SynchronousTestCase):
    MESSAGES = (
        ("14 01 02 03 1a", "data 01 02 03"),
        ("c0 14 05 19", "data 05"),
        ("60", "ACK"),
        ("c0 30", "NACK"),
        ("50", "REJ"),
        ("c1 c0 c0", "station=1 command:stop"),
        ("c2 a1 02 00 1c 2c 01 ec", "station=2 write image:1Ch size=2 (t1.value) = 2c 01"),
        ("c1 83 01 00 00 84", "station=1 read display:0h size=1"),
        ("c1 81 03 00 14 98", "station=1 read image:14h size=3 (m1 to q8)"),
    )

    def decoder(self):
        return new_decoder(EasySettings())

    def test_a_request_with_a_wrong_checksum_is_passed_over(self):
        self.assertEqual(
            self.decode("c1 81 01 00 16 99 c1 c1 c1"), ["6 bytes not understood", "station=1 command:run"]
        )

    def test_data_that_looks_like_a_checksum_does_not_end_a_reply(self):
        decoder = new_decoder(EasySettings(reply_checksum="data"))
        self.assertEqual(decoder.feed(bytes.fromhex("14 00 00 00 07 07 60")), ["data 00 00 00 07", "ACK"])
