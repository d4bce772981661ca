"""A SCADA protocol gateway. These names and `scadagw.interfaces` are public; all else is internal."""

from scadagw.channel.connection import ChannelProtocol
from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.config.settings import Settings, setting
from scadagw.drivers.context import DriverConfig, DriverContext, DriverType
from scadagw.tags.binding import Binding
from scadagw.tags.command import Cause, Command, CommandKind, NotSent, Pulse, Result, Status, Veto
from scadagw.tags.registry import Batch, TagRegistry
from scadagw.tags.sample import Flag, Quality, Sample, TimeSource
from scadagw.tags.tag import Access, Tag, TagType

__all__ = [
    "Access",
    "BadValue",
    "Batch",
    "Binding",
    "Cause",
    "ChannelProtocol",
    "Command",
    "CommandKind",
    "DriverConfig",
    "DriverContext",
    "DriverType",
    "Flag",
    "NotSent",
    "Pulse",
    "Quality",
    "Result",
    "Sample",
    "Settings",
    "Status",
    "Tag",
    "TagRegistry",
    "TagType",
    "TimeSource",
    "Veto",
    "readers",
    "setting",
]
