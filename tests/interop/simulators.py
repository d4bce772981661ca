"""Runs `scadagw simulate` as a process."""

import sys

from tests.interop.support import Process

SIMULATE = [
    sys.executable,
    "-c",
    "import argparse, sys; from scadagw.cli.simulate import add_parser; p = argparse.ArgumentParser();"
    "add_parser(p.add_subparsers()); o = p.parse_args(); sys.exit(o.command(o))",
    "simulate",
]


def simulate(case, *arguments, **options):
    simulator = Process(case, [*SIMULATE, *arguments], **options)
    simulator.until("The simulator is ready")
    case.addCleanup(lambda: case.assertNotIn("Traceback", "\n".join(simulator.lines)))
    return simulator
