"""The keys that every driver has, since every driver has a channel."""

import socket
from pathlib import Path

from attrs import frozen

from scadagw.channel import address
from scadagw.channel.address import Peer
from scadagw.channel.ipfilter import IPFilter, ip_filter
from scadagw.channel.tls import TlsSettings
from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import boolean, delay, duration, integer, one_or_more
from scadagw.config.settings import Scope, Settings, Table, setting

MEDIA = ("connect", "listen", "serial")
MAX_ADDRESSES = 4

# These cannot hold a carriage return or a semicolon, so neither can start a second command.
phone_number = readers.matching(
    "a phone number: digits, and * # + , w p t ! @", r"[0-9*#+,wWpPtT!@() -]{1,60}"
)
_at_command = readers.matching("one AT command line", r"(?i)AT[ -~]{0,200}")


@frozen(kw_only=True)
class ModemSettings(Settings):
    number: str | None = setting(phone_number, None, "The number to dial; `w` waits for a dial tone.")
    answer: bool = setting(boolean, False, "Answer calls. The modem then dials only when it is told to.")
    init: tuple[str, ...] = setting(
        one_or_more(_at_command), ("ATE0V1&C1&D2S0=0",), "Sent before each call; each must get OK."
    )
    timeout: float = setting(duration, 60, "How long a call may take to reach CONNECT.")

    def check(self, scope: Scope) -> None:
        if self.number is None and not self.answer:
            scope.error(None, "the modem would neither dial nor answer", "add `number`, or `answer = true`")


@frozen(kw_only=True)
class RasSettings(Settings):
    command: str = setting(_at_command, "AT", 'The dialling command, such as "ATDT5550100".', required=True)
    timeout: float = setting(duration, 60, "How long the call may take to reach CONNECT.")
    greeting: float = setting(delay, 0.5, "How long to discard the server's greeting before dialling.")


_ONLY_WITH = {
    "`connect`": ("local_address", "local_port", "ping", "ras", "parallel", "extra_connections"),
    "`listen`": ("allow", "share_port", "max_connections"),
    "`connect` or `listen`": ("transport", "ping_period"),
    "TCP": ("tls", "ras", "no_delay", "tcp_keep_alive", "share_port"),
    "`ping` or `ping_period`": ("ping_timeout", "ping_retries"),
    "`serial`": (
        "baud",
        "data_bits",
        "parity",
        "stop_bits",
        "dtr",
        "rts",
        "byte_delay",
        "frame_delay",
        "modem",
    ),
    '`rts = "toggle"`': ("wait_for_cts", "delay_before_send", "delay_after_send"),
    "`wait_for_cts = true`": ("cts_timeout",),
    "`traffic_log`": ("traffic_log_limit",),
    '`mode = "automatic"`': ("retry", "give_up_after"),
}


@frozen(kw_only=True)
class ChannelSettings(Settings):
    connect: tuple[Peer, ...] = setting(
        one_or_more(address.remote_address, MAX_ADDRESSES), (), "The peer, then up to three backups."
    )
    listen: tuple[Peer, ...] = setting(
        one_or_more(address.listening_address), (), "Where to wait for peers. Port 0 takes any free one."
    )
    serial: str | None = setting(readers.text, None, 'A serial port, such as "/dev/ttyUSB0" or "COM3".')

    timeout: float = setting(duration, 3, "How long to wait for a connection, a handshake or a reply.")
    retry: float = setting(duration, 2, "The time between attempts to connect, after the first retry.")
    give_up_after: int | None = setting(
        integer(0, 10**9), None, "Go offline after this many failed retries in a row. Unset: never."
    )
    idle_disconnect: float | None = setting(duration, None, "Disconnect when no byte arrives for this long.")
    communication_check: float | None = setting(
        duration, None, "Clear `IO.CommunicationStatus` when nothing valid arrives for this long."
    )
    mode: str = setting(
        readers.choice("automatic", "manual"),
        "automatic",
        "A manual channel opens only through `IO.Connect`.",
    )
    start_offline: bool = setting(boolean, False, "Stay offline until `IO.WorkOnline` is set.")
    suppress_echo: bool = setting(boolean, False, "Discard the copy of our own bytes that the line returns.")
    traffic_log: Path | None = setting(
        readers.path,
        None,
        "A file for the driver's bytes. Its name may hold %DATE%, %DATE_HOUR% and %PROCESS%.",
    )
    traffic_log_limit: float | None = setting(
        readers.or_never(readers.size), 100e6, "At this size the file becomes NAME.1 and a new one starts."
    )

    transport: str = setting(readers.choice("tcp", "udp"), "tcp", "What carries `connect` or `listen`.")
    parallel: bool = setting(boolean, False, "Keep every address in `connect` open at once. IEC 104 only.")
    extra_connections: int = setting(
        integer(0, 15),
        0,
        "Further connections to the address in use, to share the load. S7 on ISO-on-TCP only.",
    )
    local_address: str | None = setting(
        address.ip, None, "The interface to connect from. It also decides between a name's IPv4 and IPv6."
    )
    local_port: tuple[int, ...] = setting(
        one_or_more(integer(0, 65535)),
        (),
        "The port to connect from: one for all addresses, or one for each.",
    )
    ping: bool = setting(boolean, False, "Ping an address before connecting to it.")
    ping_period: float | None = setting(
        duration, None, "Ping a connected peer this often; drop it if it is silent."
    )
    ping_timeout: float = setting(duration, 1, "How long to wait for each ping.")
    ping_retries: int = setting(integer(0, 100), 1, "Pings to send after the first.")
    no_delay: bool = setting(boolean, True, "Send at once, without Nagle's algorithm.")
    tcp_keep_alive: float | None = setting(
        readers.or_never(duration), 30, "Probe a silent peer after this long."
    )
    allow: IPFilter | None = setting(ip_filter, None, "Who may connect, or send a datagram. Unset: anyone.")
    share_port: bool = setting(boolean, False, "Share the port with others that also set this.")
    max_connections: int = setting(integer(1, 1000), 32, "The most peers at one time.")
    tls: TlsSettings | None = setting(Table(TlsSettings), None, "Use TLS.")
    ras: RasSettings | None = setting(Table(RasSettings), None, "Dial through a modem server.")

    baud: int = setting(integer(50, 12_000_000), 9600, "Bits a second.")
    data_bits: int = setting(integer(5, 8), 8, "Bits a character.")
    parity: str = setting(readers.choice("none", "even", "odd", "mark", "space"), "none", "The parity bit.")
    stop_bits: float = setting(readers.keyed({"1": 1, "1.5": 1.5, "2": 2}), 1, "Stop bits.")
    dtr: bool = setting(boolean, True, "Hold DTR on.")
    rts: str = setting(
        readers.keyed({"on": "on", "off": "off", "toggle": "toggle"}),
        "on",
        "`toggle` raises RTS only to send.",
    )
    wait_for_cts: bool = setting(boolean, False, "After raising RTS, wait for CTS.")
    cts_timeout: float = setting(duration, 1, "Without CTS for this long, the frame is not sent.")
    delay_before_send: float = setting(delay, 0, "From RTS, or CTS, to the first byte.")
    delay_after_send: float = setting(delay, 0, "From the last byte to dropping RTS.")
    byte_delay: float = setting(delay, 0, "The least silence between two bytes that we send.")
    frame_delay: float = setting(delay, 0, "The least silence before a frame that we send.")
    modem: ModemSettings | None = setting(Table(ModemSettings), None, "Dial or answer with a modem.")

    @property
    def medium(self) -> str:
        return "serial" if self.serial else "listen" if self.listen else "connect"

    @property
    def character_time(self) -> float:
        """Seconds that a byte takes on a serial line; 0 on a network."""
        bits = 1 + self.data_bits + (self.parity != "none") + self.stop_bits
        return bits / self.baud if self.serial else 0

    def local_end(self, index: int) -> tuple[str, int]:
        """What to bind to, to reach the address at `index`."""
        ports = self.local_port or (0,)
        return self.local_address or "", ports[index % len(ports)]

    def check(self, scope: Scope) -> None:
        media = [key for key in MEDIA if getattr(self, key)]
        if len(media) != 1:
            problem = f"it has both {media[0]!r} and {media[1]!r}" if media else "it has no channel"
            mend = "give one of `connect`, `listen` and `serial`"
            scope.error(media[1] if media else None, f"[{'.'.join(scope.path)}]: {problem}", mend)
            return
        self._check_needs(scope)
        if self.idle_disconnect is not None and self.idle_disconnect <= self.timeout:
            problem = "`idle_disconnect` would cut off a reply that is still in time"
            scope.error("idle_disconnect", problem, f"make it longer than `timeout`, {self.timeout:g}s")
        if len(self.local_port) not in (0, 1, len(self.connect)) and self.connect:
            scope.error("local_port", "the ports do not match `connect`", "give one, or one for each address")
        if self.extra_connections and (any(self.local_port) or self.ras):
            scope.error(
                "extra_connections", "a `local_port` or `ras` allows only one connection", "remove one"
            )
        if self.share_port and not hasattr(socket, "SO_REUSEPORT"):
            scope.error("share_port", "this system cannot share a port", "give each driver its own")
        if self.stop_bits == (2 if self.data_bits == 5 else 1.5):
            problem = f"no UART sends {self.stop_bits:g} stop bits after {self.data_bits} data bits"
            scope.error("stop_bits", problem, "use 1.5 only with 5 data bits, and 2 only with more")
        local = address.literal_ip(self.local_address or "")
        if local and any(peer.ip and peer.ip.version != local.version for peer in self.connect):
            scope.error("local_address", "it and `connect` mix IPv4 and IPv6", "use one kind for both")
        if self.tls:
            try:
                self.tls.rehearse(peer.host for peer in self.connect)
            except BadValue as bad:
                scope.error("tls", bad.problem, bad.mend)
        if self.tls and self.listen:
            scope.child("tls").refuse_unused(["server_name"], "`connect`")
            if self.tls.certificate is None:
                scope.error("tls", "a TLS listener has no certificate", "add `certificate` and `key`")

    def _check_needs(self, scope: Scope) -> None:
        holds = {
            "`connect`": self.connect,
            "`listen`": self.listen,
            "`connect` or `listen`": not self.serial,
            "TCP": not self.serial and self.transport == "tcp",
            "`ping` or `ping_period`": self.ping or self.ping_period,
            "`serial`": self.serial,
            '`rts = "toggle"`': self.rts == "toggle",
            "`wait_for_cts = true`": self.wait_for_cts,
            "`traffic_log`": self.traffic_log,
            '`mode = "automatic"`': self.mode == "automatic" or (self.modem and self.modem.answer),
        }
        for need, keys in _ONLY_WITH.items():
            if not holds[need]:
                scope.refuse_unused(keys, need)
