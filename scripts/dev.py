#!/usr/bin/env python3
"""Runs a task from a fresh clone, making .venv and installing into it first.

demo [ARGS]    run the demo
test [ARGS]    run the tests; ARGS go to trial
lint           run ruff, mypy and the import rules
bench [ARGS]   measure it against other stacks; see docs/performance.rst
soak [ARGS]    run every protocol under load and faults for ten minutes
fuzz [ARGS]    fuzz the parsers; for both, see docs/steadiness.rst
docs           rewrite the reference tables in docs/ from the code
"""

import compileall
import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
BIN = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")


def run(*command: str) -> None:
    status = subprocess.call(command, cwd=ROOT)
    if status:
        sys.exit(status)


def install(extra: str = "") -> None:
    """Install the project with one of its extras, unless that was done since the metadata last changed."""
    metadata = b"".join((ROOT / name).read_bytes() for name in ("setup.cfg", "pyproject.toml"))
    digest = hashlib.sha256(metadata + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / f"installed-{extra or 'base'}"
    # As a plain install would; an editable one leaves it to each start, which the environment may forbid.
    compileall.compile_dir(ROOT / "scadagw", quiet=1)
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing into {ENVIRONMENT} ...", flush=True)
    if not any(BIN.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True)
    target = f".[{extra}]" if extra else "."
    run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target)
    stamp.write_text(digest)


def demo(arguments: list[str]) -> None:
    install()
    command = [PYTHON, "-m", "scadagw", "demo", *arguments]
    if os.name == "posix":
        os.execv(PYTHON, command)  # so that signals reach the demo itself
    run(*command)


def test(arguments: list[str]) -> None:
    install("test")
    run(PYTHON, "-m", "twisted.trial", *(arguments or ["--jobs=2", "tests"]))


def lint(arguments: list[str]) -> None:
    install("lint")
    run(PYTHON, "-m", "ruff", "check", ".")
    run(PYTHON, "-m", "ruff", "format", "--check", ".")
    run(PYTHON, "-m", "mypy")
    run(PYTHON, "-m", "mypy", "--platform", "win32", "--cache-dir", ".mypy_win32_cache")
    run(str(BIN / "lint-imports"))


def docs(arguments: list[str]) -> None:
    install()
    run(PYTHON, "scripts/reference.py")


def bench(arguments: list[str]) -> None:
    install("bench")
    run(PYTHON, "scripts/bench", *arguments)


def soak(arguments: list[str]) -> None:
    install("test,soak")
    run(PYTHON, "scripts/soak", *arguments)


def fuzz(arguments: list[str]) -> None:
    install("test,fuzz")
    run(PYTHON, "scripts/fuzz", *arguments)


TASKS = {task.__name__: task for task in (demo, test, lint, bench, soak, fuzz, docs)}

if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("scadagw needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    TASKS[sys.argv[1]](sys.argv[2:])
