"""The one place where users' text files are read and decoded."""

import codecs
from pathlib import Path

from scadagw.config.mistakes import Findings, Place

MAX_BYTES = 200_000_000
USUAL_CODE_PAGE = "cp1252"

_SAVE_AS_UTF8 = "save it as UTF-8 (in Excel: CSV UTF-8)"


def read_bytes(path: Path, findings: Findings, named_at: Place) -> bytes | None:
    """None after reporting why not. `named_at` is where the file was asked for."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        findings.error(named_at, f"cannot read {path}: {error.strerror}", "check its path and permissions")
        return None
    if len(data) > MAX_BYTES:
        findings.error(named_at, f"{path} is larger than {MAX_BYTES // 10**6} MB", "split it")
        return None
    return data


def read_text(path: Path, findings: Findings, named_at: Place, code_page: str | None = None) -> str | None:
    """The code page is for a file that is not Unicode. Without one, a warning says which was assumed."""
    data = read_bytes(path, findings, named_at)
    if data is None:
        return None
    marked = _marked_encoding(data)
    place, mend = Place(str(path)), _SAVE_AS_UTF8
    try:
        text: str | None = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        before = data[: error.start]
        place = Place(str(path), before.count(b"\n") + 1, len(before) - before.rfind(b"\n"))
        if not marked and code_page in (None, USUAL_CODE_PAGE) and _is_mostly_utf8(data):
            findings.error(place, "the file is UTF-8, but this character is not", "retype it")
            return None
        text = None if marked else _in_code_page(data, code_page or USUAL_CODE_PAGE)
        if not marked:
            mend = f"{_SAVE_AS_UTF8}; a point list's code page can also be given as `code_page`"
        if text is not None and "\0" not in text and code_page is None:
            findings.warn(place, "the file is not UTF-8, so it is read as Windows-1252", mend)
    if text is not None and "\0" in text:
        place, mend = Place(str(path), text.count("\n", 0, text.index("\0")) + 1), _SAVE_AS_UTF8
    if text is None or "\0" in text:
        findings.error(place, "the file is not text in a known encoding", mend)
        return None
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:  # UTF-16 without a mark, which starts with an ASCII character
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8" if data.startswith(codecs.BOM_UTF8) else None


def _is_mostly_utf8(data: bytes) -> bool:
    """As when a line was added with another editor. Read in a code page, all the rest would be garbled."""
    valid = data.decode("utf-8", "ignore")
    stray = len(data) - len(valid.encode())
    return len(valid) - len(valid.encode("ascii", "ignore")) > 2 * stray


def _in_code_page(data: bytes, code_page: str) -> str | None:
    try:
        return data.decode(code_page)
    except UnicodeDecodeError:
        return None
