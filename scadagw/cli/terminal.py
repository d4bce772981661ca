"""What commands say to the person who ran them."""

import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress

from scadagw.runtime.throttle import printable

WIDEST_COLUMN = 60


def report(problems: Iterable[object]) -> None:
    # twistd redirects sys.stderr to its log, which the person who started it is not reading.
    stream = sys.stderr if hasattr(sys.stderr, "buffer") else sys.__stderr__ or sys.stderr
    for problem in problems:
        print(printable(str(problem)), file=stream, flush=True)


def say(text: str) -> None:
    """A reader that has gone, as `head` does, must not change the exit status."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Nothing is cut or wrapped, so that grep finds whole rows."""
    from rich.cells import cell_len
    from rich.console import Console

    cells = [list(titles), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [min(max(map(cell_len, column)), WIDEST_COLUMN) for column in zip(*cells, strict=True)]
    heading, *lines = (
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in cells
    )
    with suppress(SystemExit):  # how rich answers a broken pipe, once it has silenced the output
        Console().out(heading, style="bold", highlight=False)
    if lines:
        say("\n".join(lines))
