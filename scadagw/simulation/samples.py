"""The points that a simulator offers when it is given no site."""

import csv
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from scadagw.simulation.sitefiles import make_site
from scadagw.site.loader import Site

DRIVER = "plc"  # the column of the demo's PLC

_HEADER = f"tag,type,access,unit,initial,min,max,{DRIVER}"
_FEEDER = """\
feeder1.current,float,,A,,,,{}
bus.voltage,float,,kV,,,,{}
feeder1.energy,int,,kWh,,,,{}
feeder1.closed,bool,rw,,true,,,{}
feeder1.limit,int,rw,A,400,50,600,{}
"""
_ROWS = {
    "dnp3": _FEEDER.format("AI 0", "AI 1", "CI 0", "BI 0 | BO 0 use=command", "AO 0"),
    "iec104": _FEEDER.format(
        "M_ME_TF_1 1001",
        "M_ME_TF_1 1002",
        "M_IT_NA_1 1003",
        "M_SP_TB_1 1004 | C_DC_NA_1 2001",
        "M_ME_TE_1 1007 | C_SE_NB_1 2003",
    ),
    "easy": """\
tank.level,float,,m,,,,I7.value scale=0.05
pump.starts,int,,,,,,C1.value
pump.running,bool,rw,,,,,Q1 | M9 use=close | M10 use=trip
relay.running,bool,rw,,,,,status.running | command:run use=close | command:stop use=trip
""",
}
_USUAL_KEYS = {"dnp3": {"station": 10}}


def sample_site(folder: Path, protocol: str, keys: Mapping[str, object]) -> Site:
    """The site of a gateway that would poll the sample. `keys` are its driver's. Raises BadValue."""
    if protocol == "s7":
        points = files("scadagw.demo").joinpath("points.csv").read_text("utf-8")
    else:
        points = f"{_HEADER}\n{_ROWS[protocol]}"
    table = {"connect": "127.0.0.1", **_USUAL_KEYS.get(protocol, {}), **keys}
    return make_site(folder / "sample", DRIVER, table, csv.reader(points.splitlines()))
