"""The connections that speak DNP3, and their nodes."""

import ipaddress
from collections.abc import Mapping
from typing import Any

from attrs import Factory, frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue, Place
from scadagw.site.importers.draft import Draft, Remark, Setting
from scadagw.site.importers.fieldserver.sections import Names, Sections, interval
from scadagw.site.importers.records import Record, folded

link_address = readers.integer(0, 65519)

_SERIAL: dict[str, readers.Reader[Any]] = {
    "Baud": readers.integer(110, 115200),
    "Parity": readers.choice("none", "even", "odd", "mark", "space"),
    "Stop_Bits": readers.integer(1, 2),
}
# Whether links are reset, and whether offsets are counted as before version 1.02a.
_application = readers.keyed(
    {"NoLink": (False, False), "OriginalStyle": (True, True), "OrigStyle-NoLink": (False, True)}
)


@frozen(eq=False, kw_only=True)
class Connection:
    place: Place
    name: str
    is_serial: bool = True
    serial_keys: Mapping[str, Setting] = Factory(dict)
    resets_link: bool = True
    has_old_offsets: bool = False
    poll_delay: float | None = None
    timeout: float | None = None
    time_request_period: float | None = None


@frozen(eq=False, kw_only=True)
class Node:
    """One with no `connection` is a server on each connection that polls nothing."""

    place: Place
    name: str
    station: int
    connection: Connection | None
    host: str | None
    asks_for_time: bool


class Nodes:
    def __init__(self, draft: Draft, sections: Sections) -> None:
        self.connections: dict[str, Connection] = {}
        self.named_connections: set[Connection] = set()
        self.names: Names[Node] = Names("Node_Name")
        self._draft = draft
        for record in sections["Connections"]:
            with draft.carrying(record.place):
                self._read_connection(record)
        for record in sections["Nodes"]:
            with draft.carrying(record.place):
                self._read_node(record)

    def _read_connection(self, record: Record) -> None:
        _require_dnp3(record)
        record.require_sound()
        name = record.text("Adapter") or record.need("Port", readers.text)
        if first := self.connections.get(name.casefold()):
            raise BadValue(f"{name} is already defined, on line {first.place.line}", "remove one")
        serial_keys: dict[str, Setting] = {
            column.lower(): record.need(column, reader)
            for column, reader in _SERIAL.items()
            if column in record.cells
        }
        for column, usual in (("Data_Bits", "8"), ("Handshaking", "none")):
            if record.text(column).casefold() not in ("", usual):
                self._draft.note(record.place, Remark.CHANGED, f"{column} is now {usual}")
        resets_link, has_old_offsets = record.get("Application", _application, (True, False))
        if has_old_offsets:
            text = "OriginalStyle offsets are not documented, and are read as today's: check each point"
            self._draft.note(record.place, Remark.ASSUMED, text)
        period = record.get("RTC_Update_Rqst_Interval", readers.integer(0, 10**9), 0) / 1000
        self.connections[name.casefold()] = Connection(
            place=record.place,
            name=name,
            is_serial="Adapter" not in record.cells,
            serial_keys=serial_keys,
            resets_link=resets_link,
            has_old_offsets=has_old_offsets,
            poll_delay=record.get("Poll_Delay", interval, None),
            timeout=record.get("Timeout", interval, None),
            time_request_period=period or None,
        )

    def _read_node(self, record: Record) -> None:
        port = record.text("Adapter") or record.text("Port")
        if connection := self.connections.get(port.casefold()):
            self.named_connections.add(connection)
        name = self.names.declare(record)
        _require_dnp3(record)
        if port and connection is None:
            raise BadValue(f"no DNP3 connection is on {port!r}", "check the Connections")
        node = Node(
            place=record.place,
            name=name,
            station=record.need("Node_ID", link_address),
            connection=connection,
            host=record.get("IP_Address", readers.parsed("an IP address", _read_host), None),
            asks_for_time=folded(record.text("Real_Time_Clock_Control")) == "updatefromremote",
        )
        self.names.define(name, node)


def _require_dnp3(record: Record) -> None:
    protocol = record.need("Protocol", readers.text)
    if not folded(protocol).startswith("dnp"):
        raise BadValue(
            f"the protocol {protocol!r} is not DNP3", "add a driver for it by hand, if there is one"
        )


def _read_host(written: str) -> str:
    try:
        return str(ipaddress.IPv4Address(written))
    except ValueError:
        raise BadValue(f"{written!r} is not an IP address", "write one such as 192.0.2.5") from None
