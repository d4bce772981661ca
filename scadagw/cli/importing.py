"""`scadagw import`: a site from another product's configuration."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from scadagw.channel.settings import MEDIA
from scadagw.config import readers
from scadagw.config.mistakes import BadValue, SiteError
from scadagw.config.settings import specs
from scadagw.runtime.throttle import printable
from scadagw.site.importers.draft import Draft, Medium, Remark
from scadagw.site.importers.elipse import importer as elipse
from scadagw.site.importers.elipse.mprot import NETWORKS
from scadagw.site.importers.elipse.translator import Options as ElipseOptions
from scadagw.site.importers.fieldserver.importer import Options as FieldServerOptions
from scadagw.site.importers.fieldserver.importer import import_fieldserver
from scadagw.site.importers.fieldserver.nodes import link_address
from scadagw.site.importers.output import save, settle
from scadagw.site.importers.render import SITE_FILE, report
from scadagw.site.settings import SiteSettings

T = TypeVar("T")

_ADDRESSES = {"connect": "HOST:PORT", "listen": "IP:PORT", "serial": "DEVICE"}
_ONLY_FOR = {"network": "s7", "master": "dnp3-outstation"}


def add_parser(commands: "argparse._SubParsersAction[Any]") -> None:
    parser = commands.add_parser("import", help="make a site from another product's configuration")
    products = parser.add_subparsers(required=True, metavar="PRODUCT")

    product = _add_product(products, "fieldserver", "a FieldServer's config.csv")
    for key in MEDIA:
        product.add_argument(
            f"--{key}",
            dest="media",
            action="append",
            default=[],
            type=partial(_port, key),
            metavar=f"NAME={_ADDRESSES[key]}",
            help="what the port NAME, such as P1, is here",
        )
    product.set_defaults(command=partial(_fieldserver, product))

    product = _add_product(products, "elipse", "the tag table of an Elipse driver")
    product.add_argument(
        "--driver", required=True, type=str.lower, choices=elipse.TRANSLATORS, help="whose table it is"
    )
    media = product.add_mutually_exclusive_group()
    for key in MEDIA:
        media.add_argument(
            f"--{key}", dest="medium", type=partial(Medium, key), metavar=_ADDRESSES[key], help="the channel"
        )
    product.add_argument("--station", type=_typed(link_address), metavar="N", help="the default address")
    product.add_argument("--network", type=str.lower, choices=NETWORKS, help="M-Prot's network")
    product.set_defaults(command=partial(_elipse, product))


def _add_product(
    products: "argparse._SubParsersAction[Any]", name: str, what: str
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = products.add_parser(name, help=what)
    parser.add_argument("file", type=Path, help=what)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the new site's folder")
    parser.add_argument(
        "--master", type=_typed(link_address), metavar="N", help="the control centre's address"
    )
    code_page = next(spec.reader for key, spec, _ in specs(SiteSettings) if key == "code_page")
    assert isinstance(code_page, readers.Reader)
    parser.add_argument(
        "--code-page", type=_typed(code_page), metavar="NAME", help="of a file that is not Unicode"
    )
    return parser


def _typed(reader: readers.Reader[T]) -> Callable[[str], T]:
    def read(written: str) -> T:
        try:
            return reader.read(written)
        except BadValue as bad:
            raise argparse.ArgumentTypeError(str(bad)) from None

    return read


def _port(key: str, written: str) -> tuple[str, Medium]:
    name, _, address = written.partition("=")
    if not (name and address):
        raise argparse.ArgumentTypeError(f"write the port's name first, as in P1={_ADDRESSES[key]}")
    return name.casefold(), Medium(key, address)


def _fieldserver(parser: argparse.ArgumentParser, options: argparse.Namespace) -> int:
    media = dict(options.media)
    if len(media) < len(options.media):
        parser.error("a port is given twice")
    given = FieldServerOptions(media=media, master=options.master, code_page=options.code_page)
    return _import(options, lambda draft: import_fieldserver(draft, given))


def _elipse(parser: argparse.ArgumentParser, options: argparse.Namespace) -> int:
    translator = elipse.TRANSLATORS[options.driver]
    for option, driver_type in _ONLY_FOR.items():
        if getattr(options, option) is not None and translator.driver_type != driver_type:
            parser.error(f"--{option} is for --driver {driver_type}")
    given = ElipseOptions(
        medium=options.medium,
        station=options.station,
        master=options.master,
        network=options.network,
        code_page=options.code_page,
    )
    return _import(options, lambda draft: elipse.import_elipse(draft, translator, given))


def _import(options: argparse.Namespace, read: Callable[[Draft], None]) -> int:
    draft = Draft(options.file)
    try:
        read(draft)
        settle(draft)
        save(draft, options.out)
    except SiteError as error:
        # What was left out explains why nothing remained.
        print(report(draft) if not draft.rows else "", end="", file=sys.stderr)
        for mistake in error.mistakes:
            print(printable(str(mistake)), file=sys.stderr)
        return 1
    remarks = Counter(remark for _, remark, _ in draft.notes())
    print(report(draft), end="")
    print(
        f"{printable(str(options.out / SITE_FILE))}: written. Drivers: {len(draft.drivers)}.",
        f"Tags: {len(draft.rows)}. Left out: {remarks[Remark.LEFT_OUT]}. Assumed: {remarks[Remark.ASSUMED]}.",
    )
    return 0
