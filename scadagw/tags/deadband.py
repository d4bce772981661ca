"""How far a value must move before the move is reported."""

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.tags.sample import Sample


@frozen
class Deadband:
    """In the tag's units, or a percentage of the last reported value."""

    size: float
    percent: bool = False

    def around(self, reported: float) -> float:
        return abs(reported) * self.size / 100 if self.percent else self.size

    def __str__(self) -> str:
        return f"{self.size:g}{'%' if self.percent else ''}"


def is_news(reported: Sample, sample: Sample, deadband: Deadband | None) -> bool:
    """Whether `sample` differs enough from the last one reported. A change of quality always does."""
    if sample.flags != reported.flags:
        return True
    old, new = reported.value, sample.value
    if deadband is None or not isinstance(old, (int, float)) or not isinstance(new, (int, float)):
        return new != old
    return abs(new - old) > deadband.around(old)


def _read(raw: object) -> Deadband:
    written = str(raw).strip()
    size = readers.number.read(written.removesuffix("%"))
    if size < 0:
        raise BadValue(f"{raw!r} is negative", "write a deadband such as 0.5 or 2%")
    return Deadband(size, written.endswith("%"))


deadband_reader = readers.Reader('a number, or a percentage such as "2%"', _read, str)
