"""Runs `scadagw simulate` as a process."""

from tests.interop.support import SCADAGW, Process

SIMULATE = [*SCADAGW, "simulate"]


def simulate(case, *arguments, **options):
    simulator = Process(case, [*SIMULATE, *arguments], **options)
    simulator.until("The simulator is ready")
    case.addCleanup(lambda: case.assertNotIn("Traceback", "\n".join(simulator.lines)))
    return simulator
