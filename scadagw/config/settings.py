"""Settings are attrs classes. Validation, `check --json` and the reference tables all come from them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs
from attrs import frozen

from scadagw.config.mistakes import BadValue, Findings, Place, suggest
from scadagw.config.readers import Reader, Secret

S = TypeVar("S", bound="Settings")

NO_EVENT_LOST = "no event is lost"
NO_VALUE_LIES = "no value lies"
RESULT_IS_THE_DEVICES = "a command's result is the device's"


@frozen
class Scope:
    """One table of a site file: what it holds, and where to report what is wrong with it."""

    table: Mapping[str, object]
    findings: Findings
    folder: Path
    locate: Callable[[tuple[str, ...]], Place]
    path: tuple[str, ...] = ()

    def place(self, *keys: str) -> Place:
        return self.locate((*self.path, *keys))

    def error(self, key: str | None, problem: str, mend: str) -> None:
        self.findings.error(self.place(key) if key else self.place(), problem, mend)

    def child(self, key: str) -> "Scope":
        table = self.table.get(key, {})
        if not isinstance(table, dict):
            self.error(key, f"{key!r} must be a table", f"write [{'.'.join((*self.path, key))}] and its keys")
            table = {}
        return attrs.evolve(self, table=table, path=(*self.path, key))

    def refuse_unknown(self, known: Iterable[str]) -> None:
        keys = list(known)
        for key in self.table.keys() - keys:
            self.error(key, f"unknown key {key!r}", suggest(key, keys))

    def refuse_unused(self, keys: Iterable[str], needs: str) -> None:
        """Report those of `keys` that are given, since they would have no effect."""
        for key in self.table.keys() & set(keys):
            self.error(key, f"{key!r} has no effect here", f"remove it: it needs {needs}")


class Settings:
    """Base of the attrs classes whose fields are made by `setting`."""

    __slots__ = ()

    def check(self, scope: Scope) -> None:
        """Report mistakes that involve more than one key."""


@frozen
class Table:
    """A nested table."""

    settings: type[Settings]


@frozen
class Overrides:
    """Named tables, each holding only the keys that differ from the enclosing table's."""

    name: Reader[Any]
    settings: type[Settings]


@frozen
class Spec:
    reader: Reader[Any] | Table | Overrides
    doc: str
    required: bool
    waives: str | None
    waived_by: object


def setting(
    reader: Reader[Any] | Table | Overrides,
    default: object,
    doc: str,
    *,
    required: bool = False,
    waives: str | None = None,
    waived_by: object = True,
) -> Any:
    """Declare a key. The value `waived_by`, or by default any true one, gives up the promise `waives`.

    A required key has a default too, so that checking can go on when it is missing.
    """
    return attrs.field(default=default, metadata={Spec: Spec(reader, doc, required, waives, waived_by)})


def specs(settings: type[Settings]) -> Iterator[tuple[str, Spec, object]]:
    """Each key of a settings class, with its declaration and its default."""
    for field in attrs.fields(settings):  # type: ignore[arg-type]
        yield field.name, field.metadata[Spec], field.default


def keys(*classes: type[Settings]) -> list[str]:
    return [key for settings in classes for key, _, _ in specs(settings)]


def read_settings(settings: type[S], scope: Scope, *, also_known: Iterable[str] = ()) -> S:
    """Read a table. A key that is wrong is reported, and takes its default."""
    scope.refuse_unknown([*keys(settings), *also_known])
    for key, spec, _ in specs(settings):
        if spec.required and key not in scope.table:
            scope.error(None, f"[{'.'.join(scope.path)}] has no {key!r}", f"add it. {spec.doc}")
    values = _read_given(settings, scope)
    result = settings(**values)
    if values.keys() >= scope.table.keys() & set(keys(settings)):
        result.check(scope)
    return result


def _read_given(settings: type[Settings], scope: Scope) -> dict[str, object]:
    values: dict[str, object] = {}
    for key, spec, _ in specs(settings):
        if key not in scope.table:
            continue
        try:
            values[key] = _read_value(spec.reader, key, scope)
        except BadValue as bad:
            scope.error(key, f"{key}: {bad.problem}", bad.mend)
            continue
        if spec.waives and (values[key] if spec.waived_by is True else values[key] == spec.waived_by):
            problem = f'{key!r} waives the promise "{spec.waives}"'
            scope.findings.warn(scope.place(key), problem, "remove it unless the site needs it")
    return values


def _read_value(reader: Reader[Any] | Table | Overrides, key: str, scope: Scope) -> object:
    if isinstance(reader, Reader):
        return _anchored(reader.read(scope.table[key]), scope.folder)
    inner = scope.child(key)
    if inner.table is not scope.table[key]:
        return None if isinstance(reader, Table) else {}
    if isinstance(reader, Table):
        return read_settings(reader.settings, inner)
    overrides = {}
    for name in inner.table:
        entry = inner.child(name)
        entry.refuse_unknown(keys(reader.settings))
        try:
            overrides[reader.name.read(name)] = _read_given(reader.settings, entry)
        except BadValue as bad:
            entry.error(None, bad.problem, bad.mend)
    return overrides


def _anchored(value: object, folder: Path) -> object:
    if isinstance(value, Path):
        return folder / value
    if isinstance(value, Secret):
        return value.resolved(folder)
    if type(value) is tuple:
        return tuple(_anchored(item, folder) for item in value)
    return value


def show_settings(settings: Settings) -> dict[str, object]:
    """The settings as a site file would spell them, with secrets hidden."""
    return _show(type(settings), {key: getattr(settings, key) for key in keys(type(settings))})


def _show(settings: type[Settings], values: Mapping[str, Any]) -> dict[str, object]:
    shown: dict[str, object] = {}
    for key, spec, _ in specs(settings):
        if key not in values:
            continue
        value, reader = values[key], spec.reader
        if value is None:
            shown[key] = None
        elif isinstance(reader, Table):
            shown[key] = show_settings(value)
        elif isinstance(reader, Overrides):
            shown[key] = {str(name): _show(reader.settings, given) for name, given in value.items()}
        else:
            shown[key] = reader.show(value)
    return shown
