"""The keys of an `s7` driver."""

from datetime import UTC, tzinfo

from attrs import frozen

from scadagw.config import readers
from scadagw.config.readers import boolean, choice, delay, duration, integer
from scadagw.config.settings import Scope, Settings, setting
from scadagw.drivers.s7.wire.mpi import BUS_SPEEDS
from scadagw.drivers.s7.wire.values import MAX_STRING

MAX_STATION = 126
BUSES = ("ppi", "mpi", "ibhlink")

_hex_word = readers.matching(
    'two bytes in hex, such as "0100" or "10.01"', r"(?i)[0-9a-f]{2}[. ]?[0-9a-f]{2}"
)
_word = readers.Reader(
    _hex_word.expects, lambda raw: bytes.fromhex(_hex_word.read(raw).replace(".", "")), bytes.hex
)
_rack, _slot = integer(0, 7), integer(0, 31)
_CPU_KEYS = ("rack", "slot", "connection_type", "backup_rack", "backup_slot")
_ONLY_ON = {
    ("iso-tcp",): ("backup_rack", "backup_slot"),
    ("iso-tcp", "mpi", "ibhlink"): ("rack", "slot", "connection_type"),
    ("iso-tcp", "cp243"): ("local_tsap", "remote_tsap", "source_reference", "max_jobs"),
    BUSES: ("station",),
    ("ppi", "mpi"): ("local_station", "highest_station"),
    ("ppi",): ("multi_master", "answer_timeout", "slot_time", "operation_delay", "delay_writes_only"),
    ("mpi",): ("prefix", "bus_speed"),
}


@frozen(kw_only=True)
class S7Settings(Settings):
    network: str = setting(choice("iso-tcp", "cp243", *BUSES), "iso-tcp", "How the PLC is reached.")
    family: str | None = setting(
        choice("s7-200", "s7-300"), None, "Whose areas and strings. Unset: the S7-200's on `ppi` and `cp243`."
    )
    scan: float = setting(duration, 1, "How often to read the tags that have no `scan` of their own.")
    timezone: tzinfo = setting(
        readers.timezone, UTC, "The zone of the PLC's clock, for its events and dates."
    )
    string_length: int = setting(integer(1, MAX_STRING), MAX_STRING, "Of a string that declares none.")
    legacy_strings: bool = setting(boolean, False, "Such a string is instead 32 bytes of plain text.")

    rack: int = setting(_rack, 0, "The CPU's rack.")
    slot: int | None = setting(
        _slot, None, "The CPU's slot: 1 on an S7-1200 or 1500. Unset: 2, or on MPI the station's own."
    )
    connection_type: int = setting(
        readers.keyed({"pg": 1, "op": 2, "basic": 3}), 1, "Which of the CPU's connection resources to take."
    )
    backup_rack: int | None = setting(_rack, None, "The rack of the CPU at the backup addresses.")
    backup_slot: int | None = setting(_slot, None, "Its slot.")
    local_tsap: bytes | None = setting(_word, None, "Our TSAP. Unset: 0100, or 4D57 on `cp243`.")
    remote_tsap: bytes | None = setting(_word, None, "The PLC's. Unset: from its rack and slot, or 4D57.")
    source_reference: bytes = setting(_word, b"\0\1", "Our reference in the connect request.")
    max_jobs: int = setting(integer(1, 32), 8, "The most open jobs to ask for; the PLC may grant fewer.")

    station: int = setting(integer(1, MAX_STATION), 2, "The PLC of cells that name none.")
    local_station: int = setting(integer(0, MAX_STATION), 0, "The gateway's own address on the bus.")
    highest_station: int = setting(
        readers.keyed({str(n): n for n in (15, 31, 63, MAX_STATION)}), 31, "The highest address of a master."
    )

    answer_timeout: float | None = setting(
        duration, None, "For an answer to a frame. Unset: 150 ms, or five slots if that is less."
    )
    operation_delay: float = setting(delay, 0, "The pause between one job and the next.")
    delay_writes_only: bool = setting(boolean, False, "Pause only before and after a write.")
    multi_master: bool = setting(boolean, False, "Share the line with other masters, by passing a token.")
    slot_time: float | None = setting(duration, None, "How long a master may take to react. Unset: 300 bits.")

    prefix: str = setting(choice("long", "short"), "long", "The form of the serial adapter's messages.")
    bus_speed: int = setting(readers.keyed(BUS_SPEEDS), 2, "The speed of the MPI bus.")

    @property
    def is_s7_200(self) -> bool:
        return self.family == "s7-200" if self.family else self.network in ("ppi", "cp243")

    @property
    def is_bus(self) -> bool:
        return self.network in BUSES

    def slot_time_at(self, baud: int) -> float:
        return self.slot_time or 300 / baud

    def rack_and_slot(self, *, is_backup: bool = False) -> int:
        rack = self.backup_rack if is_backup and self.backup_rack is not None else self.rack
        slot = self.backup_slot if is_backup and self.backup_slot is not None else self.slot
        return rack * 32 + ((0 if self.is_bus else 2) if slot is None else slot)

    def tsaps(self, *, is_backup: bool) -> tuple[bytes, bytes]:
        """Ours and the PLC's."""
        if self.network == "cp243":
            return self.local_tsap or b"MW", self.remote_tsap or b"MW"
        usual = bytes([self.connection_type, self.rack_and_slot(is_backup=is_backup)])
        return self.local_tsap or b"\1\0", self.remote_tsap or usual

    def check(self, scope: Scope) -> None:
        for networks, keys in _ONLY_ON.items():
            if self.network not in networks:
                scope.refuse_unused(keys, f"the network {' or '.join(networks)}")
        if self.network == "iso-tcp" and self.remote_tsap:
            scope.refuse_unused(_CPU_KEYS, "no `remote_tsap`")
        if self.network == "ppi" and not self.multi_master:
            scope.refuse_unused(["slot_time", "highest_station"], "`multi_master`")
        if self.network == "ppi" and not self.operation_delay:
            scope.refuse_unused(["delay_writes_only"], "`operation_delay`")
        if self.legacy_strings:
            scope.refuse_unused(["string_length"], "`legacy_strings = false`")
        if (self.network == "mpi" or self.multi_master) and self.local_station > self.highest_station:
            scope.error("local_station", "it is above `highest_station`", "the token would never reach it")
