"""What must hold of every trace decoder."""

import pickle
import random

from scadagw.drivers.tracing import MAX_LINE
from tests.support.noise import chunks, mangled


def feed(decoder, pieces):
    return [line for piece in pieces for line in decoder.feed(piece)]


class DecoderTests:
    """A mixin. `MESSAGES` pairs wire bytes with their line; the last must be one to resynchronise on."""

    def wire(self):
        return [bytes.fromhex(message) for message, _ in self.MESSAGES]

    def lines(self):
        return [line for _, line in self.MESSAGES]

    def decode(self, message):
        return self.decoder().feed(bytes.fromhex(message))

    def test_each_message_has_its_line(self):
        decoder = self.decoder()
        for data, line in zip(self.wire(), self.lines(), strict=True):
            self.assertEqual(decoder.feed(data), [line])

    def test_chunking_makes_no_difference(self):
        stream = b"".join(self.wire())
        for pieces in (
            [stream],
            [bytes([octet]) for octet in stream],
            *(chunks(stream, n) for n in range(20)),
        ):
            self.assertEqual(feed(self.decoder(), pieces), self.lines())

    def test_it_can_join_at_any_byte(self):
        stream, last = b"".join(self.wire()), self.wire()[-1]
        for start in range(len(stream)):
            self.assertEqual(feed(self.decoder(), [stream[start:], last * 20])[-1], self.lines()[-1], start)

    def test_noise_makes_only_short_plain_lines_and_is_recovered_from(self):
        decoder = self.decoder()
        for line in feed(decoder, self.noise()):
            self.assertTrue(0 < len(line) <= MAX_LINE and line.isprintable(), line)
        self.assertEqual(decoder.feed(self.wire()[-1] * 200)[-1], self.lines()[-1])

    def noise(self):
        return mangled(self.wire())

    def test_its_memory_is_bounded(self):
        decoder = self.decoder()
        for data in self.wire():
            feed(decoder, [data[:-3], random.Random(1).randbytes(2000), data[:1] * 2000, data[:6] * 300])
        self.assertLess(len(pickle.dumps(decoder)), 6000)
