"""The Sinaut dialect: against a peer that speaks in hex, and between two drivers of ours."""

import random
from functools import partial

from scadagw import Flag
from tests.drivers.iec104 import support
from tests.drivers.iec104.support import PORT, Iec104Peer, caused
from tests.support.sites import START, SiteCase

GOOD = Flag(0)
asdu = partial(support.asdu, station=513, order="big")
ours = partial(asdu, originator=7)
OUR_GI, THEIR_GI = ours(100, 6, 0, "14", station=0xFFFF), asdu(100, 6, 0, "14", station=0xFFFF)
POINTS = """
    tag,type,access,initial,line
    theirs,int,,,M_ME_NB_1 1.2.3
    ours,int,,5,M_ME_NB_1 2 dir=out
    count,int,,9,M_IT_NA_1 3 dir=out
    breaker,bool,w,,C_SC_NA_1 4
    lamp,bool,rw,0,C_SC_NA_1 5 dir=out
"""
PARTNERS = """
    peers.a.connect = ["127.0.0.1:1", "127.0.0.1:2"]
    peers.b.connect = ["127.0.0.1:3", "127.0.0.1:4"]
"""


def table(name, role, settings):
    return f'[drivers.{name}]\ntype = "iec104-{role}"\ndialect = "sinaut"\nstation = "2.1"\n{settings}\n'


def theirs(value, flags=0):
    return asdu(11, 3, 66051, f"{value:02x} 00 {flags:02x}")


class SinautCase(SiteCase):
    def dial(self, settings='connect = "127.0.0.1:1"', points=POINTS, ports=(1,)):
        self.stop()
        self.wires = {port: self.network.answer(port) for port in ports}
        self.start(table("line", "client", f"originator = 7\n{settings}"), points)
        self.peers = [Iec104Peer(self.wires[port][0]) for port in ports]
        self.assertEqual([peer.take() for peer in self.peers], [["STARTDT"]] * len(ports))
        self.openings = [peer.ask("STARTDT con") for peer in self.peers]
        self.peer = self.peers[0]


class BalancedTests(SinautCase):
    def test_both_ends_interrogate_as_ffff(self):
        self.dial()
        self.assertEqual(self.openings, [["64 01 06 07 ff ff 00 00 00 14"]])
        self.peer.ask(caused(OUR_GI, 7), "0b 01 14 00 02 01 01 02 03 2a 00 00", caused(OUR_GI, 10))
        self.assertEqual(self.state("theirs"), (42, GOOD))
        values = [asdu(15, 20, 3, "09 00 00 00 00"), asdu(11, 20, 2, "05 00 00")]
        self.assertEqual(self.peer.ask(THEIR_GI), [caused(THEIR_GI, 7), *values, caused(THEIR_GI, 10)])

    def test_the_dialects_defaults_can_be_changed(self):
        self.dial(
            'connect = "127.0.0.1:1"\ninterrogation_includes_counters = false\nbroadcast_interrogation = false'
        )
        self.assertEqual((self.openings, len(self.peer.ask(THEIR_GI))), ([[ours(100, 6, 0, "14")]], 3))

    def test_both_ends_report_and_command(self):
        self.dial()
        self.publish("ours", 6)
        self.assertEqual(self.peer.ask(), [ours(11, 3, 2, "06 00 00")])
        result = self.send("breaker", True)
        self.assertEqual(self.peer.ask(), [ours(45, 6, 4, "01")])
        lamp = asdu(45, 6, 5, "01")
        self.assertEqual(self.peer.ask(lamp, ours(45, 7, 4, "01")), [caused(lamp, 7), caused(lamp, 10)])
        self.assertEqual((self.successResultOf(result).status, self.value("lamp")), ("success", True))

    def test_one_address_has_an_input_and_several_outputs(self):
        self.dial(
            points="tag,type,access,line\nm1,bool,,1 1\nm2,bool,,1 1 dir=out\nm3,bool,w,45 1\nm4,int,,11 1 dir=out"
        )
        self.publish("m2", True)
        self.send("m3", True)
        self.assertEqual(self.peer.ask(), [ours(1, 3, 1, "01"), ours(45, 6, 1, "01")])
        self.peer.ask(asdu(1, 3, 1, "00"))
        self.assertEqual(self.state("m1"), (False, GOOD))
        command = asdu(45, 6, 1, "01")
        self.assertEqual(self.peer.ask(command), [caused(command, 7), caused(command, 10)])
        self.assertEqual(self.state("m1"), (True, GOOD))

    def test_a_command_to_an_input_is_checked_and_logged(self):
        self.dial('connect = "127.0.0.1:1"\nselect = true', "tag,type,line\nm,double-bit,3 1")
        for type_id, body in ((46, "02"), (46, "83"), (59, "82 00 00 00 00 01 01 01")):
            self.assertEqual(self.peer.ask(asdu(type_id, 6, 1, body)), [asdu(type_id, 0x47, 1, body)])
        self.peer.ask(asdu(46, 6, 1, "82"), asdu(46, 6, 1, "02"))
        self.assertEqual(
            (self.state("m"), [line["status"] for line in self.command_log()]),
            ((2, GOOD), ["not_sent"] * 3 + ["success"]),
        )
        self.network.kill(1)
        self.assertEqual(self.state("m"), (2, Flag.COMM_LOST))

    def test_start_up_keeps_its_order_around_the_broadcast(self):
        self.dial('connect = "127.0.0.1:1"\nstart_up = ["clock", "interrogation", "counters"]')
        (sent,) = self.openings
        for _ in range(2):
            sent += self.peer.ask(caused(sent[-1], 7))
        self.assertEqual([int(each[:2], 16) for each in sent], [103, 100, 101])

    def test_a_value_that_follows_stopdt_is_not_left_good(self):
        self.dial()
        self.publish("ours", 6)
        self.peer.write("STOPDT", theirs(1))
        self.assertEqual(self.state("theirs"), (1, Flag.COMM_LOST))

    def test_a_listener_waits_for_startdt_from_its_partners_only(self):
        self.start(
            table("line", "client", 'listen = "127.0.0.1"\noriginator = 7\npeers.a.allow = "127.0.0.1"'),
            POINTS,
        )
        self.assertFalse(self.network.dial(PORT, "127.0.0.9").is_open)
        peer = Iec104Peer(self.network.dial(PORT))
        self.assertEqual((peer.take(), peer.write("STARTDT")), ([], ["STARTDT con", OUR_GI]))

    def test_a_range_of_addresses_and_an_ignored_cell(self):
        self.dial(points="tag,type,line\nm[1..3],int,11 10..12\nspare,int,%IGNORE 11 13")
        self.peer.ask("0b 84 03 00 02 01 00 00 0a 01 00 00 02 00 00 03 00 00 04 00 00")
        self.assertEqual([self.value(name) for name in ("m1", "m2", "m3", "spare")], [1, 2, 3, None])

    def test_debug_topics(self):
        topics = 'debug = ["interrogations", "received", "discarded", "sent"]\ndiscard_flagged = "G"'
        for settings, count in (("", 0), (topics, 1)):
            self.dial(f'connect = "127.0.0.1:1"\n{settings}')
            self.peer.ask(THEIR_GI, caused(theirs(1), 20), theirs(2, 0x40), caused(OUR_GI, 10))
            lines = (
                "with 2 points",
                "brought 1 points",
                "received theirs = 1",
                "discarded",
                "sending ours = 5",
            )
            self.assertEqual([len(self.logged(line)) for line in lines], [count] * 5)


class FlagTests(SinautCase):
    def shown(self, settings, octet):
        points = "tag,type,line\nv,int,11 1.2.3\nall,int,11 1.2.3 field=flags\nf,bool,11 1.2.3 field=F"
        self.dial(f'connect = "127.0.0.1:1"\n{settings}', points)
        self.peer.ask(theirs(1), theirs(2, octet))
        return *self.state("v"), self.value("all"), self.value("f")

    def test_the_quality_octet_is_the_flags_a_to_h(self):
        self.assertEqual(self.shown("", 0x21), (2, Flag.SUBSTITUTED | Flag.OVER_RANGE, 0x21, True))
        self.assertEqual(self.shown("ignore_quality = true", 0xA1), (2, GOOD, 0, False))

    def test_flagged_values_can_be_discarded(self):
        values = [self.shown('discard_flagged = "GH"', octet)[0] for octet in (0x40, 0x80, 0x31)]
        self.assertEqual(values, [1, 1, 2])

    def test_a_state_is_not_a_flag_to_discard(self):
        self.dial('connect = "127.0.0.1:1"\ndiscard_flagged = "A"', "tag,type,line\nb,bool,1 1")
        self.peer.ask(asdu(1, 3, 1, "01"))
        self.assertEqual(self.state("b"), (True, GOOD))

    def test_iccp(self):
        for octet, letter in ((0xF1, "H"), (0x41, "A"), (0x10, "D"), (0x20, "C"), (0x30, "F")):
            self.assertEqual(self.shown("iccp_flags = true", octet)[2], 1 << "ABCDEFGH".index(letter))


class StateTests(SinautCase):
    def test_a_standby_only_acknowledges_tests_and_interrogates(self):
        self.dial('connect = "127.0.0.1:1"\nw = 1')
        self.peer.ask(caused(OUR_GI, 7))
        self.assertIs(self.value("line.IO.Standby"), False)
        self.command("line.IO.Standby", True)
        self.publish("ours", 6)
        self.assertEqual(
            self.peer.write("TESTFR", THEIR_GI, asdu(45, 6, 5, "01"), theirs(1)), ["TESTFR con", "S 4"]
        )
        self.assertEqual((self.value("theirs"), self.value("lamp")), (1, False))
        self.assertEqual(self.command("breaker", True).status, "not_sent")
        self.send("line.IO.Interrogate", True)
        self.assertEqual(self.peer.ask(), [ours(100, 6, 0, "14")])
        self.command("line.IO.Standby", False)
        self.assertEqual(self.peer.ask(), [ours(11, 3, 2, "06 00 00")])

    def test_a_standby_can_close_its_connections(self):
        self.dial('connect = "127.0.0.1:1"\nkeep_open_on_standby = false')
        self.command("line.IO.Standby", True)
        self.run_for(60)
        self.assertEqual([wire.is_open for wire in self.wires[1]], [False])
        self.command("line.IO.Standby", False)
        self.assertEqual([wire.is_open for wire in self.wires[1]], [False, True])

    def test_stopping_stations(self):
        self.dial(points=POINTS + "    other,int,,,11 1 station=2")
        self.peer.ask(caused(OUR_GI, 7), theirs(1), asdu(11, 3, 1, "01 00 00", station=2))
        self.command("line.IO.Enabled", False)
        self.publish("ours", 6)
        self.assertEqual(self.peer.ask(theirs(2)), [])
        self.assertEqual([self.state(n) for n in ("theirs", "other")], [(1, Flag.COMM_LOST), (1, GOOD)])
        self.assertEqual(self.value("line.IO.State"), "stopped")
        self.command("line.IO.Enabled", True)
        self.assertEqual(self.peer.ask(), [ours(100, 6, 0, "14"), ours(11, 3, 2, "06 00 00")])

        self.command("line.IO.Enabled", False)
        self.command("line.IO.Station.2.Enabled", False)
        self.run_for(60)
        self.assertEqual([wire.is_open for wire in self.wires[1]], [False])
        self.command("line.IO.Station.2.Enabled", True)
        self.assertEqual(Iec104Peer(self.wires[1][1]).ask("STARTDT con"), [OUR_GI])

    def test_error_states_count_failed_attempts(self):
        self.dial('connect = "127.0.0.1:1"\nretry = "1s"')
        self.assertEqual(self.value("line.IO.State"), "ok")
        self.network.attempts.clear()
        self.network.kill(1)
        states = {}
        for _ in range(200):
            states[len(self.network.attempts)] = self.value("line.IO.State")
            self.run_for(0.25)
        self.assertEqual(
            [states[n] for n in (1, 2, 4, 5)], ["waiting", "comm_error", "comm_error", "hard_error"]
        )


class RedundancyTests(SinautCase):
    def setUp(self):
        super().setUp()
        self.dial(PARTNERS, ports=(1, 2, 3, 4))
        self.peer.ask(caused(OUR_GI, 7), theirs(1), caused(OUR_GI, 10))

    def test_one_connection_to_each_partner_carries_data(self):
        self.assertEqual(self.openings, [[OUR_GI], [], [OUR_GI], []])
        self.publish("ours", 6)
        self.assertEqual([peer.ask() for peer in self.peers], [[ours(11, 3, 2, "06 00 00")], []] * 2)
        self.run_for(20)
        self.assertEqual([peer.take()[-1] for peer in self.peers], ["TESTFR"] * 4)

    def test_a_changeover_repeats_events_but_no_command(self):
        self.assertIs(self.value("line.IO.LineHealthy"), True)
        self.publish("ours", 6)
        result = self.send("breaker", True)
        self.network.kill(1)
        self.assertEqual(self.peers[1].ask(), [ours(11, 3, 2, "06 00 00")])
        self.assertEqual((self.successResultOf(result).status, self.state("theirs")), ("unknown", (1, GOOD)))
        self.assertEqual((self.value("line.IO.LineHealthy"), self.value("line.IO.Connections")), (False, 3))

    def test_commands_go_to_the_partner_that_reports(self):
        self.peers[2].ask(theirs(2))
        self.send("breaker", True)
        sent = [[each for each in peer.ask() if each.startswith("2d")] for peer in self.peers]
        self.assertEqual(sent, [[], [], [ours(45, 6, 4, "01")], []])

    def test_a_partner_that_turns_hot_is_interrogated(self):
        self.run_for(1)
        self.assertEqual(self.peers[2].ask(theirs(2)), [OUR_GI])
        self.peers[2].ask(caused(OUR_GI, 7), caused(OUR_GI, 10))
        self.assertEqual(self.peer.ask(theirs(3)), [OUR_GI])

    def test_a_reply_on_the_spare_is_not_the_next_commands(self):
        self.send("breaker", True)
        self.network.kill(1)
        self.assertEqual(self.command("breaker", False).cause, "busy")
        self.peers[1].ask(ours(45, 7, 4, "01"))
        result = self.send("breaker", False)
        self.peers[1].ask(ours(45, 10, 4, "01"), ours(45, 0x47, 4, "00"))
        self.assertEqual(self.successResultOf(result).status, "refused")

    def test_a_standby_holds_back_what_a_changeover_would_repeat(self):
        self.publish("ours", 6)
        self.command("line.IO.Standby", True)
        self.network.kill(1)
        self.assertEqual(self.peers[1].ask(), [])
        self.command("line.IO.Standby", False)
        self.assertEqual(self.peers[1].ask(), [ours(11, 3, 2, "06 00 00")])

    def test_a_silent_standby_does_not_keep_values_good(self):
        self.network.kill(1)
        self.network.kill(2)
        self.assertEqual((self.state("theirs"), self.peers[2].ask()), ((1, Flag.COMM_LOST), [OUR_GI]))


class TwoGatewaysTests(SiteCase):
    def test_cuts_in_turn_lose_nothing_in_either_direction(self):
        toml = table("far", "server", 'listen = "127.0.0.1"')
        toml += table("near", "client", 'connect = ["127.0.0.1:1", "127.0.0.1:2"]\nretry = "100ms"')
        points = "tag,type,near,far\nup,int,35 1 dir=out,\ndown,int,,35 2\ngot_up,int,,35 1 dir=in\ngot_down,int,35 2,"
        self.start(toml, points)
        self.network.listeners |= dict.fromkeys((1, 2), self.network.listeners[PORT])
        self.run_for(5)
        seen, rng = {"got_up": [], "got_down": []}, random.Random(1)

        def record(batch):
            for tag, sample in batch.changes:
                seen.get(tag.name, []).append(sample[:3])

        self.gateway.registry.subscribe(record)
        for number in range(1, 1001):
            self.publish("up", number, time=START + number)
            self.publish("down", number, time=START + number)
            if number % 50 == 25:
                # What is written from now on is lost with the connection.
                port = number // 50 % 2 + 1
                rng.choice([end for end in self.network.ends if end.port == port and end.is_open]).held = []
            elif number % 50 == 45:
                self.network.cut(port)
                self.run_for(2)
        self.run_for(20)
        expected = [(number, GOOD, START + number) for number in range(1, 1001)]
        self.assertEqual(seen, {"got_up": expected, "got_down": expected})
        self.assertEqual([each["backlog"] for each in self.gateway.describe()["drivers"]], [0, 0])
