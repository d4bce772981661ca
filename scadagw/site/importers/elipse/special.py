"""Special tags, as the status tags that take their place."""

from typing import NamedTuple

from scadagw.config.mistakes import BadValue
from scadagw.site.importers.elipse.table import Entry
from scadagw.tags.tag import Access


class Status(NamedTuple):
    name: str
    access: Access = Access.READ
    difference: str | None = None


_RW, _W = Access.READ_WRITE, Access.WRITE
_STATISTICS = ("BytesSent", "BytesRecv", "TimeConnectedSeconds", "TimeDisconnectedSeconds")

# By N3 and N4, where N1 is -1.
_CHANNEL = {
    (0, 1): Status("IO.IOKitEvent", difference="it is one text, not a block"),
    (0, 2): Status("IO.PhysicalLayerStatus"),
    (0, 3): Status("IO.SetConfigurationParameters", _W, "it takes lines of TOML"),
    (0, 4): Status("IO.WorkOnline", _RW),
    (0, 6): Status("IO.CommunicationStatus"),
    **{(0, 1000 + n): Status(f"IO.Stats.Total.{name}") for n, name in enumerate(_STATISTICS)},
    (0, 1004): Status("IO.Stats.Total.ConnectionCount"),
    **{(0, 1100 + n): Status(f"IO.Stats.Partial.{name}") for n, name in enumerate(_STATISTICS)},
    (3, 0): Status("IO.TAPI.PhoneNumber", _RW),
    (3, 1): Status("IO.TAPI.Dial", _W),
    (3, 2): Status("IO.TAPI.ModemStatus"),
    (3, 3): Status("IO.TAPI.IsModemConnected"),
    (3, 4): Status("IO.TAPI.HangUp", _W),
    (3, 5): Status("IO.TAPI.ConnectionBaudRate"),
    (3, 6): Status("IO.TAPI.IsModemConnecting"),
    (4, 0): Status("IO.Ethernet.IPSelect", _RW),
    (4, 1): Status("IO.Ethernet.IPSwitch", _W),
    (4, 2): Status("IO.Ethernet.SocketState"),
}
# The same, where N1 is -2: M-Prot's tags for its extra connections.
_EXTRA_CONNECTIONS = {
    (0, 2): Status("IO.PhysicalLayerStatus", difference="connected is 2, not 1"),
    (4, 0): _CHANNEL[4, 0],
    (4, 1): _CHANNEL[4, 1],
}
_BY_NUMBERS: dict[tuple[int, ...], Status] = {(-1, 0, *key): status for key, status in _CHANNEL.items()}
_BY_NUMBERS |= {(-2, 0, *key): status for key, status in _EXTRA_CONNECTIONS.items()}
_BY_ITEM = {status.name.casefold(): status for status in _CHANNEL.values()}
_BY_ITEM |= {f"mprot.{status.name.casefold()}": status for status in _EXTRA_CONNECTIONS.values()}


def channel_status(entry: Entry) -> Status | None:
    """None for a tag that is not one of the channel's. Raises BadValue for one that has no counterpart."""
    item = entry.item.casefold()
    if item.startswith(("io.", "mprot.")):
        status = _BY_ITEM.get(item)
    elif entry.numbers[0] < 0:
        status = _BY_NUMBERS.get(entry.numbers)
    else:
        return None
    if status is None:
        raise BadValue("no status tag matches this special tag", "see the channel's status tags")
    return status
