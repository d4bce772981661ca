"""Commands, writes and the clock."""

from scadagw import Pulse
from scadagw.drivers.easy.wire.frames import Dialect
from scadagw.drivers.easy.wire.memory import COMMANDS, Object
from tests.drivers.easy.support import GOOD, EasyCase

SLOW = 'scan = "1h"\nretry = "1h"\n'


class CommandTests(EasyCase):
    def test_the_two_published_frames(self):
        self.poll(["stop,bool,command:stop,w", "clock,text,clock,w"], SLOW)
        self.assertEqual(
            [self.command("stop", True).status, self.command("clock", "Mon 12:00").status], ["success"] * 2
        )
        self.assertEqual(self.sent[:2], ["c1 c0 c0", "c1 a2 03 00 00 00 0c 00 b1"])

    def test_all_twenty_commands(self):
        self.poll(
            [f"{name},bool,command:{name},w" for name in COMMANDS] + ["n,bool,1.D3h,w"],
            SLOW + 'program_writes = "direct"',
        )
        self.assertEqual({self.command(name, True).status for name in [*COMMANDS, "n"]}, {"success"})
        self.assertEqual(self.sent, [f"c1 {code:x} {code:x}" for code in [*range(0xC0, 0xD4), 0xD3]])
        self.assertEqual(
            [COMMANDS[name] for name in ("toggle_led", "remote_on", "remote_off")], [0xC7, 0xCE, 0xD0]
        )
        self.assertEqual(self.command("stop", False).cause, "unsupported")

    def test_run_and_stop_as_one_tag(self):
        self.poll(["r,bool,status.running use=status | command:stop use=trip | command:run use=close,rw"])
        for state in (False, True):
            self.command("r", state)
            self.run_for(1)
            self.assertEqual(self.state("r"), (state, GOOD))

    def test_a_toggle_is_never_repeated(self):
        for answer, status in (("", "unknown"), ("ff", "unknown"), ("30", "refused"), ("50", "refused")):
            self.poll(["t,bool,command:toggle_retention,w"], SLOW)
            self.answers = [answer]
            result = self.send("t", True)
            self.run_for(30)
            self.assertEqual((self.successResultOf(result).status, self.sent), (status, ["c1 c5 c5"]))
            self.assertEqual(self.command("t", True).status, "success")

    def test_the_other_acknowledgement(self):
        self.poll(["t,bool,command:run,w"], SLOW, Dialect(ack=0xB0))
        result = self.command("t", True)
        self.assertEqual((result.status, 'set ack = "B0"' in result.reason), ("unknown", True))
        self.poll(["t,bool,command:run,w"], SLOW + 'ack = "B0"', Dialect(ack=0xB0))
        self.assertEqual(self.command("t", True).status, "success")

    def test_a_command_that_waits_past_its_deadline_is_not_sent(self):
        self.poll(["a,bool,command:run,w", "b,bool,M1,w"], SLOW)
        self.answers = [""]
        self.send("a", True)
        late = self.send("b", True, within=1.5)
        self.run_for(5)
        self.assertEqual((self.successResultOf(late).cause, self.sent), ("too_late", ["c1 c1 c1"]))


class WriteTests(EasyCase):
    def test_a_bit_is_read_changed_and_read_back(self):
        self.poll(["m,bool,M2,w"], SLOW)
        self.image[0x14] = 0x81
        self.assertEqual(self.command("m", True).status, "success")
        self.assertEqual(self.sent, ["c1 81 01 00 14 96", "c1 a1 01 00 14 83 39", "c1 81 01 00 14 96"])

    def test_two_bits_of_one_byte_at_once(self):
        self.poll(["a,bool,M1,w", "b,bool,M2,w"], SLOW)
        self.network.ends[-1].held = []
        self.send("a", True)
        self.send("b", True)
        self.network.ends[-1].release()
        self.run_for()
        self.assertEqual(self.image[0x14], 3)

    def test_each_step_of_a_write_can_fail(self):
        for answers, status, stored in (
            (["30"], "not_sent", 0),
            ([None, "50"], "refused", 0),
            ([None, "60"], "unknown", 0),
            ([None, None, ""], "unknown", 1),
        ):
            self.poll(["m,bool,M1,w"], SLOW)
            self.answers = answers
            result = self.send("m", True)
            self.run_for(5)
            self.assertEqual((self.successResultOf(result).status, self.image[0x14]), (status, stored))

    def test_limits_hold_for_names_and_for_raw_bytes(self):
        for cell, most, too_much in (
            ("int,C1.setpoint", 9999, 10000),
            ("int,program:29h size=2", 9999, 10000),
            ("int,program:10h", 0x14, 0x05),
            ("int,T1.mode", 4, 5),
            ("int,A1.setpoint", 0, -1),
            ("int,W1.1.on", -1, 1440),
            ("int,image:14h", 255, 256),
            ("int,clock", 10079, 10080),
            ("text,clock", "sun 23:59", "Mon 24:00"),
            ("text,program:5 size=8", "Pump", "Too long a name"),
        ):
            self.poll([f"t,{cell},w"], SLOW + 'program_writes = "direct"')
            self.assertEqual((self.command("t", too_much).cause, self.sent), ("out_of_limits", []), cell)
            self.assertEqual(self.command("t", most).status, "success", cell)

    def test_a_saved_write_always_frees_the_editor(self):
        for answers, status in (([], "success"), ([None, "50"], "refused"), ([None] * 3 + ["50"], "unknown")):
            self.poll(["t,int,C2.setpoint,w"], SLOW + 'program_writes = "saved"')
            self.answers = answers
            self.assertEqual(self.command("t", 300).status, status)
            self.assertEqual(
                [*self.sent[:2], self.sent[-1]], ["c1 c2 c2", "c1 a0 02 00 2c 2c 01 fb", "c1 c3 c3"]
            )

    def test_it_does_so_after_a_cut_and_before_a_stop(self):
        for end in (lambda: self.network.cut(4001), self.stop):
            self.poll(["t,int,C2.setpoint,w"], 'program_writes = "saved"')
            self.answers = [None, None, ""]
            self.send("t", 300)
            end()
            self.run_for(10)
            self.assertEqual(self.sent.count("c1 c3 c3"), 1)

    def test_neither_the_program_nor_a_command_takes_pulses(self):
        self.poll(["p,bool,A1.at_most,w", "c,bool,command:toggle_led,w"], SLOW + 'program_writes = "direct"')
        results = [self.command("p", True, "pulse"), self.command("c", True, "pulse", Pulse(1, count=2))]
        self.assertEqual(([result.cause for result in results], self.sent), (["unsupported"] * 2, []))

    def test_a_pulse_is_ended_despite_noise_or_a_nack_at_a_stop(self):
        self.poll(["p,bool,Q1 pulse=10s,w"], SLOW)
        self.relay.on_change = lambda request: self.image[0x16] and self.network.ends[-1].write(b"\x30")
        self.assertEqual(self.command("p", True).status, "unknown")
        self.answers = ["30"]
        self.stop()
        self.assertEqual((self.image[0x16], len(self.logged("cannot end the pulse"))), (0, 1))

    def test_a_bit_that_the_program_holds_is_not_fought_over(self):
        self.poll(["p,bool,M1 pulse=1s,w"], SLOW)
        self.relay.on_change = lambda request: self.image.__setitem__(0x14, 1)
        self.command("p", True)
        self.run_for(60)
        self.assertEqual((len(self.sent), len(self.logged("program holds m1"))), (12, 1))

    def test_the_other_objects(self):
        rows = [
            "remote,bool,command:remote_on,w",
            "d,text,display:8 size=4,rw",
            "b,int,book:2 size=2,rw",
            "s,int,special:1,rw",
        ]
        self.poll(rows, "display_size = 48")
        self.assertEqual(self.command("d", "Hi").status, "refused")
        values = {"remote": True, "d": "Hi", "b": 0x161, "s": 7}
        self.assertEqual({self.command(*each).status for each in values.items()}, {"success"})
        self.run_for(1)
        self.assertEqual([self.value(name) for name in "dbs"], ["Hi", 0x161, 7])

    def test_a_pulse_is_ended_after_an_outage_and_by_a_stop(self):
        self.poll(["p,bool,M1 pulse=2s,w"])
        self.command("p", True)
        del self.relays[1]
        self.run_for(20)
        self.relays[1] = self.relay
        self.assertEqual(self.image[0x14], 1)
        self.run_for(5)
        self.assertEqual((self.image[0x14], self.command("p", True).status), (0, "success"))
        self.stop()
        self.assertEqual(self.image[0x14], 0)

    def test_a_pulse_that_waits_for_the_journal_is_not_held_through_an_outage(self):
        self.poll(["p,bool,M1 pulse=1min,w"])
        self.workers["journal"].pause()
        result = self.send("p", True)
        self.network.cut(4001)
        self.run_for(6)
        self.assertEqual((self.successResultOf(result).cause, self.image[0x14]), ("offline", 0))

    def test_the_clock_is_set_as_a_minute_begins(self):
        self.poll(["a,bool,I1"], 'time_sync_period = "1h"\ntimezone = "Europe/Berlin"\nscan = "10min"')
        clock = self.relay.memory[Object.CLOCK]
        self.run_for(39.9)
        self.assertEqual(clock, bytes(3))
        self.run_for(0.2)
        self.assertEqual(clock, bytes([1, 23, 14]))
        self.run_for(3600)
        self.assertEqual(clock, bytes([2, 0, 14]))
