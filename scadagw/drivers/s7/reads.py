"""Reading memory that need not fit one request, and making samples of what was read."""

from twisted.internet.defer import Deferred

from scadagw.drivers.intake import to_change
from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.jobs import Job, Jobs
from scadagw.drivers.s7.wire import pdu
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.tags.binding import Binding
from scadagw.tags.sample import GOOD, Flag, Sample, TimeSource
from scadagw.tags.tag import Change, TagType

_DOUBLE_BIT = TagType.DOUBLE_BIT


class Unanswered(Exception):
    """The connection ended first."""


class Refused(Exception):
    def __init__(self, reason: str, flag: Flag = Flag.CONFIG_ERROR) -> None:
        self.reason, self.flag = reason, flag

    @classmethod
    def of_item(cls, code: int) -> "Refused":
        is_fault = code == pdu.ItemCode.HARDWARE_FAULT
        return cls(pdu.explain_item(code), Flag.INVALID if is_fault else Flag.CONFIG_ERROR)


def largest_item(pdu_size: int) -> int:
    return pdu_size - pdu.READ_REPLY_OVERHEAD - pdu.DATA_HEADER_SIZE


async def read_span(jobs: Jobs, area: int, db: int, start: int, size: int, *, urgent: bool = False) -> bytes:
    """Raises Refused or Unanswered."""
    raw = b""
    while len(raw) < size:
        if not jobs.is_up:
            raise Unanswered
        item = pdu.Item(area, db, start + len(raw), min(size - len(raw), largest_item(jobs.pdu_size)))
        raw += await _read_item(jobs, item, urgent)
    return raw


def _read_item(jobs: Jobs, item: pdu.Item, urgent: bool) -> Deferred[bytes]:
    def take(reply: pdu.Pdu) -> None:
        if reply.error:
            return read.errback(Refused(pdu.explain_job(reply.error)))
        (data,) = pdu.decode_read_reply(reply, [item])
        if data.code != pdu.ItemCode.GOOD:
            return read.errback(Refused.of_item(data.code))
        return read.callback(data.value)

    read: Deferred[bytes] = Deferred()
    job = Job(pdu.encode_items(pdu.Function.READ, [item]), take, lambda: read.errback(Unanswered()))
    jobs.submit(job, is_command=urgent)
    return read


def decode_point(
    point: Binding[S7Address], raw: bytes, time: int, source: TimeSource = TimeSource.GATEWAY
) -> Change:
    address = point.address
    if address.bit is not None:
        value = raw[0] >> address.bit & (3 if point.tag.type is _DOUBLE_BIT else 1)
        return to_change(point, value, time, GOOD, source)
    try:
        return to_change(point, address.type.decode(raw), time, GOOD, source)
    except S7Error:
        return point.tag, Sample(None, Flag.INVALID, time, source)
