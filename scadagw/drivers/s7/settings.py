"""The keys of an `s7` driver."""

from attrs import frozen

from scadagw.config import readers
from scadagw.config.settings import Settings, setting


@frozen(kw_only=True)
class S7Settings(Settings):
    network: str = setting(readers.choice("iso-tcp"), "iso-tcp", "How the PLC is reached.")
    rack: int = setting(readers.integer(0, 7), 0, "The CPU's rack.")
    slot: int = setting(readers.integer(0, 31), 2, "The CPU's slot: 2 on an S7-300, 1 on an S7-1200 or 1500.")
    connection_type: int = setting(
        readers.keyed({"pg": 1, "op": 2, "basic": 3}), 1, "Which of the CPU's connection resources to take."
    )
    scan: float = setting(readers.duration, 1, "How often to read the tags that have no `scan` of their own.")
