"""Reads a PLC's tags, and keeps an address that the PLC refuses from harming its neighbours."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred

from scadagw.drivers.context import DriverContext
from scadagw.drivers.s7.jobs import Job, Jobs
from scadagw.drivers.s7.planner import Block, Point, Request, plan
from scadagw.drivers.s7.reads import Refused, Unanswered, decode_point, largest_item, read_span
from scadagw.drivers.s7.wire.pdu import ItemCode, Pdu, decode_read_reply, explain_job
from scadagw.tags.sample import Flag, Sample
from scadagw.tags.tag import Change

RETEST_PERIOD = 10
LARGEST_BATCH = 5000  # a scan of many more would hold the reactor, and much memory, at one go


class _Group:
    """Points that are read together. It submits no more than can be open, so groups take turns."""

    def __init__(
        self,
        context: DriverContext[Any, Any],
        jobs: Jobs,
        period: float,
        on_refused: Callable[[Sequence[Point], str], None],
        on_read: Callable[[Sequence[Point]], None] | None = None,
    ) -> None:
        self._members: list[Point] = []
        self._leaving: set[Point] = set()
        self.scan = context.new_scan(period, self._begin)
        self.requests: list[Request] = []
        self._registry = context.registry
        self._on_refused = on_refused
        self._on_read = on_read
        self._planned_for: int | None = None
        self._ageing: dict[Block, list[Point]] = {}
        self._jobs = jobs
        self._long: list[Block] = []  # strings that no request can hold
        self._due: deque[Request | Block] = deque()
        self._under_way: set[Request | Block] = set()
        self._changes: list[Change] = []

    @property
    def points(self) -> list[Point]:
        if self._leaving:
            self._members = [point for point in self._members if point not in self._leaving]
            self._leaving.clear()
        return self._members

    def add(self, points: Iterable[Point]) -> None:
        """They must not be among its points already."""
        for point in points:
            if point in self._leaving:
                self._leaving.remove(point)
            else:
                self._members.append(point)
        self._planned_for = None

    def remove(self, points: Iterable[Point]) -> None:
        """They must be among its points."""
        self._leaving.update(points)
        self._planned_for = None

    def start(self) -> None:
        for block in self._ageing:
            block.last_read = None
        self.scan.start()

    def stop(self) -> None:
        self.scan.stop()
        self._due.clear()
        self._under_way.clear()
        self._publish()

    def _begin(self) -> None:
        if self._planned_for != self._jobs.pdu_size:
            self._plan(self._jobs.pdu_size)
        self._due.extend([*self.requests, *self._long])
        self._read_next()

    def _plan(self, pdu_size: int) -> None:
        self._planned_for, most = pdu_size, largest_item(pdu_size)
        short = (point for point in self.points if point.address.type.size <= most)
        self.requests = plan(short, pdu_size, merge=self._on_read is None)
        self._long = [Block.around([point]) for point in self.points if point.address.type.size > most]
        blocks = (*self._long, *(block for request in self.requests for block in request.blocks))
        self._ageing = {block: [p for p in block.points if p.tag.max_age is not None] for block in blocks}

    def _read_next(self) -> None:
        while self._due and len(self._under_way) < self._jobs.max_open:
            work = self._due.popleft()
            self._under_way.add(work)
            if isinstance(work, Request):
                self._jobs.submit(Job(work.parameters, partial(self._take, work), partial(self._again, work)))
            else:
                Deferred.fromCoroutine(self._read_long(work))
        if not self._under_way:
            self._publish()
            self.scan.finished()

    def _again(self, work: Request | Block) -> None:
        """One of several connections has failed."""
        if work in self._under_way:
            self._due.appendleft(work)
            self._done(work)

    def _done(self, work: Request | Block) -> None:
        self._under_way.discard(work)
        self._read_next()

    async def _read_long(self, block: Block) -> None:
        read = partial(
            read_span, self._jobs, block.item.area, block.item.db, block.item.start, block.item.size
        )
        try:
            raw = await read()
            # The PLC may have changed it between two pieces, so a new text counts once it is read twice.
            text = partial(decode_point, block.points[0], time=0)
            is_whole = (block.last_read is not None and text(block.last_read) == text(raw)) or text(
                raw
            ) == text(await read())
            if block in self._under_way and is_whole:
                self._decode(block, raw, self._registry.now())
            elif block in self._under_way:
                block.last_read = None
                self._registry.mark([block.points[0].tag], Flag.NOT_TOPICAL)
        except Unanswered:
            self._again(block)
            return
        except Refused as refusal:
            self._refuse(block, refusal)
        self._done(block)

    def _publish(self) -> None:
        changes, self._changes = self._changes, []
        if changes:
            self._registry.publish(changes)

    def _take(self, request: Request, reply: Pdu) -> None:
        if request not in self._under_way:
            return
        now = self._registry.now()
        if reply.error:
            for block in request.blocks:
                self._refuse(block, Refused(explain_job(reply.error)))
        else:
            for block, data in zip(request.blocks, decode_read_reply(reply, request.items), strict=True):
                if data.code == ItemCode.GOOD:
                    self._decode(block, data.value, now)
                elif len(block.points) > 1 and data.code != ItemCode.NO_SUCH_OBJECT:
                    # An item fails as a whole. Asking for each point alone finds the ones to blame.
                    block.last_read = None
                    self._due.extend(plan(block.points, self._jobs.pdu_size, merge=False))
                else:
                    self._refuse(block, Refused.of_item(data.code))
        self._done(request)

    def _decode(self, block: Block, raw: bytes, now: int) -> None:
        last, block.last_read = block.last_read, raw
        # A tag with a `max_age` is published even when unchanged, to renew it.
        due: Iterable[Point] = block.points if last is None else self._ageing[block]
        if last is not None and raw != last:
            changed = block.changed_points(raw, last)
            due = dict.fromkeys([*changed, *due]) if due else changed
        base = block.item.start
        for point in due:
            start = point.address.start - base
            self._changes.append(decode_point(point, raw[start : start + point.address.type.size], now))
        if len(self._changes) > LARGEST_BATCH:
            self._publish()
        if self._on_read:
            self._publish()  # now, or this sample could land after a newer one from the point's group
            self._on_read(block.points)

    def _refuse(self, block: Block, refusal: Refused) -> None:
        block.last_read, flag, now = None, refusal.flag, self._registry.now()
        self._changes += [(point.tag, Sample(point.tag.sample.value, flag, now)) for point in block.points]
        self._on_refused(block.points, refusal.reason)


class Poller:
    """Refused points leave their group's requests, and are tried alone now and then."""

    def __init__(self, context: DriverContext[Any, Any], jobs: Jobs, points: Iterable[Point]) -> None:
        self.refused: dict[Point, str] = {}
        self._events = context.channel.events
        self._default_period = context.settings.scan
        self._suspects = _Group(context, jobs, RETEST_PERIOD, self._set_apart, self._take_back)
        self._groups: dict[float, _Group] = {}
        for point in points:
            period = point.scan or self._default_period
            if period not in self._groups:
                self._groups[period] = _Group(context, jobs, period, self._set_apart)
            self._groups[period].add([point])

    def start(self) -> None:
        for group in (*self._groups.values(), self._suspects):
            group.start()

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
        for point in points:
            if self.refused.pop(point, None) is not None:
                self._suspects.remove([point])
                self._group_of(point).add([point])
