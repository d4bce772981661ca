"""Imports a site's plugins and runs their `setup`, so that their mistakes are found with the rest."""

import importlib
import sys
import traceback
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from types import ModuleType

from scadagw.config.mistakes import Findings, Place
from scadagw.config.settings import Scope
from scadagw.site.logic.plugin import Derivation, Plugin
from scadagw.site.textfile import read_text
from scadagw.tags.tag import Tag


def load_plugins(names: Sequence[str], tags: Mapping[str, Tag], scope: Scope) -> list[Plugin]:
    plugins = [plugin for name in names if (plugin := _load(name, tags, scope))]
    rerouted: set[str] = set()
    for name, _, place in (reroute for plugin in plugins for reroute in plugin.reroutes):
        if name in rerouted:
            scope.findings.error(place, f"commands to {name} are already rerouted", "choose in one function")
        rerouted.add(name)
    derivations = [derivation for plugin in plugins for derivation in plugin.derivations]
    for derivation in derivations:
        if tags[derivation.tag].access.writable and derivation.tag not in rerouted:
            problem = f"commands to {derivation.tag} have nowhere to go"
            scope.findings.error(derivation.place, problem, "reroute them, or set `access` to r")
    try:
        in_order(derivations)
    except CycleError as error:
        ring = error.args[1]
        place = next(derivation.place for derivation in derivations if derivation.tag == ring[0])
        scope.findings.error(place, f"{ring[0]} is derived from itself: {' > '.join(ring)}", "break the ring")
    return plugins


def in_order(derivations: Sequence[Derivation]) -> list[Derivation]:
    """Each after those of its inputs."""
    by_tag = {derivation.tag: derivation for derivation in derivations}
    order = TopologicalSorter({name: each.inputs for name, each in by_tag.items()}).static_order()
    return [by_tag[name] for name in order if name in by_tag]


def _load(name: str, tags: Mapping[str, Tag], scope: Scope) -> Plugin | None:
    named_at, path = scope.place("plugins"), scope.folder / name
    plugin = Plugin(name, tags, scope.findings)
    try:
        module = (
            _run_file(plugin, path, scope.findings, named_at)
            if name.endswith(".py")
            else _import(name, scope)
        )
        if module is None:
            return None
        if not callable(setup := getattr(module, "setup", None)):
            scope.error("plugins", f"{name} has no function `setup`", "add `def setup(site):`")
        elif (returned := setup(plugin)) is not None:
            getattr(returned, "close", bool)()  # a coroutine that never ran has declared no guard
            scope.error("plugins", f"`setup` in {name} returns something", "make it a plain function")
    except (Exception, SystemExit) as error:
        place = _where(error, str(path)) or named_at
        scope.findings.error(place, f"{name} fails: {type(error).__name__}: {error}", "mend the plugin")
    plugin.end_setup()
    return plugin


def _import(name: str, scope: Scope) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not name.startswith(str(error.name)):
            raise
        scope.error(
            "plugins", f"no module {name!r} is installed", "install it, or name a file that ends in .py"
        )
        return None


def _run_file(plugin: Plugin, path: Path, findings: Findings, named_at: Place) -> ModuleType | None:
    """Not by `import`, whose caches would hide an edit from a reload, and write beside the site."""
    source = read_text(path, findings, named_at)
    if source is None:
        return None
    plugin.source = source
    module = sys.modules[f"scadagw_plugin_{path.stem}"] = ModuleType(f"scadagw_plugin_{path.stem}")
    module.__file__ = str(path)
    exec(compile(source, str(path), "exec"), vars(module))
    return module


def _where(error: BaseException, file: str) -> Place | None:
    if isinstance(error, SyntaxError) and error.filename:
        return Place(error.filename, error.lineno or 1, error.offset or 1)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return Place(file, frames[-1].lineno or 1) if frames else None
