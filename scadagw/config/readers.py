"""Readers turn one value of a site file or a cell into a checked Python value."""

import math
import os
import re
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime
from enum import StrEnum
from pathlib import Path
from typing import Generic, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from attrs import field, frozen

from scadagw.config.mistakes import BadValue, suggest

T = TypeVar("T")
E = TypeVar("E", bound=StrEnum)


def _as_it_is(value: object) -> object:
    return value


@frozen
class Reader(Generic[T]):
    """`read` raises BadValue. `show` is its inverse, for `check --json` and the docs."""

    expects: str
    read: Callable[[object], T]
    show: Callable[[T], object] = _as_it_is


def _read_text(raw: object) -> str:
    if not isinstance(raw, str) or not raw.strip():
        raise BadValue(f"{raw!r} is not text", "write some text in double quotes")
    if not raw.strip().isprintable():
        raise BadValue(f"{raw!r} has a control character", "remove it; in a path, write / for \\")
    return raw.strip()


text = Reader("text", _read_text)


def parsed(expects: str, parse: Callable[[str], T], show: Callable[[T], object] = str) -> Reader[T]:
    """A reader of text with a syntax of its own."""

    def read(raw: object) -> T:
        if not isinstance(raw, str):
            raise BadValue(f"{raw!r} is not text", f"write {expects}, in double quotes")
        return parse(_read_text(raw))

    return Reader(expects, read, show)


def matching(expects: str, pattern: str) -> Reader[str]:
    def parse(written: str) -> str:
        if not re.fullmatch(pattern, written):
            raise BadValue(f"{written!r} is not allowed here", f"write {expects}")
        return written

    return parsed(expects, parse)


name = matching("a name of letters, digits, _ and -", r"[\w-]+")
path = parsed("a path", Path)

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def _read_boolean(raw: object) -> bool:
    truth = _TRUTH.get(str(raw).strip().lower())
    if truth is None:
        raise BadValue(f"{raw!r} is neither true nor false", "write true or false")
    return truth


boolean = Reader("true or false", _read_boolean)


def _with_point(written: str) -> str:
    """Turn a decimal comma into a point."""
    if re.match(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}[,.][0-9]", written):
        raise BadValue(f"{written!r} has a mark between thousands", f"write {written.replace(',', '')}")
    if re.match(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}(?![0-9])", written):
        either = f"{written.replace(',', '')} or {written.replace(',', '.', 1)}"
        raise BadValue(f"the comma in {written!r} could mark decimals or thousands", f"write {either}")
    return written.replace(",", ".", 1)


def _read_number(raw: object) -> int | float:
    if isinstance(raw, str):
        written = _with_point(raw.strip())
        if re.fullmatch(r"[+-]?[0-9]{1,30}", written):
            return int(written)
        if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", written):
            raw = float(written)
    if type(raw) is int or (type(raw) is float and math.isfinite(raw)):
        return raw
    raise BadValue(f"{raw!r} is not a number", "write a number such as 12 or 0.5")


number = Reader("a number", _read_number)


def integer(least: int, most: int) -> Reader[int]:
    expects = f"a whole number from {least} to {most}"

    def read(raw: object) -> int:
        value = int(raw) if isinstance(raw, str) and re.fullmatch(r" *[+-]?[0-9]{1,30} *", raw) else raw
        if type(value) is not int:
            raise BadValue(f"{raw!r} is not a whole number", f"write {expects}")
        if not least <= value <= most:
            raise BadValue(f"{value} is out of range", f"write {expects}")
        return value

    return Reader(expects, read)


def dotted(octets: int, least: int = 0, most: int | None = None) -> Reader[int]:
    """A whole number, which may also be written octet by octet, the highest first: 2.1 or 2,1 is 513."""
    whole = integer(least, 256**octets - 1 if most is None else most)

    def read(raw: object) -> int:
        parts = re.split(r" *[.,] *", raw.strip()) if isinstance(raw, str) else []
        if len(parts) == octets:
            raw = int.from_bytes(bytes(map(integer(0, 255).read, parts)))
        return whole.read(raw)

    return Reader(whole.expects, read)


def keyed(options: Mapping[str, T]) -> Reader[T]:
    """One of a few words, in any case, each of which stands for a value."""
    by_word = {word.lower(): value for word, value in options.items()}

    def read(raw: object) -> T:
        word = str(raw).strip().lower()
        if word not in by_word:
            raise BadValue(f"{raw!r} is not one of the choices", suggest(word, options))
        return by_word[word]

    def show(value: T) -> str:
        return next(word for word, meaning in options.items() if meaning == value)

    return Reader(" | ".join(options), read, show)


def choice(*words: str) -> Reader[str]:
    return keyed({word: word for word in words})


def member(enum: type[E]) -> Reader[E]:
    return keyed({item.value: item for item in enum})


def one_or_more(item: Reader[T], most: int | None = None) -> Reader[tuple[T, ...]]:
    def read(raw: object) -> tuple[T, ...]:
        items = raw if isinstance(raw, list) else [raw]
        if most is not None and len(items) > most:
            raise BadValue(f"the list has {len(items)} entries", f"give at most {most}")
        return tuple(item.read(entry) for entry in items)

    return Reader(f"{item.expects}, or a list", read, lambda values: [item.show(v) for v in values])


def _quantity(
    what: str, units: Mapping[str, float], example: str, least: float, most: float
) -> Reader[float]:
    by_suffix = {suffix.lower(): size for suffix, size in units.items()}

    def show(value: float) -> str:
        for suffix, size in reversed(list(units.items())):
            if value >= size and math.isclose(value / size, round(value / size)):
                return f"{round(value / size)}{suffix}"
        smallest = next(iter(units))
        return f"{value / units[smallest]:g}{smallest}" if value else "0s"

    def read(raw: object) -> float:
        match = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*([a-z]+)", _with_point(str(raw).strip().lower()))
        if not match or match[2] not in by_suffix:
            mend = f'write a number and a unit ({", ".join(units)}), such as "{example}"'
            raise BadValue(f"{raw!r} is not {what}", mend)
        value = round(float(match[1]) * by_suffix[match[2]], 9)
        if not least <= value <= most:
            raise BadValue(f"{raw!r} is out of range", f"write {what} from {show(least)} to {show(most)}")
        return value

    return Reader(what, read, show)


_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_TEN_YEARS = 3650 * 86400


def duration_up_to(most: float) -> Reader[float]:
    return _quantity("a duration", _SECONDS, "250ms", 0.001, most)


duration = duration_up_to(_TEN_YEARS)
delay = _quantity("a duration", _SECONDS, "250ms", 0, _TEN_YEARS)
size = _quantity("a size", {"B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9}, "10MB", 1e3, 1e12)


def or_never(reader: Reader[T]) -> Reader[T | None]:
    """Lets the word "never" switch off something that is on by default."""
    return Reader(
        f'{reader.expects}, or "never"',
        lambda raw: None if str(raw).strip().lower() == "never" else reader.read(raw),
        lambda value: "never" if value is None else reader.show(value),
    )


def _parse_zone(key: str) -> ZoneInfo:
    try:
        return ZoneInfo(key)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise BadValue(f"{key!r} is not a time zone", 'write a name such as "Europe/Berlin"') from None


timezone = parsed("a time zone", _parse_zone)


def _read_day(raw: object) -> datetime:
    try:
        value = date.fromisoformat(str(raw))
    except ValueError:
        raise BadValue(f"{raw!r} is not a date", "write a date such as 2020-01-31") from None
    return datetime(value.year, value.month, value.day, tzinfo=UTC)


day = Reader("a date", _read_day, lambda value: value.date().isoformat())


@frozen
class Secret:
    """Text that must not appear in a log, a reply or a traceback."""

    value: str = field(repr=False)

    def resolved(self, folder: Path) -> "Secret":
        """The secret itself, where this one only says where it is kept."""
        scheme, _, where = self.value.partition(":")
        if scheme == "env":
            found = os.environ.get(where, "").strip()
            if not found:
                raise BadValue(f"the environment variable {where!r} is not set", "set it before starting")
        elif scheme == "file":
            try:
                found = (folder / where).read_text("utf-8-sig").strip()
            except (OSError, ValueError):
                raise BadValue(f"cannot read {where!r} as text", "check its path and permissions") from None
            if not found:
                raise BadValue(f"{where!r} is empty", "write the secret into it")
        else:
            return self
        return Secret(found)


def _read_secret(raw: object) -> Secret:
    if not isinstance(raw, str) or not raw.strip():
        raise BadValue("the secret is empty, or not text", 'write "env:NAME", "file:PATH" or the text itself')
    return Secret(raw.strip())


secret = Reader('text, "env:NAME" or "file:PATH"', _read_secret, lambda _: "(hidden)")
