"""This gateway's side of a pair. Both sides listen, and the hot one calls."""

from collections.abc import Callable
from enum import StrEnum
from math import inf
from typing import Any
from uuid import uuid4

from attrs import asdict, evolve
from twisted.logger import Logger

from scadagw.channel.channel import Channel
from scadagw.channel.manager import State
from scadagw.journal.journal import Journal
from scadagw.runtime.worker import Worker
from scadagw.site.pair.history import History
from scadagw.site.pair.link import PairLink
from scadagw.site.pair.overheard import Overheard
from scadagw.site.pair.receiver import Receiver
from scadagw.site.pair.sender import Sender
from scadagw.site.pair.settings import ALARM, HOT, RETRY_PERIOD, PairSettings
from scadagw.site.pair.wire import Message, PairError
from scadagw.tags.status import StatusBoard

BOTH_HOT = "both gateways are hot"

_log = Logger(namespace="pair")


class Role(StrEnum):
    HOT = "hot"
    STANDBY = "standby"


class Pair:
    def __init__(
        self,
        settings: PairSettings,
        reactor: Any,
        journal: Journal,
        board: StatusBoard,
        worker: Worker,
        digest: str,
    ) -> None:
        self.role = Role.STANDBY
        self.overheard = Overheard(board.registry, reactor)
        self.on_contact_lost: Callable[[], None] = lambda: None
        self._settings = settings
        self._reactor = reactor
        self._journal = journal
        self._board = board
        self._registry = board.registry
        self._history = History.of(journal)
        self._is_old_copy = self._history.is_copy  # the other may have carried on while we were down
        self._process = uuid4().hex
        self._digest = self._their_digest = digest
        self._copying: Sender | Receiver | None = None
        self._is_stopping = False
        self._met_other_hot = -inf
        self._alarm_shown: str | None = None
        self._listener = Channel("pair", settings.listening, reactor, self._registry.now, worker)
        self._caller = Channel(
            "pair", evolve(settings.dialling, start_offline=True), reactor, self._registry.now, worker
        )
        journal.is_copy, journal.on_events_lost = True, self._events_lost

    @property
    def alarm(self) -> str | None:
        """Why a failover now could lose events."""
        if self._copying is None:
            other = "the standby" if self.role is Role.HOT else "the hot gateway"
            is_split = self._reactor.seconds() - self._met_other_hot < self._settings.timeout + RETRY_PERIOD
            return BOTH_HOT if is_split else f"there is no contact with {other}"
        if not self._copying.is_in_step:
            return "the standby is catching up"
        if self._their_digest != self._digest:
            return "the two have different points or plugins"
        return None if self._copying.is_durable else "the standby's disk is failing"

    def start(self) -> str | None:
        """Returns why it cannot listen, if so."""
        self._caller.start(lambda _: PairLink(self._settings, self._reactor, self._call, is_caller=True))
        self._listener.start(lambda _: PairLink(self._settings, self._reactor, self._answer, is_caller=False))
        return None if self._listener.manager.state is State.OPEN else self._listener.events.last_error

    async def stop(self) -> None:
        self._is_stopping = True
        await self._journal.committed()
        await self._caller.stop()
        await self._listener.stop()

    def take_role(self, role: Role) -> None:
        """Call while no driver runs; and `resume`, once they are built."""
        self.role, self._copying, self._met_other_hot = role, None, -inf
        self._journal.is_copy, self._journal.follower = role is Role.STANDBY, None
        for connection in self._listener.connections:
            connection.drop("this gateway has changed its role")
        if role is Role.HOT:
            self._journal.skip_ids()
            if self._is_old_copy:
                self._doubt_commanded_values()
            self._is_old_copy = self._history.is_copy = False
            self._history.save(self._journal)
            self._caller.manager.go_online()
        else:
            self._caller.manager.go_offline()

    def site_changed(self, digest: str) -> None:
        """The two meet afresh, so that they compare their sites, and the standby gets every value again."""
        if digest != self._digest:
            self._digest = digest
            self._hang_up("the site has been reloaded")

    def resume(self) -> None:
        self._show()
        if self.role is Role.HOT:
            self.overheard.replay()

    def describe(self) -> dict[str, object]:
        channel = self._caller if self.role is Role.HOT else self._listener
        return {
            "alarm": self.alarm,
            "connected_to": [str(each.peer) for each in channel.connections if each.was_heard],
            "last_error": channel.events.last_error,
        }

    async def _call(self, link: PairLink) -> None:
        link.send({"process": self._process, "site": self._digest, "history": asdict(self._history)})
        reply = await link.receive()
        if reply.get("itself"):
            self._pass_over(link.connection.address_index)
            raise PairError("that address is this gateway's own")
        if reply.get("hot"):
            self._met_other_hot = self._reactor.seconds()
            self._show()
            raise PairError(BOTH_HOT)
        link.connection.heard()
        self._history.lost_from = None  # it has set aside what we may lack
        self._history.save(self._journal)
        self._their_digest = reply["site"]
        sender = self._copying = Sender(link, self._journal, self._reactor, self._show)
        try:
            await sender.run(reply["held"])
        finally:
            self._ended(sender)

    async def _answer(self, link: PairLink) -> None:
        hello: Message = await link.receive_in_time()
        if hello["process"] == self._process or self.role is Role.HOT:
            link.send({"itself": True} if hello["process"] == self._process else {"hot": True})
            await link.receive_in_time()  # the caller hangs up
            raise PairError("it speaks out of turn")
        for other in self._listener.connections:
            if other is not link.connection and other.was_heard:
                other.drop("the hot gateway has called again")
        link.connection.heard()
        self._their_digest = hello["site"]
        link.on_heartbeat = self.overheard.hot_is_alive
        receiver = self._copying = Receiver(link, self._journal, self._registry, self._history, self._show)
        try:
            await receiver.run(hello["history"], {"site": self._digest})
        finally:
            self._ended(receiver)

    def _doubt_commanded_values(self) -> None:
        """Stored as if they had been published, they are `not_topical` until they are set again."""
        values = self._journal.values
        self._journal.store(
            {n: sample for n in values.commanded if (sample := values.samples[n])}, commanded=False
        )

    def _events_lost(self) -> None:
        """To the other, they would look as if they had been confirmed."""
        self._history.lost_from = 0
        self._history.save(self._journal)
        self._hang_up("this gateway's journal is damaged")

    def _hang_up(self, reason: str) -> None:
        for connection in (*self._caller.connections, *self._listener.connections):
            connection.drop(reason)

    def _pass_over(self, index: int) -> None:
        settings = self._caller.settings
        if others := settings.connect[:index] + settings.connect[index + 1 :]:
            self._caller.reconfigure(evolve(settings, connect=others))
            self._caller.manager.reopen()

    def _ended(self, copying: Sender | Receiver) -> None:
        if self._copying is copying:
            self._copying = None
            if self.role is Role.STANDBY and not self._is_stopping:
                self._registry.restore(tag for tag in self._registry if not tag.is_status)
                self.on_contact_lost()
            self._show()

    def _show(self) -> None:
        if self._is_stopping:
            return
        if self._copying and self._copying.is_in_step:
            self._is_old_copy = False
        alarm, shown = self.alarm, self._alarm_shown
        self._alarm_shown = alarm
        if alarm and alarm != shown:
            _log.warn("alarm: {alarm}", alarm=alarm)
        elif shown and not alarm:
            _log.info("the two journals are the same")
        self._board.show({HOT: self.role is Role.HOT, ALARM: alarm is not None})
