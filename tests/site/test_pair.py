"""Two gateways on the test network. `a` calls port 2, and `b` port 1."""

import json
import random
import shutil

from twisted.internet.defer import Deferred
from twisted.trial.unittest import SynchronousTestCase

from scadagw import Flag, Status
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.journal import lane
from scadagw.site.gateway import Gateway
from scadagw.site.loader import load_site
from scadagw.site.pair import sender, wire
from scadagw.site.pair.pair import Role
from scadagw.site.pair.receiver import Receiver
from tests.drivers.dnp3.support import Dnp3Peer
from tests.drivers.iec104 import test_sinaut as sinaut
from tests.drivers.iec104.support import Iec104Peer, objects
from tests.support.network import StepWorker
from tests.support.noise import chunks, mangled, outcomes
from tests.support.sites import SiteCase, write_site

GOOD = Flag(0)
PLC = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
HOOK = '[drivers.scada]\ntype = "webhook"\nurl = "http://127.0.0.1:9/"\n'
SECRET = "sixteen or more characters"
SCADA = '[drivers.scada]\ntype = "iec104-server"\nlisten = "127.0.0.1"\n'
POINTS = "tag,type,access,scada\nn,int,,M_ME_NB_1 1\nlamp,bool,rw"


class PairCase(SiteCase):
    """`self.gateway` is the one that was last started, given a role or looked at."""

    def setUp(self):
        super().setUp()
        self.running, self.disks = {}, {}

    def boot(self, name, drivers=SCADA, points=POINTS, secret=SECRET, peer=None, site=""):
        own, other = (1, 2) if name == "a" else (2, 1)
        toml = f'{site}[web]\ntoken = "t"\n[pair]\nlisten = "127.0.0.1:{own}"\nsecret = "{secret}"\n'
        toml += f"peer = {json.dumps([f'127.0.0.1:{port}' for port in peer or [other]])}\n"
        (self.folder / name).mkdir(exist_ok=True)

        def new_worker(clock, job):
            return self.disks.setdefault((name, job), StepWorker(clock))

        site = load_site(write_site(self.folder / name, toml + drivers, points))
        self.gateway = self.running[name] = Gateway(site, self.network, self.now, new_worker)
        self.gateway.start()
        self.run_for(1)

    def both(self, *arguments, **options):
        self.boot("b", *arguments, **options)
        self.boot("a", *arguments, **options)
        self.make("a", "hot")

    def at(self, name):
        self.gateway = self.running[name]
        return self

    def make(self, name, role):
        changed = self.at(name).gateway.set_role(Role(role))
        self.run_for(1.5)
        self.successResultOf(changed)

    def halt(self, name):
        stopped = self.running.pop(name).stop()
        self.run_for(3)
        self.successResultOf(stopped)

    def part(self):
        """Cut the link, and keep it cut. Returns what mends it."""
        self.network.black_holes |= {1, 2}
        self.network.cut(1)
        self.network.cut(2)
        return lambda: (self.network.black_holes.clear(), self.run_for(4))

    def stop(self):
        for disk in self.disks.values():
            disk.resume()
        for name in list(self.running):
            self.halt(name)
        self.assertEqual(self.network.getDelayedCalls(), [])

    def queued(self, name):
        return [(event.id, event.value) for event in self.queued_events(gateway=self.running[name])]

    def served(self):
        return [
            int.from_bytes(body[:2], "little")
            for _, body in objects(Iec104Peer(self.network.dial(2404)).ask("STARTDT"), 3)
        ]

    def set_aside(self, name):
        path = self.folder / name / "state" / "undeliverable.jsonl"
        return [json.loads(line)["value"] for line in path.read_text().splitlines()] if path.exists() else []

    def alarms(self):
        return [gateway.pair.alarm for gateway in self.running.values()]


class CopyingTests(PairCase):
    def test_both_hold_the_same_events_until_the_consumer_confirms(self):
        self.both()
        self.publish("n", 1, 2, 3)
        self.assertEqual(
            (len(self.queued("b")), self.queued("a"), self.alarms()), (3, self.queued("b"), [None, None])
        )
        self.assertEqual(self.at("b").state("n"), (3, GOOD))
        self.assertEqual((self.served(), self.queued("b")), ([1, 2, 3], []))

    def test_a_source_waits_for_both_disks(self):
        self.both()
        for value, name in enumerate("ab"):
            self.disks[name, "journal"].pause()
            stored = self.publish("n", value)
            self.assertNoResult(stored)
            self.disks[name, "journal"].resume()
            self.successResultOf(stored)

    def test_a_standby_that_stalls_or_goes_holds_the_hot_one_only_for_the_timeout(self):
        self.both()
        self.disks["b", "journal"].pause()
        stored = self.publish("n", 1)
        self.run_for(2.1)
        self.successResultOf(stored)
        self.assertTrue(self.value("scadagw.Pair.Alarm"))
        self.run_for(10)
        self.assertEqual(self.gateway.pair.alarm, "the standby's disk is failing")
        self.disks["b", "journal"].resume()
        self.halt("b")
        self.successResultOf(self.at("a").publish("n", 2))
        self.assertEqual(self.alarms(), ["there is no contact with the standby"])

    def test_a_standby_that_was_away_catches_up_from_the_hot_ones_disk(self):
        self.patch(lane, "WINDOW", 8)
        self.patch(sender, "MESSAGE_SIZE", 7)
        self.both()
        self.publish("n", *range(30))
        self.halt("b")
        self.at("a").publish("n", *range(30, 100))
        self.boot("b")
        self.assertEqual((self.queued("b"), self.alarms()), (self.queued("a"), [None, None]))
        self.halt("a")
        self.make("b", "hot")
        self.assertEqual((self.served(), self.set_aside("b")), (list(range(100)), []))

    def test_the_two_need_not_number_their_tags_alike(self):
        self.boot("b", points="tag,type\nother,int\nlamp,bool")
        self.halt("b")
        self.both()
        self.publish("n", 5)
        self.command("lamp", True)
        self.halt("a")
        self.make("b", "hot")
        self.assertEqual((self.served(), self.state("lamp")), ([5], (True, GOOD)))

    def test_the_standby_shows_nothing_as_good_that_the_hot_one_does_not(self):
        self.both()
        self.publish("n", 1)
        mend = self.part()
        self.assertEqual(self.at("b").state("n"), (1, Flag.NOT_TOPICAL))
        mend()
        self.assertEqual(self.state("n"), (1, GOOD))
        self.halt("a")
        self.boot("a")
        self.make("a", "hot")
        self.assertEqual((self.alarms(), self.at("b").state("n")), ([None, None], (1, Flag.NOT_TOPICAL)))

    def test_an_overflow_is_copied(self):
        self.both(SCADA + "max_events = 2")
        self.publish("n", 1, 2, 3)
        self.assertEqual(
            ([v for _, v in self.queued("b")], self.at("b").gateway.journal.queue("scada").overflowed),
            ([2, 3], True),
        )

    def test_a_reload_of_the_hot_one(self):
        self.both()
        write_site(
            self.folder / "a",
            (self.folder / "a/site.toml").read_text().split("\n", 2)[2],
            POINTS + "\nm,int,,M_ME_NB_1 2",
        )
        Deferred.fromCoroutine(self.gateway.reload())
        self.run_for()
        self.publish("m", 7)
        self.assertEqual([value for _, value in self.queued("b")], [7])

    def test_seeded_cuts_stalls_and_switchovers_lose_nothing(self):
        self.patch(lane, "WINDOW", 8)
        self.patch(sender, "MESSAGE_SIZE", 5)
        rng, hot, other, count, served = random.Random(3), "a", "b", 0, []
        self.both()
        for _ in range(150):
            action = rng.choice(["publish"] * 3 + ["cut", "stall", "serve", "switch", "restart"])
            if action == "publish":
                self.at(hot).publish("n", *range(count, count := count + rng.randrange(1, 30)))
            elif action == "cut":
                self.network.cut(rng.choice([1, 2]))
            elif action == "stall":
                self.disks[rng.choice("ab"), "journal"].pause()
                self.at(hot).publish("n", count, (count := count + 2) - 1)
                self.run_for(rng.choice([0, 1, 3]))
                for disk in self.disks.values():
                    disk.resume()
            elif action == "serve":
                served += self.served()
                self.network.cut(2404)
            elif action == "restart":
                self.halt(other)
                self.boot(other)
            else:
                self.run_for(2)
                self.assertEqual((self.alarms(), self.queued("a")), ([None, None], self.queued("b")))
                self.make(hot, "standby")
                self.make(other, "hot")
                hot, other = other, hot
        self.assertEqual(
            (served + self.served(), self.set_aside("a"), self.set_aside("b")), (list(range(count)), [], [])
        )


class RoleTests(PairCase):
    def test_a_standby_polls_serves_and_commands_nothing(self):
        self.boot("a", SCADA + '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"')
        self.run_for(10)
        self.assertEqual((self.network.attempts, list(self.network.listeners)), ([], [1]))
        self.assertEqual(self.command("lamp", True).reason, "this gateway is the standby")
        self.assertEqual([driver["state"] for driver in self.gateway.describe()["drivers"]], ["standby"] * 2)

    def test_a_failover_makes_an_event_only_of_what_changed_meanwhile(self):
        plc = self.network.listeners[102] = SimulatedPlc({1: 4})
        plc.db(1)[:] = b"\0\1\0\2"
        rows = "tag,type,plc,scada\nn,int,DB1.DBW0,M_ME_NB_1 1\nm,int,DB1.DBW2,M_ME_NB_1 2"
        self.both(SCADA + '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"', rows)
        self.assertEqual(self.served(), [1, 2])
        self.make("a", "standby")
        self.assertEqual((self.state("n"), 2404 in self.network.listeners), ((1, Flag.NEVER_READ), False))
        plc.db(1)[3] = 3
        self.make("b", "hot")
        self.assertEqual(self.served(), [3])

    def test_a_pulse_that_the_hot_one_began_is_ended_by_its_successor(self):
        plc = self.network.listeners[102] = SimulatedPlc({1: 1})
        self.both(
            '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"',
            "tag,type,access,plc\nc,bool,w,DB1.DBX0.0 pulse=1h",
        )
        self.assertEqual((self.command("c", True).status, plc.db(1)[0]), (Status.SUCCESS, 1))
        self.part()
        self.make("b", "hot")
        self.assertEqual(plc.db(1)[0], 0)

    def test_a_cleared_counter_stays_cleared(self):
        self.boot("b", points="tag,type\nother,int")
        self.halt("b")
        self.both(
            '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nunsolicited = false\nstation = 10',
            "tag,type,scada\nn,int,CI 0",
        )
        self.publish("n", 100)
        Dnp3Peer(self.network.dial(20000), 1, 10, is_master=True).send("c0 09 14 00 06")
        self.halt("a")
        self.make("b", "hot")
        self.publish("n", 103)
        reply = Dnp3Peer(self.network.dial(20000), 1, 10, is_master=True).send("c0 01 14 01 06")
        self.assertEqual(reply[-14:], "01 03 00 00 00")

    def test_what_only_a_returning_gateway_had_is_set_aside_and_not_wiped(self):
        self.both()
        self.publish("n", 1)
        mend = self.part()
        self.publish("n", 2, 3)
        self.halt("a")
        self.make("b", "hot")
        self.publish("n", 4)
        self.boot("a")
        mend()
        self.assertEqual(
            (self.gateway.role, self.set_aside("a"), self.queued("a")), ("standby", [2, 3], self.queued("b"))
        )
        self.assertEqual(self.served(), [1, 4])

    def test_a_new_machine_that_is_made_hot_does_not_wipe_the_others_events(self):
        self.both()
        self.publish("n", *range(600))
        self.halt("a")
        shutil.rmtree(self.folder / "a")
        self.boot("a")
        self.make("a", "hot")
        self.assertEqual((self.set_aside("b"), self.queued("b")), (list(range(600)), []))

    def test_two_hot_gateways_say_so_and_copy_nothing(self):
        self.both("")
        self.make("b", "hot")
        self.publish("n", 1)
        self.assertEqual((self.alarms(), self.at("a").value("n")), (["both gateways are hot"] * 2, None))
        self.make("a", "standby")
        self.assertEqual((self.alarms(), self.value("n")), ([None, None], 1))

    def test_plugins_run_only_on_the_hot_one(self):
        for name in "ab":
            (self.folder / name).mkdir()
            (self.folder / name / "p.py").write_text(
                f'def setup(site): site.every("10s", lambda: site.log("tick {name}"))'
            )
        self.both(site='plugins = "p.py"\n')
        self.run_for(10)
        self.make("a", "standby")
        self.make("b", "hot")
        self.run_for(10)
        self.assertEqual(self.logged("tick"), ["tick a", "tick b"])


class SinautTests(PairCase):
    def setUp(self):
        super().setUp()
        self.partners = {}
        for name, port in (("b", 12), ("a", 11)):
            wires = self.network.answer(port)
            self.boot(name, sinaut.table("line", "client", f'connect = "127.0.0.1:{port}"'), sinaut.POINTS)
            self.partners[name] = Iec104Peer(wires[0])
            self.partners[name].take()
            self.partners[name].ask("STARTDT con")
        self.make("a", "hot")
        self.partner = self.partners["b"]

    def test_the_standbys_link_is_open_and_quiet_and_carries_on_when_it_turns_hot(self):
        self.publish("ours", 6)
        self.assertEqual(self.partner.write("TESTFR"), ["TESTFR con"])
        self.assertEqual(self.partner.ask(sinaut.THEIR_GI, sinaut.asdu(45, 6, 5, "01")), [])
        self.assertEqual((self.at("b").value("lamp"), self.value("line.IO.Standby")), (False, True))
        self.halt("a")
        self.make("b", "hot")
        self.assertIn(sinaut.asdu(11, 3, 2, "06 00 00"), self.partner.take())
        self.make("b", "standby")
        self.assertEqual((self.partner.wire.is_open, self.value("line.IO.Standby")), (True, True))

    def test_events_that_reach_the_standby_after_the_hot_one_has_gone_are_kept(self):
        self.partner.ask(sinaut.theirs(1))
        self.run_for(2)
        self.assertEqual(self.at("b").value("theirs"), None)
        self.halt("a")
        self.partner.ask(sinaut.theirs(2), sinaut.theirs(3))
        seen = []
        self.gateway.registry.subscribe(
            lambda batch: batch.are_events and seen.extend(s.value for _, s in batch.changes)
        )
        self.make("b", "hot")
        self.assertEqual(seen, [2, 3])


class LinkTests(PairCase):
    def test_another_secret_is_refused(self):
        self.boot("b", secret=SECRET + "!")
        self.boot("a")
        self.make("a", "hot")
        self.publish("n", 1)
        self.assertEqual((self.queued("b"), None in self.alarms()), ([], False))
        self.assertTrue(self.logged("does not have our `secret`"))
        self.assertEqual(self.logged(SECRET), [])

    def test_strangers_do_not_disturb_the_link(self):
        self.both()
        strangers = [self.network.dial(2) for _ in range(20)]
        strangers[-1].send(b"GET / HTTP/1.0\r\n\r\n")
        strangers[-2].send(wire.MAGIC + bytes(32))
        self.run_for(3)
        self.assertEqual((self.alarms(), any(each.is_open for each in strangers)), ([None, None], False))
        self.assertEqual(self.logged("no contact with the standby")[1:], [])

    def test_both_can_have_the_same_list_of_addresses(self):
        self.both(peer=[1, 2])
        self.assertEqual(self.alarms(), [None, None])
        self.halt("b")
        self.assertEqual([port for _, port in self.network.attempts].count(1), 1)

    def test_a_silent_link_is_given_up_by_both(self):
        self.both()
        for end in self.network.ends:
            end.held = []
        self.network.black_holes.add(2)
        self.run_for(2.1)
        self.assertEqual(
            self.alarms(),
            ["there is no contact with the hot gateway", "there is no contact with the standby"],
        )

    def test_mistakes(self):
        pair = f'[pair]\npeer = "192.0.2.1"\nsecret = "{SECRET}"\n'
        web = '[web]\ntoken = "t"\n'
        self.assert_mistake(pair + "[web]", "tag,type", "nothing could set the role")
        self.assert_mistake(web + pair.replace(SECRET, "short"), "tag,type", "too short")
        self.assert_mistake(web + pair + 'listen = "0.0.0.0:8080"', "tag,type", "[web] already listens")


class WireTests(SynchronousTestCase):
    def ends(self):
        caller, called = (wire.Sealer(b"key", bytes([n]) * 32, is_caller=bool(n)) for n in (1, 0))
        caller.feed(called.greeting)
        return caller, called

    def read(self, data):
        _, called = self.ends()
        messages = []
        for chunk in chunks(data):
            called.feed(chunk)
            messages += called.messages()
        return messages

    def test_a_frame_cannot_be_replayed_left_out_or_reflected(self):
        caller, _ = self.ends()
        first, second = caller.seal({"n": 1}), caller.seal({"n": 2})
        self.assertEqual(self.read(caller.greeting + first + second), [{"n": 1}, {"n": 2}])
        for frames in (first + first, second):
            self.assertRaises(wire.PairError, self.read, caller.greeting + frames)
        caller.feed(first)
        self.assertRaises(wire.PairError, list, caller.messages())

    def test_any_bytes_raise_only_its_own_error(self):
        caller, _ = self.ends()
        sample = caller.greeting + caller.seal({}) + caller.seal({"n": 1})
        self.assertTrue(all(outcomes(self.read, mangled([sample], 1000), wire.PairError)))


class InterruptedTests(PairCase):
    def stall_at_first_update(self, name):
        def apply(*arguments):
            patch.restore()
            self.disks[name, "journal"].pause()
            Receiver._apply(*arguments)

        patch = self.patch(Receiver, "_apply", apply)

    def test_a_failover_just_after_a_restart_loses_nothing_that_both_had(self):
        self.patch(sender, "MESSAGE_SIZE", 10)
        self.both()
        self.successResultOf(self.publish("n", *range(50)))
        self.assertEqual(len(self.queued("b")), 50)
        self.halt("a")  # the hot one restarts, and is made hot again
        self.boot("a")
        self.stall_at_first_update("b")
        self.make("a", "hot")
        self.part()  # and dies before the copy is done
        self.halt("a")
        self.disks["b", "journal"].resume()
        self.make("b", "hot")
        self.assertEqual(len(self.served()), 50)

    def test_a_switchover_and_back_destroys_no_event(self):
        self.patch(sender, "MESSAGE_SIZE", 10)
        self.both()
        self.publish("n", *range(50))
        self.make("a", "standby")
        self.disks["a", "journal"].pause()
        self.make("b", "hot")
        self.make("b", "standby")
        self.disks["a", "journal"].resume()
        self.make("a", "hot")
        self.run_for(5)
        self.assertEqual(self.alarms(), [None, None])
        anywhere = {*self.served(), *self.set_aside("a"), *self.set_aside("b")}
        self.assertEqual(len(anywhere), 50)

    def test_a_stalled_disk_on_the_hot_one_does_not_hold_sources_for_ever(self):
        self.patch(lane, "WINDOW", 8)
        self.both()
        self.publish("n", *range(20))
        self.disks["b", "journal"].pause()  # the standby is one commit behind
        self.publish("n", 20)
        self.publish("n", 21)
        self.disks["a", "journal"].pause()
        self.disks["b", "journal"].resume()
        stored = self.publish("n", 22)
        self.run_for(120)
        self.assertIsNotNone(self.gateway.journal.failure)
        self.successResultOf(stored)

    def test_a_value_that_only_the_demoted_gateway_had_does_not_come_back_good(self):
        self.both(points="tag,type,access,initial,scada\nbypass,bool,rw,false")
        mend = self.part()
        self.make("b", "hot")
        self.command("bypass", True)
        self.make("b", "standby")
        mend()
        self.assertEqual((self.alarms(), self.at("a").state("bypass")), ([None, None], (False, GOOD)))
        self.make("a", "standby")
        self.make("b", "hot")
        self.assertEqual(self.state("bypass"), (False, GOOD))

    def test_a_webhook_hears_that_a_value_has_aged_after_a_failover(self):
        self.both(HOOK, "tag,type,max_age,scada\nn,int,20s,*")
        self.publish("n", 1)
        self.halt("a")
        self.make("b", "hot")
        self.run_for(120)
        self.assertEqual(self.state("n"), (1, Flag.NOT_TOPICAL))
        self.assertEqual(self.queued_states()[-1], (1, Flag.NOT_TOPICAL))

    def test_a_failover_in_mid_pass_leaves_no_wrong_last_word(self):
        self.patch(sender, "MESSAGE_SIZE", 3)
        plc = self.network.listeners[102] = SimulatedPlc({1: 2})
        self.both(HOOK + PLC, "tag,type,plc,scada\nn,int,DB1.DBW0,*")
        self.part()
        for value in (1, 2, 3, 4, 5, 0):
            plc.db(1)[1] = value
            self.run_for(2)
        self.stall_at_first_update("b")
        self.network.black_holes.clear()
        self.run_for(1.5)
        self.assertEqual(len(self.running["b"].journal.queue("scada")), 4)
        self.part()
        self.halt("a")
        self.disks["b", "journal"].resume()
        self.make("b", "hot")
        self.run_for(10)
        self.assertEqual(self.queued_states()[-1], self.state("n"))

    def test_a_demotion_refuses_commands_at_once_though_a_reload_is_waiting(self):
        self.network.listeners[102] = SimulatedPlc({1: 2})
        rows = "tag,type,access,plc\nc,bool,w,DB1.DBX0.0\nlamp,bool,rw"
        self.both(PLC, rows)
        self.command("c", True)
        (self.folder / "a" / "points.csv").write_text(rows + "\nx,int,,MW0")
        Deferred.fromCoroutine(self.gateway.reload())
        self.run_for()
        self.gateway.set_role(Role.STANDBY)
        self.run_for(1.5)
        self.assertEqual(self.command("lamp", True).status, Status.NOT_SENT)

    def test_a_journal_that_was_emptied_and_half_copied_makes_the_other_keep_its_events(self):
        self.patch(sender, "MESSAGE_SIZE", 10)
        self.both()
        self.publish("n", *range(50))
        mend = self.part()
        self.publish("n", 50)
        self.make("a", "standby")
        self.make("b", "hot")
        self.stall_at_first_update("a")
        mend()
        self.make("b", "standby")
        self.disks["a", "journal"].resume()
        self.make("a", "hot")
        served = self.served()
        self.assertLess(len(served), 50)
        self.assertEqual({*served, *self.set_aside("a"), *self.set_aside("b")}, set(range(51)))


class ReloadTests(PairCase):
    def test_a_standby_that_was_reloaded_with_a_new_source_shows_the_hot_ones_value(self):
        self.network.listeners[102] = SimulatedPlc({1: 4})
        rows = "tag,type,plc\nn,int,DB1.DBW0"
        self.both(PLC, rows)
        for name in "ab":
            (self.folder / name / "points.csv").write_text(rows + "\nm,int,DB1.DBW2")
            Deferred.fromCoroutine(self.running[name].reload())
            self.run_for(5)
        self.assertEqual(self.at("b").state("m"), self.at("a").state("m"))

    def test_a_standby_with_another_point_list_is_an_alarm(self):
        self.both()
        (self.folder / "a" / "points.csv").write_text(POINTS + "\nm,int,,M_ME_NB_1 2")
        Deferred.fromCoroutine(self.gateway.reload())
        self.run_for(3)
        self.successResultOf(self.publish("m", 7))
        alarms = self.alarms()
        self.halt("a")
        self.make("b", "hot")
        self.assertEqual(
            (alarms, self.set_aside("b")), (["the two have different points or plugins"] * 2, [7])
        )
