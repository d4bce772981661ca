"""One row for a run of tags: `meter[1..8].power`, with cells such as `AI 100..107`."""

import re
from collections.abc import Iterator

from scadagw.config.mistakes import BadValue

MAX_TAGS = 100_000

_FOR_ANY_TAG = ("%IGNORE", "*")
_IN_NAME = re.compile(r"\[([0-9]{1,9})\.\.([0-9]{1,9})\]")
_NUMBER = r"\b[0-9a-f]{1,8}h\b|[0-9]{1,9}"
_IN_CELL = re.compile(rf"({_NUMBER})\.\.({_NUMBER})", re.IGNORECASE)


def names(written: str) -> list[str] | None:
    """The names that a range stands for; None if it is not one. Leading zeros are kept."""
    match = _IN_NAME.search(written)
    if match is None:
        return None
    first, last = int(match[1]), int(match[2])
    if not 0 <= last - first < MAX_TAGS:
        raise BadValue(
            f"{match[0]} is not a range", f"put the lower number first, and span at most {MAX_TAGS}"
        )
    head, tail = written[: match.start()], written[match.end() :]
    return [f"{head}{number:0{len(match[1])}}{tail}" for number in range(first, last + 1)]


def cells(written: str, count: int) -> Iterator[str]:
    """The cell of each of `count` tags. Its ranges are divided in equal steps."""
    for part in written.split("|"):
        if count > 1 and not _IN_CELL.search(part) and not part.strip().upper().startswith(_FOR_ANY_TAG):
            raise BadValue(
                f"{part.strip()!r} is one address for {count} tags", "write a range, such as 100..107"
            )
    runs = {match.start(): _run(match, count) for match in _IN_CELL.finditer(written)}
    return (_IN_CELL.sub(lambda match: next(runs[match.start()]), written) for _ in range(count))


def _run(match: re.Match[str], count: int) -> Iterator[str]:
    is_hex, other_is_hex = (end[-1] in "hH" for end in match.groups())
    if is_hex != other_is_hex:
        raise BadValue(f"{match[0]} mixes decimal and hexadecimal", "end both numbers with h, or neither")
    first, last = (int(end[:-1], 16) if is_hex else int(end) for end in match.groups())
    step, rest = divmod(last - first, max(count - 1, 1))
    if rest or step < 0 or (step > 0) != (count > 1):
        raise BadValue(
            f"{match[0]} does not divide among {count} tags", "give the first and the last address"
        )
    return map(("{:X}h" if is_hex else "{}").format, range(first, last + 1, step or 1))
