"""The tables [site] and [web]."""

from pathlib import Path

from attrs import frozen

from scadagw.channel.address import Peer, listening_address
from scadagw.channel.ipfilter import IPFilter, ip_filter
from scadagw.channel.tls import TlsSettings
from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Secret
from scadagw.config.settings import Scope, Settings, Table, setting

_code_page = readers.choice(
    *(f"cp{n}" for n in (437, 850, 852, 866, 874, 932, 936, 949, 950, *range(1250, 1259)))
)


@frozen(kw_only=True)
class SiteSettings(Settings):
    name: str | None = setting(readers.text, None, "The site's name. Unset: that of its file.")
    points: tuple[Path, ...] = setting(readers.one_or_more(readers.path), (), "The point lists.")
    code_page: str | None = setting(
        _code_page, None, "Of point lists that are not Unicode. Unset: cp1252, with a warning."
    )
    plugins: tuple[str, ...] = setting(
        readers.one_or_more(readers.text), (), "Site plugins: files that end in .py, or installed modules."
    )
    state: Path = setting(readers.path, Path("state"), "The folder of the journal and the command log.")


@frozen(kw_only=True)
class WebSettings(Settings):
    listen: Peer = setting(listening_address, Peer("127.0.0.1", 8080), "Where the API listens.")
    token: Secret | None = setting(readers.secret, None, "Without one, the API is read-only.")
    read_token: Secret | None = setting(readers.secret, None, "A second token, which can only read.")
    allow: IPFilter | None = setting(ip_filter, None, "Who may connect. Unset: anyone.")
    tls: TlsSettings | None = setting(Table(TlsSettings), None, "Use HTTPS.")
    names: tuple[str, ...] = setting(
        readers.one_or_more(readers.matching("a host name", r"[A-Za-z0-9_.-]+")),
        (),
        "Host names by which it is reached. Its IP addresses and `localhost` need no entry.",
    )

    @property
    def is_loopback(self) -> bool:
        return bool(self.listen.ip and self.listen.ip.is_loopback)

    def check(self, scope: Scope) -> None:
        if self.listen.port is None:
            scope.error("listen", "the address has no port", f'write "{Peer(self.listen.host, 8080)}"')
        if self.token is None and not self.is_loopback:
            scope.error(
                "listen", "an API with no token must listen on loopback", "add `token`, or use 127.0.0.1"
            )
        for key, token in (("token", self.token), ("read_token", self.read_token)):
            if token and not (token.value.isascii() and token.value.isprintable()):
                scope.error(key, "a browser could not send this token", "use only printable ASCII")
        if self.read_token and self.read_token == self.token:
            scope.error("read_token", "it is the same as `token`, so it could command", "use another")
        if self.tls:
            scope.child("tls").refuse_unused(["server_name"], "a channel that connects")
            if self.tls.certificate is None:
                scope.error("tls", "HTTPS needs a certificate", "add `certificate` and `key`")
            try:
                self.tls.rehearse(())
            except BadValue as bad:
                scope.error("tls", bad.problem, bad.mend)
