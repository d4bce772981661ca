"""The flags of the commands that ask a running gateway."""

import argparse
from math import inf
from pathlib import Path
from typing import Any

from scadagw.config import readers
from scadagw.config.mistakes import BadValue

_EXITS = "Exit status: 0 good; 1 {}; 2 wrong usage; 3 no answer, or the gateway refuses to answer{}."


def add_parsers(commands: Any) -> None:
    def add(verb: str, meaning: str, bad_news: str = "not used", *, acts: bool = False) -> Any:
        exits = _EXITS.format(bad_news, "; 4 it is unknown whether it was done" if acts else "")
        parser = commands.add_parser(verb, help=meaning, description=meaning, epilog=exits)
        where = parser.add_mutually_exclusive_group()
        where.add_argument("--site", type=Path, help="take address and token from this file (./site.toml)")
        where.add_argument("--url", help="the gateway's address ($SCADAGW_URL)")
        parser.add_argument("--token", help='"env:NAME", "file:PATH" or the token itself ($SCADAGW_TOKEN)')
        parser.add_argument("--ca", type=Path, help="the authority of the gateway's certificate")
        parser.add_argument("--json", action="store_true", help="print JSON, for scripts")
        parser.set_defaults(command=_ask, verb=verb)
        parser.register("type", None, _text)  # for the arguments that name no type
        return parser

    add("status", "show a running gateway's links", "a link is not communicating, or there is an alarm")

    tags = add("tags", "list tags")
    tags.add_argument("words", nargs="*", metavar="WORD", help="in the name or the description")
    tags.add_argument("--driver", help="only those that this driver owns or serves")
    tags.add_argument("--quality", choices=["good", "uncertain", "bad", "not-good"])
    tags.add_argument("--all", action="store_true", help="status tags too")

    get = add("get", "show tags, and what is wrong with them", "a value is not good")
    get.add_argument("tags", nargs="+", metavar="TAG")

    set_ = add("set", "send a command", "it was refused or not sent", acts=True)
    set_.add_argument("tag", metavar="TAG")
    set_.add_argument("value", metavar="VALUE", help="a value; or on, off, trip, close or pulse")
    set_.add_argument("--pulse", type=_duration, metavar="DURATION", help="how long, such as 500ms")

    watch = add("watch", "print changes as they happen")
    watch.add_argument("tags", nargs="*", metavar="TAG", help="without any, all but the status tags")
    watch.add_argument("--search", help="words in the name or the description")
    watch.add_argument("--driver", help="only those that this driver owns or serves")

    trace = add("trace", "print a driver's traffic, decoded")
    trace.add_argument("driver", metavar="DRIVER")
    trace.add_argument("--pcap", type=Path, metavar="FILE", help="write a capture for Wireshark instead")
    for stream in (watch, trace):
        stream.add_argument("--count", type=int, default=inf, metavar="N", help="stop after this many")

    add("reload", "have a gateway read its files again", "the files have mistakes", acts=True)

    role = add("role", "show or set the role of one gateway of a pair", acts=True)
    role.add_argument("role", nargs="?", choices=["hot", "standby"])


def _text(written: str) -> str:
    try:
        written.encode()
    except UnicodeEncodeError:
        raise argparse.ArgumentTypeError(f"{written!r} is not in the locale's encoding") from None
    return written


def _duration(written: str) -> str:
    try:
        readers.delay.read(written)
    except BadValue as bad:
        raise argparse.ArgumentTypeError(str(bad)) from None
    return written


def _ask(options: argparse.Namespace) -> int:
    from twisted.internet import reactor

    from scadagw.cli.remote import ask

    return ask(options, reactor)
