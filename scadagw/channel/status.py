"""A channel's status, control and statistics tags. They keep IOKit's names, for sites that migrate."""

from collections.abc import Callable
from functools import partial

from scadagw.channel.channel import Channel
from scadagw.channel.manager import State
from scadagw.channel.modem import ModemStatus
from scadagw.channel.settings import ChannelSettings, phone_number
from scadagw.config.mistakes import BadValue
from scadagw.tags.command import Cause, Command, NotSent
from scadagw.tags.sample import Value
from scadagw.tags.status import StatusBoard, StatusTag
from scadagw.tags.tag import Access, TagType

BOOL, INT, TEXT = TagType.BOOL, TagType.INT, TagType.TEXT
RW, W = Access.READ_WRITE, Access.WRITE

COMMUNICATION = StatusTag("IO.CommunicationStatus", BOOL, "Valid messages are arriving.")
PHYSICAL_LAYER = StatusTag("IO.PhysicalLayerStatus", INT, "0 offline, 1 not connected, 2 connected.")
WORK_ONLINE = StatusTag("IO.WorkOnline", BOOL, "Whether the channel is in service.", RW)
CONNECT = StatusTag("IO.Connect", BOOL, "Opens or closes the channel. An automatic one reopens.", RW)
CONFIGURE = StatusTag(
    "IO.SetConfigurationParameters", TEXT, "Lines of TOML that change an offline channel.", W
)
LAST_EVENT = StatusTag("IO.IOKitEvent", TEXT, "The channel's latest event.")

IP_SELECT = StatusTag(
    "IO.Ethernet.IPSelect", INT, "The address in use, or next to be tried; 0 is the main.", RW
)
IP_SWITCH = StatusTag("IO.Ethernet.IPSwitch", BOOL, "Moves to the next address.", W)
SOCKET_STATE = StatusTag("IO.Ethernet.SocketState", INT, "1 if listening, plus 2 if connected.")

MODEM_BAUD = StatusTag("IO.TAPI.ConnectionBaudRate", INT, "The call's speed; 0 with no call.")
MODEM_DIAL = StatusTag("IO.TAPI.Dial", BOOL, "Starts a call.", W)
MODEM_HANG_UP = StatusTag("IO.TAPI.HangUp", BOOL, "Ends the call.", W)
MODEM_CONNECTED = StatusTag("IO.TAPI.IsModemConnected", BOOL, "A call is up.")
MODEM_PHASE = StatusTag(
    "IO.TAPI.IsModemConnecting", INT, "0 no call, 1 connecting, 2 connected, 3 hanging up."
)
MODEM_STATUS = StatusTag("IO.TAPI.ModemStatus", TEXT, "The modem's state, in words.")
MODEM_NUMBER = StatusTag("IO.TAPI.PhoneNumber", TEXT, "The number of the next call.", RW)

_PHASES = {
    ModemStatus.RINGING: 1,
    ModemStatus.CONNECTING: 1,
    ModemStatus.CONNECTED: 2,
    ModemStatus.DISCONNECTING: 3,
}

_STATISTICS: dict[StatusTag, Callable[[Channel], int]] = {
    StatusTag(f"IO.Stats.{name}", INT, description): read
    for name, description, read in (
        ("Partial.BytesRecv", "Bytes received on this connection.", lambda c: c.traffic.partial_received),
        ("Partial.BytesSent", "Bytes sent on this connection.", lambda c: c.traffic.partial_sent),
        (
            "Partial.TimeConnectedSeconds",
            "The age of this connection.",
            lambda c: c.traffic.seconds(connected=True, total=False),
        ),
        (
            "Partial.TimeDisconnectedSeconds",
            "The time since the last connection ended.",
            lambda c: c.traffic.seconds(connected=False, total=False),
        ),
        ("Total.BytesRecv", "Bytes received since the start.", lambda c: c.traffic.total_received),
        ("Total.BytesSent", "Bytes sent since the start.", lambda c: c.traffic.total_sent),
        ("Total.ConnectionCount", "Connections made since the start.", lambda c: c.traffic.connection_count),
        ("Total.Refusals", "Connections and datagrams refused.", lambda c: c.traffic.refusals),
        (
            "Total.TimeConnectedSeconds",
            "Time connected since the start.",
            lambda c: c.traffic.seconds(connected=True, total=True),
        ),
        (
            "Total.TimeDisconnectedSeconds",
            "Time disconnected since the start.",
            lambda c: c.traffic.seconds(connected=False, total=True),
        ),
    )
}

COMMON_TAGS = (COMMUNICATION, PHYSICAL_LAYER, WORK_ONLINE, CONNECT, CONFIGURE, LAST_EVENT, *_STATISTICS)
NETWORK_TAGS = (IP_SELECT, IP_SWITCH, SOCKET_STATE)
MODEM_TAGS = (MODEM_BAUD, MODEM_DIAL, MODEM_HANG_UP, MODEM_CONNECTED, MODEM_PHASE, MODEM_STATUS, MODEM_NUMBER)


def channel_tags(settings: ChannelSettings) -> tuple[StatusTag, ...]:
    return COMMON_TAGS + (MODEM_TAGS if settings.modem else () if settings.serial else NETWORK_TAGS)


class ChannelStatus:
    """Shows a channel on its tags, and carries out their commands.

    `amend` turns lines of TOML into new settings, or raises BadValue.
    """

    def __init__(self, channel: Channel, board: StatusBoard, amend: Callable[[str], ChannelSettings]) -> None:
        self._channel = channel
        self._manager = channel.manager
        self._board = board
        self._amend = amend
        channel.watch(self._show)
        for status, read in _STATISTICS.items():
            board.gauge(status, partial(read, channel))
        board.gauge(LAST_EVENT, lambda: channel.events.recent[-1].message if channel.events.recent else "")
        board.control(WORK_ONLINE, self._work_online)
        board.control(CONNECT, self._connect)
        board.control(CONFIGURE, self._configure)
        board.gauge(CONFIGURE, str)
        if channel.settings.modem:
            board.button(MODEM_DIAL, self._dial)
            board.button(MODEM_HANG_UP, self._hang_up)
            board.control(MODEM_NUMBER, self._set_number)
        elif not channel.settings.serial:
            board.control(IP_SELECT, lambda command: self._select(int(command.value)))
            board.button(IP_SWITCH, self._switch)

    def _show(self) -> None:
        channel, manager = self._channel, self._manager
        connected = bool(channel.connections)
        values: dict[StatusTag, Value] = {
            COMMUNICATION: channel.is_communicating,
            PHYSICAL_LAYER: 2 if connected else int(manager.state is not State.OFFLINE),
            WORK_ONLINE: manager.online,
            CONNECT: manager.wanted,
        }
        if channel.settings.modem:
            modem = channel.modem
            values[MODEM_BAUD] = modem.baud
            values[MODEM_CONNECTED] = modem.status is ModemStatus.CONNECTED
            values[MODEM_PHASE] = _PHASES.get(modem.status, 0)
            values[MODEM_STATUS] = modem.status.value
            values[MODEM_NUMBER] = modem.number or ""
        elif not channel.settings.serial:
            values[IP_SELECT] = manager.address_index
            values[SOCKET_STATE] = bool(channel.listening_on) + 2 * connected
        self._board.show(values)

    def _work_online(self, command: Command) -> None:
        if command.value:
            self._manager.go_online()
        else:
            self._channel.modem.dial_requested = False
            self._manager.go_offline()

    def _connect(self, command: Command) -> None:
        self._require_online()
        if command.value:
            self._manager.connect()
        else:
            self._manager.disconnect()

    def _configure(self, command: Command) -> None:
        if self._manager.state is not State.OFFLINE:
            raise NotSent(Cause.BUSY, "settings can change only while the channel is offline")
        try:
            self._channel.reconfigure(self._amend(str(command.value)))
        except BadValue as bad:
            raise NotSent(Cause.OUT_OF_LIMITS, str(bad)) from None

    def _select(self, index: int) -> None:
        if self._channel.settings.parallel:
            raise NotSent(Cause.UNSUPPORTED, "all the addresses are in use at once")
        if index not in range(len(self._channel.settings.connect)):
            raise NotSent(Cause.OUT_OF_LIMITS, f"`connect` has no address {index}")
        self._manager.select(index)

    def _switch(self) -> None:
        addresses = len(self._channel.settings.connect)
        if addresses < 2:
            raise NotSent(Cause.UNSUPPORTED, "`connect` has no backup address")
        self._select((self._manager.address_index + 1) % addresses)

    def _dial(self) -> None:
        self._require_online()
        if self._channel.modem.number is None:
            raise NotSent(Cause.UNSUPPORTED, "there is no number to dial")
        if _PHASES.get(self._channel.modem.status) in (1, 2):
            raise NotSent(Cause.BUSY, "a call is already under way")
        self._channel.modem.dial_requested = True
        self._manager.reopen()

    def _hang_up(self) -> None:
        self._require_online()
        self._channel.modem.dial_requested = False
        self._manager.disconnect()

    def _set_number(self, command: Command) -> None:
        try:
            self._channel.modem.number = phone_number.read(command.value)
        except BadValue as bad:
            raise NotSent(Cause.OUT_OF_LIMITS, str(bad)) from None
        self._show()

    def _require_online(self) -> None:
        if not self._manager.online:
            raise NotSent(Cause.OFFLINE, "the channel is offline")
