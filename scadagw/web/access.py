"""Who may read, and who may change state."""

from enum import StrEnum
from hmac import compare_digest

from twisted.web.http_headers import Headers

from scadagw.channel.address import parse_address
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Secret
from scadagw.site.settings import WebSettings
from scadagw.web.errors import ApiError


class Right(StrEnum):
    READ = "read"
    COMMAND = "command"


def has_token(token: Secret | None, headers: Headers) -> bool:
    scheme, _, given = headers.getRawHeaders(b"authorization", [b""])[0].partition(b" ")
    if token is None or scheme.lower() != b"bearer":
        return False
    return compare_digest(given.strip(), token.value.encode())


def authorise(settings: WebSettings, headers: Headers, needed: Right) -> Right:
    """Returns the most that the request may do."""
    _check_origin(settings, headers)
    if has_token(settings.token, headers):
        return Right.COMMAND
    may_read = has_token(settings.read_token, headers)
    if needed is Right.COMMAND and settings.token is None:
        raise ApiError(403, "the API is read-only; set `token` under [web] to change state")
    if needed is Right.COMMAND and may_read:
        raise ApiError(403, "this token can only read")
    if not may_read and (needed is Right.COMMAND or not settings.is_loopback):
        raise ApiError(401, "send the header Authorization: Bearer TOKEN")
    if not may_read:
        check_host(settings, headers)
    return Right.READ


def check_host(settings: WebSettings, headers: Headers) -> None:
    """A page elsewhere can point its own name at our address, but then sends that name here."""
    if not _is_ours(settings, _header(headers, b"host") or "localhost"):
        raise ApiError(403, "use the gateway's IP address, or add this host name to `names` under [web]")


def _check_origin(settings: WebSettings, headers: Headers) -> None:
    """Browsers say which page a request comes from. Only our own may ask, even with the token."""
    if (origin := _header(headers, b"origin")) is None:
        return
    check_host(settings, headers)
    page = origin.partition("://")[2].lower()
    host = (_header(headers, b"host") or "").lower()
    # A proxy in front of us may have replaced the Host.
    if page != host and page not in (name.lower() for name in settings.names):
        raise ApiError(403, "a page from another site may not use this API")


def _header(headers: Headers, name: bytes) -> str | None:
    values = headers.getRawHeaders(name)
    return values[0].decode("latin-1") if values else None


def _is_ours(settings: WebSettings, host: str) -> bool:
    try:
        address = parse_address(host)
    except BadValue:
        return False
    return bool(address.ip) or address.host.lower() in ("localhost", *map(str.lower, settings.names))
