"""PPI, frame by frame."""

from twisted.internet.protocol import Factory

from scadagw import Flag
from scadagw.drivers.s7.links.token import TokenRing
from scadagw.drivers.s7.simulated_buses import PpiBus
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.drivers.s7.wire.fdl import Telegram, Token
from tests.drivers.s7.support import S7Case, points, site

POLL, NEXT_POLL = "10 02 00 5c 5e 16", "10 02 00 7c 7e 16"
BUSY = "10 00 02 02 04 16"
SLOT = 0.03


def long_frame(head, pdu):
    body = bytes.fromhex(f"{head} {pdu}")
    return bytes([0x68, len(body), len(body), 0x68, *body, sum(body) % 256, 0x16]).hex(" ")


SETUP = long_frame("02 00 6c", "32 01 00 00 00 01 00 08 00 00 f0 00 00 01 00 01 00 f0")
GRANT = long_frame("00 02 08", "32 03 00 00 00 01 00 08 00 00 00 00 f0 00 00 01 00 01 00 f0")
READ = long_frame("02 00 6c", "32 01 00 00 00 02 00 0e 00 00 04 01 12 0a 10 02 00 01 00 00 82 00 00 00")
VALUE = long_frame("00 02 08", "32 03 00 00 00 02 00 02 00 05 00 00 04 01 ff 04 00 08 e5")
WRITTEN = long_frame("00 02 08", "32 03 00 00 00 03 00 02 00 01 00 00 05 01 ff")


class ExchangeTests(S7Case):
    def connect(self):
        wires = self.network.answer(1)
        self.start(site('network = "ppi"\nscan = "1h"', 'connect = "127.0.0.1:1"'), points(["q,int,QB0,rw"]))
        self.wire = wires[0]
        self.assertEqual([self.answer(each) for each in ("", "e5", GRANT)], [SETUP, POLL, READ])

    def answer(self, frame, wait=0.001):
        self.wire.send(bytes.fromhex(frame))
        self.run_for(wait)
        return self.wire.take().hex(" ")

    def test_polls_alternate_only_after_a_good_answer(self):
        self.connect()
        not_ready, damaged = "10 00 02 09 0b 16", VALUE.replace("32 03", "32 04")
        self.assertEqual(
            [self.answer(each) for each in ("10 00 02 00 02 16", "e5", not_ready)], [POLL, NEXT_POLL, POLL]
        )
        self.assertEqual([self.answer(damaged), self.answer("", 0.15), self.answer(VALUE)], ["", POLL, ""])
        self.assertEqual(self.state("q"), (0xE5, Flag(0)))

    def test_an_echo_and_other_stations_frames_are_passed_over(self):
        self.connect()
        self.assertEqual([self.answer(each) for each in (READ, "10 00 03 00 03 16", "f9")], ["", "", POLL])

    def test_a_read_is_sent_three_times(self):
        self.connect()
        self.assertEqual([self.answer("", 0.189) for _ in range(3)], [READ, READ, ""])
        self.assertEqual(len(self.logged("station 2: it does not answer")), 1)

    def test_a_write_is_sent_again_only_if_the_station_was_busy(self):
        self.connect()
        self.answer("e5")
        self.answer(VALUE)
        result = self.send("q", 1)
        write = self.answer("")
        self.assertEqual(
            [self.answer(BUSY, 0.04), self.answer("", 0.02), self.answer("", 0.2)], ["", write, POLL]
        )
        self.answer(WRITTEN)
        self.assertEqual(self.successResultOf(result).status, "success")

    def test_a_busy_station_is_not_sent_a_command_that_is_too_late(self):
        self.connect()
        self.answer("e5")
        self.answer(VALUE)
        self.send("q", 1, within=0.1)
        self.answer("", 0.12)
        self.assertEqual((self.answer(BUSY, 1), self.state("q")), ("", (0xE5, Flag(0))))

    def test_a_reply_to_an_earlier_job_is_passed_over(self):
        self.connect()
        self.assertEqual([self.answer(each) for each in ("e5", GRANT)], [POLL, NEXT_POLL])


class PacingTests(S7Case):
    def run_bus(self, settings, rows, slowness=0):
        self.stop()
        self.plcs, self.jobs = {station: SimulatedPlc({}) for station in (2, 3)}, []
        self.network.listeners[1] = Factory.forProtocol(lambda: PpiBus(self.plcs, slowness))
        self.start(site(f'network = "ppi"\n{settings}', 'connect = "127.0.0.1:1"'), points(rows))
        self.run_for(1)
        read = self.plcs[2].read
        self.plcs[2].read = lambda item: self.jobs.append(("r", self.network.seconds())) or read(item)
        self.plcs[2].on_write = lambda item, value: self.jobs.append(("w", self.network.seconds()))

    def test_the_operation_delay(self):
        for only_writes, between_reads in (("false", 0.2), ("true", 0.0)):
            settings = f'scan = "10ms"\noperation_delay = "200ms"\ndelay_writes_only = {only_writes}'
            self.run_bus(settings, ["a,int,MB0,rw"])
            self.run_for(0.5)
            self.send("a", 1)
            self.run_for(1)
            gaps = {
                (a + b, round(t - s, 1)) for (a, s), (b, t) in zip(self.jobs, self.jobs[1:], strict=False)
            }
            self.assertEqual(gaps, {("rr", between_reads), ("rw", 0.2), ("wr", 0.2)})

    def test_a_station_that_is_never_ready_times_out(self):
        self.run_bus("", ["a,int,MB0"], slowness=10_000)
        self.run_for(2.1)
        self.assertEqual(len(self.logged("station 2: the PLC did not answer in time")), 1)


class TokenTests(S7Case):
    """The gateway is station 1."""

    def setUp(self):
        super().setUp()
        self.sent = []
        self.ring = TokenRing(
            self.network, 1, 3, SLOT, lambda f: self.sent.append(f.encode().hex(" ")) or 0.001, list
        )
        self.ring.start()
        self.addCleanup(self.ring.stop)

    def hear(self, *frames):
        for frame in frames:
            self.ring.line_active()
            self.ring.frame_received(frame)
        sent, self.sent = self.sent, []
        return sent

    def join(self):
        self.hear(*[Token(5, 0), Token(0, 5)] * 2, Token(1, 0))
        self.assertTrue(self.ring.holds_token)

    def test_it_listens_for_two_rounds_before_it_is_ready(self):
        ask, ring = Telegram(1, 0, 0x49), [Token(5, 0), Token(0, 5)]
        self.assertEqual(self.hear(*ring, ask, Token(1, 0), Token(1, 0)), ["10 00 01 10 11 16"])
        self.assertFalse(self.ring.holds_token)
        self.assertEqual(
            self.hear(*ring, ask, Telegram(1, 5, 0x49)), ["10 00 01 20 21 16", "10 05 01 10 16 16"]
        )
        self.hear(Token(1, 0))
        self.ring.release()
        self.assertEqual(self.hear(ask), ["dc 05 01", "10 00 01 30 31 16"])

    def test_a_token_from_another_than_the_predecessor_must_be_repeated(self):
        self.hear(*[Token(5, 0), Token(0, 5)] * 2, Token(1, 5))
        self.assertFalse(self.ring.holds_token)
        self.hear(Token(1, 5))
        self.assertTrue(self.ring.holds_token)

    def test_a_silent_successor_is_tried_three_times(self):
        self.join()
        self.ring.release()
        self.run_for(3.5 * SLOT)
        self.assertEqual(self.hear(), ["dc 05 01"] * 3 + ["dc 00 01"])

    def test_a_lost_token_is_claimed_and_the_gap_searched(self):
        self.run_for(8 * SLOT - 0.001)
        self.assertEqual(self.hear(), [])
        self.run_for(0.002)
        self.assertEqual((self.hear(), self.ring.holds_token), (["dc 01 01"] * 2, True))
        self.ring.release()
        self.assertEqual(self.hear(Telegram(1, 2, 0x00)), ["10 02 01 49 4c 16", "dc 01 01"])
        self.run_for(0.001)
        self.ring.release()
        self.assertEqual(self.hear(Telegram(1, 3, 0x20)), ["10 03 01 49 4d 16", "dc 03 01"])

    def test_the_gap_is_searched_every_tenth_round(self):
        self.join()
        rounds = []
        for _ in range(10):
            self.ring.release()
            rounds += self.hear(Token(0, 5), Token(1, 0))
        self.assertEqual(rounds, ["dc 05 01"] * 9 + ["10 02 01 49 4c 16"])

    def test_a_second_token_ends_ours(self):
        self.join()
        self.hear(Token(0, 5))
        self.assertFalse(self.ring.holds_token)
