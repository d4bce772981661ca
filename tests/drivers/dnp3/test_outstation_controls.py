"""Controls, carried to a simulated PLC and answered with its result."""

import struct

from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.drivers.dnp3.support import SECOND_PATH, OutstationCase

PLC = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\nscan = "1h"\ntimeout = "30s"'


def relay(code=0x03, index=0, status=0, on=100, count=1):
    return f"0c 01 17 01 {index:02x} " + struct.pack("<BBIIB", code, count, on, 100, status).hex(" ")


X = relay()


class ControlTests(OutstationCase):
    points = """
        tag,type,access,min,max,plc,scada
        pump,bool,rw,,,DB1.DBX0.0,BO 0
        breaker,bool,rw,,,DB1.DBX0.1 | DB1.DBX1.0 use=trip | DB1.DBX1.1 use=close,BO 1 | BO 5 use=trip | BO 6 use=close
        lamp,bool,r,,,DB1.DBX0.2,BO 2
        gone,bool,w,,,DB9.DBX0.0,BO 3
        opener,bool,w,,,DB1.DBX2.0,BO 4 use=trip
        closer,bool,w,,,DB1.DBX2.1,BO 4 use=close
        horn,bool,w,,,DB1.DBX2.2,BO 7 pulse=2s | BO 8 invert
        limit,int,rw,0,500,DB1.DBW4 as=int,AO 0 | AO 2 scale=10
        gain,float,rw,,0.1,DB1.DBF8,AO 1
    """

    def serve(self, settings="", extra=""):
        self.plc = self.network.listeners[102] = SimulatedPlc({1: 12})
        self.writes = []
        self.plc.on_write = lambda item, value: self.writes.append((item.start, item.bit, value.hex()))
        super().serve(settings, extra=extra + PLC)

    def stall_plc(self):
        (end,) = [end for end in self.network.ends[1::2] if end.port == 102 and end.is_open]
        end.held = []
        return end

    def test_the_response_echoes_the_objects_and_a_retry_runs_once(self):
        self.serve()
        self.check(f"c0 05 {X}", f"c0 81 00 00 {X}")
        self.check(f"c0 05 {X}", f"c0 81 00 00 {X}")
        self.assertEqual(self.writes, [(0, 0, "01")])
        pending, done = self.command_log()
        self.assertEqual(
            (pending["status"], done["status"], done["id"]), ("pending", "success", pending["id"])
        )
        self.assertRegex(done["origin"], r"^scada master 1 at 127\.0\.0\.1:")

    def test_operate_needs_the_same_objects_selected_just_before(self):
        self.serve()
        self.check(f"c1 04 {X}", f"c1 81 00 00 {relay(status=2)}")
        self.check(f"c5 03 {X}", f"c5 81 00 00 {X}")
        self.check(f"c7 04 {X}", f"c7 81 00 00 {relay(status=2)}")
        self.check(f"c8 03 {X}", f"c8 81 00 00 {X}")
        self.check(f"c9 04 {relay(4)}", f"c9 81 00 00 {relay(4, status=2)}")
        self.check(f"ca 03 {X}", f"ca 81 00 00 {X}")
        self.run_for(10.1)
        self.check(f"cb 04 {X}", f"cb 81 00 00 {relay(status=1)}")
        self.assertEqual(self.writes, [])
        self.assertEqual([entry["status"] for entry in self.command_log()], ["not_sent"] * 4)

    def test_retries_keep_the_selection_and_use_spends_it(self):
        self.serve()
        for request in ("cf 03", "cf 03", "c0 04", "c0 04"):
            self.check(f"{request} {X}", f"{request[:2]} 81 00 00 {X}")
        self.check(f"c1 04 {X}", f"c1 81 00 00 {relay(status=2)}")
        self.assertEqual(len(self.writes), 1)

    def test_a_new_select_replaces_the_old(self):
        self.serve()
        self.master.send(f"c0 03 {X}")
        self.master.send(f"c0 03 {relay(index=1)}")
        self.check(f"c1 04 {X}", f"c1 81 00 00 {relay(status=2)}")

    def test_no_ack_is_never_answered_and_its_repeat_runs_once(self):
        self.serve()
        self.check(f"cc 06 {X}", "")
        self.check(f"cc 06 {X}", "")
        self.check("cd 06 0c 01 17", "")
        self.assertEqual(len(self.writes), 1)

    def test_a_selection_does_not_outlive_its_connection(self):
        self.serve()
        self.master.send(f"c2 03 {X}")
        self.check(f"c3 04 {X}", f"c3 81 00 00 {relay(status=2)}", self.connect())

    def test_a_retry_on_a_new_connection_runs_once(self):
        self.serve()
        self.master.send(f"c0 05 {X}")
        self.check(f"c0 05 {X}", f"c0 81 00 00 {X}", self.connect())
        self.assertEqual(len(self.writes), 1)
        self.run_for(10.1)
        self.check(f"c0 05 {X}", f"c0 81 00 00 {X}", self.connect())
        self.assertEqual(len(self.writes), 2)

    def test_a_retry_on_a_redundant_path_waits_for_the_first_result_and_runs_once(self):
        self.serve(extra=SECOND_PATH + "unsolicited = false\n")
        spare, end = self.connect(20001), self.stall_plc()
        self.check(f"c0 05 {X}", "")
        self.check(f"c0 05 {X}", "", spare)
        end.release()
        self.assertEqual((spare.take(), self.writes), (f"c0 81 80 00 {X}", [(0, 0, "01")]))

    def test_a_poll_of_the_spare_path_does_not_make_a_retry_new(self):
        self.serve(extra=SECOND_PATH + "unsolicited = false\n")
        spare = self.connect(20001)
        self.master.send(f"c0 05 {X}")
        spare.send("c7 01 3c 02 06")
        self.assertEqual((spare.send(f"c0 05 {X}")[12:], len(self.writes)), (X, 1))

    def test_a_retried_write_of_an_output_runs_once(self):
        self.serve()
        for _ in range(2):
            self.check("c0 02 0a 01 00 00 00 01", "c0 81 00 00", self.connect())
        self.assertEqual(self.writes, [(0, 0, "01")])

    def test_each_retry_starts_the_command_timeout_anew(self):
        self.serve('command_timeout = "4s"')
        for pause, count in ((0, 1), (3, 1), (3, 1), (3, 1), (4.1, 2)):
            self.run_for(pause)
            self.check(f"c0 05 {X}", f"c0 81 00 00 {X}", self.connect())
            self.assertEqual(len(self.writes), count)

    def test_a_control_that_comes_with_a_status_is_not_operated(self):
        self.serve()
        for objects in (X[:-3], "29 02 17 01 00 07 00"):
            self.check(f"c0 05 {objects} 7e", f"c0 81 00 00 {objects} 7e")
            self.check(f"c1 05 {objects} 01", f"c1 81 00 00 {objects} 03")
        pattern = "0c 02 07 01 {} 0c 03 00 00 02 03".format
        self.check(f"c2 05 {pattern(relay(status=1)[15:])}", f"c2 81 00 00 {pattern(relay(status=3)[15:])}")
        self.assertEqual(self.writes, [])

    def test_an_inverted_output_takes_no_trip_close_or_pulse(self):
        self.serve()
        for code in (0x81, 0x41, 0x01):
            self.check(f"c0 05 {relay(code, 8)}", f"c0 81 00 04 {relay(code, 8, 4)}")
        self.assertEqual(self.writes, [])

    def test_a_latch_pulses_a_tag_that_is_a_coil(self):
        self.serve()
        self.check(f"c0 05 {relay(index=4)}", f"c0 81 00 00 {relay(index=4)}")
        self.run_for(2)
        self.assertEqual(self.writes, [(2, 1, "01"), (2, 1, "00")])

    def test_what_cannot_be_done_is_not_supported(self):
        self.serve()
        for sequence, (code, index) in enumerate(
            [(0x13, 0), (0x20, 0), (0, 0), (5, 0), (0xC1, 0), (3, 2), (3, 99), (1, 1), (1, 4)]
        ):
            self.check(
                f"c{sequence} 05 {relay(code, index)}", f"c{sequence} 81 00 04 {relay(code, index, 4)}"
            )
        self.check(f"ca 03 {relay(index=2)}", f"ca 81 00 04 {relay(index=2, status=4)}")
        self.assertEqual(self.writes, [])

    def test_too_many_controls(self):
        self.serve("max_controls = 1")
        self.check(f"c0 05 {X} {X}", f"c0 81 00 00 {relay(status=8)} {relay(status=8)}")

    def test_a_malformed_request_operates_nothing(self):
        self.serve()
        self.check(f"c0 05 {X} 0c 01 17", "c0 81 00 04")
        self.check(f"c1 05 {X} 01 02 00 00 00 81", "c1 81 00 02")
        self.check("c2 05 0c 01 17 00", "c2 81 00 04")
        self.assertEqual(self.writes, [])

    def test_the_plcs_refusal_or_absence_is_a_hardware_error(self):
        self.serve()
        self.check(f"c0 05 {relay(index=3)}", f"c0 81 00 00 {relay(index=3, status=6)}")
        self.assertEqual(self.command_log()[-1]["status"], "refused")
        plc = self.network.kill(102)
        self.assertEqual(self.master.send(f"c1 03 {X}")[12:], relay(status=6))
        self.assertEqual(self.master.send(f"c2 05 {X}")[12:], relay(status=6))
        self.network.listeners[102] = plc
        self.run_for(5)
        self.assertEqual(self.writes, [])

    def test_the_answer_waits_for_the_plc_and_is_status_6_after_10_s(self):
        self.serve()
        end = self.stall_plc()
        self.check(f"c0 05 {X}", "")
        self.check(f"c0 05 {X}", "")
        end.release()
        self.after(0, f"c0 81 00 00 {X}")
        self.stall_plc()
        self.check(f"c1 05 {X}", "")
        self.after(9.9, "")
        self.after(0.1, f"c1 81 00 00 {relay(status=6)}")
        self.assertEqual((len(self.writes), self.command_log()[-1]["status"]), (2, "unknown"))

    def test_a_result_is_not_sent_to_a_master_that_has_moved_on(self):
        self.serve()
        end = self.stall_plc()
        self.check(f"c0 05 {X}", "")
        self.check(f"c1 05 {X}", f"c1 81 00 00 {relay(status=5)}")
        end.release()
        self.after(0, "")

    def test_the_profiles_deny_and_accept(self):
        self.serve('commands = "deny"')
        self.check(f"c0 05 {X}", f"c0 81 00 04 {relay(status=4)}")
        self.assertEqual(self.writes, [])
        self.serve('commands = "accept"')
        self.stall_plc()
        self.check(f"c0 05 {X}", f"c0 81 00 00 {X}")
        self.check(f"c1 05 {X}", f"c1 81 00 00 {X}")
        self.assertEqual(len(self.writes), 1)

    def test_each_code_reaches_the_plc_with_its_meaning(self):
        self.serve()
        trip, close = [(1, 0, "01"), (1, 0, "00")], [(1, 1, "01"), (1, 1, "00")]
        for code, index, writes in (
            (0x04, 0, [(0, 0, "00")]),
            (0x01, 0, [(0, 0, "01"), (0, 0, "00")]),
            (0x02, 0, [(0, 0, "00"), (0, 0, "01")]),
            (0x81, 0, [(0, 0, "00")]),
            (0x81, 1, trip),
            (0x41, 1, close),
            (0x04, 1, trip),
            (0x03, 1, close),
            (0x03, 5, trip),
            (0x01, 6, close),
            (0x41, 5, []),
            (0x81, 4, [(2, 0, "01"), (2, 0, "00")]),
            (0x41, 4, [(2, 1, "01"), (2, 1, "00")]),
            (0x03, 7, [(2, 2, "01"), (2, 2, "00")]),
            (0x03, 8, [(2, 2, "00")]),
        ):
            self.writes.clear()
            self.master.send(f"c0 05 {relay(code, index)}")
            self.run_for(2)
            self.assertEqual(self.writes, writes, (code, index))

    def test_a_pulse_lasts_as_long_as_the_master_says(self):
        self.serve()
        self.master.send(f"c0 05 {relay(0x81, 1, on=750)}")
        self.run_for(0.74)
        self.assertEqual(self.plc.db(1)[1], 1)
        self.run_for(0.02)
        self.assertEqual(self.plc.db(1)[1], 0)

    def test_analog_outputs(self):
        self.serve()
        for objects, status, written in (
            ("29 01 17 01 00 2c 01 00 00", 0, "012c"),
            ("29 02 28 01 00 02 00 05 00", 0, "0032"),
            ("29 03 17 01 01 cd cc cc 3d", 0, "3dcccccd"),
            ("29 04 00 00 00 00 00 00 00 00 00 00 40", 0, "0002"),
            ("29 02 17 01 00 f5 01", 12, None),
            ("29 03 17 01 00 00 00 c0 3f", 12, None),
            ("29 03 17 01 01 00 00 c0 7f", 12, None),
        ):
            self.writes.clear()
            self.check(f"c0 05 {objects} 00", f"c0 81 00 00 {objects} {status:02x}")
            self.assertEqual([value for _, _, value in self.writes], [written] if written else [])

    def test_every_qualifier_of_a_control(self):
        self.serve()
        prefixes = [
            "00 00 00",
            "01 00 00 00 00",
            "07 01",
            "08 01 00",
            "18 01 00 00",
            "27 01 00 00",
            "47 01 0b",
            "58 01 00 0b 00",
        ]
        for prefix in prefixes:
            objects = f"0c 01 {prefix} {X[15:]}"
            self.check(f"c0 05 {objects}", f"c0 81 00 00 {objects}")
        self.assertEqual(self.writes, [(0, 0, "01")] * len(prefixes))

    def test_a_pattern_operates_each_point_of_its_mask(self):
        self.serve()
        objects = f"0c 02 07 01 {X[15:]} 0c 03 00 00 02 03"
        self.check(f"c0 05 {objects}", f"c0 81 00 00 {objects}")
        self.assertEqual(self.writes, [(0, 0, "01"), (1, 1, "01")])

    def test_outputs_can_be_written(self):
        self.serve()
        self.check("c0 02 0a 01 00 00 00 01", "c0 81 00 00")
        self.check("c1 02 29 02 00 00 00 07 00 00", "c1 81 00 00")
        self.check("c2 02 0a 01 00 02 02 01", "c2 81 00 04")
        self.assertEqual(self.writes, [(0, 0, "01"), (4, None, "0007")])

    def test_a_plc_that_goes_away_shows_in_the_flags_and_recovers(self):
        self.serve()
        plc = self.network.kill(102)
        self.check("c0 01 0a 02 00 00 00", "c0 81 00 00 0a 02 00 00 00 04")
        self.network.listeners[102] = plc
        self.run_for(2)
        self.check("c1 01 0a 02 00 00 00", "c1 81 00 00 0a 02 00 00 00 01")
