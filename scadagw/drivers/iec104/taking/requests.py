"""Activations that await their replies from one partner."""

from collections import Counter
from functools import partial
from typing import NamedTuple

from attrs import define
from twisted.internet.defer import Deferred, succeed

from scadagw.drivers.iec104.line import Line
from scadagw.drivers.iec104.link import Link, Outgoing
from scadagw.drivers.iec104.partner import Partner
from scadagw.drivers.iec104.wire import types
from scadagw.drivers.iec104.wire.asdu import BROADCAST, UNKNOWN_CAUSES, Asdu, Cot
from scadagw.drivers.iec104.wire.times import encode_time
from scadagw.drivers.iec104.wire.types import TYPES, AsduType
from scadagw.runtime.clock import Timer
from scadagw.tags.command import SUCCESS, TOO_LATE, Cause, NotSent, Result, refused, unknown

OFFLINE = NotSent(Cause.OFFLINE, "the station is not connected").result
BUSY = NotSent(Cause.BUSY, "the last command to this address has had no reply yet").result
CUT_OFF = unknown("the connection ended before the station answered")

Key = tuple[int, int, int]
_DONE_BY: dict[str, tuple[Cot, ...]] = {
    "link": (),
    "confirmation": (Cot.CONFIRMATION,),
    "termination": (Cot.TERMINATION,),
    "either": (Cot.CONFIRMATION, Cot.TERMINATION),
}


class Reply(NamedTuple):
    result: Result
    body: bytes | None = None


@define(eq=False)
class _Pending:
    outgoing: Outgoing
    answer: Deferred[Reply]
    done_by: tuple[Cot, ...]
    is_select: bool
    timer: Timer


class Requests:
    """An address stays taken until its reply or the timeout, so a late reply is never the next command's."""

    def __init__(self, line: Line, partner: Partner) -> None:
        self._line = line
        self._partner = partner
        self._pending: dict[Key, _Pending] = {}
        self._terminations_due: Counter[Key] = Counter()

    def is_taken(self, station: int, type_id: int, ioa: int) -> bool:
        return (station, type_id, ioa) in self._pending

    def activate(
        self,
        station: int,
        asdu_type: AsduType,
        ioa: int,
        element: bytes,
        done_by: str = "confirmation",
        deadline: float = float("inf"),
    ) -> Deferred[Reply]:
        """Never fails. Cancelling withdraws it, if it has not left."""
        line, key = self._line, (station, asdu_type.id, ioa)
        if self._partner.active is None or key in self._pending:
            return succeed(Reply(BUSY if key in self._pending else OFFLINE))

        def may_send() -> bool:
            if self._pending.get(key) is not pending:
                return False
            is_barred = asdu_type.is_command and (line.is_standby or not line.is_running(station))
            if is_barred or line.context.clock.seconds() >= deadline:
                self._finish(key, Reply(OFFLINE if is_barred else TOO_LATE))
                return False
            # The time tag is made as the frame leaves, not when it was queued.
            now = line.context.registry.now()
            body = element + encode_time(asdu_type.time_size, now, line.settings.timezone)
            asdu = line.codec.build(
                asdu_type.id, Cot.ACTIVATION, station, [(ioa, body)], line.settings.originator
            )
            outgoing.asdu = line.codec.encode(asdu)
            pending.timer.start(line.settings.reply_timeout)
            return True

        def withdraw(_: object) -> None:
            if outgoing.sent_on is None:
                self._finish(key, Reply(TOO_LATE))
            elif outgoing in outgoing.sent_on.unacknowledged:
                outgoing.sent_on.connection.recall()

        def acknowledged() -> None:
            if not pending.done_by and self._pending.get(key) is pending:
                self._finish(key, Reply(SUCCESS))

        outgoing = Outgoing(b"", [acknowledged], is_request=True, may_send=may_send)
        timer = Timer(line.context.clock, lambda: self._timed_out(key))
        pending = _Pending(
            outgoing, Deferred(withdraw), _DONE_BY[done_by], _is_select(asdu_type, element), timer
        )
        self._pending[key] = pending
        self._partner.enqueue(outgoing)
        return pending.answer

    def reply_received(self, asdu: Asdu, ioa: int, body: bytes) -> None:
        key = asdu.station, asdu.type_id, ioa
        if key not in self._pending and not TYPES[asdu.type_id].is_command:
            key = BROADCAST, asdu.type_id, ioa
        is_failure = asdu.is_negative or asdu.cause in UNKNOWN_CAUSES
        # After a command that counted as done on its confirmation, one termination is still that command's.
        was_due = asdu.cause == Cot.TERMINATION and self._terminations_due[key] > 0
        if was_due:
            self._terminations_due[key] -= 1
        pending = self._pending.get(key)
        if pending is None or pending.outgoing.sent_on is None or was_due:
            if is_failure and asdu.cause not in UNKNOWN_CAUSES:
                name = TYPES[asdu.type_id].name
                self._line.context.channel.events.warn(
                    f"station {asdu.station} reports that {name} {ioa} failed"
                )
            return
        if pending.is_select != _is_select(TYPES[asdu.type_id], body) and not is_failure:
            return
        if is_failure:
            why = (
                Cot(asdu.cause).name.lower().replace("_", " ") if asdu.cause in UNKNOWN_CAUSES else "negative"
            )
            self._finish(key, Reply(refused(f"the station answered with cause {asdu.cause}: {why}")))
        elif asdu.cause in pending.done_by:
            if asdu.cause == Cot.CONFIRMATION and not pending.is_select:
                self._terminations_due[key] += 1
            self._finish(key, Reply(SUCCESS, body))

    def give_up_on(self, type_id: int) -> bool:
        """Stop waiting for those of one type that the partner has taken, and left unanswered, if any."""
        ignored = [
            key
            for key, pending in self._pending.items()
            if key[1] == type_id
            and (link := pending.outgoing.sent_on)
            and pending.outgoing not in link.unacknowledged
        ]
        for key in ignored:
            self._finish(key, Reply(unknown("the station did not answer")))
        return bool(ignored)

    def link_gone(self, link: Link) -> None:
        for key, pending in list(self._pending.items()):
            if pending.outgoing.sent_on is not link:
                continue
            if not TYPES[key[1]].is_command:
                self._finish(key, Reply(CUT_OFF))
                continue
            # Its reply may still come on the spare connection, and must not be taken for the next command's.
            pending.timer.cancel()
            pending.timer = Timer(self._line.context.clock, partial(self._finish, key, Reply(CUT_OFF)))
            pending.timer.start(self._line.settings.t1)
            if not pending.answer.called:
                pending.answer.callback(Reply(CUT_OFF))

    def transfer_ended(self) -> None:
        self._terminations_due.clear()
        for key, pending in list(self._pending.items()):
            self._finish(key, Reply(CUT_OFF if pending.outgoing.sent_on else OFFLINE))

    def _timed_out(self, key: Key) -> None:
        link = self._pending[key].outgoing.sent_on
        if link and TYPES[key[1]].is_command:
            link.connection.drop("a command had no reply within `reply_timeout`")
        self._finish(key, Reply(unknown("the station did not answer in time")))

    def _finish(self, key: Key, reply: Reply) -> None:
        pending = self._pending.pop(key, None)
        if pending is not None:
            pending.timer.cancel()
            if not pending.answer.called:
                pending.answer.callback(reply)


def _is_select(asdu_type: AsduType, body: bytes) -> bool:
    return asdu_type.is_command and bool(types.decode_element(asdu_type.family, body).octet & types.SELECT)
