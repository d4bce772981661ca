"""Judges a gateway's log."""

from collections.abc import Iterable, Iterator


def complaints(name: str, log: Iterable[str]) -> Iterator[str]:
    if count := sum("Traceback" in line or "Unhandled" in line for line in log):
        yield f"{name} logged a traceback, {count} times"
