"""A reload, with each driver in the middle of its work."""

import gc
import json
import weakref

from scadagw import Cause, Flag, Status
from scadagw.config.mistakes import SiteError
from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.drivers.dnp3.master_support import MasterCase
from tests.drivers.dnp3.support import Dnp3Peer, OutstationCase
from tests.drivers.easy import support as easy
from tests.drivers.iec104.support import ClientCase, Iec104Peer, ServerCase, asdu
from tests.drivers.s7 import test_soe
from tests.drivers.s7.support import S7Case, points, site
from tests.support.sites import SiteCase

GOOD = Flag(0)
PLC = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
HOOK = '[drivers.scada]\ntype = "webhook"\nurl = "http://127.0.0.1:9/"\n'
IEC = '[drivers.scada]\ntype = "iec104-server"\nlisten = "127.0.0.1"\n'
SCADA = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\n'


class PollingTests(S7Case):
    def setUp(self):
        super().setUp()
        self.poll(["a,int,DB1.DBW0", "coil,bool,DB1.DBX4.0 pulse=1s,w"])
        self.plc.db(1)[:4] = b"\0\1\0\2"
        self.run_for(1)
        self.seen = []
        self.gateway.registry.subscribe(
            lambda b: self.seen.extend(s[:2] for t, s in b.changes if t.name == "a")
        )

    def assert_connections(self, count):
        self.assertEqual(len(self.network.attempts), count)

    def test_a_site_with_mistakes_is_refused_and_the_old_one_runs_on(self):
        error = self.failureResultOf(self.begin_reload(points(["a,flaot,DB1.DBW0"])), SiteError).value
        self.assertEqual([mistake.place.line for mistake in error.mistakes], [2])
        self.plc.db(1)[1] = 5
        self.run_for(1)
        self.assertEqual((self.state("a"), len(self.logged("runs on as it was"))), ((5, GOOD), 1))

    def test_what_needs_a_restart_is_refused(self):
        for toml, key in (('state = "other"\n' + site(), "site.state"), (site() + "[web]", "web.listen")):
            self.assertIn(
                f"cannot change `{key}`", str(self.failureResultOf(self.begin_reload(toml=toml)).value)
            )

    def test_a_driver_that_has_not_changed_is_left_alone(self):
        before = self.gateway.drivers["plc"]
        rows = "tag,type,plc,access,unit\nnew,int\ncoil,bool,DB1.DBX4.0 pulse=1s,w\na,int,DB1.DBW0,,kV"
        self.assertEqual(self.reload(rows, site() + SCADA), {"plc": "unchanged", "scada": "added"})
        self.assertIs(self.gateway.drivers["plc"], before)
        self.assertEqual((self.seen, self.gateway.registry["a"].unit), ([], "kV"))
        self.assertEqual(self.command("coil", True).status, Status.SUCCESS)

    def test_new_points_are_read_on_the_same_connection(self):
        self.assertEqual(self.reload(points(["a,int,DB1.DBW0", "b,int,DB1.DBW2,rw"])), {"plc": "repointed"})
        self.assertEqual(
            (self.state("b"), self.seen, "coil" in self.gateway.registry), ((2, GOOD), [], False)
        )
        self.assertEqual((self.command("b", 9).status, self.writes), (Status.SUCCESS, ["0009"]))
        self.assert_connections(1)
        self.network.kill(102)
        self.assertEqual(self.state("a"), (1, Flag.COMM_LOST))

    def test_a_value_from_an_old_address_is_not_good(self):
        self.reload(points(["a,int,DB1.DBW2"]))
        self.assertEqual(self.seen, [(1, Flag.NEVER_READ), (2, GOOD)])
        self.reload(points(["a,int"]))
        self.run_for(5)
        self.assertEqual(self.state("a"), (2, Flag.NOT_TOPICAL))

    def test_a_reply_to_the_old_points_is_not_taken_for_the_new(self):
        end = self.stall()
        self.run_for(1)
        self.reload(points(["a,int,DB1.DBW2"]))
        end.release()
        self.run_for()
        self.assertEqual(self.seen, [(1, Flag.NEVER_READ), (2, GOOD)])

    def test_changed_settings_reconnect_and_the_gap_shows(self):
        self.assertEqual(self.reload(toml=site("max_jobs = 2")), {"plc": "restarted"})
        self.assertEqual(self.seen, [(1, Flag.COMM_LOST), (1, GOOD)])
        self.assert_connections(2)

    def test_a_pulse_runs_its_length_and_commands_are_refused_meanwhile(self):
        self.command("coil", True)
        reloading = self.begin_reload(toml=site("max_jobs = 2"))
        self.run_for(0.9)
        self.assertEqual((self.writes, self.command("coil", True).cause), (["01"], Cause.OFFLINE))
        self.run_for(1.2)
        self.successResultOf(reloading)
        self.assertEqual(self.writes, ["01", "00"])
        self.assertEqual(self.command("coil", True).status, Status.SUCCESS)

    def test_a_command_under_way_gets_the_devices_result(self):
        end = self.stall()
        result = self.send("coil", True)
        reloading = self.begin_reload(points(["a,int,DB1.DBW0"]))
        self.run_for(2.5)
        end.release()
        self.run_for(3)
        self.successResultOf(reloading)
        self.assertEqual((self.successResultOf(result).status, self.writes), (Status.SUCCESS, ["01", "00"]))

    def test_a_stop_during_a_reload(self):
        self.command("coil", True)
        reloading = self.begin_reload(toml=site("max_jobs = 2"))
        late = self.begin_reload()
        self.stop()
        self.successResultOf(reloading)
        self.failureResultOf(late, SiteError)

    def test_an_operators_offline_survives_new_points(self):
        self.command("plc.IO.WorkOnline", False)
        self.run_for(3)
        self.reload(points(["a,int,DB1.DBW0", "b,int,DB1.DBW2"]))
        self.run_for(5)
        self.assertEqual((self.value("plc.IO.WorkOnline"), self.state("a")), (False, (1, Flag.COMM_LOST)))

    def test_a_new_max_age_counts_from_the_reload(self):
        self.reload(points(["m,int,,rw"]))
        self.command("m", 1)
        self.reload(points(["m,int,,rw,5s"]))
        self.run_for(6)
        self.assertEqual(self.state("m"), (1, Flag.NOT_TOPICAL))

    def test_a_port_in_use_is_reported_and_retried(self):
        self.network.answer(20000)
        (warning,) = self.successResultOf(self.begin_reload(toml=site() + SCADA)).warnings
        self.assertIn("cannot listen", warning.problem)
        del self.network.listeners[20000]
        self.run_for(3)
        self.assertIn(20000, self.network.listeners)

    def test_replaced_drivers_are_let_go(self):
        self.reload("tag,type,plc,scada\na,int,DB1.DBW0,AI 0", site() + SCADA)
        old = [weakref.ref(running.driver) for running in self.gateway.drivers.values()]
        self.reload("tag,type,plc,scada\na,int,DB1.DBW2,AI 1")
        gc.collect()
        self.assertEqual([driver() for driver in old], [None, None])


class EventTableTests(S7Case):
    collect, restart, happen = (getattr(test_soe.SoeTests, name) for name in ("collect", "restart", "happen"))

    def test_each_event_comes_once_whenever_the_reload_falls(self):
        self.collect()
        for round_trips in range(6):
            self.happen(3)
            end = self.stall()
            self.run_for(1)
            for _ in range(round_trips):
                end.release()
                end.held = []
                self.run_for()
            reloading = self.begin_reload(points(["e,int,DB5.SOE0 as=int", f"x{round_trips},int,MW0"]))
            end.release()
            self.run_for(1)
            self.successResultOf(reloading)
            self.table.cycle()
        self.assertEqual((self.seen, self.table.header.waiting), (list(range(1, 19)), 0))


class EasyTests(easy.EasyCase):
    def test_new_points_are_read_on_the_same_connection(self):
        self.poll(["a,bool,I1"])
        self.assertEqual(self.reload(easy.points(["a,bool,I1", "b,bool,M1,rw"])), {"easy": "repointed"})
        self.assertEqual((self.state("b"), self.command("b", True).status), ((False, GOOD), Status.SUCCESS))
        self.assertEqual(len(self.network.attempts), 1)
        self.network.kill(4001)
        self.assertEqual(self.state("a"), (False, Flag.COMM_LOST))


class Dnp3MasterTests(MasterCase):
    def test_it_starts_up_again_on_the_same_connection(self):
        self.online()
        self.assertEqual(self.reload(self.points + "    new,bool,,BI 1"), {"rtu": "repointed"})
        self.start_up("01 02 00 00 01 01 81")
        self.assertEqual((self.state("new"), len(self.wires)), ((True, GOOD), 1))


class OutstationTests(OutstationCase):
    points = (
        "tag,type,access,scada\na,int,,AI 0 event_variation=2\nb,int,,AI 1 event_variation=2\nc,bool,rw,BO 0"
    )

    def setUp(self):
        super().setUp()
        self.serve("event_on_first_write = false")

    def test_queued_events_follow_their_tags_and_the_master_is_told_of_a_restart(self):
        self.publish("a", 0, 1)
        self.assertEqual(self.reload(self.points.replace("AI 0", "AI 7")), {"scada": "repointed"})
        self.publish("a", 1, 2)
        self.assertEqual(self.master.send("c1 17")[:11], "c1 81 84 00")
        self.assertEqual(self.drain(), "20 02 28 02 00 07 00 01 01 00 07 00 01 02 00")

    def test_events_are_queued_while_a_restarted_driver_closes(self):
        self.publish("a", 0)
        self.gateway.drivers["scada"].channel.watch(lambda: self.queue_one())
        self.assertEqual(
            self.reload(toml=self.toml.replace("127.0.0.1", "127.0.0.1:2")), {"scada": "restarted"}
        )
        self.assertFalse(self.master.wire.is_open)
        self.assertEqual(self.drain(self.connect(2)), "20 02 28 01 00 00 00 01 01 00")

    def queue_one(self):
        tag = self.gateway.registry["a"]
        self.gateway.registry.publish([(tag, tag.sample._replace(value=1))])

    def test_events_of_a_removed_point_are_set_aside_and_a_removed_drivers_are_kept(self):
        self.publish("a", 0, 1)
        self.publish("b", 0, 2)
        toml = self.toml
        self.assertEqual(
            self.reload("tag,type", "[drivers.other]" + toml.partition("]")[2])["scada"], "removed"
        )
        self.assertEqual(len(self.logged("has no consumer")), 1)
        self.reload(self.points.replace("\na,int,,AI 0 event_variation=2", ""), toml)
        self.assertEqual(self.drain(self.connect()), "20 02 28 01 00 01 00 01 02 00")
        aside = json.loads((self.folder / "state" / "undeliverable.jsonl").read_text())
        self.assertEqual((aside["name"], aside["value"]), ("a", 1))

    def test_a_masters_retry_across_a_reload_does_not_operate_again(self):
        operate = "c3 05 0c 01 17 01 00 03 01 00 00 00 00 00 00 00 00 00"
        self.master.send(operate)
        self.run_for(2)
        self.reload(self.points + "\nd,int,,AI 2")
        self.assertTrue(self.master.send(operate).endswith(operate[6:]))
        self.assertEqual([line["status"] for line in self.command_log()], ["pending", "success"])

    def test_an_ignored_master_stays_ignored(self):
        self.command("scada.IO.Session.Enabled", False)
        self.run_for(3)
        self.reload(self.points + "\nd,int,,AI 2")
        self.check("c1 17", "")

    def test_a_master_that_must_reset_the_link_is_made_to_reconnect(self):
        self.serve("require_link_reset = true")
        self.assertEqual(self.reload(self.points + "\nd,int,,AI 2"), {"scada": "restarted"})

    def test_a_redundant_path_carries_on_when_the_other_is_removed(self):
        spare = '[drivers.spare]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1:2"\nstation = 10\nqueue = "scada"\nevent_on_first_write = false\n'
        alone = self.toml
        self.assertEqual(self.reload(toml=alone + spare), {"scada": "repointed", "spare": "added"})
        self.assertEqual(self.reload(toml=alone), {"scada": "repointed", "spare": "removed"})
        self.publish("a", 0, 1)
        self.assertEqual(self.drain(), "20 02 28 01 00 00 00 01 01 00")


class Iec104Tests(ServerCase):
    points = "tag,type,initial,scada\na,int,0,M_ME_NB_1 1"

    def test_the_sequence_numbers_run_on_and_the_client_gets_the_new_points(self):
        self.serve()
        self.publish("a", 1)
        self.assertEqual(self.client.take(), [asdu(11, 3, 1, "01 00 00")])
        self.assertEqual(self.reload(self.points.replace("_1 1", "_1 2")), {"scada": "repointed"})
        self.assertEqual(self.client.take(), [asdu(11, 3, 2, "01 00 00"), asdu(11, 2, 2, "01 00 00")])
        self.assertEqual((self.client.acknowledge(), self.backlog()), ([], 0))

    def test_a_stopped_connection_stays_stopped(self):
        self.serve(started=False)
        self.publish("a", 1)
        self.reload(self.points + "\nb,int,,M_ME_NB_1 2")
        self.assertEqual((self.client.take(), self.client.ask("STARTDT")), ([], [asdu(11, 3, 1, "01 00 00")]))


class Iec104ClientTests(ClientCase):
    def test_it_interrogates_again_on_the_same_connection(self):
        self.poll(points="tag,type,rtu\na,int,M_ME_NB_1 1", start_up='["interrogation"]')
        self.reload("tag,type,rtu\nb,int,M_ME_NB_1 2")
        self.assertEqual(self.server.ask(asdu(11, 3, 2, "05 00 00")), [asdu(100, 6, 0, "14")])
        self.assertEqual((self.state("b"), len(self.wires)), ((5, GOOD), 1))
        self.network.kill(2404)
        self.assertEqual(self.state("b"), (5, Flag.COMM_LOST))


class CommandThroughReloadTests(SiteCase):
    def begin(self, server, cell):
        self.plc = self.network.listeners[102] = SimulatedPlc({1: 2})
        self.start(PLC + server, f"tag,type,access,plc,scada\nc,bool,w,DB1.DBX0.0,{cell}")
        self.run_for(0.3)
        self.end = self.network.ends[-1]

    def test_an_iec104_command_under_way_is_confirmed(self):
        self.begin(IEC, "C_SC_NA_1 1")
        client = Iec104Peer(self.network.dial(2404))
        client.ask("STARTDT")
        self.end.held = []
        client.ask(asdu(45, 6, 1, "01"))
        reloading = self.begin_reload(self.point_list + "\nn,int,,,M_ME_NB_1 2")
        self.end.release()
        self.run_for(5)
        self.assertEqual(self.successResultOf(reloading).drivers["scada"], "repointed")
        self.assertEqual((self.plc.db(1)[0], self.command_log()[-1]["status"]), (1, "success"))
        self.assertIn(asdu(45, 7, 1, "01"), client.take())

    def test_a_server_that_is_changing_refuses_or_answers_a_new_command(self):
        self.plc = self.network.listeners[102] = SimulatedPlc({1: 2})
        self.start(PLC + SCADA + "unsolicited = false", "tag,type,access,plc,scada\nc,bool,w,DB1.DBX0.0,BO 0")
        self.run_for(0.3)
        end = self.network.ends[-1]
        master = Dnp3Peer(self.network.dial(20000), 1, 10, is_master=True)
        self.command("scada.IO.Session.Enabled", True)  # so that the reload waits its 2 s
        self.begin_reload(self.point_list + "\nn,int,,,AI 0")
        self.run_for(1.9)
        end.held = []
        answer = master.send("c3 05 0c 01 17 01 00 03 01 00 00 00 00 00 00 00 00 00")
        self.run_for(0.2)
        end.release()
        self.run_for(3)
        self.assertTrue(answer or master.wire.take(), f"no answer, and the bit is {self.plc.db(1)[0]}")


class ClassTests(OutstationCase):
    points = "tag,type,scada\na,int,AI 0 event_variation=2 class=3"

    def test_a_new_class_does_not_let_a_newer_event_pass_an_older(self):
        self.serve("event_on_first_write = false")
        self.publish("a", 0, 1)
        self.reload(self.points.replace("class=3", "class=1"))
        self.publish("a", 2)
        first = self.master.send("c1 01 3c 02 06")
        self.master.send("c1 00")
        second = self.master.send("c2 01 3c 04 06")
        self.assertEqual((second[12:] or first)[-5:], "02 00", (first, second))


class InterrogationTests(ServerCase):
    points = "tag,type,initial,scada\na,int,0,M_ME_NB_1 1"

    def test_an_interrogation_under_way_is_ended(self):
        rows = "tag,type,initial,scada\n" + "".join(
            f"t{n},int,0,M_ME_NB_1 {2 * n + 1}\n" for n in range(1000)
        )
        self.serve(points=rows)
        self.client.write(asdu(100, 6, 0, "14"))
        self.assertEqual(self.reload(rows + "x,int,0,M_ME_NB_1 2"), {"scada": "repointed"})
        self.assertTrue(asdu(100, 10, 0, "14") in self.client.ask(), "no termination")


class WebhookTests(SiteCase):
    def test_a_deadband_is_measured_from_the_last_report_across_a_reload(self):
        rows = "tag,type,scada\na,float,* deadband=1\n"
        self.start(HOOK, rows)
        self.publish("a", 0.0)
        for step in range(1, 6):
            self.publish("a", 0.9 * step)
            self.reload(rows + f"x{step},int,*")
        self.assertLess(self.value("a") - self.queued_states()[-1][0], 1)

    def test_a_tag_that_is_newly_served_is_posted(self):
        self.start(HOOK, "tag,type,scada\nclosed,bool\nother,int,*")
        self.publish("closed", True)
        self.reload("tag,type,scada\nclosed,bool,*\nother,int,*")
        self.run_for(60)
        self.assertEqual(self.queued_states(), [(True, GOOD)])


class FailureTests(OutstationCase):
    points = "tag,type,scada\na,int,AI 0"

    def test_a_driver_that_could_not_be_built_is_tried_again_by_a_reload(self):
        self.serve()
        kind = type(self.gateway.drivers["scada"].config.type)
        patch = self.patch(kind, "build", lambda *_: 1 / 0)
        first = self.reload(self.points + "\nb,int,AI 1")
        self.flushLoggedErrors(ZeroDivisionError)
        patch.restore()
        second = self.reload()
        self.assertEqual((first, second), ({"scada": "failed"}, {"scada": "restarted"}))
        self.assertEqual(self.connect().send("c1 17")[:5], "c1 81")
