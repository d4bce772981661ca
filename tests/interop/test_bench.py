"""The benchmark at a hundredth of its size. Nothing here depends on speed."""

import sys
from importlib.util import find_spec

from twisted.trial.unittest import SynchronousTestCase

from scripts.bench.cli import run_case
from scripts.bench.gateway import Gateway
from tests.support.sites import require

SHRINK = 100


class BenchTests(SynchronousTestCase):
    def setUp(self):
        require(sys.platform == "linux" and find_spec("opendnp3"), "Linux and opendnp3")

    def tamper(self, change):
        """Alter what scadagw is fed, behind the checker's back."""
        publish = Gateway.publish
        self.patch(Gateway, "publish", lambda gateway, changes: publish(gateway, change(changes)))

    def test_right_values_give_a_ratio_for_each_round(self):
        outcome = run_case("integrity", SHRINK)
        self.assertIsNone(outcome.failure)
        poll = outcome.figures[0]
        self.assertEqual([side.name for side in poll.sides], ["scadagw", "opendnp3"])
        self.assertEqual(len(poll.rounds), 2)

    def test_a_corrupted_value_fails_the_case(self):
        self.tamper(lambda changes: [*changes[:-1], changes[-1]._replace(value=-1)])
        outcome = run_case("drain", SHRINK)
        self.assertRegex(outcome.failure, r"^scadagw's events: got 500 of 500; number 499 is .*value=-1,")
        self.assertEqual(outcome.figures, [])

    def test_a_lost_event_fails_the_case(self):
        self.tamper(lambda changes: changes[:-1])
        self.assertRegex(
            run_case("drain", SHRINK).failure, r"^scadagw's events: got 499 of 500; number 499 is nothing"
        )
