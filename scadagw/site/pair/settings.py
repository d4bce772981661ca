"""The table [pair]."""

from attrs import frozen

from scadagw.channel.address import Peer, listening_address, remote_address
from scadagw.channel.ipfilter import IPFilter, ip_filter
from scadagw.channel.settings import MAX_ADDRESSES, ChannelSettings
from scadagw.config import readers
from scadagw.config.readers import Secret
from scadagw.config.settings import Scope, Settings, setting
from scadagw.tags.status import StatusTag
from scadagw.tags.tag import TagType

SHORTEST_SECRET = 16
RETRY_PERIOD = 0.5

HOT = StatusTag("Pair.Hot", TagType.BOOL, "This gateway is the hot one.")
ALARM = StatusTag("Pair.Alarm", TagType.BOOL, "The two journals are not the same, or not both on disk.")
PAIR_TAGS = (HOT, ALARM)


@frozen(kw_only=True)
class PairSettings(Settings):
    listen: Peer = setting(
        listening_address, Peer("0.0.0.0", 7400), "Where the other gateway reaches this one."
    )
    peer: tuple[Peer, ...] = setting(
        readers.one_or_more(remote_address, MAX_ADDRESSES),
        (),
        "The other's addresses. One that leads back here is passed over, so both can have the same file.",
        required=True,
    )
    secret: Secret = setting(
        readers.secret,
        Secret(""),
        f"The same on both, of {SHORTEST_SECRET} characters or more.",
        required=True,
    )
    timeout: float = setting(readers.duration, 2, "After this long without an answer, the other is away.")
    allow: IPFilter | None = setting(ip_filter, None, "Who may connect. Unset: anyone who has the secret.")

    @property
    def listening(self) -> ChannelSettings:
        return ChannelSettings(
            listen=(self.listen,), allow=self.allow, idle_disconnect=self.timeout, max_connections=8
        )

    @property
    def dialling(self) -> ChannelSettings:
        return ChannelSettings(
            connect=tuple(Peer(each.host, each.port or self.listen.port) for each in self.peer),
            timeout=self.timeout,
            retry=RETRY_PERIOD,
            idle_disconnect=self.timeout,
        )

    def check(self, scope: Scope) -> None:
        if not self.listen.port:
            scope.error("listen", "the address has no port", f'write "{Peer(self.listen.host, 7400)}"')
        if "peer" in scope.table and not self.peer:
            scope.error("peer", "the list is empty", "give the other gateway's address")
        if "secret" in scope.table and len(self.secret.value) < SHORTEST_SECRET:
            scope.error("secret", "the secret is too short", f"use {SHORTEST_SECRET} characters or more")
