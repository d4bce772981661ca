"""A channel's bytes as they pass, and what a protocol makes of them."""

from typing import NamedTuple, Protocol

from scadagw.channel.address import Peer


class Chunk(NamedTuple):
    """One write or one read."""

    time: int
    peer: Peer
    is_sent: bool
    data: bytes


class Decoder(Protocol):
    def feed(self, data: bytes) -> list[str]:
        """A line for each message that these bytes complete.

        It may be given a stream from the middle, or noise. It never raises, and its memory is bounded.
        """
