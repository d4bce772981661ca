"""Gives each connection a driver: a master if it polls, and otherwise an outstation."""

from collections.abc import Iterable, Mapping

from attrs import Factory, frozen

from scadagw.config.mistakes import Mistake, Place, SiteError, suggest
from scadagw.site.importers.draft import Draft, Driver, Medium, Remark, seconds
from scadagw.site.importers.fieldserver.arrays import Arrays
from scadagw.site.importers.fieldserver.client import poll
from scadagw.site.importers.fieldserver.ends import End, Role
from scadagw.site.importers.fieldserver.maps import Map, read_maps
from scadagw.site.importers.fieldserver.nodes import Connection, Node, Nodes, link_address
from scadagw.site.importers.fieldserver.sections import read_sections
from scadagw.site.importers.fieldserver.server import serve
from scadagw.site.importers.fieldserver.tags import add_tags
from scadagw.site.importers.records import Record

Stations = Mapping[Node, list[Map]]


@frozen(kw_only=True)
class Options:
    """What the file does not say: what each of its ports is here, and the control centre's address."""

    media: Mapping[str, Medium] = Factory(dict)
    master: int | None = None
    code_page: str | None = None


def import_fieldserver(draft: Draft, options: Options) -> None:
    """Raises SiteError if the file is beyond reading."""
    sections = read_sections(draft, options.code_page)
    own_address = _read_bridge(draft, sections["Bridge"])
    arrays, nodes = Arrays(draft, sections), Nodes(draft, sections)
    stations: dict[Node, list[Map]] = {}
    for row in read_maps(draft, sections["Map_Descriptors"], nodes, arrays):
        stations.setdefault(row.node, []).append(row)
    clients = {node: rows for node, rows in stations.items() if _is_client(node, rows)}
    servers = {node: rows for node, rows in stations.items() if node not in clients}
    drivers = _Drivers(draft, options.media)

    ends: list[End] = []
    for connection in nodes.connections.values():
        on_it = {node: rows for node, rows in clients.items() if node.connection is connection}
        for host in dict.fromkeys(node.host for node in on_it):
            polled = {node: rows for node, rows in on_it.items() if node.host == host}
            driver = drivers.add("dnp3-master", connection, polled, host)
            driver.set_master(own_address, _addresses(polled), "the file has no System_Node_ID")
            ends += _certain(draft, connection, poll(draft, driver, connection, polled, arrays))
    for connection, served in _serving(draft, nodes, clients, servers).items():
        driver = drivers.add("dnp3-outstation", connection, served, None)
        driver.set_master(options.master, _addresses(served), "the control centre's address; see --master")
        ends += _certain(draft, connection, serve(draft, driver, connection, served))
    drivers.require_all_used()
    add_tags(draft, ends, arrays, sections["Preloads"])


def _read_bridge(draft: Draft, records: Iterable[Record]) -> int | None:
    own_address = None
    for record in records:
        with draft.carrying(record.place):
            record.require_sound()
            draft.name = record.text("Title") or draft.name
            own_address = record.get("System_Node_ID", link_address, own_address)
    return own_address


def _is_client(node: Node, rows: list[Map]) -> bool:
    # A server's rows may write too, but no commands: those are its unsolicited responses.
    is_active = any(row.reads or (row.writes and row.is_command) for row in rows)
    return node.connection is not None and (is_active or all(row.writes for row in rows))


def _addresses(stations: Stations) -> set[int]:
    return {node.station for node in stations}


def _serving(draft: Draft, nodes: Nodes, clients: Stations, servers: Stations) -> dict[Connection, Stations]:
    connections = nodes.connections.values()
    polling = {node.connection for node in clients}
    # A port leads to devices even if none of their rows was carried over.
    to_devices = polling | (nodes.named_connections - {node.connection for node in servers})
    free = [each for each in connections if each not in to_devices or not each.is_serial]
    serving: dict[Connection, dict[Node, list[Map]]] = {}
    for node, rows in servers.items():
        if node.connection and node.connection not in free:
            text = f"{node.name} polls nothing, and {node.connection.name} cannot both poll and serve"
            for place in (node.place, *(row.place for row in rows)):
                draft.note(place, Remark.LEFT_OUT, text)
            continue
        free = free or [Connection(place=node.place, name="server")]
        chosen = [node.connection] if node.connection else free
        text = f"{node.name} is a server, on {' and '.join(each.name for each in chosen)}"
        draft.note(node.place, Remark.ASSUMED, text)
        for connection in chosen:
            serving.setdefault(connection, {})[node] = rows
    for connection in connections:
        if connection not in polling and connection not in serving:
            draft.note(connection.place, Remark.LEFT_OUT, f"no point is on {connection.name}")
    return dict(serving)


def _certain(draft: Draft, connection: Connection, ends: list[End]) -> list[End]:
    """Without the commands that might meet another element than they did."""
    if not connection.has_old_offsets:
        return ends
    for end in ends:
        if end.map.is_command:
            draft.note(end.map.place, Remark.LEFT_OUT, "with OriginalStyle offsets, its element is in doubt")
    return [end for end in ends if end.role in (Role.SOURCE, Role.SERVED)]


class _Drivers:
    def __init__(self, draft: Draft, media: Mapping[str, Medium]) -> None:
        self._draft = draft
        self._media = {port.casefold(): medium for port, medium in media.items()}
        self._ports: list[str] = []

    def add(self, driver_type: str, connection: Connection, stations: Stations, host: str | None) -> Driver:
        first = next(iter(stations))
        name = f"node {first.name}" if host else f"port {connection.name}"
        driver = self._draft.add_driver(name, first.place if host else connection.place, driver_type)
        if host:
            driver.assume("connect", f"{host}:20000", "DNP3's usual port")
        else:
            self._ports.append(connection.name.casefold())
            usual = "serial" if connection.is_serial else "connect" if "master" in driver_type else "listen"
            driver.set_medium(self._media.get(connection.name.casefold()), usual)
        if "serial" in driver.keys:
            driver.keys |= connection.serial_keys
        elif connection.serial_keys:
            self._draft.note(connection.place, Remark.LEFT_OUT, "the serial settings; give the far end those")
        if connection.timeout:
            driver.keys["timeout"] = seconds(connection.timeout)
        driver.keys["station"] = first.station
        return driver

    def require_all_used(self) -> None:
        place = Place(str(self._draft.source))
        if unused := sorted(self._media.keys() - set(self._ports)):
            raise SiteError(
                Mistake(place, f"no DNP3 point is on the port {port!r}", suggest(port, self._ports))
                for port in unused
            )
