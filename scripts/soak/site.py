"""The files of the gateway's site, and of its partner's. A link, its driver and its peer share a name."""

from collections.abc import Iterable, Mapping, Set

from scripts.bench.gateway import driver
from scripts.bench.rig import LOOPBACK
from scripts.soak.judges.events import Stream

BALLAST = 500  # further tags in each scan of the PLC, which are served and not judged
BALLAST_AT = 16
FIRST_COMMAND = 100

_FROM_PARTNER = "* dir=in site=partner"
# Each tag's source, and its cell there. Its place here is its address at the centres.
_STREAMS = {
    "plc.event": {"plc": "DB2.SOE0 as=dint"},
    "plc.polled": {"plc": "DB1.DBD0 as=dint"},
    "easy.polled": {"easy": "C1.value"},
    "rtu.event": {"rtu": "AI 0 event_variation=3"},
    "bay.event": {"bay": "M_ME_TF_1 1"},
    "line.event": {"line": "M_ME_TF_1 50"},
    "fleet.event": {"fleet": _FROM_PARTNER},
    "api.event": {},
}
_DEVICES = {
    "plc": "DB1.DBD4 as=dint",
    "easy": "C2.value",
    "rtu": "AO 0",
    "bay": "C_SE_NC_1 2",
    "line": "C_SE_NC_1 51",
    "fleet": _FROM_PARTNER,
}
# A row that comes and goes, so that a reload finds the driver's column changed.
_SPARES = {
    "plc": "DB1.DBD8",
    "easy": "C3.value",
    "rtu": "AI 1",
    "bay": "M_ME_TF_1 3",
    "line": "M_ME_TF_1 52",
    "fleet": _FROM_PARTNER,
    "scada": "AI 99",
    "dispatch": "M_ME_TF_1 99",
    "cloud": "*",
    "hook": "*",
}

TAGS, DEVICES, DRIVERS = list(_STREAMS), list(_DEVICES), list(_SPARES)
CENTRES = ["scada", "dispatch", "line", "cloud", "hook"]
ORIGINS = ["api", "scada", "dispatch", "line", "cloud"]
NEVER_REPOINTED = {"fleet", "cloud", "hook"}

# Timeouts are short, so that some stalls outlast them and some do not.
_IEC = 't1 = "2s"\nt2 = "100ms"\nt3 = "2s"\nreply_timeout = "3s"'
_SINAUT = f'dialect = "sinaut"\n{_IEC}'
_MQTT = 'commands = true\nkeep_alive = "2s"\ntopic = "scadagw/{site}/{tag}"'
_TABLES = {
    "plc": ("s7", 'scan = "100ms"'),
    "easy": ("easy", 'scan = "100ms"'),
    # opendnp3's unsolicited events would come without their times.
    "rtu": ("dnp3-master", 'station = 10\nscan = "100ms"\nunsolicited = false\nmax_backoff = "1s"'),
    "bay": ("iec104-client", _IEC),
    "line": ("iec104-client", _SINAUT),
    "fleet": ("mqtt", _MQTT),
    "scada": ("dnp3-outstation", 'station = 10\nconfirm_timeout = "1s"\nunsolicited_pause = "1s"'),
    "dispatch": ("iec104-server", _IEC.replace("reply_timeout", "command_timeout")),
    "cloud": ("mqtt", _MQTT),
    "hook": ("webhook", 'max_backoff = "1s"'),
}

Row = dict[str, str]


def new_streams() -> dict[str, Stream]:
    # What a broker has queued from a site that does not answer keeps its time, and gains `comm_lost`.
    return {tag: Stream(is_polled=tag.endswith("polled"), may_be_stale=tag == "fleet.event") for tag in TAGS}


def tables(ports: Mapping[str, int], edited: Set[str]) -> str:
    text = ""
    for name, (kind, keys) in _TABLES.items():
        keys += f'\ntimeout = "1500ms"\nretry = "{210 if name in edited else 200}ms"'
        if name == "hook":
            keys += f'\nurl = "http://{LOOPBACK}:{ports[name]}/events"'
        text += driver(
            name, kind, "listen" if name in ("scada", "dispatch") else "connect", ports[name], keys
        )
    return text


def points(spared: Set[str]) -> str:
    rows: list[Row] = [{"tag": "probe.timers"}, {"tag": "probe.objects"}]
    for n, (tag, source) in enumerate(_STREAMS.items()):
        served = {"scada": f"AI {n}", "dispatch": f"M_ME_TF_1 {n + 1}", "cloud": "*", "hook": "*"}
        back = f"M_ME_TF_1 {n + 1} dir=out"
        rows.append({"tag": tag, **served, **({} if "line" in source else {"line": back}), **source})
    for n, (device, cell) in enumerate(_DEVICES.items()):
        order = f"C_SE_NC_1 {FIRST_COMMAND + n}"
        served = {"scada": f"AO {n}", "dispatch": order, "line": f"{order} dir=out", "cloud": "*"}
        rows.append({"tag": f"{device}.order", "access": "w", **served, device: cell})
    for n in range(BALLAST):
        served = {"scada": f"AI {1000 + n}", "dispatch": f"M_ME_TF_1 {1000 + n}"}
        rows.append({"tag": f"ballast{n}", "plc": f"DB1.DBW{BALLAST_AT + 2 * n}", **served})
    rows += [{"tag": f"{name}.spare", name: _SPARES[name]} for name in sorted(spared)]
    return _csv(rows, DRIVERS)


def partner_tables(line: int, broker: int, hook: int) -> str:
    return (
        driver("line", "iec104-client", "listen", line, _SINAUT)
        + driver("fleet", "mqtt", "connect", broker, f'{_MQTT}\nretry = "200ms"')
        + driver("hook", "webhook", "connect", hook, f'url = "http://{LOOPBACK}:{hook}/events"')
    )


def partner_points() -> str:
    rows: list[Row] = [
        {"tag": "line.event", "line": "M_ME_TF_1 50 dir=out"},
        {"tag": "line.order", "access": "w", "line": "C_SE_NC_1 51 dir=out"},
        {"tag": "fleet.event", "fleet": "*"},
        {"tag": "fleet.order", "access": "w", "fleet": "*"},
    ]
    for n, tag in enumerate(TAGS):
        if tag != "line.event":
            rows.append({"tag": f"far.{tag}", "line": f"M_ME_TF_1 {n + 1}", "hook": "*"})
    for n, device in enumerate(DEVICES):
        if device != "line":
            rows.append(
                {"tag": f"far.{device}.order", "access": "w", "line": f"C_SE_NC_1 {FIRST_COMMAND + n}"}
            )
    return _csv(rows, ["line", "fleet", "hook"])


def _csv(rows: Iterable[Row], drivers: Iterable[str]) -> str:
    columns = ["tag", "type", "access", *drivers]
    cells = ([({"type": "int"} | row).get(column, "") for column in columns] for row in rows)
    return "\n".join(map(",".join, [columns, *cells]))
