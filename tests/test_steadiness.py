"""The soak's judges can fail, and the fuzzer's targets still fit the code. Neither tool is run."""

from twisted.trial.unittest import SynchronousTestCase

from scripts.fuzz.targets import TARGETS
from scripts.soak.judges import exercise, growth, log
from scripts.soak.judges.commands import Commands, Told
from scripts.soak.judges.events import EPOCH, Events, Stream


class EventTests(SynchronousTestCase):
    def judge(self, got, other=(1, 2, 3, 4), **stream):
        """Four were raised. What is got is a number, or a value, a time and whether it is good."""
        events = Events({"t": Stream(raised=4, **stream)}, ["a", "b"])
        for centre, arrivals in (("a", got), ("b", other)):
            for each in arrivals:
                events.arrived(
                    centre, "t", *(each if isinstance(each, tuple) else (each, EPOCH + each, True))
                )
        return list(events.complaints())

    def test_repeats_pass(self):
        self.assertEqual(self.judge([1, 2, 3, 2, 3, 4]), [])

    def test_a_lost_event_fails_even_if_its_value_was_read(self):
        self.assertEqual(self.judge([1, (2, 2 * EPOCH, True), 3, 4]), ["a lost 1 of t: [2]"])
        self.assertEqual(self.judge([1, 2, 3]), ["a lost 1 of t: [4]"])

    def test_a_misordered_event_fails(self):
        self.assertEqual(self.judge([1, 3, 2, 4]), ["a got 1 of t out of order: [2]"])

    def test_a_wrong_value_time_or_quality_fails(self):
        for wrong in (5, (2, EPOCH + 3, True), (2, EPOCH + 2, False), (None, EPOCH + 2, True)):
            (complaint,) = self.judge([1, 2, 3, 4, wrong])
            self.assertIn("corrupt", complaint)

    def test_a_poll_may_miss_any_but_the_last(self):
        self.assertEqual(self.judge([2, 4], is_polled=True), [])
        self.assertEqual(self.judge([2, 3], is_polled=True), ["a lost 1 of t: [4]"])

    def test_a_restart_excuses_only_the_last_events_before_it_that_no_centre_got(self):
        self.assertEqual(self.judge([1, 4], [1, 4], wipes=[3]), [])
        self.assertEqual(self.judge([1, 4], [1, 2, 4], wipes=[3]), ["a lost 1 of t: [2]"])
        self.assertIn("a lost 1 of t: [1]", self.judge([2, 4], [2, 4], wipes=[3]))


class CommandTests(SynchronousTestCase):
    def judge(self, told, *carried_out):
        commands = Commands(["api"], ["plc"])
        for result in told:
            commands.order("api", "plc").told = result
        for value in carried_out:
            commands.carried_out("plc", value)
        return "; ".join(commands.complaints())

    def test_a_command_without_an_answer_may_have_run_or_not(self):
        self.assertEqual(self.judge([Told.SUCCESS, Told.UNSURE, Told.UNSURE, Told.NOT_SENT], 1, 2), "")

    def test_a_repeated_command_fails(self):
        self.assertEqual(self.judge([Told.SUCCESS], 1, 1), "plc got api's command 1 2 times")

    def test_a_false_result_fails(self):
        self.assertIn("0 times, and its result was success", self.judge([Told.SUCCESS]))
        self.assertIn("1 times, and its result was not_sent", self.judge([Told.NOT_SENT], 1))

    def test_a_command_from_nowhere_fails_and_so_does_a_route_that_never_worked(self):
        self.assertIn("which nobody gave", self.judge([Told.SUCCESS], 1, 7))
        self.assertEqual(self.judge([Told.UNSURE]), "no command from api to plc succeeded")


class RunTests(SynchronousTestCase):
    def test_growth_fails_and_warming_up_does_not(self):
        flat = dict.fromkeys(growth.ALLOWED, 0)
        for gauge, allowed in growth.ALLOWED.items():
            leak, warming = ([flat | {gauge: min(n, top) * allowed} for n in range(20)] for top in (20, 4))
            self.assertEqual([each.split(" rose")[0] for each in growth.complaints(leak)], [gauge])
            self.assertEqual(list(growth.complaints(warming)), [])
        self.assertIn("too few", next(growth.complaints([flat])))

    def test_a_traceback_fails_and_so_does_a_fault_that_never_happened(self):
        self.assertIn("traceback", next(log.complaints("soak", ["Traceback (most recent call last):"])))
        self.assertIn("no noise", next(exercise.complaints({"plc": {"cut": 1, "noise": 0}})))


class FuzzTests(SynchronousTestCase):
    def test_each_target_runs_on_its_seeds_and_accepts_some(self):
        for name, target in TARGETS.items():
            self.assertIn(True, [target.accepts(seed) for seed in target.seeds()], name)
