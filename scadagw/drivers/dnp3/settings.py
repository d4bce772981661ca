"""The keys that both DNP3 roles have."""

from typing import Any
from zoneinfo import ZoneInfo

from attrs import frozen

from scadagw.config import readers
from scadagw.config.settings import Settings, setting
from scadagw.drivers.context import DriverConfig
from scadagw.drivers.dnp3.wire.frames import HIGHEST_ADDRESS
from scadagw.tags.binding import Binding

link_address = readers.integer(0, HIGHEST_ADDRESS)


@frozen(kw_only=True, slots=False)
class LinkSettings(Settings):
    master: int = setting(link_address, 1, "The master's address.")
    link_confirm: bool = setting(readers.boolean, False, "Ask for a link-layer confirm of each frame.")
    link_retries: int = setting(readers.integer(0, 255), 2, "How often to repeat an unanswered link frame.")
    keep_alive: float | None = setting(
        readers.or_never(readers.duration), None, "Request the link status after this long without a frame."
    )
    timezone: ZoneInfo | None = setting(
        readers.timezone, None, "For a peer that keeps local time. Unset: UTC."
    )


def check_station(config: DriverConfig[Any, Any], binding: Binding[Any]) -> None:
    if binding.station is not None and binding.station > HIGHEST_ADDRESS:
        config.error(
            binding, f"the address {binding.station} is reserved", f"use one up to {HIGHEST_ADDRESS}"
        )
