"""Mistakes in an S7 driver that no single cell or key shows."""

from collections.abc import Sequence

from scadagw.drivers.context import DriverConfig
from scadagw.drivers.polled import by_station, check_polled
from scadagw.drivers.routing import COILS
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.links.token import SLOTS_UNTIL_LOST
from scadagw.drivers.s7.planner import Point
from scadagw.drivers.s7.plc import event_tables
from scadagw.drivers.s7.settings import MAX_STATION, S7Settings
from scadagw.drivers.s7.wire.pdu import Area
from scadagw.tags.binding import Use
from scadagw.tags.tag import TagType

Config = DriverConfig[S7Settings, S7Address]


def check_driver(config: Config) -> None:
    _check_channel(config)
    check_polled(config, MAX_STATION)
    for station, bindings in by_station(config).items():
        for table in event_tables(bindings).values():
            _check_event_table(config, table)
        for binding in bindings:
            _check_station(config, binding, station)
            _check_access(config, binding)
            _check_bit(config, binding)


def _check_channel(config: Config) -> None:
    settings, channel, scope = config.settings, config.channel, config.scope
    if channel.serial and settings.network not in ("ppi", "mpi"):
        scope.error(
            "serial", f"{settings.network} does not run on a serial line", 'set network = "ppi" or "mpi"'
        )
    if settings.multi_master and not channel.serial:
        scope.error("multi_master", "a token cannot be passed in time over a network", "use `serial`")
    slot_time = settings.slot_time_at(channel.baud)
    if settings.multi_master and (settings.answer_timeout or 0) >= SLOTS_UNTIL_LOST * slot_time:
        problem = "other masters would think the token lost while we wait"
        scope.error("answer_timeout", problem, f"keep it under {SLOTS_UNTIL_LOST} times `slot_time`")
    if settings.is_bus:
        scope.refuse_unused(["extra_connections"], "the network iso-tcp or cp243")
    elif settings.network == "iso-tcp" and len(channel.connect) == 1 and not settings.remote_tsap:
        scope.refuse_unused(["backup_rack", "backup_slot"], "a backup address in `connect`")


def _check_station(config: Config, binding: Point, station: int) -> None:
    settings = config.settings
    if not settings.is_bus and binding.station:
        config.error(binding, "an ISO-on-TCP connection reaches one PLC", "remove the station")
    elif settings.network in ("ppi", "mpi") and station == settings.local_station:
        config.error(binding, f"station {station} is the gateway itself", "change `local_station`")


def _check_access(config: Config, binding: Point) -> None:
    address = binding.address
    is_unbounded = address.is_length_assumed and config.settings.is_s7_200
    if binding.carries_commands and is_unbounded and not config.settings.legacy_strings:
        config.warn(
            binding,
            f"an S7-200 does not say how much {binding.written!r} holds",
            "add its length, as in [20]",
        )
    is_input = address.letters in ("AI", "HC") or address.event_value is not None
    if binding.carries_commands and is_input:
        config.error(binding, f"{binding.written!r} cannot be written", "make it read-only, with access=r")
    if binding.is_read and address.letters == "AQ" and address.area is Area.PERIPHERALS:
        config.error(binding, "reading a peripheral output would give the input", "make it access=w")


def _check_bit(config: Config, binding: Point) -> None:
    bit = binding.address.bit
    if bit is None:
        config.refuse_option(binding, "pulse", "only a bit can be pulsed")
        if binding.use in COILS:
            config.error(binding, f"use={binding.use} needs a bit", "give an address such as DB1.DBX4.0")
    elif binding.tag.type is TagType.DOUBLE_BIT:
        if binding.is_read and bit == 7:
            config.error(binding, "a double-bit is this bit and the next, in one byte", "use bit 0 to 6")
        if binding.carries_commands and binding.use not in (Use.COMMAND, *COILS):
            mend = "add addresses with use=trip and use=close, or one with use=command"
            config.error(binding, "a double-bit's two status bits cannot take commands", mend)


def _check_event_table(config: Config, points: Sequence[Point]) -> None:
    first = points[0].address
    count = next((point.address.event_values for point in points if point.address.event_values), None)
    for point in points:
        address = point.address
        if address.type is not first.type:
            config.error(point, "the values of an event have one type", f"use as={first.type.name}")
        if count and (address.event_values not in (None, count) or (address.event_value or 0) >= count):
            config.error(point, f"the events of DB{first.db} have {count} values", "count them from SOE0")
