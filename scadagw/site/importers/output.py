"""Holds a draft to the loader's rules, and saves it."""

import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from attrs import evolve

from scadagw.config.mistakes import Findings, Mistake, Place, SiteError
from scadagw.site.importers.draft import Draft, Remark, Row
from scadagw.site.importers.render import POINT_LIST, REPORT, SITE_FILE, assignment, report, site_files
from scadagw.site.loader import load_site
from scadagw.site.sheet import read_sheets


def settle(draft: Draft) -> None:
    """Narrow or leave out each row that `check` would refuse. Raises SiteError if no site remains."""
    objections: dict[Row, str] = {}
    while refused := _refused_rows(draft):
        left_out = set()
        for row, problem in refused.items():
            objections.setdefault(row, problem)
            if row.fallbacks:
                row.access, row.fallbacks = row.fallbacks[0], row.fallbacks[1:]
            else:
                left_out.add(row)
                draft.note(row.place, Remark.LEFT_OUT, objections[row], row.name)
        draft.rows = [row for row in draft.rows if row not in left_out]
    for row in draft.rows:
        if row in objections:
            draft.note(row.place, Remark.CHANGED, f"its access is {row.access}: {objections[row]}", row.name)
        if row.access.writable:
            draft.note(row.place, Remark.WRITABLE, "takes commands", row.name)
    for driver in draft.drivers:
        for key, reason in driver.assumed.items():
            text = f"{driver.name}: {assignment(key, driver.keys[key])}: {reason}"
            draft.note(driver.place, Remark.ASSUMED, text)


def _refused_rows(draft: Draft) -> dict[Row, str]:
    """Once there is none, the loader's warnings are noted."""
    source = Place(str(draft.source))
    if not draft.rows:
        raise SiteError([Mistake(source, "no tag could be carried over", "check the file, and the options")])
    rows: dict[Row | None, list[Mistake]] = {}
    for row, mistake in _check(draft):
        rows.setdefault(row, []).append(mistake)
    if errors := [evolve(each, place=source) for each in rows.get(None, []) if each.severity == "error"]:
        raise SiteError(errors)
    refused = {
        row: f"{each.problem}; {each.mend}"
        for row, mistakes in rows.items()
        for each in reversed(mistakes)
        if row and each.severity == "error"
    }
    if not refused:
        for row, warnings in rows.items():
            for each in warnings:
                draft.note(row.place if row else source, Remark.WARNING, f"{each.problem}; {each.mend}")
    return refused


def _check(draft: Draft) -> list[tuple[Row | None, Mistake]]:
    """The loader's findings, each with its row, and citing the original's lines."""
    with tempfile.TemporaryDirectory(prefix="scadagw-import-") as scratch:
        folder = Path(scratch)
        _write(folder, site_files(draft))
        try:
            mistakes = load_site(folder / SITE_FILE).warnings
        except SiteError as error:
            mistakes = error.mistakes
        points = folder / POINT_LIST
        sheets = read_sheets(points, Findings(), Place(str(points)), None)
        lines = [line for _, rows in sheets for line, _ in rows][1:]
    row_at = dict(zip(lines, draft.rows, strict=False))

    def cited(match: re.Match[str]) -> str:
        return f"line {row_at[int(match[1])].place.line}"

    return [
        (
            row_at.get(each.place.line) if each.place.file == str(points) else None,
            evolve(each, problem=re.sub(rf"{re.escape(str(points))}:(\d+):\d+", cited, each.problem)),
        )
        for each in mistakes
    ]


def save(draft: Draft, folder: Path) -> None:
    """All the files or none, and never over another. Raises SiteError."""
    files = site_files(draft) | {REPORT: report(draft).encode()}
    if existing := [folder / name for name in files if os.path.lexists(folder / name)]:
        mend = "move it away, or choose another --out"
        raise SiteError(Mistake(Place(str(path)), "the file exists already", mend) for path in existing)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write(folder, files)
    except OSError as error:
        problem = f"cannot write the site: {error.strerror}"
        raise SiteError([Mistake(Place(str(folder)), problem, "choose another --out")]) from None


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    made = []
    try:
        for name, data in files.items():
            with (folder / name).open("xb") as file:
                made.append(folder / name)
                file.write(data)
    except OSError:
        for path in made:
            path.unlink()
        raise
