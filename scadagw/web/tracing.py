"""A channel's bytes, as a trace shows them."""

from collections.abc import Iterable

from scadagw.channel.address import Peer
from scadagw.channel.trace import Chunk, Decoder
from scadagw.runtime.clock import iso_time
from scadagw.site.roster import RunningDriver

PIECE = 2048
MAX_DECODERS = 128


class Trace:
    def __init__(self, running: RunningDriver, *, decodes: bool) -> None:
        self._config = running.config
        self._decodes = decodes
        self._decoders: dict[tuple[Peer, bool], Decoder | None] = {}

    def describe(self) -> dict[str, object]:
        """`port` is the protocol's usual one, at which a capture must show it for Wireshark to decode it."""
        config, channel = self._config, self._config.channel
        return {
            "driver": config.name,
            "type": config.type.name,
            "port": config.type.default_port(config.settings),
            "is_server": bool(channel.listen) or (bool(channel.serial) and not config.type.owns_tags),
        }

    @staticmethod
    def pieces(chunk: Chunk) -> list[Chunk]:
        """So that a limit on how many wait is a limit on memory."""
        return [chunk._replace(data=chunk.data[at : at + PIECE]) for at in range(0, len(chunk.data), PIECE)]

    def show(self, chunks: Iterable[Chunk]) -> dict[str, object]:
        shown = [
            {
                "time": iso_time(chunk.time),
                "peer": str(chunk.peer),
                "direction": "tx" if chunk.is_sent else "rx",
                "hex": chunk.data.hex(" "),
                "decoded": self._decode(chunk),
            }
            for chunk in chunks
        ]
        return {"chunks": shown}

    def _decode(self, chunk: Chunk) -> list[str]:
        key = chunk.peer, chunk.is_sent
        if self._decodes and key not in self._decoders:
            if len(self._decoders) >= MAX_DECODERS:
                del self._decoders[next(iter(self._decoders))]
            self._decoders[key] = self._config.type.new_decoder(self._config.settings)
        decoder = self._decoders.get(key)
        return decoder.feed(chunk.data) if decoder else []
