"""Reads a PLC's tags, and keeps an address that the PLC refuses from harming its neighbours."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from scadagw.drivers.context import DriverContext
from scadagw.drivers.intake import to_change
from scadagw.drivers.s7.planner import Block, Point, Request, plan
from scadagw.drivers.s7.session import Job, Session
from scadagw.drivers.s7.wire.pdu import ItemCode, Pdu, decode_read_reply, explain_item, explain_job
from scadagw.drivers.scan import Scan
from scadagw.tags.sample import Flag, Sample
from scadagw.tags.tag import Change, TagType

RETEST_PERIOD = 10


class _Group:
    """Points that are read together. One request at a time is submitted, so groups take turns."""

    def __init__(
        self,
        context: DriverContext[Any, Any],
        period: float,
        on_refused: Callable[[Sequence[Point], str], None],
        on_read: Callable[[Sequence[Point]], None] | None = None,
    ) -> None:
        self.points: dict[Point, None] = {}
        self.scan = Scan(context.clock, period, self._begin)
        self.requests: list[Request] = []
        self._registry = context.registry
        self._on_refused = on_refused
        self._on_read = on_read
        self._planned_for: int | None = None
        self._ageing: dict[Block, list[Point]] = {}
        self._session: Session | None = None
        self._due: deque[Request] = deque()
        self._changes: list[Change] = []

    def add(self, points: Iterable[Point]) -> None:
        self.points.update(dict.fromkeys(points))
        self._planned_for = None

    def remove(self, points: Iterable[Point]) -> None:
        for point in points:
            self.points.pop(point, None)
        self._planned_for = None

    def start(self, session: Session) -> None:
        self._session = session
        for request in self.requests:
            for block in request.blocks:
                block.last_read = None
        self.scan.start()

    def stop(self) -> None:
        self._session = None
        self.scan.stop()
        self._due.clear()
        self._publish()

    def _begin(self) -> None:
        if self._session and self._planned_for != self._session.pdu_size:
            self._planned_for = self._session.pdu_size
            self.requests = plan(self.points, self._planned_for, merge=self._on_read is None)
            blocks = (block for request in self.requests for block in request.blocks)
            self._ageing = {block: [p for p in block.points if p.tag.max_age is not None] for block in blocks}
        self._due.extend(self.requests)
        self._read_next()

    def _read_next(self) -> None:
        if self._session and self._due:
            request = self._due.popleft()
            self._session.submit(Job(request.parameters, lambda reply: self._take(request, reply)))
        else:
            self._publish()
            self.scan.finished()

    def _publish(self) -> None:
        changes, self._changes = self._changes, []
        if changes:
            self._registry.publish(changes)

    def _take(self, request: Request, reply: Pdu) -> None:
        if self._session is None:
            return
        now = self._registry.now()
        if reply.error:
            for block in request.blocks:
                self._refuse(block, Flag.CONFIG_ERROR, explain_job(reply.error), now)
        else:
            for block, data in zip(request.blocks, decode_read_reply(reply, request.items), strict=True):
                if data.code == ItemCode.GOOD:
                    self._decode(block, data.value, now)
                elif len(block.points) > 1 and data.code != ItemCode.NO_SUCH_OBJECT:
                    # An item fails as a whole. Asking for each point alone finds the ones to blame.
                    block.last_read = None
                    self._due.extend(plan(block.points, self._session.pdu_size, merge=False))
                else:
                    flag = Flag.INVALID if data.code == ItemCode.HARDWARE_FAULT else Flag.CONFIG_ERROR
                    self._refuse(block, flag, explain_item(data.code), now)
        self._read_next()

    def _decode(self, block: Block, raw: bytes, now: int) -> None:
        last, block.last_read = block.last_read, raw
        base = block.item.start
        # A tag with a `max_age` is published even when unchanged, to renew it.
        for point in self._ageing[block] if raw == last else block.points:
            address = point.address
            start = address.start - base
            end = start + address.type.layout.size
            if last is None or raw[start:end] != last[start:end] or point.tag.max_age is not None:
                (value,) = address.type.layout.unpack_from(raw, start)
                if address.bit is not None:
                    value = value >> address.bit & (3 if point.tag.type is TagType.DOUBLE_BIT else 1)
                self._changes.append(to_change(point, value, now))
        if self._on_read:
            self._publish()  # now, or this sample could land after a newer one from the point's group
            self._on_read(block.points)

    def _refuse(self, block: Block, flag: Flag, reason: str, now: int) -> None:
        block.last_read = None
        self._changes += [(point.tag, Sample(point.tag.sample.value, flag, now)) for point in block.points]
        self._on_refused(block.points, reason)


class Poller:
    """Refused points leave their group's requests, and are tried alone now and then."""

    def __init__(
        self, context: DriverContext[Any, Any], points: Iterable[Point], default_period: float
    ) -> None:
        self.refused: dict[Point, str] = {}
        self._events = context.channel.events
        self._default_period = default_period
        self._suspects = _Group(context, RETEST_PERIOD, self._set_apart, self._take_back)
        self._groups: dict[float, _Group] = {}
        for point in points:
            period = point.scan or default_period
            if period not in self._groups:
                self._groups[period] = _Group(context, period, self._set_apart)
            self._groups[period].add([point])

    def start(self, session: Session) -> None:
        for group in (*self._groups.values(), self._suspects):
            group.start(session)

    def stop(self) -> None:
        for group in (*self._groups.values(), self._suspects):
            group.stop()

    def describe(self) -> dict[str, object]:
        scans = [
            {
                "period": period,
                "tags": len(group.points),
                "requests": len(group.requests),
                "duration": round(group.scan.last_duration, 6),
                "overruns": group.scan.overruns,
            }
            for period, group in self._groups.items()
        ]
        return {"scans": scans, "refused": {point.tag.name: why for point, why in self.refused.items()}}

    def _group_of(self, point: Point) -> _Group:
        return self._groups[point.scan or self._default_period]

    def _set_apart(self, points: Sequence[Point], reason: str) -> None:
        new = [point for point in points if point not in self.refused]
        self.refused.update(dict.fromkeys(points, reason))
        if new:
            others = f" and {len(new) - 1} more" if len(new) > 1 else ""
            self._events.warn(f"cannot read {new[0].tag.name} ({new[0].written}){others}: {reason}")
            self._group_of(new[0]).remove(new)
            self._suspects.add(new)

    def _take_back(self, points: Sequence[Point]) -> None:
        self._suspects.remove(points)
        for point in points:
            self.refused.pop(point, None)
            self._group_of(point).add([point])
