"""Server nodes as the stations of a DNP3 outstation."""

from collections.abc import Iterator, Mapping

from scadagw.config.mistakes import BadValue
from scadagw.site.importers.draft import Draft, Driver, Remark, seconds
from scadagw.site.importers.fieldserver.ends import End, Role, ends_of
from scadagw.site.importers.fieldserver.maps import CLASSES, Map
from scadagw.site.importers.fieldserver.nodes import Connection, Node

_USUAL_TIME_REQUESTS = 2.0


def serve(draft: Draft, driver: Driver, connection: Connection, nodes: Mapping[Node, list[Map]]) -> list[End]:
    driver.keys |= {"require_link_reset": connection.resets_link, "unsolicited": False}
    ends: list[End] = []
    for node, rows in nodes.items():
        keys = driver.keys if len(nodes) == 1 else driver.stations.setdefault(node.station, {})
        if node.asks_for_time:
            keys["time_sync_period"] = seconds(connection.time_request_period or _USUAL_TIME_REQUESTS)
        classes = _classes(rows)
        if unsolicited := {classes[row] for row in rows if row.writes and row in classes}:
            keys |= {"unsolicited": True, "unsolicited_classes": sorted(unsolicited)}
        for row in rows:
            with draft.carrying(row.place):
                ends += _served(draft, driver, row, classes.get(row))
    return ends


def _classes(rows: list[Map]) -> dict[Map, int]:
    """The class of each row that has events: that of its object 60, or else 1."""
    by_label = {
        label: row.variation - 1
        for row in rows
        if row.group == CLASSES and row.variation > 1
        for label in row.labels
        if label[0] == "dnpAssociate"
    }
    points = [row for row in rows if row.elements and not row.is_command]
    classes = {row: 1 for row in points if row.is_event or row.writes}
    return classes | {row: by_label[label] for row in points for label in row.labels & by_label.keys()}


def _served(draft: Draft, driver: Driver, row: Map, event_class: int | None) -> Iterator[End]:
    if row.reads or (row.writes and row.is_command):
        raise BadValue(f"{row.node.name} has no Port to reach a device on", "give the node its Port")
    if row.field:
        raise BadValue(f"a point's {row.field} cannot be served from an array", "the tag's own is sent")
    if row.is_command:
        return ends_of(row, Role.CONTROL, driver)
    if event_class:
        draft.note(row.place, Remark.CHANGED, f"changes are queued as events of class {event_class}")
    variation = {"event_variation" if row.is_event else "variation": row.variation or None}
    return ends_of(row, Role.SERVED, driver, class_=event_class, **variation)
