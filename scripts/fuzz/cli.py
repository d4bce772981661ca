"""Fuzzes our parsers with atheris, one after another. See docs/steadiness.rst."""

import argparse
import hashlib
import io
import multiprocessing
import os
import re
import resource
import signal
import sys
import tempfile
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import atheris

with redirect_stderr(io.StringIO()), atheris.instrument_imports(include=["scadagw"]):  # it lists each module
    from scripts.fuzz.target import Target
    from scripts.fuzz.targets import TARGETS

_SCRATCH = Path(__file__).resolve().parents[2] / "build" / "fuzz"
_LONGEST_INPUT = 4096
_SLOWEST_INPUT = 10  # seconds
_MOST_MEMORY = 2 * 2**30
_GRACE = 120  # seconds, to read the corpus before the fuzzing starts


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="fuzz", description=__doc__, epilog=f"Targets: {', '.join(TARGETS)}"
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="all, if none is given")
    parser.add_argument("--seconds", type=int, default=30, help="for each target")
    options = parser.parse_args()
    if unknown := [name for name in options.targets if name not in TARGETS]:
        parser.error(f"there is no target {unknown[0]!r}; --help lists them")
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the child is killed too
    failed = [name for name in options.targets or TARGETS if not _survives(name, options.seconds)]
    print(f"Failed: {', '.join(failed)}" if failed else "Nothing was found.")
    return 1 if failed else 0


def _survives(name: str, seconds: int) -> bool:
    """In a process of its own, since libFuzzer ends by exiting. A fork need not be instrumented again."""
    folder = _SCRATCH / name
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for seed in TARGETS[name].seeds():
        (folder / "corpus" / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    with tempfile.TemporaryDirectory(prefix="scadagw-fuzz-") as scratch:
        arguments = TARGETS[name], folder, seconds, scratch
        child = multiprocessing.get_context("fork").Process(target=_fuzz, args=arguments)
        child.start()
        try:
            child.join(seconds + _GRACE)
        finally:
            child.kill()
            child.join()
    done = re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", (folder / "log").read_text(errors="replace"))
    if child.exitcode == 0 and done:
        print(f"{name:<20}{int(done[1]):>12,} inputs{int(done[2]):>7,} edges", flush=True)
        return True
    print(f"{name:<20}FAILED: see {folder / 'log'}", flush=True)
    return False


def _fuzz(target: Target, folder: Path, seconds: int, scratch: str) -> None:
    with (folder / "log").open("w") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    tempfile.tempdir = scratch  # which the parent removes, however this ends
    resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
    flags = {
        "max_total_time": seconds,
        "max_len": _LONGEST_INPUT,
        "timeout": _SLOWEST_INPUT,
        "dict": Path(__file__).with_name("words.dict"),
        "artifact_prefix": f"{folder}/",
    }
    arguments = ["fuzz", str(folder / "corpus"), *(f"-{flag}={value}" for flag, value in flags.items())]
    atheris.Setup(arguments, partial(_try, target, folder))
    atheris.Fuzz()


def _try(target: Target, folder: Path, data: bytes) -> None:
    """libFuzzer saves a failing input from an exit handler, which a forked child does not run."""
    try:
        target.accepts(data)
    except BaseException:
        (folder / f"crash-{hashlib.sha1(data).hexdigest()}").write_bytes(data)
        raise
