"""What the client asks for, and what it makes of the values."""

from scadagw import Flag, TimeSource
from tests.drivers.iec104.support import GI, PORT, TIME, ClientCase, Iec104Peer, asdu, caused
from tests.support.noise import mangled
from tests.support.sites import START

GOOD = Flag(0)
COUNTERS, CLOCK = asdu(101, 6, 0, "05"), asdu(103, 6, 0, TIME)
POINTS = "tag,type,rtu\nb,bool,M_SP_TB_1 1\ni,int,M_ME_NB_1 2"


class ValueTests(ClientCase):
    points = POINTS

    def test_every_monitor_type(self):
        families = [
            ("bool", "01", True, 1, 2, 30),
            ("double-bit", "03", 3, 3, 4, 31),
            ("int", "ff 00", -1, 5, 6, 32),
            ("int", "01 00 00 80 00", 0x80000001, 7, 8, 33),
            ("float", "00 80 00", -1.0, 9, 10, 34),
            ("int", "fe ff 00", -2, 11, 12, 35),
            ("float", "00 00 c0 3f 00", 1.5, 13, 14, 36),
            ("int", "00 00 01 00 1f", 65536, 15, 16, 37),
            ("double-bit", "02 10 00", 2, None, 17, 38),
            ("int", "21 00 10 00", 33, None, 18, 39),
            ("int", "09 00 10 00", 9, None, 19, 40),
            ("int", "01 80 01 00 00", 0x8001, 20, None, None),
            ("float", "00 20", 0.25, 21, None, None),
        ]
        cases = {
            number: (tag_type, f"{body} {tag}", value)
            for tag_type, body, value, *numbers in families
            for number, tag in zip(numbers, ("", TIME[:8], TIME), strict=True)
            if number
        }
        self.poll(
            points="\n".join(["tag,type,rtu", *(f"t{n},{case[0]},{n} {n}" for n, case in cases.items())])
        )
        self.run_for(1)
        for number, (_, body, value) in cases.items():
            self.server.write(asdu(number, 3, number, body))
            stamp = (START + 1000, TimeSource.GATEWAY) if body.endswith(" ") else (START, TimeSource.SOURCE)
            self.assertEqual(self.sample(f"t{number}"), (value, GOOD, *stamp))

    def test_the_other_fields_of_an_element(self):
        rows = "moving,bool,5 1 field=transient\nms,int,38 2 field=elapsed\nchanges,int,20 3 field=changes"
        self.poll(points=f"tag,type,rtu\n{rows}")
        self.server.write(
            asdu(5, 3, 1, "81 00"), asdu(38, 3, 2, f"0a e8 03 {TIME}"), asdu(20, 3, 3, "00 00 05 00 00")
        )
        states = [self.state(name) for name in ("moving", "ms", "changes")]
        self.assertEqual(states, [(True, GOOD), (1000, Flag.INVALID), (5, GOOD)])

    def test_rule_22_a_bad_time_keeps_its_value(self):
        self.poll()
        for value, time in ((True, "20 4e 8d 96 4e 0b 17"), (False, "00" * 7)):
            self.server.write(asdu(30, 3, 1, f"{value:02x} {time}"))
            self.assertEqual(self.sample("b"), (value, GOOD, START, TimeSource.UNRELIABLE))

    def test_rule_11_a_wrong_count_yields_nothing(self):
        self.poll()
        for bad in (
            "0b 02 03 00 01 00 02 00 00 05 00 00",
            asdu(11, 3, 2, "05 00 00 00"),
            "0b 00 03 00 01 00",
            "0b",
        ):
            self.server.write(bad)
        self.assertEqual((self.state("i"), self.server.wire.is_open), ((None, Flag.NEVER_READ), True))
        self.assertEqual(len(self.logged("ignored what 127.0.0.1 sent")), 4)

    def test_a_test_frame_sets_nothing(self):
        self.poll()
        self.server.write(asdu(11, 0x83, 2, "05 00 00"))
        self.assertEqual(self.state("i"), (None, Flag.NEVER_READ))

    def test_an_unknown_address_is_reported_once(self):
        for settings in ("", "report_unknown_addresses = false"):
            self.poll(settings)
            self.server.write(*[asdu(1, 3, 77, "01")] * 3)
            self.assertEqual(len(self.logged("M_SP_NA_1 77, but no cell names it")), 1)

    def test_another_type_than_the_cells_is_a_config_error(self):
        self.poll()
        self.server.write(asdu(11, 3, 2, "05 00 00"), asdu(9, 3, 2, "00 40 00"))
        self.assertEqual(self.state("i"), (5, Flag.CONFIG_ERROR))

    def test_rule_24_a_lost_station_is_passed_on_once(self):
        self.poll(
            '[drivers.scada]\ntype = "iec104-server"\nlisten = "127.0.0.1:1"',
            "tag,type,rtu,scada\ni,int,11 2,11 9",
        )
        centre = Iec104Peer(self.network.dial(1))
        self.server.write(asdu(11, 3, 2, "05 00 00"))
        centre.ask("STARTDT")
        self.network.kill(PORT)
        self.run_for(14)
        self.assertEqual((self.state("i"), centre.ask()), ((5, Flag.COMM_LOST), [asdu(11, 3, 9, "05 00 c0")]))

    def test_events_that_come_again_after_a_cut_are_taken_once(self):
        self.poll()
        seen = []
        self.gateway.registry.subscribe(
            lambda batch: seen.extend(s.value for t, s in batch.changes if t.name == "b" and not s.flags)
        )
        events = [asdu(30, 3, 1, f"0{n % 2} 0{n} {TIME[3:]}") for n in range(3)]
        self.server.write(*events[:2])
        self.server.wire.close()
        self.run_for(5)
        self.accept()
        self.server.write(*events)
        self.assertEqual(seen, [False, True, False])

    def test_an_event_without_a_valid_time_is_never_taken_for_a_repeat(self):
        self.poll()
        on, off = (asdu(30, 3, 1, f"0{state}" + "00" * 7) for state in (1, 0))
        self.server.write(on, off)
        self.server.wire.close()
        self.accept()
        self.server.write(on)
        self.assertEqual(self.state("b"), (True, GOOD))

    def test_an_invalid_time_among_the_repeats_does_not_hide_the_rest(self):
        self.poll()
        events = asdu(30, 3, 1, "01" + "00" * 7), asdu(35, 3, 2, f"05 00 00 {TIME}")
        self.server.ask(*events, asdu(11, 1, 2, "06 00 00"))
        self.reconnect()
        self.server.ask(*events)
        self.assertEqual(self.value("i"), 6)

    def test_a_short_tag_an_hour_later_is_no_repeat(self):
        self.poll('t3 = "never"')
        on = asdu(2, 3, 1, "01 20 4e 0d")
        self.server.ask(on, asdu(2, 3, 1, "00 21 4e 0d"))
        self.run_for(3600)
        self.reconnect()
        self.server.ask(on)
        self.assertEqual(self.state("b"), (True, GOOD))

    def test_a_refused_read_or_an_unknown_station_is_not_left_good(self):
        self.poll(start_up='"interrogation"')
        self.server.ask(asdu(1, 3, 1, "01"), asdu(11, 3, 2, "05 00 00"), asdu(102, 0x6F, 2))
        self.assertEqual([self.state("b"), self.state("i")], [(True, GOOD), (5, Flag.CONFIG_ERROR)])
        self.server.ask(caused(GI, 0x6E))
        self.assertEqual(self.state("b"), (True, Flag.COMM_LOST))

    def test_any_asdu_leaves_the_link_up(self):
        self.poll()
        samples = [
            asdu(30, 3, 1, f"01 {TIME}"),
            asdu(11, 20, 2, "05 00 00"),
            caused(GI, 7),
            asdu(70, 4, 0, "00"),
        ]
        for data in mangled(
            [bytes.fromhex(each) for each in [*samples, asdu(45, 7, 1, "01"), asdu(102, 47, 1)]], 2000
        ):
            self.server.ask(data.hex(" ") or GI)
        self.assertTrue(self.server.wire.is_open)


class RequestTests(ClientCase):
    points = POINTS

    def test_start_up_keeps_its_order_after_its_delay(self):
        self.poll('start_delay = "1min"\nt3 = "never"', start_up='["counters", "clock", "interrogation"]')
        self.assertEqual(self.opening, [])
        self.run_for(60)
        self.assertEqual(self.server.ask(), [COUNTERS])
        clock = CLOCK.replace("0d 16", "0e 16")
        self.assertEqual(self.server.ask(caused(COUNTERS, 7)), [clock])
        self.assertEqual(self.server.ask(caused(clock, 0x47)), [GI])

    def test_each_station_has_its_own_start_up(self):
        self.poll(
            'originator = 3\nstations.2.start_up = "counters"', POINTS + " station=2", '"interrogation"'
        )
        self.assertEqual(self.opening, [asdu(100, 6, 0, "14", 1, 3), asdu(101, 6, 0, "05", 2, 3)])

    def test_a_station_with_only_commands_is_started_up_too(self):
        self.poll(points="tag,type,access,rtu\nb,bool,w,58 4 station=2", start_up='"clock"')
        self.assertEqual(self.opening, [asdu(103, 6, 0, TIME, station=2)])
        self.command("rtu.IO.Station.2.Enabled", False)
        self.assertFalse(self.server.wire.is_open)

    def test_periods(self):
        for settings, points, request in (
            ('interrogation = "5s"', POINTS, GI),
            ('counter_interrogation = "5s"', POINTS, COUNTERS),
            ('time_sync_period = "5s"', POINTS, CLOCK),
            ("", POINTS + " scan=5s", asdu(102, 5, 2)),
        ):
            self.poll(settings, points)
            for _ in range(2):
                self.run_for(4.9)
                self.assertEqual(self.server.ask(), [])
                self.run_for(0.1)
                (sent,) = self.server.ask()
                self.assertEqual(sent[:26], request[:26])
                self.server.ask(caused(sent, 7), caused(sent, 10))

    def test_counters_can_be_frozen_first(self):
        self.poll("freeze_counters = true", start_up='"counters"')
        self.assertEqual(self.opening, [asdu(101, 6, 0, "45")])
        self.assertEqual(self.server.ask(asdu(101, 7, 0, "45")), [COUNTERS])

    def test_a_restarted_station_is_interrogated(self):
        self.poll(start_up='"interrogation"')
        self.server.ask(caused(GI, 7), caused(GI, 10))
        self.assertEqual(self.server.ask(asdu(70, 4, 0, "00")), [GI])

    def test_a_refused_or_ignored_interrogation_is_tried_again(self):
        self.poll('t3 = "never"', start_up='"interrogation"')
        for answer in ([caused(GI, 0x47)], []):
            self.server.ask(*answer)
            self.run_for(59.9)
            self.assertEqual(self.server.ask(), [])
            self.run_for(0.1)
            self.assertEqual(self.server.ask(), [GI])

    def test_orders(self):
        self.poll()
        for name, request in (
            ("Interrogate", GI),
            ("InterrogateCounters", COUNTERS),
            ("SyncTime", CLOCK),
            ("Reset", asdu(105, 6, 0, "01")),
            ("Test", asdu(107, 6, 0, f"aa 55 {TIME}")),
        ):
            result = self.send(f"rtu.IO.{name}", True)
            self.assertEqual(self.server.ask(), [request])
            self.server.ask(caused(request, 7))
            self.assertEqual(self.successResultOf(result).status, "success")

    def test_a_client_may_listen_and_keeps_a_spare(self):
        self.start('[drivers.rtu]\ntype = "iec104-client"\nlisten = "127.0.0.1"', POINTS)
        first, spare = (Iec104Peer(self.network.dial(PORT)) for _ in range(2))
        self.assertEqual((first.take(), first.ask("STARTDT con"), spare.take()), (["STARTDT"], [GI], []))
        first.wire.close()
        self.assertEqual((spare.take(), spare.ask("STARTDT con")), (["STARTDT"], [GI]))


class CommandTests(ClientCase):
    points = """
        tag,type,access,rtu
        b,bool,rw,M_SP_NA_1 1 | C_SC_NA_1 1
        f,float,rw,C_SE_NC_1 2
    """
    ON = asdu(45, 6, 1, "01")

    def switch_on(self, expected=ON, **options):
        result = self.send("b", True, **options)
        self.assertEqual(self.server.take(), [expected])
        return result

    def status(self, result):
        return self.successResultOf(result).status

    def test_every_command_type(self):
        cases = [
            ("bool", True, "01"),
            ("bool", False, "01"),
            ("bool", True, "02"),
            ("float", 0.5, "00 40 00"),
            ("int", -2, "fe ff 00"),
            ("float", 1.5, "00 00 c0 3f 00"),
            ("int", 2**31, "00 00 00 80"),
        ]
        typed = {45 + n: case for n, case in enumerate(cases)}
        typed |= {58 + n: (kind, value, f"{body} {TIME}") for n, (kind, value, body) in enumerate(cases)}
        self.poll(
            points="\n".join(
                ["tag,type,access,rtu", *(f"t{n},{case[0]},rw,{n} {n}" for n, case in typed.items())]
            )
        )
        for number, (_, value, body) in typed.items():
            result = self.send(f"t{number}", value)
            self.assertEqual(self.server.ask(), [asdu(number, 6, number, body)])
            self.server.ask(asdu(number, 7, number, body))
            self.assertEqual((self.status(result), self.value(f"t{number}")), ("success", value))
        self.assertEqual(
            [self.command(*each).status for each in (("t48", 1.0), ("t49", 40000))], ["not_sent"] * 2
        )

    def test_the_four_ways_to_count_a_command_as_done(self):
        for mode, ignored, counted in (
            ("link", [], []),
            ("confirmation", [10], [7]),
            ("termination", [7], [10]),
            ("either", [], [7]),
            ("either", [], [10]),
        ):
            self.poll(f'command_confirm = "{mode}"')
            result = self.switch_on()
            if mode != "link":
                self.server.ask(*(caused(self.ON, cause) for cause in ignored))
            self.assertNoResult(result)
            self.server.ask(*(caused(self.ON, cause) for cause in counted))
            self.assertEqual(self.status(result), "success")

    def test_rule_12_a_refusal_needs_no_negative_bit(self):
        self.poll()
        for cause in (0x47, 44, 45, 46, 47, 0x6F):
            result = self.switch_on()
            self.server.ask(caused(self.ON, cause))
            self.assertEqual(self.status(result), "refused")

    def test_the_confirmed_value_is_written_back_only_without_a_monitor_address(self):
        self.poll()
        self.send("f", 1200.0)
        self.server.ask()
        self.server.ask(asdu(50, 7, 2, "00 c0 79 44 00"))
        self.switch_on()
        self.server.ask(caused(self.ON, 7))
        self.assertEqual((self.state("f"), self.state("b")), ((999.0, GOOD), (None, Flag.NEVER_READ)))

    def test_late_terminations_are_not_the_next_commands(self):
        for selects in ([], [asdu(45, 7, 1, "81")]):
            self.poll(f"select = {str(bool(selects)).lower()}")
            for answers in ([caused(self.ON, 7)], [caused(self.ON, 7)], [caused(self.ON, 10)] * 2):
                result = self.send("b", True)
                for answer in ([], selects, answers):
                    self.server.ask(*answer)
            self.assertNoResult(result)
            self.server.ask(caused(self.ON, 0x47))
            self.assertEqual(self.status(result), "refused")

    def test_a_written_back_value_is_lost_with_each_cut(self):
        self.poll()
        for _ in range(2):
            self.send("f", 0.0)
            self.server.ask()
            self.server.ask(asdu(50, 7, 2, "00 00 00 00 00"))
            self.reconnect()
            self.assertEqual(self.state("f"), (0.0, Flag.COMM_LOST))

    def test_a_station_that_is_stopped_still_confirms(self):
        self.poll(points=self.points + "other,int,,11 1 station=2")
        result = self.switch_on()
        self.command("rtu.IO.Enabled", False)
        self.server.ask(caused(self.ON, 7), asdu(1, 3, 1, "01"))
        self.assertEqual((self.status(result), len(self.logged("is discarded"))), ("success", 1))

    def test_select_before_execute(self):
        self.poll("select = true")
        select = asdu(45, 6, 1, "81")
        result = self.switch_on(select)
        self.assertEqual((self.server.ask(caused(select, 0x47)), self.status(result)), ([], "refused"))
        result = self.switch_on(select)
        self.assertEqual(self.server.ask(caused(select, 7)), [self.ON])
        self.server.ask(caused(self.ON, 7))
        self.assertEqual(self.status(result), "success")

    def test_a_select_that_is_confirmed_too_late_executes_nothing(self):
        self.poll("select = true")
        result = self.switch_on(select := asdu(45, 6, 1, "81"), within=2)
        self.server.ask()
        self.run_for(2)
        self.assertEqual((self.server.ask(caused(select, 7)), self.status(result)), ([], "not_sent"))

    def test_no_reply_is_unknown_and_closes(self):
        self.poll('t3 = "never"')
        result = self.switch_on()
        self.server.ask()
        self.run_for(59.9)
        self.assertEqual((self.status(result), self.command("b", False).status), ("unknown", "not_sent"))
        self.run_for(0.1)
        self.assertFalse(self.server.wire.is_open)

    def test_nothing_is_held_or_resent(self):
        self.poll()
        result = self.switch_on()
        self.network.cut(PORT)
        self.assertEqual((self.status(result), self.command("b", True).status), ("unknown", "not_sent"))
        self.run_for(5)
        self.accept()
        self.assertEqual(self.opening, [])

    def test_a_command_behind_a_full_window_is_withdrawn(self):
        self.poll("k = 1")
        self.switch_on()
        result = self.send("f", 1.0, within=2)
        self.run_for(2)
        self.assertEqual((self.status(result), self.server.ask()), ("not_sent", []))

    def test_a_command_stuck_in_the_socket_is_recalled(self):
        self.poll()
        self.server.wire.transport.other.held = []
        self.send("b", True, within=2)
        self.run_for(2)
        self.assertFalse(self.server.wire.is_open)

    def test_a_stop_ends_a_command(self):
        self.poll()
        result = self.switch_on()
        self.stop()
        self.assertEqual(self.status(result), "unknown")
