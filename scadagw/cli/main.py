"""The `scadagw` command."""

import argparse
import io
import json
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from scadagw.channel.address import Peer, listening_address
from scadagw.cli import asking, simulate, winservice
from scadagw.cli.terminal import report
from scadagw.config.mistakes import BadValue, Mistake, SiteError, suggest
from scadagw.runtime import heap
from scadagw.site.csvfile import write_csv
from scadagw.site.describe import describe_site
from scadagw.site.export import point_map
from scadagw.site.loader import load_site
from scadagw.site.starter import write_starter


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    options = _parser(next(iter(arguments), None)).parse_args(arguments)
    try:
        status: int = options.command(options)
    except SiteError as error:
        report(error.mistakes)
        return 1
    except BrokenPipeError:  # as from `| head`; Python would otherwise fail again as it flushes
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return status


def _parser(wanted: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scadagw", description="A SCADA protocol gateway.")
    parser.add_argument("--version", action="version", version=f"scadagw {version('scadagw')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    init = commands.add_parser("init", help="write a starter site")
    init.add_argument("folder", type=Path, nargs="?", default=Path(), help="where; by default, here")
    init.set_defaults(command=_init)

    check = commands.add_parser("check", help="find every mistake in a site's files")
    check.add_argument("site", type=Path, help="the site file")
    check.add_argument("--json", action="store_true", help="print the site as it was understood")
    check.set_defaults(command=_check)

    export = commands.add_parser("export", help="write one driver's point map as CSV")
    export.add_argument("site", type=Path, help="the site file")
    export.add_argument("driver", help="the driver's name")
    export.add_argument(
        "--out", type=Path, metavar="FILE", help="write it here, for Excel, and not to the output"
    )
    export.set_defaults(command=_export)

    run = commands.add_parser("run", help="run a site in the foreground")
    run.add_argument("site", type=Path, help="the site file")
    run.add_argument("--log-format", choices=["text", "json"], default="text")
    run.add_argument("--log-level", choices=["info", "warn", "error"], default="info")
    run.set_defaults(command=_run)

    demo = commands.add_parser("demo", help="run a simulated substation and its gateway")
    demo.add_argument("--web", type=_address, metavar="HOST:PORT", help="where the API listens")
    demo.set_defaults(command=_demo)

    if wanted == "import":  # the importers are large, and a running gateway has no use for them
        from scadagw.cli import importing

        importing.add_parser(commands)
    else:
        commands.add_parser("import", help="make a site from another product's configuration")
    simulate.add_parser(commands)
    asking.add_parsers(commands)
    winservice.add_parser(commands)
    return parser


def _address(written: str) -> Peer:
    try:
        return listening_address.read(written)
    except BadValue as bad:
        raise argparse.ArgumentTypeError(str(bad)) from None


def _init(options: argparse.Namespace) -> int:
    written = write_starter(options.folder)
    print(f"Wrote {', '.join(map(str, written))}. The first lines of {written[0].name} say what to do next.")
    return 0


def _export(options: argparse.Namespace) -> int:
    drivers = load_site(options.site).drivers
    if options.driver not in drivers:
        report([f"there is no driver {options.driver!r}; {suggest(options.driver, drivers)}"])
        return 1
    text = io.StringIO(newline="")
    write_csv(text, point_map(drivers[options.driver]))
    if options.out is None:
        print(text.getvalue().replace("\r\n", "\n"), end="")
        return 0
    try:
        # It may name the point list by mistake, so no file is overwritten.
        with options.out.open("x", encoding="utf-8-sig", newline="") as file:
            file.write(text.getvalue())
    except OSError as error:
        report([f"cannot write {options.out}: {error.strerror}; name another file"])
        return 1
    return 0


@heap.building()
def _check(options: argparse.Namespace) -> int:
    try:
        site = load_site(options.site)
    except SiteError as error:
        if options.json:
            _print_json({"ok": False}, error.mistakes)
        raise
    report(site.warnings)
    if options.json:
        _print_json({"ok": True} | describe_site(site), site.warnings)
    else:
        print(f"{options.site}: OK. Drivers: {len(site.drivers)}. Tags: {len(site.listed)}.")
    heap.abandon()
    return 0


# The reactor and the web stack are imported only by the commands that run them.


def _run(options: argparse.Namespace) -> int:
    from twisted.internet import reactor

    from scadagw.cli import logs
    from scadagw.cli.run import run_site

    log = logs.observer(sys.stdout, options.log_format, options.log_level)
    return run_site(load_site(options.site), reactor, log=log)


def _demo(options: argparse.Namespace) -> int:
    from twisted.internet import reactor

    from scadagw.cli.demo import run_demo

    return run_demo(options.web, reactor)


def _print_json(described: dict[str, object], mistakes: list[Mistake]) -> None:
    print(json.dumps(described | {"mistakes": [mistake.as_json() for mistake in mistakes]}, indent=2))
