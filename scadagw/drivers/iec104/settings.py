"""The keys of `iec104-client` and `iec104-server`. In the Sinaut dialect each has the other's too."""

from collections.abc import Iterable, Mapping
from datetime import UTC, tzinfo
from types import MappingProxyType
from typing import Any

from attrs import evolve, frozen

from scadagw.channel.address import Peer, remote_address
from scadagw.channel.ipfilter import IPFilter, ip_filter
from scadagw.config import readers
from scadagw.config.readers import boolean, choice, duration, integer, one_or_more, or_never
from scadagw.config.settings import (
    NO_EVENT_LOST,
    NO_VALUE_LIES,
    RESULT_IS_THE_DEVICES,
    Overrides,
    Scope,
    Settings,
    setting,
)
from scadagw.drivers.iec104.wire.apci import MODULUS
from scadagw.drivers.iec104.wire.asdu import BROADCAST, Codec
from scadagw.drivers.serving import DEFAULT_LIMITS, event_limits

_common_address = readers.dotted(2, most=BROADCAST - 1)
_sequence_number = integer(0, MODULUS - 1)


@frozen(kw_only=True, slots=False)
class StationSettings(Settings):
    """What may differ from one common address to another."""

    start_up: tuple[str, ...] = setting(
        one_or_more(choice("interrogation", "counters", "clock")),
        ("interrogation",),
        "What to send, in this order, when data transfer starts or the station has restarted.",
    )
    interrogation: float | None = setting(or_never(duration), None, "Interrogate this often.")
    counter_interrogation: float | None = setting(or_never(duration), None, "Read the counters this often.")
    time_sync_period: float | None = setting(or_never(duration), None, "Set the station's clock this often.")


@frozen(kw_only=True, slots=False)
class TakingSettings(StationSettings):
    start_delay: float = setting(readers.delay, 0, "From the start of data transfer to `start_up`.")
    broadcast_interrogation: bool | None = setting(
        boolean, None, "At the start, interrogate all stations at once, as FFFF. Unset: only for Sinaut."
    )
    freeze_counters: bool = setting(boolean, False, "Freeze the counters before reading them.")
    command_confirm: str = setting(
        choice("link", "confirmation", "termination", "either"),
        "either",
        "What counts as success: the link's acknowledgement, cause 7, cause 10, or the first of those two.",
        waives=RESULT_IS_THE_DEVICES,
        waived_by="link",
    )
    reply_timeout: float = setting(duration, 60, "A command that has no reply by then closes the connection.")
    ignore_quality: bool = setting(boolean, False, "Take every value as good.", waives=NO_VALUE_LIES)
    discard_flagged: str | None = setting(
        readers.matching('letters from A to H, such as "GH"', "(?i)[A-H]+"),
        None,
        "Discard values that have any of these flags.",
        waives=NO_VALUE_LIES,
    )
    iccp_flags: bool = setting(boolean, False, "Show the flags A to H as Sinaut's ICCP link does.")
    report_unknown_addresses: bool = setting(boolean, True, "Log, once each, addresses that no cell names.")


@frozen(kw_only=True, slots=False)
class ServingSettings(Settings):
    queue: str | None = setting(
        readers.name, None, "The event queue. Unset: the driver's name, or DRIVER.PEER."
    )
    max_events: tuple[int, ...] = setting(
        event_limits, DEFAULT_LIMITS, "The most events of each class: states, measured values, counters."
    )
    interrogation_includes_counters: bool | None = setting(
        boolean, None, "Answer a station interrogation with the counters too. Unset: only for Sinaut."
    )
    select_timeout: float = setting(duration, 10, "How long a selection lasts.")
    command_timeout: float = setting(duration, 10, "With no result by then, the confirmation is negative.")
    max_command_age: float | None = setting(
        or_never(duration), 10, "Refuse a command whose time tag is further than this from our clock."
    )
    time_sync: bool = setting(boolean, True, "Let the client set this driver's clock.")
    end_of_init: bool = setting(boolean, False, "Announce the gateway's start with type 70.")
    clear_events_on_reset: bool = setting(
        boolean, False, "Let type 105 empty the queue.", waives=NO_EVENT_LOST
    )


@frozen(kw_only=True, slots=False)
class PeerSettings(Settings):
    connect: tuple[Peer, ...] = setting(one_or_more(remote_address), (), "Its address on each network.")
    allow: IPFilter | None = setting(ip_filter, None, "The addresses that it connects from.")
    queue: str | None = setting(readers.name, None, "Its event queue. Unset: DRIVER.PEER.")


@frozen(kw_only=True, slots=False)
class CommonSettings(Settings):
    dialect: str = setting(choice("standard", "sinaut"), "standard", "Sinaut is balanced, and big-endian.")
    station: int = setting(_common_address, 1, 'The common address of cells that name none; "2.1" is 513.')
    originator: int = setting(integer(0, 255), 0, "Our originator address; Sinaut's line number.")
    timezone: tzinfo = setting(readers.timezone, UTC, "The zone of time tags.")
    k: int = setting(integer(1, MODULUS - 1), 12, "The most frames that we send unacknowledged.")
    w: int = setting(integer(1, MODULUS - 1), 8, "Acknowledge after this many frames.")
    t1: float = setting(duration, 15, "Close if a frame of ours is not acknowledged by then.")
    t2: float | None = setting(
        duration, None, "Acknowledge after this long. Unset: 10 s, or two thirds of a shorter `t1`."
    )
    t3: float | None = setting(or_never(duration), 20, "Test the link after this much silence.")
    first_send_number: int = setting(_sequence_number, 0, "Our first N(S).")
    first_receive_number: int = setting(
        _sequence_number, 0, "The first N(S) of a peer that does not start at 0."
    )
    select: bool = setting(
        boolean, False, "Select before each command sent; require it of each command served."
    )
    short_pulse: float = setting(duration, 0.5, "The length that qualifier 1 stands for.")
    long_pulse: float = setting(duration, 2, "The length that qualifier 2 stands for.")
    healthy_connections: int | None = setting(
        integer(1, 1000),
        None,
        "For `IO.LineHealthy`. Unset: all that we dial; or one a peer, two for Sinaut.",
    )
    comm_error_after: int = setting(
        integer(1, 10**6), 2, "Failed attempts until a station is in `comm_error`."
    )
    hard_error_after: int = setting(integer(1, 10**6), 5, "Failed attempts until it is in `hard_error`.")
    keep_open_on_standby: bool = setting(boolean, True, "If false, `IO.Standby` takes the channel offline.")
    debug: tuple[str, ...] = setting(
        one_or_more(choice("interrogations", "received", "discarded", "sent")), (), "What to log in detail."
    )
    stations: Mapping[int, Mapping[str, Any]] = setting(
        Overrides(_common_address, StationSettings),
        MappingProxyType({}),
        "A station's own `start_up`, interrogation and time sync periods.",
    )
    peers: Mapping[str, Mapping[str, Any]] = setting(
        Overrides(readers.name, PeerSettings),
        MappingProxyType({}),
        "Independent clients, or Sinaut's partners.",
    )


@frozen(kw_only=True, slots=False)
class Iec104Settings(ServingSettings, TakingSettings, CommonSettings):
    @property
    def is_sinaut(self) -> bool:
        return self.dialect == "sinaut"

    @property
    def codec(self) -> Codec:
        return Codec("big" if self.is_sinaut else "little")

    def unless_set(self, choice: bool | None) -> bool:
        """The value of a key that is on by default only for Sinaut."""
        return self.is_sinaut if choice is None else choice

    def of_stations(self, named_in_cells: Iterable[int | None]) -> dict[int, StationSettings]:
        addresses = sorted(a for a in {self.station, *self.stations, *named_in_cells} if a is not None)
        return {address: evolve(self, **self.stations.get(address, {})) for address in addresses}

    def queues(self, driver: str) -> dict[str | None, str]:
        """Each peer's queue. With no `peers` there is one, which has no name."""
        if not self.peers:
            return {None: self.queue or driver}
        return {peer: table.get("queue") or f"{driver}.{peer}" for peer, table in self.peers.items()}

    def check(self, scope: Scope) -> None:
        if self.peers:
            scope.refuse_unused(["queue"], "a driver without `peers`; name the queue in a peer's table")
        if self.t2 and self.t2 >= self.t1:
            scope.error("t2", "t2 is not shorter than t1", "shorten it, or the peer will give up first")
        if self.short_pulse >= self.long_pulse:
            scope.error("long_pulse", "it is not longer than `short_pulse`", "lengthen it")
        if self.hard_error_after < self.comm_error_after:
            scope.error("hard_error_after", "it is less than `comm_error_after`", "raise it")
