"""Requests and their replies. A reply names neither its request nor its length."""

from attrs import evolve, frozen

MAX_DATA = 8
START, COMMAND, READ, WRITE = 0xC0, 0xC0, 0x80, 0xA0
DATA, NACK, REJ = 0x14, 0x30, 0x50
ACKS = {"60": 0x60, "B0": 0xB0}

_KIND = 0xE0


class EasyError(ValueError):
    """The other end's bytes are not valid."""


class Refusal(EasyError):
    """The relay said no."""


@frozen
class Dialect:
    """One reading of what the description of the protocol leaves open. Fields are named as their keys."""

    ack: int = 0x60
    reply_address: str = "optional"
    reply_checksum: str = "all"
    checksum_carry: bool = False

    def checksum(self, data: bytes) -> int:
        total = sum(data)
        return (total - 1) % 255 + 1 if self.checksum_carry and total else total & 0xFF

    def data_reply(self, data: bytes) -> bytes:
        checksum = self.checksum(data if self.reply_checksum == "data" else bytes([DATA]) + data)
        return bytes([DATA, *data, checksum])


@frozen
class Request:
    station: int
    control: int
    offset: int = 0
    size: int = 0
    data: bytes = b""

    @property
    def kind(self) -> int:
        return self.control & _KIND

    def encode(self, dialect: Dialect) -> bytes:
        body = bytes([self.control])
        if self.kind != COMMAND:
            body += bytes([self.size]) + self.offset.to_bytes(2) + self.data
        return bytes([START | self.station, *body, dialect.checksum(body)])


def decode_reply(received: bytes, request: Request, dialect: Dialect) -> bytes | None:
    """The data, which is empty for an acknowledgement; or None while more must come. Raises EasyError."""
    is_read, rest = request.kind == READ, received
    if is_read:
        rest = rest.removeprefix(bytes([dialect.ack]))
    has_address = rest[:1] == bytes([START])
    if rest and dialect.reply_address == ("never" if has_address else "always"):
        raise EasyError(
            f'the reply has {"an" if has_address else "no"} address; set reply_address = "optional"'
        )
    rest = rest[has_address:]
    if is_read:
        rest = rest.removeprefix(bytes([dialect.ack]))
    if not rest:
        return None
    if rest[0] in (NACK, REJ) and len(rest) == 1:
        raise Refusal("the relay answered " + ("NACK" if rest[0] == NACK else "REJ"))
    if rest[0] == dialect.ack and not is_read:
        return b""
    for name, code in ACKS.items():
        if rest[0] == code != dialect.ack:
            raise EasyError(f'the relay answered {name}; if that is its acknowledgement, set ack = "{name}"')
    if rest[0] != DATA or not is_read:
        raise EasyError(f"the reply is noise, starting with {rest[0]:02X}")
    return _checked(rest[: request.size + 2], dialect) if len(rest) >= request.size + 2 else None


def _checked(frame: bytes, dialect: Dialect) -> bytes:
    data = frame[1:-1]
    if dialect.data_reply(data) == frame:
        return data
    other = "data" if dialect.reply_checksum == "all" else "all"
    alternatives = {
        f'reply_checksum = "{other}"': evolve(dialect, reply_checksum=other),
        f"checksum_carry = {str(not dialect.checksum_carry).lower()}": evolve(
            dialect, checksum_carry=not dialect.checksum_carry
        ),
    }
    fitting = [key for key, alternative in alternatives.items() if alternative.data_reply(data) == frame]
    raise EasyError("the reply's checksum is wrong" + "".join(f"; it fits {key}" for key in fitting))


def split_request(received: bytes) -> tuple[Request, int] | None:
    """The request that `received` starts with, unchecked, and its length; or None while more must come."""
    if len(received) < 3:
        return None
    station, control, size = received[0] & 0x0F, received[1], received[2]
    if control & _KIND not in (READ, WRITE):
        return Request(station, control), 3
    length = 6 + (size if control & _KIND == WRITE else 0)
    if len(received) < length:
        return None
    return Request(station, control, int.from_bytes(received[3:5]), size, received[5 : length - 1]), length
