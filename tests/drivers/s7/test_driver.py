"""The driver against the strict simulator."""

import random
import struct

from scadagw import Flag, Pulse
from scadagw.drivers.s7.simulator import PlcSession
from scadagw.drivers.s7.wire.pdu import Area, Pdu
from tests.drivers.s7.support import S7Case

GOOD = Flag(0)


class ReadTests(S7Case):
    def test_every_type_in_every_area(self):
        cells = {
            "bool,I0.1": True,
            "bool,I0.0 invert=true": True,
            "double-bit,I0.0": 2,
            "int,QB0": 255,
            "int,QB0 as=sint": -1,
            "int,MW0": 65534,
            "int,MW0 as=int": -2,
            "float,MW0 as=int scale=0.5 offset=10": 9.0,
            "int,DB1.DBD0": 2**32 - 3,
            "int,DB1.DBD0 as=dint": -3,
            "float,DB1.DBD4": 1.5,
            "int,DB1.DBF4": 2,
        }
        self.poll([f"t{number},{cell}" for number, cell in enumerate(cells)])
        for area, data in ((Area.INPUTS, b"\2"), (Area.OUTPUTS, b"\xff"), (Area.MARKERS, b"\xff\xfe")):
            self.plc.memory[area, 0][: len(data)] = data
        struct.pack_into(">if", self.plc.db(1), 0, -3, 1.5)
        self.run_for(1)
        states = [self.state(f"t{number}") for number in range(len(cells))]
        self.assertEqual(repr(states), repr([(value, GOOD) for value in cells.values()]))

    def test_nan_is_bad(self):
        self.poll(["t,float,DB1.DBF0"])
        self.plc.db(1)[:2] = b"\x7f\xc0"
        self.run_for(1)
        self.assertEqual(self.state("t"), (None, Flag.INVALID))

    def test_tags_are_merged_into_as_few_requests_as_fit(self):
        for addresses, pdu_size, requests in (
            ([f"DB1.DBW{2 * n}" for n in range(111)], 240, 1),
            ([f"DB1.DBW{2 * n}" for n in range(112)], 240, 2),
            ([f"DB1.DBD{4 * n}" for n in range(1000)], 480, 9),
            ([f"DB1.DBW{8 * n}" for n in range(31)], 240, 1),
            ([f"DB1.DBB{200 * n}" for n in range(19)], 240, 1),
            ([f"DB{n + 1}.DBB0" for n in range(20)], 240, 2),
            ([f"DB{n + 1}.DBB0" for n in range(21)], 960, 2),
        ):
            self.poll(
                [f"t{n},int,{a}" for n, a in enumerate(addresses)],
                "",
                dict.fromkeys(range(1, 22), 4000),
                pdu_size,
            )
            self.assertEqual(
                (self.described()["scans"][0]["requests"], self.described()["refused"]), (requests, {})
            )

    def test_any_layout_is_read_right_within_any_pdu(self):
        rng = random.Random(5)
        for pdu_size, spread in ((240, 300), (240, 1500), (480, 3000), (960, 700), (112, 900)):
            layout = [
                (rng.randint(1, 3), rng.randrange(spread), rng.choice([1, 1, 2, 4])) for _ in range(400)
            ]
            rows = [f"t{n},int,DB{db}.DB{' BW D'[size]}{start}" for n, (db, start, size) in enumerate(layout)]
            self.poll(rows, "", dict.fromkeys((1, 2, 3), 3004), pdu_size)
            for db in (1, 2, 3):
                self.plc.db(db)[:] = rng.randbytes(3004)
            self.run_for(1)
            expected = [
                (int.from_bytes(self.plc.db(db)[start : start + size]), GOOD) for db, start, size in layout
            ]
            self.assertEqual([self.state(f"t{n}") for n in range(400)], expected)

    def test_a_bad_address_spoils_only_its_own_tag_and_recovers(self):
        self.poll(
            [
                "in,int,DB1.DBW14",
                "across,int,DB1.DBD14",
                "past,int,DB1.DBW16",
                "missing,int,DB2.DBW0",
                "m,int,MW0",
            ]
        )
        bad = [name for name in ("in", "across", "past", "missing", "m") if self.sample(name).flags]
        self.assertEqual((bad, self.sample("past").flags), (["across", "past", "missing"], Flag.CONFIG_ERROR))
        self.assertIn("no such DB", self.described()["refused"]["missing"])
        self.plc.db(1)[15] = 7
        self.run_for(1)
        self.assertEqual((self.state("in"), self.described()["scans"][0]["tags"]), ((7, GOOD), 2))
        self.plc.db(1).extend(b"\0\1")
        self.run_for(10)
        self.plc.db(1)[17] = 2
        self.run_for(1)
        self.assertEqual((self.state("past"), list(self.described()["refused"])), ((2, GOOD), ["missing"]))

    def test_a_slow_retest_never_overwrites_a_newer_value(self):
        self.poll([f"t{n},int,DB{n + 2}.DBB0" for n in range(45)])
        seen = []
        self.gateway.registry.subscribe(
            lambda b: seen.extend(s.value for t, s in b.changes if t.name == "t0")
        )
        cells = self.plc.memory[Area.DB, 2] = bytearray(1)
        end = self.stall()
        for cells[0] in range(20):
            end.release()
            end.held = []
            self.run_for(1)
        self.assertGreater(len(seen), 2)
        self.assertEqual(seen, sorted(seen))

    def test_a_max_age_within_the_scan_is_warned_of(self):
        toml = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\nscan = "2s"'
        header = "tag,type,plc,max_age\n"
        for row in ("t,int,MB0,2s", "t,int,MB0 scan=5s,3s"):
            self.assert_mistake(toml, header + row, "warning", "t will age between scans")
        self.assertEqual(self.mistakes(toml, header + "a,int,MB0,2001ms\nb,int,MB1 scan=1s,2s"), [])

    def test_a_refused_job_says_what_to_do(self):
        self.poll(["t,int,MW0"])
        self.patch(
            PlcSession, "answer", lambda _, job: Pdu(2, Pdu.decode(job).reference, error=0x8104).encode()
        )
        self.run_for(1)
        self.assertEqual(self.state("t"), (0, Flag.CONFIG_ERROR))
        self.assertTrue(self.logged("PUT/GET"))

    def test_a_scan_is_one_batch_of_what_changed(self):
        self.poll([f"t{n},int,DB1.DBW{2 * n}" for n in range(500)], sizes={1: 1000})
        batches = []
        self.gateway.registry.subscribe(
            lambda b: batches.append([t.name for t, _ in b.changes if "IO" not in t.name])
        )
        self.plc.db(1)[0] = self.plc.db(1)[999] = 1
        self.run_for(3)
        self.assertEqual(list(filter(None, batches)), [["t0", "t499"]])

    def test_each_tag_keeps_its_scan_and_an_unchanged_one_does_not_age(self):
        self.poll(["fast,int,MB0 scan=100ms", "slow,int,MB1 scan=5s,,2s", "usual,int,MB2,,2s"])
        self.plc.memory[Area.MARKERS, 0][:2] = b"\1\1"
        self.run_for(0.1)
        self.assertEqual((self.value("fast"), self.value("slow")), (1, 0))
        self.run_for(4)
        self.assertEqual((self.state("slow"), self.state("usual")), ((0, Flag.NOT_TOPICAL), (0, GOOD)))

    def test_a_slow_scan_is_counted_and_never_overlaps(self):
        self.poll(["t,int,MB0"])
        end = self.stall()
        self.run_for(3.5)
        self.assertEqual(len(end.held), 1)
        end.release()
        self.run_for()
        self.assertEqual(self.described()["scans"][0]["overruns"], 1)


class LossTests(S7Case):
    def test_a_plc_that_hangs_is_lost_after_the_timeout_and_recovers(self):
        self.poll(["t,int,MB0"])
        self.stall()
        self.network.black_holes.add(102)
        self.run_for(3.9)
        self.assertEqual(self.state("t"), (0, GOOD))
        self.run_for(0.1)
        self.assertEqual(self.state("t"), (0, Flag.COMM_LOST))
        self.network.black_holes.clear()
        self.run_for(5)
        self.assertEqual(self.state("t"), (0, GOOD))

    def test_noise_costs_one_reconnection(self):
        self.poll(["t,int,MB0"])
        self.network.ends[-1].write(b"HTTP/1.1 400 Bad Request\r\n")
        self.run_for()
        self.assertEqual((self.state("t"), self.value("plc.IO.Stats.Total.ConnectionCount")), ((0, GOOD), 2))

    def test_a_reply_to_no_open_job_is_ignored(self):
        self.poll(["t,int,MB0"])
        end = self.stall()
        self.run_for(1)
        (reply,) = end.held
        end.held.insert(0, reply[:12] + b"\x63" + reply[13:-1] + b"\x09")
        end.release()
        self.run_for()
        self.assertEqual(self.state("t"), (0, GOOD))

    def test_each_step_of_connecting_survives_silence_a_disconnection_and_a_stop(self):
        confirm = bytes.fromhex("03 00 00 0b 06 d0 00 01 00 01 00")
        granted = bytes.fromhex(
            "03 00 00 1b 02 f0 80 32 03 00 00 00 01 00 08 00 00 00 00 f0 00 00 01 00 01 00 f0"
        )
        for answers in (b"", confirm, confirm + granted):
            for end in (lambda wire: self.run_for(3), lambda wire: wire.close(), lambda wire: self.stop()):
                self.stop()
                wires = self.network.answer(102)
                self.start(
                    '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\nrack = 1\nslot = 3',
                    "tag,type,plc\nt,int,MB0",
                )
                self.assertIn(b"\xc2\x02\x01\x23", wires[0].take())
                wires[0].send(answers)
                self.assertTrue(wires[0].is_open)
                end(wires[0])
                self.assertFalse(wires[0].is_open)


class CommandTests(S7Case):
    def test_a_bit_write_leaves_its_neighbours_alone(self):
        self.poll(["b,bool,DB1.DBX0.3,rw"])
        self.plc.db(1)[0] = 0xA5
        self.assertEqual(
            (self.command("b", True).status, self.plc.db(1)[0], self.value("b")), ("success", 0xAD, False)
        )
        self.command("b", False)
        self.assertEqual(self.plc.db(1)[0], 0xA5)

    def test_numbers_are_written_whole_or_not_at_all(self):
        self.poll(
            [
                "w,int,DB1.DBW0,rw",
                "s,float,DB1.DBW2 as=int scale=0.1,rw",
                "r,float,DB1.DBF4,rw",
                "x,int,DB1.DBW16,w",
            ]
        )
        for name, value, status in (
            ("w", 65535, "success"),
            ("w", 65536, "not_sent"),
            ("w", -1, "not_sent"),
            ("s", -0.26, "success"),
            ("s", 1e308, "not_sent"),
            ("r", 1.0, "success"),
            ("r", 1e39, "not_sent"),
            ("x", 1, "refused"),
        ):
            self.assertEqual(self.command(name, value).status, status)
        self.assertEqual(self.writes, ["ffff", "fffd", "3f800000"])

    def test_status_and_command_can_have_separate_addresses(self):
        self.poll(["p,bool,DB1.DBX0.0 use=status | DB1.DBX0.1 use=command invert=true,rw"])
        self.command("p", False)
        self.assertEqual(self.plc.db(1)[0], 2)

    def test_a_command_goes_ahead_of_waiting_polls(self):
        self.poll(["a,int,MB0,rw", "b,int,MB1 scan=999ms", "c,int,MB2 scan=998ms"])
        end = self.stall()
        self.run_for(1)
        self.send("a", 9)
        end.release()
        self.run_for()
        self.assertEqual(self.value("a"), 9)

    def test_a_command_is_never_held_resent_or_sent_late(self):
        self.poll(["a,int,MB0,rw", "b,int,MB1,rw", "c,int,MB2,rw"])
        self.stall()
        sendings = [self.send("a", 1), self.send("b", 2, within=1), self.send("c", 3)]
        self.run_for(30)
        self.assertEqual(
            [self.successResultOf(each).status for each in sendings], ["unknown", "not_sent", "not_sent"]
        )
        self.network.kill(102)
        self.assertEqual((self.command("a", 4).cause, self.writes), ("offline", ["01"]))

    def test_a_pulse_keeps_its_tag_busy_until_it_has_ended(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=500ms,w"])
        self.assertEqual(self.command("p", True).status, "success")
        self.run_for(0.49)
        self.assertEqual((self.command("p", True).cause, self.writes), ("busy", ["01"]))
        self.run_for(0.01)
        self.assertEqual(self.writes, ["01", "00"])
        for arguments in ((False, "trip"), (True, "pulse", Pulse(1, 1, 2)), (True, "pulse", Pulse(4000))):
            self.assertEqual(self.command("p", *arguments).status, "not_sent")

    def test_a_pulse_is_ended_after_an_outage_and_never_begun_again(self):
        for unanswered in (False, True):
            self.poll(["p,bool,DB1.DBX0.0 pulse=500ms,w"])
            if unanswered:
                self.stall()
            self.send("p", True)
            self.network.kill(102)
            self.run_for(10)
            self.network.listeners[102] = self.plc
            self.run_for(10)
            self.assertEqual(self.writes, ["01", "00"])

    def test_stopping_the_gateway_ends_a_pulse(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=1min,w"])
        self.command("p", True)
        self.stop()
        self.assertEqual(self.writes, ["01", "00"])

    def test_a_pulse_that_a_crash_left_on_is_ended_at_the_next_start(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=1min,w"])
        self.command("p", True)
        self.network.kill(102)
        self.poll(["p,bool,DB1.DBX0.0 pulse=1min,w"])
        self.assertEqual(self.writes, ["00"])
        self.poll(["p,bool,DB1.DBX0.0 pulse=1min,w"])
        self.assertEqual(self.writes, [])

    def test_such_a_pulse_is_known_by_its_address(self):
        for row, writes, complaints in (("q,bool,DB1.DBX0.0,w", ["00"], 0), ("p,bool,DB1.DBX0.1,w", [], 1)):
            self.poll(["p,bool,DB1.DBX0.0 pulse=1min,w"])
            self.command("p", True)
            self.network.kill(102)
            self.poll([row])
            self.assertEqual((self.writes, len(self.logged("was never ended"))), (writes, complaints))

    def test_one_refusal_at_a_stop_leaves_no_other_pulse_on(self):
        self.poll([f"p{n},bool,DB{n}.DBX0.0 pulse=5s,w" for n in (1, 2, 3)], sizes={1: 1, 2: 1, 3: 1})
        for name in ("p1", "p2", "p3"):
            self.command(name, True)
        del self.plc.memory[Area.DB, 1]
        self.stop()
        self.assertEqual(self.plc.db(2) + self.plc.db(3), b"\0\0")

    def test_a_pulse_that_waits_for_the_journal_is_not_held_through_an_outage(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=1s,w"])
        self.workers["journal"].pause()
        result = self.send("p", True)
        self.network.cut(102)
        self.run_for(6)
        self.assertEqual((self.successResultOf(result).cause, self.writes), ("offline", []))

    def test_a_plc_with_nothing_to_poll_is_still_watched(self):
        self.poll(["p,bool,DB1.DBX0.0,w"])
        self.stall()
        self.network.black_holes.add(102)
        self.run_for(4)
        self.assertIs(self.value("plc.IO.Online"), False)

    def test_a_write_still_in_the_socket_at_its_deadline_never_arrives(self):
        self.poll(["a,int,MB0,rw"])
        end = self.network.ends[0]
        end.held = []
        sending = self.send("a", 1, within=1)
        self.run_for(1.5)
        end.release()
        self.run_for(1)
        self.assertEqual((self.successResultOf(sending).status, self.writes), ("unknown", []))
        self.assertEqual(self.state("a"), (0, GOOD))

    def test_a_write_that_has_arrived_keeps_its_connection_past_the_deadline(self):
        self.poll(["a,int,MB0,rw"])
        end = self.stall()
        sending = self.send("a", 1, within=1)
        self.run_for(1.5)
        self.assertEqual((self.successResultOf(sending).status, end.is_open), ("unknown", True))

    def test_a_pulse_begins_only_once_the_journal_knows_of_it(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=1min,w"])
        self.workers["journal"].pause()
        sending = self.send("p", True)
        self.run_for(1)
        self.assertEqual(self.writes, [])
        self.workers["journal"].resume()
        self.assertEqual((self.successResultOf(sending).status, self.writes), ("success", ["01"]))

    def test_a_pulse_that_the_journal_delays_past_its_deadline_is_never_begun(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=1s,w"])
        self.workers["journal"].pause()
        sending = self.send("p", True, within=1)
        self.run_for(2)
        self.workers["journal"].resume()
        self.assertEqual((self.successResultOf(sending).cause, self.writes), ("too_late", []))
        self.assertEqual(self.command("p", True).status, "success")

    def test_a_stalled_journal_delays_a_pulse_only_until_its_alarm(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=1min,w"])
        self.workers["journal"].pause()
        sending = self.send("p", True)
        self.run_for(4.9)
        self.assertNoResult(sending)
        self.run_for(0.1)
        self.assertEqual(self.successResultOf(sending).status, "success")

    def test_a_pulse_to_off_is_refused_where_the_bit_rests_off(self):
        self.poll(["p,bool,DB1.DBX0.0 pulse=500ms,w", "plain,bool,DB1.DBX0.1,w"])
        self.assertEqual(self.command("p", False, "pulse").cause, "unsupported")
        self.command("plain", False, "pulse")
        self.run_for(1)
        self.assertEqual((self.writes, self.plc.db(1)[0]), (["00", "01"], 2))

    def test_trip_and_close_latch_a_plain_bit_whatever_their_pulse_time(self):
        self.poll(["b,bool,DB1.DBX0.0,rw"])
        for value, kind in ((True, "close"), (False, "trip")):
            self.command("b", value, kind, Pulse(0.1))
            self.run_for(1)
        self.assertEqual(self.writes, ["01", "00"])
