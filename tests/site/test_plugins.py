"""Site plugins."""

import shutil
import struct
import sys
from textwrap import dedent, indent

from scadagw import Cause, Flag, Status, TimeSource
from scadagw.config.mistakes import SiteError
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.site.loader import load_site
from tests.drivers.dnp3.support import Dnp3Peer, stamp
from tests.drivers.iec104.support import Iec104Peer, asdu
from tests.support.sites import ROOT, START, SiteCase, write_site

GOOD = Flag(0)
PLC = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
SITE = 'plugins = ["logic.py"]\n[web]\n'
POINTS = """
    tag,type,access,max
    a,float
    b,float
    sum,float
    twice,float
    main,int,rw
    spare,int,rw,5
    lamp,bool,rw
    note,text
"""


class PluginCase(SiteCase):
    def write(self, body):
        source = "from scadagw import Veto\ndef setup(site):\n" + indent(dedent(body).strip(), "    ")
        (self.folder / "logic.py").write_text(source)

    def plug(self, body, drivers=""):
        self.write(body)
        self.start(SITE + drivers, POINTS)

    def record(self, name):
        seen = []
        self.gateway.registry.subscribe(lambda b: seen.extend(s for tag, s in b.changes if tag.name == name))
        return seen


class DerivingTests(PluginCase):
    def test_a_derived_tag_has_the_flags_and_the_time_of_its_inputs(self):
        self.plug('site.derive("sum", ["a", "b"], lambda a, b: a + b)')
        self.publish("a", 1.0)
        self.assertEqual(self.state("sum"), (None, Flag.NEVER_READ))
        self.publish("b", 2.0, time=START - 5)
        self.assertEqual(self.sample("sum"), (3.0, GOOD, START - 5, TimeSource.SOURCE))
        self.publish("b", 3.0, flags=Flag.SUBSTITUTED)
        self.assertEqual(self.state("sum"), (4.0, Flag.SUBSTITUTED))
        self.publish("a", 9.0, flags=Flag.COMM_LOST)
        self.assertEqual(self.state("sum"), (4.0, Flag.SUBSTITUTED | Flag.COMM_LOST))

    def test_every_step_of_a_sequence_counts_and_no_half_way_value_shows(self):
        self.plug("""
            site.derive("sum", ["a", "twice"], lambda a, twice: a + twice)
            site.derive("twice", "a", lambda a: 2 * a)
        """)
        seen = self.record("sum")
        self.publish("a", 1.0, 2.0, 1.0)
        self.assertEqual([sample.value for sample in seen], [3.0, 6.0, 3.0])

    def test_a_failure_makes_only_its_own_tag_invalid(self):
        self.plug("""
            site.derive("sum", "a", lambda a: 1 / a)
            site.derive("twice", "a", lambda a: 2 * a)
            site.derive("note", "a", lambda a: a)
        """)
        self.publish("a", 1.0, 0.0)
        self.assertEqual(
            [self.state(n) for n in ("sum", "twice", "note")],
            [(1.0, Flag.INVALID), (0.0, GOOD), (None, Flag.INVALID)],
        )
        self.assertIn("logic.py:3", self.logged("ZeroDivisionError")[0])
        self.assertEqual(self.value("scadagw.Plugins.Failures"), 3)

    def test_a_reload_takes_up_an_edit_and_a_removal(self):
        self.plug('site.derive("sum", "a", lambda a: a + 1)')
        self.publish("a", 1.0)
        self.write('site.derive("sum", "a", lambda a: a + 2)')
        self.reload()
        self.assertEqual(self.state("sum"), (3.0, GOOD))
        self.reload(toml="[web]")
        self.publish("a", 5.0)
        self.assertEqual(self.state("sum"), (3.0, Flag.NOT_TOPICAL))


class CommandTests(PluginCase):
    def test_a_guard_that_fails_in_any_way_refuses(self):
        for guard in (
            "lambda t, c: 1 / 0",
            "lambda t, c: False",
            "lambda t, c: exit()",
            "later",
            "lambda: None",
        ):
            self.plug(
                f'import sys; exit = sys.exit\nasync def later(tag, command): pass\nsite.guard("main", {guard})'
            )
            result = self.command("main", 1)
            self.assertEqual(
                (result.status, result.cause, self.value("main")), (Status.NOT_SENT, Cause.VETOED, None)
            )
            self.assertEqual(self.command("spare", 1).status, Status.SUCCESS)

    def test_a_guard_is_asked_again_just_before_the_command_leaves(self):
        self.plug(
            'def check(tag, command):\n  if site.value("a"): raise Veto("a is set")\nsite.guard("main", check)'
        )
        self.publish("a", 0.0)
        self.workers["commands"].pause()
        result = self.send("main", 1)
        self.publish("a", 1.0)
        self.workers["commands"].resume()
        self.assertEqual(self.successResultOf(result).reason, "a is set")

    def test_a_rerouted_command_passes_its_targets_limits_and_gives_its_result(self):
        self.plug('site.reroute("main", lambda tag, command: "spare" if command.value > 1 else None)')
        self.assertEqual(
            [self.command("main", n).cause for n in (1, 5, 6)], [None, None, Cause.OUT_OF_LIMITS]
        )
        self.assertEqual((self.value("main"), self.value("spare")), (1, 5))
        self.assertEqual({e["origin"] for e in self.command_log() if e["tag"] == "spare"}, {"test via main"})
        self.reload(toml="[web]")
        self.command("main", 4)
        self.assertEqual((self.value("main"), self.value("spare")), (4, 5))

    def test_a_detour_to_nowhere_round_a_ring_or_to_another_type_is_refused(self):
        for target in ("none", "spare", "lamp"):
            self.plug(
                f'site.reroute("main", lambda t, c: "{target}")\nsite.reroute("spare", lambda t, c: "main")'
            )
            self.assertEqual(self.command("main", 1).cause, Cause.VETOED)


class ActionTests(PluginCase):
    def test_a_timer_goes_on_after_a_failure_and_can_command(self):
        self.plug("""
            calls = []
            async def tick():
                calls.append(1)
                assert len(calls) != 2
                site.publish("note", str((await site.command("spare", len(calls) * 2)).status))
            site.every("10s", tick)
        """)
        for expected in ((2, "success"), (2, "success"), (2, "not_sent")):
            self.run_for(10)
            self.assertEqual((self.value("spare"), self.value("note")), expected)
        self.assertEqual(
            (len(self.logged("AssertionError")), self.command_log()[0]["origin"]), (1, "logic.py")
        )

    def test_a_plugin_that_answers_its_own_changes_gives_the_reactor_its_turns(self):
        self.plug(
            'site.on_change("a", lambda tag, sample: sample.value < 5 and site.publish("a", sample.value + 1))'
        )
        tag = self.gateway.registry["a"]
        self.gateway.registry.publish([(tag, tag.sample._replace(value=0.0, flags=GOOD))])
        self.assertEqual(tag.sample.value, 0)
        self.run_for()
        self.assertEqual(tag.sample.value, 5)

    def test_restarts_and_time_syncs_of_both_protocols_can_be_hooked(self):
        drivers = (
            '[drivers.d]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\nunsolicited = false\n'
        )
        drivers += '[drivers.i]\ntype = "iec104-server"\nlisten = "127.0.0.1"\n'
        self.plug(
            'hook = lambda *news: site.log(f"hook {news}")\nsite.on_restart(hook)\nsite.on_time_sync(hook)',
            drivers,
        )
        master = Dnp3Peer(self.network.dial(20000), 1, 10, is_master=True)
        for request in (f"c0 02 32 01 07 01 {stamp(START + 9)}", "c1 0d", "c2 0e"):
            master.send(request)
        Iec104Peer(self.network.dial(2404)).ask(
            "STARTDT", asdu(103, 6, 0, "20 4e 0d 16 0e 0b 17"), asdu(105, 6, 0, "01")
        )
        heard = [("d", START + 9), ("d", "cold"), ("d", "warm"), ("i", START), ("i", "cold")]
        self.assertEqual(self.logged("hook"), [f"hook {news}" for news in heard])


class LoadingTests(PluginCase):
    def test_mistakes_are_found_with_their_lines(self):
        for body, words in (
            (
                'site.guard("mian", print)',
                "logic.py:3:1: error: there is no tag 'mian'; did you mean 'main'?",
            ),
            ('site.guard("a", print)', "takes no commands"),
            ('site.guard(site.tags("feeder*"), print)', "no tag matches"),
            ('site.guard("main", None)', "not a function"),
            ('site.every("10", print)', "not a duration"),
            ('site.derive("main", "a", int)', "nowhere to go"),
            ('site.derive("a", "b", int)\nsite.derive("b", "a", int)', "derived from itself"),
            (
                'site.derive("a", "b", int)\nsite.derive("a", "b", int)',
                "logic.py:4:1: error: a already takes",
            ),
            ('site.reroute("main", print)\nsite.reroute("main", print)', "already rerouted"),
            ('site.value("a")', "logic.py:3:1: error: logic.py fails: RuntimeError"),
            ("x = = 1", "logic.py:3:9: error: logic.py fails: SyntaxError"),
            ("raise SystemExit", "SystemExit"),
            ("yield", "returns something"),
        ):
            self.write(body)
            self.assert_mistake(SITE, POINTS, words)

    def test_a_missing_plugin(self):
        self.assert_mistake(SITE, POINTS, "site.toml:3:1", "cannot read")
        self.assert_mistake(SITE.replace("logic.py", "not_installed.logic"), POINTS, "no module")
        self.assert_mistake(SITE.replace("logic.py", "json"), POINTS, "has no function `setup`")

    def test_an_installed_package(self):
        (self.folder / "our_logic").mkdir()
        (self.folder / "our_logic" / "__init__.py").write_text('def setup(site): site.derive("b", "a", abs)')
        self.patch(sys, "path", [*sys.path, str(self.folder)])
        self.addCleanup(sys.modules.pop, "our_logic")
        self.start(SITE.replace("logic.py", "our_logic"), POINTS)
        self.publish("a", -2.0)
        self.assertEqual(self.state("b"), (2.0, GOOD))


class ExampleTests(SiteCase):
    def test_the_interlock_and_the_total(self):
        example = ROOT / "etc" / "plugins"
        for plugin in example.glob("*.py"):
            shutil.copy(plugin, self.folder)
        plc = self.network.listeners[102] = SimulatedPlc({1: 6, 2: 6})
        plc.db(1)[:5], plc.db(2)[:5] = struct.pack(">fB", 1.5, 2), struct.pack(">fB", 2, 0)
        toml = 'plugins = ["interlock.py", "total.py"]\n[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
        self.start(toml, (example / "points.csv").read_text())
        self.assertEqual(self.state("station.power"), (3.5, GOOD))
        self.assertEqual(self.command("feeder1.closed", True, "close").reason, "feeder1.earthed is on")
        self.assertEqual(self.command("feeder1.closed", False, "trip").status, Status.SUCCESS)
        self.assertEqual(self.command("feeder2.closed", True, "close").status, Status.SUCCESS)
        self.network.kill(102)
        self.assertEqual(self.state("station.power"), (3.5, Flag.COMM_LOST))
        self.assertEqual(
            self.command("feeder2.closed", True, "close").reason, "the value of feeder2.earthed is bad"
        )


class TimingTests(PluginCase):
    def test_the_shipped_interlock_is_not_passed_by_a_pulse_to_off(self):
        shutil.copy(ROOT / "etc/plugins/interlock.py", self.folder)
        plc = self.network.listeners[102] = SimulatedPlc({1: 1})
        plc.db(1)[0] = 0b10  # open, and earthed
        rows = "tag,type,access,plc\nfeeder1.closed,bool,rw,DB1.DBX0.0\nfeeder1.earthed,bool,,DB1.DBX0.1"
        self.start('plugins = ["interlock.py"]\n' + PLC, rows)
        self.run_for(1)
        self.assertEqual(self.command("feeder1.closed", True).status, Status.NOT_SENT)
        self.command("feeder1.closed", False, "pulse")
        self.run_for(10)
        self.assertEqual(self.state("feeder1.closed"), (False, GOOD))

    def test_a_rerouted_commands_guard_is_asked_just_before_it_leaves(self):
        self.plug("""
            def check(tag, command):
                if site.value("a"):
                    raise Veto("earthed")
            site.guard("main", check)
            site.reroute("main", lambda tag, command: "spare")
        """)
        self.publish("a", 0.0)
        self.workers["commands"].pause()
        result = self.send("main", 1)
        self.run_for(0.3)
        self.publish("a", 1.0)
        self.run_for(0.3)
        self.assertEqual(self.successResultOf(result).status, Status.NOT_SENT)

    def test_a_reload_that_changes_nothing_does_not_cut_a_sequence_of_commands(self):
        self.plug("""
            async def transfer(tag, sample):
                for step in (1, 2, 3):
                    await site.command("main", step)
            site.on_change("a", transfer)
        """)
        self.workers["commands"].pause()
        self.publish("a", 1.0)
        self.begin_reload()
        self.run_for(5)
        self.assertEqual((self.value("main"), self.value("scadagw.Plugins.Failures")), (3, 0))

    def test_on_change_hears_of_what_a_reload_changes(self):
        self.network.listeners[102] = SimulatedPlc({1: 4})
        self.write('site.on_change("a", lambda tag, sample: site.log(f"a is {sample.quality}"))')
        self.start('plugins = ["logic.py"]\n' + PLC, "tag,type,plc\na,int,DB1.DBW0")
        self.run_for(1)
        self.reload("tag,type,plc\na,int,\nb,int,DB1.DBW0")
        self.run_for(5)
        self.assertEqual(self.sample("a").quality, "uncertain")
        self.assertEqual(self.logged("a is")[-1], "a is uncertain")


class FaultTests(PluginCase):
    def test_publishing_no_value_makes_the_tag_invalid(self):
        self.plug('site.every("1s", lambda: (site.publish("a", None), site.publish("b", float("nan"))))')
        self.publish("a", 5.0)
        self.publish("b", 5.0)
        self.run_for(2)
        self.assertEqual([self.state("a"), self.state("b")], [(None, Flag.INVALID)] * 2)

    def test_a_timer_that_a_bad_input_ends_says_so(self):
        self.plug('site.every("1s", lambda: site.publish("sum", site.value("a") * 2))')
        self.run_for(2)
        self.assertTrue(self.logged("a timer ended early: the value of a is bad"))

    def test_a_failing_timer_does_not_hide_why_a_guard_failed(self):
        self.plug('site.every("1s", lambda: 1 / 0)\nsite.guard("lamp", lambda tag, command: {}["why"])')
        self.run_for(10)
        self.assertIn("see the gateway's log", self.command("lamp", True).reason)
        self.assertTrue(self.logged("KeyError"))

    def test_a_guard_that_raises_a_base_exception_refuses_the_command(self):
        self.plug("""
            import asyncio
            def check(tag, command):
                raise asyncio.CancelledError
            site.guard("lamp", check)
        """)
        self.assertIs(self.command("lamp", True).status, Status.NOT_SENT)

    def test_a_generator_is_refused(self):
        self.write('site.every("1s", lambda: (yield))')
        refusal = self.assertRaises(SiteError, load_site, write_site(self.folder, SITE, POINTS))
        self.assertIn("would never run", str(refusal))

    def test_a_pair_compares_its_limits_and_its_plugins(self):
        def digest(body, points):
            self.write(body)
            pair = 'token = "t"\n[pair]\npeer = "127.0.0.1:1"\nsecret = "0123456789abcdef"\n'
            return load_site(write_site(self.folder, SITE + pair, points)).digest

        guard, other_limit = 'site.guard("lamp", print)', POINTS.replace("rw,5", "rw,500")
        sites = [("pass", POINTS), ("pass", POINTS), ("pass", other_limit), (guard, POINTS)]
        self.assertEqual(len({digest(*site) for site in sites}), 3)
