"""A webhook's URL. Any part of it may be a secret, so no message quotes it."""

from base64 import b64encode
from contextlib import suppress
from string import punctuation
from urllib.parse import quote, unquote_to_bytes, urlsplit, urlunsplit

from attrs import field, frozen

from scadagw.channel.address import Peer, parse_address
from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Secret

_PORTS = {"http": 80, "https": 443}


class WrittenUrl(Secret):
    """One that the site file spells out. One from `env:` or `file:` is a plain Secret, path and all."""


@frozen
class Target:
    """`url` is as it is sent, without the user's name and password; those are in `basic`."""

    peer: Peer
    is_secure: bool
    url: str = field(repr=False)
    basic: bytes | None = field(repr=False)
    secret_part: bytes = field(repr=False)


def parse_url(secret: Secret) -> Target:
    try:
        parts = urlsplit(secret.value)
        host, default = (parts.hostname or "").encode("idna").decode(), _PORTS[parts.scheme]
        peer = parse_address(str(Peer(host, default if parts.port is None else parts.port)))
        is_usable = secret.value.isprintable()
    except (ValueError, KeyError):
        is_usable = False
    if not is_usable:
        raise BadValue("it is not an HTTP URL", 'write one such as "https://example.com/events"')
    basic = None
    if parts.username is not None:
        basic = b64encode(unquote_to_bytes(parts.username) + b":" + unquote_to_bytes(parts.password or ""))
    # Whatever is plain ASCII goes as written, since a query may be signed.
    path, query = quote(parts.path or "/", punctuation), quote(parts.query, punctuation)
    sent = urlunsplit((parts.scheme, str(peer).removesuffix(f":{default}"), path, query, ""))
    hidden = query if isinstance(secret, WrittenUrl) else f"{path[1:]}?{query}".strip("?")
    return Target(peer, parts.scheme == "https", sent, basic, hidden.encode())


def _show(secret: Secret) -> str:
    with suppress(BadValue):
        if isinstance(secret, WrittenUrl):
            plain, _, query = parse_url(secret).url.partition("?")
            return plain + ("?(hidden)" if query else "")
    return "(hidden)"


url = readers.Reader(
    'a URL, "env:NAME" or "file:PATH"', lambda raw: WrittenUrl(readers.secret.read(raw).value), _show
)
