"""The `scadagw` command."""

import argparse
import io
import json
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from attrs import asdict

from scadagw.channel.address import Peer, listening_address
from scadagw.config.mistakes import BadValue, Mistake, SiteError
from scadagw.runtime.throttle import printable
from scadagw.site.describe import describe_site
from scadagw.site.loader import load_site


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        status: int = options.command(options)
    except SiteError as error:
        _list(error.mistakes)
        return 1
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scadagw", description="A SCADA protocol gateway.")
    parser.add_argument("--version", action="version", version=f"scadagw {version('scadagw')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    check = commands.add_parser("check", help="find every mistake in a site's files")
    check.add_argument("site", type=Path, help="the site file")
    check.add_argument("--json", action="store_true", help="print the site as it was understood")
    check.set_defaults(command=_check)

    run = commands.add_parser("run", help="run a site in the foreground")
    run.add_argument("site", type=Path, help="the site file")
    run.set_defaults(command=_run)

    demo = commands.add_parser("demo", help="run a simulated substation and its gateway")
    demo.add_argument("--web", type=_address, metavar="HOST:PORT", help="where the API listens")
    demo.set_defaults(command=_demo)
    return parser


def _address(written: str) -> Peer:
    try:
        return listening_address.read(written)
    except BadValue as bad:
        raise argparse.ArgumentTypeError(str(bad)) from None


def _check(options: argparse.Namespace) -> int:
    try:
        site = load_site(options.site)
    except SiteError as error:
        if options.json:
            _print_json({"ok": False}, error.mistakes)
        raise
    _list(site.warnings)
    if options.json:
        _print_json({"ok": True} | describe_site(site), site.warnings)
    else:
        print(f"{options.site}: OK. Drivers: {len(site.drivers)}. Tags: {len(site.listed)}.")
    return 0


# The reactor and the web stack are imported only by the commands that run them.


def _run(options: argparse.Namespace) -> int:
    from twisted.internet import reactor

    from scadagw.cli.run import run_site

    return run_site(load_site(options.site), reactor)


def _demo(options: argparse.Namespace) -> int:
    from twisted.internet import reactor

    from scadagw.cli.demo import run_demo

    return run_demo(options.web, reactor)


def _list(mistakes: list[Mistake]) -> None:
    for mistake in mistakes:
        print(printable(str(mistake)), file=sys.stderr)


def _print_json(report: dict[str, object], mistakes: list[Mistake]) -> None:
    listed = [
        asdict(m.place) | {"severity": m.severity, "problem": m.problem, "mend": m.mend} for m in mistakes
    ]
    print(json.dumps(report | {"mistakes": listed}, indent=2))
