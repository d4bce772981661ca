"""The keys of a webhook driver."""

import re

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Secret
from scadagw.config.settings import Scope, setting
from scadagw.drivers.jsonfeed import FeedSettings
from scadagw.drivers.webhook.url import Target, parse_url, url

_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+): *([!-~][ -~]*)", re.ASCII)
_OUR_HEADERS = {"connection", "content-encoding", "content-length", "host", "transfer-encoding"}


@frozen(kw_only=True, slots=False)
class WebhookSettings(FeedSettings):
    url: Secret | None = setting(
        url, None, "Where to post. It may hold a name and a password.", required=True
    )
    token: Secret | None = setting(readers.secret, None, "Sent as `Authorization: Bearer TOKEN`.")
    headers: tuple[Secret, ...] = setting(
        readers.one_or_more(readers.secret, 16), (), "Further headers, each as `Name: value`."
    )
    max_batch: int = setting(readers.integer(1, 4096), 1000, "The most events in one request.")
    max_backoff: float = setting(readers.duration, 60, "The longest wait after a failed request.")

    def target(self) -> Target:
        """Raises BadValue, unless the site has passed its check."""
        return parse_url(self.url or Secret(""))

    def secret_headers(self) -> list[tuple[bytes, bytes]]:
        """Raises BadValue, unless the site has passed its check."""
        lines = [header.value for header in self.headers]
        if self.token:
            lines.append(f"Authorization: Bearer {self.token.value}")
        if basic := self.target().basic:
            lines.append(f"Authorization: Basic {basic.decode()}")
        headers: dict[bytes, bytes] = {}
        for line in lines:
            if not (match := _HEADER.fullmatch(line)):
                raise BadValue("a header or the token is malformed", 'write "Name: value", in plain ASCII')
            name = match[1].lower()
            if name in _OUR_HEADERS:
                raise BadValue(f"the header {match[1]} is the driver's to set", "remove it")
            if name.encode() in headers:
                raise BadValue(f"the header {match[1]} would be sent twice", "give it in one way only")
            headers[name.encode()] = match[2].encode()
        return list(headers.items())

    def check(self, scope: Scope) -> None:
        key = "url"
        try:
            if self.url:
                self.target()
                key = "headers" if self.headers else "token"
                self.secret_headers()
        except BadValue as bad:
            scope.error(key, f"{key}: {bad.problem}", bad.mend)
