"""Finds the driver types that are installed."""

from twisted.plugin import getPlugins

from scadagw.interfaces import IDriverType


def installed_driver_types() -> dict[str, IDriverType]:
    return {driver_type.name: driver_type for driver_type in getPlugins(IDriverType)}
