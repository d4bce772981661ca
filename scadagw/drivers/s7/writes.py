"""One write to a PLC, and its result."""

from collections.abc import Callable

from scadagw.drivers.s7.address import S7Address
from scadagw.drivers.s7.jobs import Job
from scadagw.drivers.s7.wire import pdu
from scadagw.tags.command import SUCCESS, TOO_LATE, Cause, NotSent, Result, refused, unknown

OFFLINE = NotSent(Cause.OFFLINE, "the PLC is not connected").result


def item_at(address: S7Address, value: bytes, skipping: int = 0) -> pdu.Item:
    return pdu.Item(address.area, address.db, address.start + skipping, len(value), address.bit)


def write_job(
    item: pdu.Item, value: bytes, finish: Callable[[Result], None], in_time: Callable[[], bool] = lambda: True
) -> Job:
    def fail() -> None:
        lost = unknown("the connection ended before the PLC answered")
        finish(lost if job.sent_by else OFFLINE if in_time() else TOO_LATE)

    job = Job(
        pdu.encode_items(pdu.Function.WRITE, [item]),
        on_reply=lambda reply: finish(_result(reply)),
        on_failure=fail,
        data=pdu.encode_data([pdu.Data(0, value, item.bit is not None, item.area in pdu.ELEMENT_SIZES)]),
        may_send=in_time,
    )
    return job


def _result(reply: pdu.Pdu) -> Result:
    if reply.error:
        return refused(pdu.explain_job(reply.error))
    (code,) = pdu.decode_write_reply(reply, 1)
    return SUCCESS if code == pdu.ItemCode.GOOD else refused(pdu.explain_item(code))
