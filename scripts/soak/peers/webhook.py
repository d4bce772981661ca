"""Receives a webhook's batches."""

import asyncio
import http.client
import io
import json
from collections.abc import Callable
from typing import Any

from scripts.soak.judges.commands import Commands
from scripts.soak.judges.events import Events
from scripts.soak.listener import Listener
from scripts.soak.peers.base import Peer
from scripts.soak.peers.feed import take_event


def receiver(take: Callable[[dict[str, Any]], None]) -> Listener:
    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while await reader.readline():
            headers = http.client.parse_headers(io.BytesIO(await reader.readuntil(b"\r\n\r\n")))
            for event in json.loads(await reader.readexactly(int(headers["Content-Length"])))["events"]:
                take(event)
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")

    return Listener(serve)


class Hook(Peer):
    def __init__(self, events: Events, commands: Commands) -> None:
        super().__init__(events, commands)
        self._listener = receiver(lambda event: take_event(events, "hook", event["name"], event))
        self.port = self._listener.port

    async def start(self) -> None:
        await self._listener.start()

    async def stop(self) -> None:
        self._listener.stop()
