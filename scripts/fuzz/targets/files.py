"""The site file, point lists with their cells, workbooks, and other products' files."""

import io
import json
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from textwrap import dedent
from unittest.mock import patch

import openpyxl
from attrs import evolve

from scadagw.config.mistakes import Findings, Place, SiteError
from scadagw.site import ranges
from scadagw.site.cells import read_cell
from scadagw.site.importers.draft import Draft
from scadagw.site.importers.elipse import importer as elipse
from scadagw.site.importers.elipse.translator import Options as ElipseOptions
from scadagw.site.importers.fieldserver.importer import Options, import_fieldserver
from scadagw.site.importers.output import settle
from scadagw.site.importers.render import report
from scadagw.site.loader import Driver, load_site, read_site, read_site_file
from scadagw.site.plugins import installed_driver_types
from scadagw.tags.tag import Access, Tag, TagType
from scripts.fuzz.target import Target, as_text, from_texts
from tests.site.importers.test_elipse import EXPORT
from tests.site.importers.test_fieldserver import WELL
from tests.support.sites import ROOT

_TYPES = installed_driver_types()
_LEAVES_THE_FOLDER = re.compile(r'"(file:)?\s*[/~]|\.\.|"plugins"', re.IGNORECASE)
_SHEET = "xl/worksheets/sheet1.xml"
_DRIVERS = """
[drivers]
plc = {type = "s7", connect = "192.0.2.1"}
easy = {type = "easy", connect = "192.0.2.2"}
rtu = {type = "dnp3-master", connect = "192.0.2.3", station = 10}
line = {type = "iec104-client", connect = "192.0.2.4", dialect = "sinaut"}
scada = {type = "dnp3-outstation", listen = "127.0.0.1:20000", station = 10}
dispatch = {type = "iec104-server", listen = "127.0.0.1:2404"}
fleet = {type = "mqtt", connect = "192.0.2.5", commands = true}
hook = {type = "webhook", url = "http://192.0.2.6/"}
"""
_CELLS = [
    "float,r,plc,DB1.DBF0 scale=0.1 offset=2 scan=1s,scada,AI 0 deadband=2% class=1",
    "bool,rw,plc,DB1.DBX4.2 use=status | DB1.DBX4.3 use=command pulse=500ms,scada,BI 1 invert | BO 1",
    "int,r,plc,DB5.SOE0 as=int values=2,hook,* deadband=0.5",
    "int,rw,easy,C2.value station=2,dispatch,M_ME_TE_1 1003 group=1 | C_SE_NB_1 2002 select=true",
    "float,rw,rtu,AO 1 variation=3 qualifier=17 control=direct,fleet,* access=r",
    "double-bit,rw,line,M_DP_TB_1 1.2.3 dir=in | C_DC_NA_1 6 qualifier=1,scada,DBI 0 | BO 0",
    "text,r,fleet,* dir=in site=north,scada,STR 0",
]
_POINT_LISTS = [
    "tag,type,unit,initial,min,max,max_age,access,scada\nlimit,int,A,5,0,100,1min,rw,AO 0",
    'tag;type;description;plc;scada\nf[1..3].i;float;"a; b";DB1.DBF0..8;AI 0..2',
    "tag,type,scada\nplc.IO.CommunicationStatus,bool,BI 1",
    *("tag,type,access,{2},{4}\nt,{0},{1},{3},{5}".format(*row.split(",")) for row in _CELLS),
]
_ELIPSE_HEAD = "Name,N1,N2,N3,N4,Device,Item,AllowWrite\n"


@contextmanager
def _file(name: str, data: bytes) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="scadagw-fuzz-") as folder:
        path = Path(folder) / name
        path.write_bytes(data)
        yield path


def _site_file(data: bytes) -> None:
    with _file("site.toml", data) as path:
        path.with_name("points.csv").write_text("tag,type\nt,int")
        scope = read_site_file(path)
        # Loading a site imports its plugins, and reads the files that it names.
        if _LEAVES_THE_FOLDER.search(json.dumps(scope.table, default=str)):
            raise SiteError([])
        read_site(scope, "site", partial(load_site, path), _TYPES)


def _site_files() -> list[bytes]:
    examples = [path.read_text("utf-8") for path in sorted(ROOT.glob("etc/*/*.toml"))]
    return [re.sub('"env:.*?"', '"0123456789abcdef"', text).encode() for text in (*examples, _DRIVERS)]


def _point_list(name: str, data: bytes) -> None:
    # A range of the full size is right, and so slow when instrumented that it would pass for a hang.
    with _file(name, data) as path, patch.object(ranges, "MAX_TAGS", 100):
        site = path.with_name("site.toml")
        site.write_text(f'[site]\npoints = ["{name}"]\n{_DRIVERS}')
        load_site(site, _TYPES)


@cache
def _drivers() -> list[Driver]:
    with _file("site.toml", _DRIVERS.encode()) as path:
        return list(load_site(path, _TYPES).drivers.values())


def _cell(data: bytes) -> None:
    """Much faster than through a whole site. The first octet chooses the driver and the tag's type."""
    kind, column = divmod(int.from_bytes(data[:1]), len(_drivers()))
    driver = _drivers()[column]
    driver = evolve(driver, scope=evolve(driver.scope, findings=Findings()))
    tag = Tag("t", list(TagType)[kind % len(TagType)], access=Access.READ_WRITE)
    for binding in read_cell(as_text(data[1:]), tag, driver, Place("points.csv")):
        driver.type.spell_out(binding)
    if driver.scope.findings.has_errors:
        raise SiteError(driver.scope.findings.mistakes)


def _cells() -> Iterator[bytes]:
    names = [driver.name for driver in _drivers()]
    for kind, _, *columns in (row.split(",") for row in _CELLS):
        for name, cell in zip(columns[::2], columns[1::2], strict=True):
            yield bytes([list(TagType).index(TagType(kind)) * len(names) + names.index(name)]) + cell.encode()


@cache
def _workbook_parts() -> dict[str, bytes]:
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(["tag", "type", "initial"])
    workbook.active.append(["t", "float", 1.5])
    workbook.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _workbook(sheet: bytes) -> None:
    """The input is the sheet alone, since the fuzzer cannot meet a ZIP's checksums."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in (_workbook_parts() | {_SHEET: sheet}).items():
            archive.writestr(name, part)
    _point_list("points.xlsx", packed.getvalue())


def _import(read: Callable[[Draft], None], data: bytes) -> None:
    with _file("old.csv", data) as path:
        draft = Draft(path)
        read(draft)
        settle(draft)
        report(draft)


def _elipse(driver: str, *seeds: str) -> Target:
    read = partial(elipse.import_elipse, translator=elipse.TRANSLATORS[driver], options=ElipseOptions())
    return Target(partial(_import, read), from_texts(seeds), (SiteError,))


TARGETS = {
    "site-file": Target(_site_file, _site_files, (SiteError,)),
    "cell": Target(_cell, _cells, (SiteError,)),
    "point-list": Target(partial(_point_list, "points.csv"), from_texts(_POINT_LISTS), (SiteError,)),
    "workbook": Target(_workbook, lambda: [_workbook_parts()[_SHEET]], (SiteError,)),
    "import-fieldserver": Target(
        partial(_import, partial(import_fieldserver, options=Options())), from_texts([WELL]), (SiteError,)
    ),
    "import-mprot": _elipse("mprot", dedent(EXPORT).lstrip()),
    "import-dnpslave": _elipse("dnpslave", f"{_ELIPSE_HEAD}a,21,1,102,100,,,0\nb,0,5,1201,1,,,1"),
    "import-easy": _elipse("easy", f"{_ELIPSE_HEAD}q,3,1,22,0,,,1\nstop,1,192,0,0,,,1"),
}
