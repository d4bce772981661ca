"""SUCOM-E for the trace: a line for each request and each reply."""

from functools import lru_cache

from scadagw.channel.trace import Decoder
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.easy.wire import frames
from scadagw.drivers.easy.wire.frames import ACKS, Dialect, EasyError, Request
from scadagw.drivers.easy.wire.memory import COMMANDS, FIELDS, Object
from scadagw.drivers.tracing import Found, Scanner, in_hex, name_of, words

_COMMAND_NAMES = {code: name for name, code in COMMANDS.items()}
_SHORT_REPLIES = {frames.NACK: "NACK", frames.REJ: "REJ", **dict.fromkeys(ACKS.values(), "ACK")}
_REPLY_STARTS = {frames.START, frames.DATA, *_SHORT_REPLIES}


def new_decoder(settings: EasySettings) -> Decoder:
    return _EasyDecoder(settings.dialect)


class _EasyDecoder(Scanner):
    longest = 6 + frames.MAX_DATA

    def __init__(self, dialect: Dialect) -> None:
        super().__init__()
        self._dialect = dialect

    def read(self, data: bytes) -> Found | None:
        if frames.START < data[0] <= frames.START | 0x0F:
            return self._request(data)
        reply = data.removeprefix(bytes([frames.START]))
        found = self._reply(reply) if reply else None
        return found and (found[0], found[1] + len(data) - len(reply))

    def _request(self, data: bytes) -> Found | None:
        found = frames.split_request(data)
        if found is None:
            return None
        request, size = found
        if request.encode(self._dialect) != data[:size]:
            raise EasyError("the request's checksum is wrong")
        return f"station={request.station} {_describe(request)}", size

    def _reply(self, data: bytes) -> Found | None:
        if data[0] in _SHORT_REPLIES:
            return _SHORT_REPLIES[data[0]], 1
        if data[0] != frames.DATA:
            raise EasyError("this is no reply")
        # Only the request says how long its reply is. Here the checksum must, and what follows it.
        for size in range(3, min(len(data), frames.MAX_DATA + 2) + 1):
            content, is_last = data[1 : size - 1], size in (len(data), frames.MAX_DATA + 2)
            if self._dialect.data_reply(content) == data[:size] and (is_last or data[size] in _REPLY_STARTS):
                return f"data {in_hex(content)}", size
        if len(data) >= frames.MAX_DATA + 2:
            raise EasyError("the reply's checksum is wrong")
        return None


def _describe(request: Request) -> str:
    if request.kind not in (frames.READ, frames.WRITE):
        return f"command:{_COMMAND_NAMES.get(request.control, f'{request.control:X}h')}"
    place = request.control & 0x1F
    return words(
        "read" if request.kind == frames.READ else "write",
        f"{name_of(Object, place, f'object {place}')}:{request.offset:X}h size={request.size}",
        _fields(place, request.offset, request.offset + request.size),
        request.data and f"= {in_hex(request.data)}",
    )


@lru_cache(maxsize=256)
def _fields(place: int, start: int, end: int) -> str:
    """The first and the last of the named fields in these bytes."""
    named = {
        (field.offset, field.shift): name
        for name, field in reversed(FIELDS.items())  # so that a field's first name prevails
        if field.object == place and start < field.end and field.offset < end
    }
    if not named:
        return ""
    first, last = named[min(named)], named[max(named)]
    return f"({first})" if first == last else f"({first} to {last})"
