"""The master's commands, freezes and time syncs."""

from scadagw import Pulse
from tests.drivers.dnp3.master_support import CLASSES, EVENT, INTEGRITY, LATCH_ON, STATICS, MasterCase
from tests.drivers.dnp3.support import TIME, stamp
from tests.support.sites import START


class CommandTests(MasterCase):
    def result(self, sending):
        return self.successResultOf(sending).status

    def test_select_before_operate_confirms_an_echo_that_asks_for_it(self):
        self.online()
        sending = self.send("o", True)
        self.after(0, f"c3 03 {LATCH_ON} 00")
        self.check(f"e3 81 00 00 {LATCH_ON} 00", f"c3 00 | c4 04 {LATCH_ON} 00")
        self.assertNoResult(sending)
        self.check(f"c4 81 00 00 {LATCH_ON} 00", "")
        self.assertEqual((self.result(sending), self.value("o")), ("success", False))

    def test_nothing_is_operated_if_the_select_fails(self):
        self.online()
        for sequence, answer in enumerate(
            [f"00 00 {LATCH_ON.replace(' 03', ' 04')} 00", f"00 00 {LATCH_ON} 07", "00 02"], 3
        ):
            sending = self.send("o", True)
            self.rtu.take()
            self.check(f"c{sequence} 81 {answer}", "")
            self.assertEqual(self.result(sending), "refused")
        self.assertEqual(self.command_log()[3]["reason"], "the outstation answered status 7 (local)")
        sending = self.send("o", True)
        self.run_for(3)
        self.assertEqual(self.result(sending), "not_sent")

    def test_an_unanswered_operate_is_unknown_and_never_resent(self):
        self.online('control = "direct"')
        sending = self.send("o", True)
        self.after(0, f"c3 05 {LATCH_ON} 00")
        self.after(3, f"c4 01 {CLASSES}")
        self.assertEqual(self.result(sending), "unknown")
        self.rtu.send("c4 81 00 00")
        sending = self.send("o", True)
        self.rtu.wire.close()
        self.assertEqual(self.result(sending), "unknown")
        self.reattach()
        self.start_up()

    def test_an_echo_that_differs_is_no_success(self):
        self.online('control = "direct"')
        sending = self.send("o", True)
        self.rtu.send(f"c3 81 00 00 {LATCH_ON.replace(' 03', ' 04')} 00")
        self.assertEqual(self.result(sending), "unknown")

    def test_no_ack(self):
        self.online('control = "no-ack"')
        self.assertEqual(self.command("o", True).status, "unknown")
        self.after(0, f"c3 06 {LATCH_ON} 00")

    def test_a_command_is_never_held_and_never_late(self):
        self.poll(scan="1s")
        self.assertEqual(self.command("o", True).status, "not_sent")
        self.start_up()
        self.after(1, f"c3 01 {CLASSES}")
        late, waiting = self.send("o", True, within=0.5), self.send("s", 1.0)
        self.run_for(0.5)
        self.assertEqual(self.result(late), "not_sent")
        self.rtu.wire.close()
        self.assertEqual(self.result(waiting), "not_sent")

    def test_no_operate_follows_a_select_that_used_up_the_time(self):
        self.online()
        sending = self.send("o", True, within=1)
        self.after(2, f"c3 03 {LATCH_ON} 00")
        self.check(f"c3 81 00 00 {LATCH_ON} 00", "")
        self.assertNotEqual(self.result(sending), "success")

    def test_the_fields_of_each_command(self):
        rows = "o,bool,w,BO 0\np,bool,w,BO 1 pulse=2s qualifier=17\nk,double-bit,w,BO 2 use=trip | BO 3 use=close\n"
        rows += (
            "v,bool,w,BO 4 invert\nf,float,w,AO 0\ni,int,w,AO 1\nh,float,w,AO 2 command_variation=2 scale=0.1"
        )
        self.online('control = "no-ack"', f"tag,type,access,rtu\n{rows}")
        for arguments, objects in (
            (("o", False), "0c 01 28 01 00 00 00 04 01 00 00 00 00 00 00 00 00"),
            (("o", False, "trip", Pulse(0.25, 1, 3)), "0c 01 28 01 00 00 00 81 03 fa 00 00 00 e8 03 00 00"),
            (("o", False, "pulse", Pulse(0.25)), "0c 01 28 01 00 00 00 02 01 00 00 00 00 fa 00 00 00"),
            (("p", True), "0c 01 17 01 01 01 01 d0 07 00 00 00 00 00 00"),
            (("k", 2), "0c 01 28 01 00 03 00 41 01 f4 01 00 00 00 00 00 00"),
            (("v", False), "0c 01 28 01 00 04 00 03 01 00 00 00 00 00 00 00 00"),
            (("f", 1.5), "29 03 28 01 00 00 00 00 00 c0 3f"),
            (("i", -2), "29 01 28 01 00 01 00 fe ff ff ff"),
            (("h", 0.7), "29 02 28 01 00 02 00 07 00"),
        ):
            self.command(*arguments)
            self.assertEqual(self.rtu.take()[6:], f"{objects} 00")
        for name, value in (("h", 4000.0), ("f", 1e39), ("i", 2**31)):
            self.assertEqual(self.command(name, value).status, "not_sent")

    def test_freezes_restarts_and_polls_on_request(self):
        self.online()
        orders = {
            "Freeze": "07 14 00 06",
            "FreezeAndClear": "09 14 00 06",
            "ColdRestart": "0d",
            "WarmRestart": "0e",
            "Integrity": INTEGRITY,
        }
        for sequence, (name, request) in enumerate(orders.items(), 3):
            sending = self.send(f"rtu.IO.{name}", True)
            self.after(0, f"c{sequence} {request}")
            self.rtu.send(f"c{sequence} 81 00 0{int(name == 'WarmRestart')}")
            self.assertEqual(self.result(sending), "refused" if name == "WarmRestart" else "success")

    def test_periodic_freezes_and_a_bare_time_write(self):
        self.online('freeze_period = "7s"\ntime_sync = "write"\ntime_sync_period = "8s"')
        self.after(7, "c3 07 14 00 06")
        self.rtu.send("c3 81 00 00")
        self.after(1, f"c4 02 32 01 07 01 {stamp(START + 8000)}")

    def test_a_serial_time_sync_allows_for_the_delay(self):
        self.online('time_sync = "serial"')
        self.check("f0 82 10 00", "d0 00 | c3 17")
        self.run_for(0.3)
        self.check("c3 81 10 00 34 02 07 01 64 00", f"c4 02 32 01 07 01 {stamp(START + 400)}")

    def test_an_order_tag_acts_only_on_true(self):
        self.online()
        self.assertEqual(self.command("rtu.IO.ColdRestart", False).status, "success")
        self.after(0, "")

    def test_a_poll_that_is_due_waits_for_four_commands_at_most(self):
        rows = "".join(f"o{n},bool,w,BO {n}\n" for n in range(6))
        self.online('control = "direct"', f"tag,type,access,rtu\n{rows}", scan="1s")
        for n in range(6):
            self.send(f"o{n}", True)
        self.run_for(1)
        request, functions = self.rtu.take(), []
        while request:
            functions.append(request[3:5])
            request = self.rtu.send(f"{request[:2]} 81 00 00 {request[6:] if request[4] == '5' else ''}")
        self.assertEqual(functions, ["05", "05", "05", "05", "01", "05", "05"])

    def test_a_long_run_of_events_gives_way_to_a_command_and_loses_none(self):
        off = f"02 02 28 01 00 00 00 01 {TIME}"
        self.online('control = "direct"', scan="1s")
        self.after(1, f"c3 01 {CLASSES}")
        sending = self.send("o", True)
        self.check(f"a3 81 02 00 {EVENT}", "c3 00")
        self.check(f"24 81 02 00 {off}", f"c4 05 {LATCH_ON} 00")
        self.check(f"c4 81 02 00 {LATCH_ON} 00", f"c5 01 {CLASSES}")
        self.check(f"e5 81 00 00 {off}", "c5 00")
        self.assertEqual((self.result(sending), self.seen), ("success", [("b", True), ("b", False)]))

    def test_events_that_ask_for_no_confirm_do_not_give_way_since_they_will_not_come_again(self):
        self.online('control = "direct"', scan="1s")
        self.after(1, f"c3 01 {CLASSES}")
        self.send("o", True)
        self.check(f"83 81 02 00 {EVENT}", "")
        request = self.rtu.send(f"44 81 00 00 02 02 28 01 00 00 00 01 {TIME}")
        self.assertEqual((self.seen, request), ([("b", True), ("b", False)], f"c5 05 {LATCH_ON} 00"))

    def test_a_command_still_in_the_socket_when_its_time_ends_closes_the_connection(self):
        # Its deadline comes before the channel's timeout, or after it.
        for name, within, end in (("o", 1, 1), ("o", 10, 3), ("rtu.IO.Freeze", 10, 3)):
            self.online('control = "direct"')
            self.rtu.wire.transport.other.held = []
            sending = self.send(name, True, within=within)
            self.run_for(end - 0.1)
            self.assertTrue(self.rtu.wire.is_open)
            self.run_for(0.1)
            self.assertEqual((self.rtu.wire.is_open, self.result(sending)), (False, "unknown"))

    def test_the_link_does_not_repeat_a_command_after_its_deadline(self):
        self.poll('control = "direct"\nlink_confirm = true\nunsolicited = false')
        for response in ("", "c0 81 00 00", f"c1 81 00 00 {STATICS}"):
            self.rtu.send_frame(0x00)
            self.rtu.send(response)
        self.send("o", True, within=1)
        self.after(0, f"c2 05 {LATCH_ON} 00")
        self.after(3, "link c0")
        self.assertEqual(self.rtu.send_frame(0x00), f"c3 01 {CLASSES}")

    def test_an_inverted_output_takes_no_trip_close_or_pulse(self):
        self.online(points="tag,type,access,rtu\no,bool,w,BO 0 invert")
        for value, kind in ((False, "trip"), (True, "close"), (True, "pulse")):
            self.assertEqual(self.command("o", value, kind, Pulse(1)).cause, "unsupported")
        self.after(0, "")

    def test_an_inverted_pulse_is_a_mistake(self):
        toml = '[drivers.rtu]\ntype = "dnp3-master"\nconnect = "127.0.0.1"\nstation = 10'
        self.assert_mistake(toml, "tag,type,access,rtu\no,bool,w,BO 0 pulse=1s invert", "cannot be inverted")
