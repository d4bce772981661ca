"""The tables [site] and [web]."""

from pathlib import Path

from attrs import frozen

from scadagw.channel.address import Peer, listening_address
from scadagw.config import readers
from scadagw.config.readers import Secret
from scadagw.config.settings import Scope, Settings, setting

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
    state: Path = setting(readers.path, Path("state"), "The folder of the journal and the command log.")


@frozen(kw_only=True)
class WebSettings(Settings):
    listen: Peer = setting(listening_address, Peer("127.0.0.1", 8080), "Where the API listens.")
    token: Secret | None = setting(readers.secret, None, "Without one, the API is read-only.")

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
