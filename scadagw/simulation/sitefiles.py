"""Writes and loads the one-driver sites that simulations make for themselves."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from scadagw.config.mistakes import BadValue, SiteError
from scadagw.site.loader import Site, load_site


def make_site(folder: Path, driver: str, table: Mapping[str, object], rows: Iterable[Sequence[str]]) -> Site:
    """`rows` start with the header. Raises BadValue, since a place in these files would mean nothing."""
    folder.mkdir()
    with (folder / "points.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    path = folder / "site.toml"
    path.write_text(f'[site]\npoints = ["points.csv"]\n[drivers]\n{driver} = {_toml(table)}\n', "utf-8")
    try:
        return load_site(path)
    except SiteError as error:
        first = next(mistake for mistake in error.mistakes if mistake.severity == "error")
        raise BadValue(first.problem, first.mend) from None


def _toml(value: object) -> str:
    """Keys whose value is None are left out."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_toml(v)}" for key, v in value.items() if v is not None) + "}"
    return json.dumps(value, ensure_ascii=False)
