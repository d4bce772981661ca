"""A TCP server on loopback that can drop its connections, and come back on the same port."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from scripts.bench.rig import LOOPBACK
from scripts.soak.processes import new_port

Serve = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class Listener:
    def __init__(self, serve: Serve) -> None:
        self.port = new_port()
        self._serve = serve
        self._server: asyncio.Server | None = None
        self._open: set[asyncio.StreamWriter] = set()

    async def start(self) -> None:
        self._server = await asyncio.start_server(self._accept, LOOPBACK, self.port)

    def stop(self) -> None:
        if self._server:
            self._server.close()
        self.hang_up()

    def hang_up(self) -> None:
        for writer in self._open:
            writer.transport.abort()

    async def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._open.add(writer)
        # Python 3.11 logs a handler that is cancelled as an error.
        ends = (ConnectionError, asyncio.IncompleteReadError, asyncio.CancelledError)
        try:
            with suppress(*ends):
                await self._serve(reader, writer)
        finally:
            self._open.remove(writer)
            writer.close()
