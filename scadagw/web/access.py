"""Who may read, and who may change state."""

from hmac import compare_digest

from twisted.web.http_headers import Headers

from scadagw.channel.address import parse_address
from scadagw.config.mistakes import BadValue
from scadagw.site.settings import WebSettings
from scadagw.web.errors import ApiError


def has_token(settings: WebSettings, headers: Headers) -> bool:
    scheme, _, given = headers.getRawHeaders(b"authorization", [b""])[0].partition(b" ")
    if settings.token is None or scheme.lower() != b"bearer":
        return False
    return compare_digest(given.strip(), settings.token.value.encode())


def authorise(settings: WebSettings, headers: Headers, *, changes_state: bool) -> None:
    if has_token(settings, headers):
        return
    if changes_state and settings.token is None:
        raise ApiError(403, "the API is read-only; set `token` under [web] to change state")
    if changes_state or not settings.is_loopback:
        raise ApiError(401, "send the header Authorization: Bearer TOKEN")
    # A page elsewhere can point its own name at 127.0.0.1, but then sends that name here.
    if not _names_loopback(headers.getRawHeaders(b"host", [b"localhost"])[0]):
        raise ApiError(403, "without the token, address the API as localhost or by its loopback address")


def _names_loopback(host: bytes) -> bool:
    try:
        address = parse_address(host.decode("latin-1"))
    except BadValue:
        return False
    return address.host.lower() == "localhost" or bool(address.ip and address.ip.is_loopback)
