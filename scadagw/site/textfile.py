"""The one place where users' text files are read and decoded."""

import codecs
from pathlib import Path

from scadagw.config.mistakes import Findings, Place

MAX_BYTES = 200_000_000


def read_text(path: Path, findings: Findings, named_at: Place) -> str | None:
    """The file's text, or None after reporting why not. `named_at` is where the file was asked for."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        findings.error(named_at, f"cannot read {path}: {error.strerror}", "check its path and permissions")
        return None
    if len(data) > MAX_BYTES:
        findings.error(named_at, f"{path} is larger than {MAX_BYTES // 10**6} MB", "split it")
        return None
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        before = data[: error.start]
        place = Place(str(path), before.count(b"\n") + 1, len(before) - before.rfind(b"\n"))
        findings.error(place, "the file is not UTF-8 text", "save it as UTF-8 (in Excel: CSV UTF-8)")
        return None
    if "\0" in text:
        findings.error(Place(str(path)), "the file is not text", "save it as UTF-8 (in Excel: CSV UTF-8)")
        return None
    return text
