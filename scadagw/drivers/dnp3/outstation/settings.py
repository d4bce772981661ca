"""The keys of a `dnp3-outstation` driver."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from types import MappingProxyType
from typing import Any

from attrs import evolve, frozen

from scadagw.channel.ipfilter import IPFilter, ip_filter
from scadagw.config import readers
from scadagw.config.readers import boolean, duration, integer, or_never
from scadagw.config.settings import NO_EVENT_LOST, RESULT_IS_THE_DEVICES, Overrides, Scope, Settings, setting
from scadagw.drivers.dnp3.settings import LinkSettings, link_address
from scadagw.drivers.dnp3.wire.transport import MAX_FRAGMENT, SEGMENT_SIZE
from scadagw.drivers.serving import DEFAULT_LIMITS, event_limits
from scadagw.tags.deadband import Deadband, deadband_reader


@frozen(kw_only=True, slots=False)
class EventSettings(Settings):
    """What shapes the contents of a queue. Drivers that share a queue must agree on these."""

    max_events: tuple[int, ...] = setting(event_limits, DEFAULT_LIMITS, "The most events that a class holds.")
    analog_deadband: Deadband | None = setting(deadband_reader, None, "For analog inputs without their own.")
    counter_deadband: Deadband | None = setting(deadband_reader, None, "For counters without their own.")
    event_on_first_write: bool = setting(boolean, True, "A tag's first value ever is an event.")
    events_on_connection: str = setting(
        readers.choice("never", "first", "reconnection", "every"),
        "never",
        "Repeat each timed point's last sample as an event when the master connects.",
    )
    latest_analog_only: bool = setting(
        boolean, False, "An analog's new value replaces its waiting event.", waives=NO_EVENT_LOST
    )
    analogs_while_disconnected: bool = setting(
        boolean, True, "Queue analog events with no master connected.", waives=NO_EVENT_LOST, waived_by=False
    )
    analog_order: str = setting(
        readers.choice("time", "index"), "time", "`index` puts a fragment's analog events last, by index."
    )
    unify_variations: bool = setting(
        boolean, False, "Serve a group of mixed variations in one that has flags and fits all."
    )
    earliest_time: datetime = setting(
        readers.day, datetime(1980, 1, 1, tzinfo=UTC), "A source's time before this is not believed."
    )
    max_time_ahead: float | None = setting(
        or_never(duration), None, "A source's time this far in the future is not believed."
    )
    unbelievable_time: str = setting(
        readers.choice("restamp", "discard"),
        "restamp",
        "Give such an event the gateway's time, or make no event.",
        waives=NO_EVENT_LOST,
        waived_by="discard",
    )


@frozen(kw_only=True, slots=False)
class _SessionSettings(LinkSettings):
    require_link_reset: bool = setting(boolean, False, "Ignore requests until the master has reset the link.")
    fragment_size: int = setting(integer(SEGMENT_SIZE, MAX_FRAGMENT), 2048, "The largest response fragment.")
    one_frame_events: bool = setting(boolean, False, "Keep each reply with events to one link frame.")
    confirm_timeout: float = setting(duration, 5, "How long to wait for an application confirm.")
    confirm_classes_2_and_3: bool = setting(
        boolean,
        True,
        "If false, polled events of these classes count as delivered once sent.",
        waives=NO_EVENT_LOST,
        waived_by=False,
    )
    unsolicited: bool = setting(boolean, True, "Support unsolicited responses.")
    unsolicited_classes: tuple[int, ...] = setting(
        readers.one_or_more(integer(1, 3)), (), "Classes that are enabled without the master asking."
    )
    unsolicited_delay: float = setting(readers.delay, 0, "How long events gather before they are sent.")
    unsolicited_retries: int | None = setting(
        integer(0, 10**6), None, "Repeats of a response before a pause and a new one. Unset: no limit."
    )
    unsolicited_pause: float = setting(duration, 30, "That pause.")
    disconnect_after_unconfirmed: int | None = setting(
        integer(1, 10**6), None, "Close the connection after this many unconfirmed responses in a row."
    )
    commands: str = setting(
        readers.choice("wait", "accept", "deny"),
        "wait",
        "Answer with the device's result; with success once the command is on its way; or with status 4.",
        waives=RESULT_IS_THE_DEVICES,
        waived_by="accept",
    )
    command_timeout: float = setting(duration, 10, "With no result by then, the answer is status 6.")
    select_timeout: float = setting(duration, 10, "How long a selection lasts.")
    max_controls: int = setting(integer(1, 1000), 64, "The most controls in one request.")
    time_sync: bool = setting(boolean, True, "Let the master set this driver's clock.")
    time_sync_period: float | None = setting(
        or_never(duration), None, "Ask for the time at the start, and this long after each sync."
    )
    assign_class: bool = setting(boolean, True, "If false, ASSIGN_CLASS is answered and changes nothing.")
    restart: bool = setting(boolean, True, "Let the master restart this outstation.")
    clear_events_on_warm_restart: bool = setting(
        boolean, False, "A warm restart empties the queue.", waives=NO_EVENT_LOST
    )


@frozen(kw_only=True, slots=False)
class StationSettings(_SessionSettings, EventSettings):
    """What may differ from one station address to another."""


@frozen(kw_only=True, slots=False)
class _ConsumerSettings(StationSettings):
    queue: str | None = setting(
        readers.name, None, "The event queue. Unset: the driver's name, or DRIVER.PEER."
    )


@frozen(kw_only=True, slots=False)
class PeerSettings(_ConsumerSettings):
    """What may differ from one master to another."""

    allow: IPFilter | None = setting(ip_filter, None, "The addresses that this master connects from.")


@frozen(kw_only=True, slots=False)
class OutstationSettings(_ConsumerSettings):
    station: int = setting(link_address, 10, "The outstation's address.", required=True)
    self_address: bool = setting(boolean, False, "Answer the address FFFC as `station`.")
    stations: Mapping[int, Mapping[str, Any]] = setting(
        Overrides(link_address, StationSettings), MappingProxyType({}), "What differs for another station."
    )
    peers: Mapping[str, Mapping[str, Any]] = setting(
        Overrides(readers.name, PeerSettings),
        MappingProxyType({}),
        "Several masters, each with its own queue.",
    )

    def check(self, scope: Scope) -> None:
        if self.peers:
            scope.refuse_unused(["queue"], "a driver without `peers`; name the queue in a peer's table")
        tables = [*self.stations.values(), *self.peers.values()]
        if not any(table.get("unsolicited", self.unsolicited) for table in [{}, *tables]):
            only = ["unsolicited_classes", "unsolicited_delay", "unsolicited_retries", "unsolicited_pause"]
            scope.refuse_unused([*only, "disconnect_after_unconfirmed"], "`unsolicited = true`")
        if not any(table.get("time_sync", self.time_sync) for table in [{}, *tables]):
            scope.refuse_unused(["time_sync_period"], "`time_sync = true`")

    def station_addresses(self, named_in_cells: Iterable[int | None]) -> list[int]:
        others = {*self.stations, *named_in_cells} - {self.station}
        return [self.station, *sorted(address for address in others if address is not None)]


@frozen
class Association:
    """One master talking to one station address. Each has a queue of its own."""

    peer: str | None
    address: int
    is_main: bool
    queue: str
    allow: IPFilter | None
    settings: StationSettings

    @property
    def prefix(self) -> str:
        """What sets its status tags apart from the driver's other associations'."""
        peer = [f"Peer.{self.peer}"] if self.peer else []
        return ".".join(peer if self.is_main else [*peer, f"Station.{self.address}"])


def associations(
    name: str, settings: OutstationSettings, named: Iterable[int | None]
) -> Iterator[Association]:
    addresses = settings.station_addresses(named)
    peers: list[tuple[str | None, Mapping[str, Any]]] = [*settings.peers.items()] or [(None, {})]
    for peer, table in peers:
        queue = table.get("queue") or settings.queue or (f"{name}.{peer}" if peer else name)
        of_peer = {key: value for key, value in table.items() if key not in ("queue", "allow")}
        for address in addresses:
            # The main station's queue has no number, so that its events survive a change of `station`.
            is_main = address == settings.station
            merged = evolve(settings, **{**settings.stations.get(address, {}), **of_peer})
            yield Association(
                peer, address, is_main, queue if is_main else f"{queue}/{address}", table.get("allow"), merged
            )
