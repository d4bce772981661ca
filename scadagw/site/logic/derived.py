"""Computes derived tags, in the commit of the change that causes them."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_

from scadagw.site.logic.faults import Faults
from scadagw.site.logic.loading import in_order
from scadagw.site.logic.plugin import Derivation
from scadagw.tags.registry import Batch, TagRegistry
from scadagw.tags.sample import GOOD, Flag, Quality, Sample, TimeSource
from scadagw.tags.tag import Change


class DerivedTags:
    """A derived tag has every flag of its inputs, and the time of the newest one that changed."""

    def __init__(
        self, registry: TagRegistry, derivations: Sequence[Derivation], faults: Mapping[str | None, Faults]
    ) -> None:
        self._registry = registry
        self._derivations = in_order(derivations)
        self._faults = faults
        outputs = {derivation.tag for derivation in derivations}
        inputs = {name for derivation in derivations for name in derivation.inputs}
        self._sources = {registry[name] for name in inputs - outputs}
        # As of the change in hand; the registry already holds the end of its batch.
        self._samples = {name: registry[name].sample for name in inputs | outputs}

    def start(self) -> None:
        self._registry.publish(self._derive(None))

    def take(self, batch: Batch) -> None:
        changes: list[Change] = []
        moved: set[str] = set()
        for tag, sample in batch.changes:
            if tag in self._sources:
                if tag.name in moved:  # a sequence of events: each step counts
                    changes += self._derive(moved)
                    moved = set()
                moved.add(tag.name)
                self._samples[tag.name] = sample
        if moved:
            self._registry.publish(changes + self._derive(moved))

    def _derive(self, moved: set[str] | None) -> list[Change]:
        changes = []
        for derivation in self._derivations:
            causes = [self._samples[name] for name in derivation.inputs if moved and name in moved]
            if causes or moved is None:
                newest = max(causes, key=lambda cause: cause.time, default=None)
                stamp = newest[2:] if newest else (self._registry.now(), TimeSource.GATEWAY)
                sample = self._compute(derivation, *stamp)
                if sample[:2] != self._samples[derivation.tag][:2]:
                    self._samples[derivation.tag] = sample
                    changes.append((self._registry[derivation.tag], sample))
                    if moved:
                        moved.add(derivation.tag)
        return changes

    def _compute(self, derivation: Derivation, time: int, source: TimeSource) -> Sample:
        tag, inputs = self._registry[derivation.tag], [self._samples[name] for name in derivation.inputs]
        flags = reduce(or_, (each.flags for each in inputs), GOOD)
        kept = Sample(self._samples[tag.name].value, flags, time, source)
        if kept.quality is Quality.BAD:
            return kept
        try:
            if (value := derivation.compute(*(each.value for each in inputs))) is not None:
                return kept._replace(value=tag.type.coerce(value))
        except BaseException as error:
            self._faults[tag.owner].report(f"deriving {tag.name}", error)
        return kept._replace(flags=flags | Flag.INVALID)
