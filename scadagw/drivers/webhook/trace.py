"""A webhook's trace shows each request's method and each reply's status."""

import re

from scadagw.drivers.tracing import shortened

_FIRST_LINE = re.compile(rb"(POST) [!-~]+ HTTP/1\.[01]\r\n|HTTP/1\.[01] ([0-9]{3}[ -~]*)\r\n")


class HttpDecoder:
    """One that is split between two reads is left out."""

    def feed(self, data: bytes) -> list[str]:
        match = _FIRST_LINE.match(data)
        return [shortened((match[1] or match[2]).decode().strip())] if match else []
