"""A run's figures as JSON, and as a table that reads both in a terminal and in docs/."""

import json
import os
import platform
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from attrs import asdict, frozen

from scripts.bench.figures import Figure, Outcome
from tests.support.sites import ROOT

PAGE = ROOT / "docs" / "performance.rst"
_RESULTS = re.compile(r"(?<=^\.\. measured\n).*?(?=^\.\. end$)", re.MULTILINE | re.DOTALL)
_HEADER = ("Case", "Figure", "Median (range)", "Target", "Verdict", "Sides")


@frozen
class Run:
    outcomes: Sequence[Outcome]
    is_judged: bool

    def as_text(self) -> str:
        caveat = [] if self.is_judged else ["A quick or profiled run is not judged against the targets."]
        failures = [
            f"{outcome.case} FAILED: {outcome.failure}" for outcome in self.outcomes if outcome.failure
        ]
        return "\n\n".join([f"{_machine()}.", _table([_HEADER, *self._rows()]), *caveat, *failures])

    def as_json(self) -> str:
        cases = [
            asdict(outcome) | {"figures": [self._described(figure) for figure in outcome.figures]}
            for outcome in self.outcomes
        ]
        return json.dumps({"machine": _machine(), "cases": cases}, indent=2) + "\n"

    def _described(self, figure: Figure) -> dict[str, object]:
        sides = [self._described(side) for side in figure.sides]
        return asdict(figure) | {"value": figure.value, "verdict": self._verdict(figure), "sides": sides}

    def _verdict(self, figure: Figure) -> str | None:
        if figure.target is None or not self.is_judged:
            return None
        return "met" if figure.target.is_met(figure.value) else "missed"

    def _rows(self) -> Iterator[Sequence[str]]:
        for outcome in self.outcomes:
            if outcome.failure:
                yield outcome.case, "", "", "", "FAILED", ""
            for figure in outcome.figures:
                low, high = _number(min(figure.rounds)), _number(max(figure.rounds))
                yield (
                    outcome.case,
                    figure.name,
                    _amount(figure) + (f" ({low}-{high})" if len(figure.rounds) > 1 else ""),
                    f"{figure.target.words} {figure.target.limit:g}" if figure.target else "",
                    self._verdict(figure) or "",
                    "; ".join(f"{side.name} {_amount(side)}" for side in figure.sides),
                )


def write_page(run: Run) -> None:
    PAGE.write_text(_RESULTS.sub(lambda _: f"\n{run.as_text()}\n\n", PAGE.read_text("utf-8")), "utf-8")


def _machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, five-minute load average {os.getloadavg()[1]:.1f}"
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _amount(figure: Figure) -> str:
    return f"{_number(figure.value)} {figure.unit}".rstrip()


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = [rule, rows[0], rule, *rows[1:], rule]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
