"""Runs the real program beside other stacks, checks every value, and prints figures against their targets.

The exit status is 1 if a case fails. A missed target is a figure, not a failure.
"""

import argparse
import gc
import signal
import sys
import time
import traceback
from pathlib import Path

from scripts.bench import report
from scripts.bench.cases import CASES
from scripts.bench.checks import Failed
from scripts.bench.figures import Outcome
from scripts.bench.profiler import Profiler
from scripts.bench.rig import Rig

QUICK = 10


def main() -> int:
    options = _options()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))  # unwinds, and so ends the children
    gc.disable()  # a pause of the harness would count as the gateway's delay
    shrink = QUICK if options.quick else 1
    outcomes = []
    for name in options.cases or CASES:
        gc.collect()
        print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
        outcomes.append(outcome := run_case(name, shrink, options.profile))
        print(f"{'FAILED' if outcome.failure else 'correct'}, {outcome.seconds:.0f} s", file=sys.stderr)

    # The targets are for the full sizes, and for a gateway that nothing is looking into.
    run = report.Run(outcomes, is_judged=not options.quick and not options.profile)
    print(f"\n{run.as_text()}")
    if options.json:
        options.json.write_text(run.as_json())
    if any(outcome.failure for outcome in outcomes):
        return 1
    if options.docs:
        report.write_page(run)
    return 0


def run_case(name: str, shrink: int = 1, profiles: Path | None = None) -> Outcome:
    began, figures, failure = time.monotonic(), [], None
    try:
        with Rig(shrink, Profiler(profiles, name) if profiles else None) as rig:
            figures = CASES[name](rig)
    except Failed as failed:
        failure = str(failed)
    except Exception:  # one broken case must not cost the figures of the others
        failure = traceback.format_exc()
    return Outcome(name, [] if failure else figures, failure, time.monotonic() - began)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bench",
        description=__doc__,
        epilog="cases:\n" + "\n".join(f"  {name:15}{case.__doc__}" for name, case in CASES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="which to run; by default, all")
    parser.add_argument("--quick", action="store_true", help=f"1/{QUICK} of each size, and fewer rounds")
    parser.add_argument("--json", type=Path, metavar="FILE", help="save the figures, with every round's")
    parser.add_argument("--profile", type=Path, metavar="DIR", help="sample scadagw with py-spy")
    parser.add_argument("--docs", action="store_true", help="put the figures in docs/performance.rst")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    if options.docs and (options.cases or options.quick or options.profile):
        parser.error("--docs takes a full run: no CASE, --quick or --profile")
    if sys.platform != "linux":
        parser.error("the benchmark needs Linux, for /proc and for pinning to a core")
    return options
