"""A SCADA protocol gateway. These names and `scadagw.interfaces` are public; all else is internal."""

from scadagw.tags.command import Cause, Command, CommandKind, NotSent, Pulse, Result, Status
from scadagw.tags.registry import Batch, TagRegistry
from scadagw.tags.sample import Flag, Quality, Sample, TimeSource
from scadagw.tags.tag import Access, Tag, TagType

__all__ = [
    "Access",
    "Batch",
    "Cause",
    "Command",
    "CommandKind",
    "Flag",
    "NotSent",
    "Pulse",
    "Quality",
    "Result",
    "Sample",
    "Status",
    "Tag",
    "TagRegistry",
    "TagType",
    "TimeSource",
]
