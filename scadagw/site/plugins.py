"""Finds the driver types that are installed."""

from collections.abc import Iterator, Mapping
from functools import cached_property

from twisted.plugin import IPlugin, getPlugins
from twisted.python.reflect import namedAny
from zope.interface import implementer

from scadagw.interfaces import IDriverType, IDriverTypeOffer


@implementer(IPlugin, IDriverTypeOffer)
class Offer:
    """`qualified_name` is that of a class, which is called with `arguments`."""

    def __init__(self, name: str, qualified_name: str, **arguments: object) -> None:
        self.name = name
        self._qualified_name = qualified_name
        self._arguments = arguments

    @cached_property
    def _driver_type(self) -> IDriverType:
        return IDriverType(namedAny(self._qualified_name)(**self._arguments))

    def load(self) -> IDriverType:
        return self._driver_type


class _Installed(Mapping[str, IDriverType]):
    def __init__(self) -> None:
        self._loaded = {driver_type.name: driver_type for driver_type in getPlugins(IDriverType)}
        self._offered = {offer.name: offer for offer in getPlugins(IDriverTypeOffer)}

    def __getitem__(self, name: str) -> IDriverType:
        return self._loaded[name] if name in self._loaded else self._offered[name].load()

    def __iter__(self) -> Iterator[str]:
        return iter(self._offered.keys() | self._loaded.keys())

    def __len__(self) -> int:
        return len(self._offered.keys() | self._loaded.keys())


def installed_driver_types() -> Mapping[str, IDriverType]:
    """A type that is only offered is imported when it is first looked up."""
    return _Installed()
