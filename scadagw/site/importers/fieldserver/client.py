"""Client nodes as the stations of a DNP3 master."""

from collections.abc import Iterator, Mapping

from scadagw.config.mistakes import BadValue
from scadagw.site.importers.draft import Draft, Driver, Remark, Setting, seconds
from scadagw.site.importers.fieldserver.arrays import Arrays
from scadagw.site.importers.fieldserver.ends import End, Role, ends_of
from scadagw.site.importers.fieldserver.maps import CLASSES, USUAL_SCAN, Function, Map
from scadagw.site.importers.fieldserver.nodes import Connection, Node

_READ, _SELECT = 1, 3
_CONTROL = {None: "direct", 4: "select", 5: "direct", 6: "no-ack"}


def poll(
    draft: Draft, driver: Driver, connection: Connection, nodes: Mapping[Node, list[Map]], arrays: Arrays
) -> list[End]:
    driver.keys |= {"link_reset": connection.resets_link, "unsolicited": False}
    if connection.poll_delay:
        driver.keys["poll_delay"] = seconds(connection.poll_delay)
    stations: dict[int, list[Map]] = {}
    for node, rows in nodes.items():
        stations.setdefault(node.station, []).extend(rows)
    ends: list[End] = []
    for station, rows in stations.items():
        keys = driver.keys if len(stations) == 1 else driver.stations.setdefault(station, {})
        leaders = _leaders(rows)
        keys |= _class_polls(rows, leaders)
        if arrays.names.has(f"DNP3_RTC_NODE{station}"):
            keys["time_sync"] = "write"
        for row in rows:
            with draft.carrying(row.place):
                if row.writes:
                    ends += _targets(draft, driver, row)
                else:
                    ends += _sources(draft, driver, row, leaders.get(row))
    return ends


def _leaders(rows: list[Map]) -> dict[Map, Map]:
    """For each row that a request fills, the row that sends the request."""
    active = {label: row for row in reversed(rows) if row.reads for label in row.labels}
    leaders = {row: active[label] for row in rows for label in sorted(row.labels & active.keys())}
    return leaders | {row: row for row in rows if row.reads}


def _class_polls(rows: list[Map], leaders: Mapping[Map, Map]) -> dict[str, Setting]:
    events, integrity = [], []
    for row in rows:
        leader = leaders.get(row)
        if leader is None and row.elements and not (row.writes or row.is_command):
            events.append(USUAL_SCAN)
        elif leader and leader.function is Function.POLL and row.group == CLASSES and row.variation == 1:
            integrity.append(leader.scan)
        elif leader and leader.function is Function.POLL and (row.group == CLASSES or row.is_event):
            events.append(leader.scan)
    polls = {"scan": events, "integrity": integrity}
    return {key: seconds(min(periods)) if periods else "never" for key, periods in polls.items()}


def _sources(draft: Draft, driver: Driver, row: Map, leader: Map | None) -> Iterator[End]:
    if row.function_code not in (None, _READ):
        raise BadValue(
            f"function {row.function_code} is not a read", "see `freeze_period`, and the status tags"
        )
    if row.is_command:
        raise BadValue("a command cannot be read", "read object 10 or 40 for the output's status")
    options: dict[str, object] = {"field": row.field}
    if leader is None:
        draft.note(row.place, Remark.ASSUMED, f"no row polls this, so events are, every {USUAL_SCAN:g} s")
    elif leader.function is Function.READ_ONCE:
        draft.note(row.place, Remark.CHANGED, "read with class 0, at each connection")
    elif leader.group != CLASSES and not row.is_event:
        form = leader if leader.group == row.group and not row.variation else row
        options["scan"] = seconds(leader.scan)
        options["variation"] = form.variation or None
        options["qualifier"] = row.qualifier or leader.qualifier
    if row.field == "time":
        draft.note(row.place, Remark.CHANGED, "the time is now in milliseconds since 1970")
    return ends_of(row, Role.SOURCE, driver, **options)


def _targets(draft: Draft, driver: Driver, row: Map) -> Iterator[End]:
    if not row.is_command or row.field:
        mend = "outputs take object 12 or 41; for counters, see `freeze_period`"
        raise BadValue(f"this write of object {row.group} is not a command", mend)
    if row.function_code == _SELECT:
        raise BadValue("a select is not sent alone", "an operate's row now sends its own")
    if row.function_code not in _CONTROL:
        raise BadValue(f"function {row.function_code} is not an operate", "use 4, 5 or 6")
    if row.function is Function.WRITE_CYCLICALLY:
        draft.note(row.place, Remark.CHANGED, "each command is sent once, not cyclically")
    if row.is_binary:
        text = "the device gets the control centre's own control code, not the array's value as a code"
        draft.note(row.place, Remark.CHANGED, text)
    if row.qualifier not in (None, "17", "28"):
        draft.note(row.place, Remark.CHANGED, "commands have the qualifier 28")
    return ends_of(
        row,
        Role.TARGET,
        driver,
        control=_CONTROL[row.function_code],
        command_variation=None if row.is_binary else row.variation or None,
        qualifier="17" if row.qualifier == "17" else None,
    )
