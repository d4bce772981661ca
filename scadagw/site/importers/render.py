"""A draft as the text of its files."""

import io
import json
from collections.abc import Iterator, Mapping

from scadagw.runtime.throttle import printable
from scadagw.site.csvfile import write_csv
from scadagw.site.importers.draft import Draft, Setting

SITE_FILE = "site.toml"
POINT_LIST = "points.csv"
REPORT = "import-report.txt"


def site_files(draft: Draft) -> dict[str, bytes]:
    # Excel takes a CSV file for UTF-8 only if it has the mark.
    return {SITE_FILE: _site_file(draft).encode(), POINT_LIST: _point_list(draft).encode("utf-8-sig")}


def report(draft: Draft) -> str:
    lines = (f"{place.file}:{place.line}: {remark}: {text}" for place, remark, text in draft.notes())
    return "".join(f"{printable(line)}\n" for line in lines)


def assignment(key: str, value: Setting) -> str:
    # Once no control character is left, JSON's strings, numbers and lists are TOML's too.
    return f"{key} = {json.dumps(printable(value) if isinstance(value, str) else value, ensure_ascii=False)}"


def _site_file(draft: Draft) -> str:
    lines = [f"# Imported from {printable(draft.source.name)}. Read {REPORT} before running it.", ""]
    lines += _table("site", {"name": " ".join(draft.name.split()) or "site", "points": POINT_LIST}, {})
    for driver in draft.drivers:
        lines += _table(f"drivers.{driver.name}", driver.keys, driver.assumed)
        for station, keys in driver.stations.items():
            lines += _table(f"drivers.{driver.name}.stations.{station}", keys, {})
    return "\n".join(lines)


def _table(title: str, keys: Mapping[str, Setting], assumed: Mapping[str, str]) -> Iterator[str]:
    yield f"[{title}]"
    for key, value in keys.items():
        yield assignment(key, value) + (f"  # assumed: {printable(assumed[key])}" if key in assumed else "")
    yield ""


def _point_list(draft: Draft) -> str:
    own = ("type", "access", "unit", "initial")
    header = ["tag", *own, *(driver.name for driver in draft.drivers), "description"]
    rows = (
        [row.name, *(getattr(row, key) for key in own), *map(row.cells.get, draft.drivers), row.description]
        for row in draft.rows
    )
    text = io.StringIO(newline="")
    write_csv(text, [header, *rows])
    return text.getvalue()
