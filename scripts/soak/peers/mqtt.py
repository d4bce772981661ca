"""Mosquitto, and a control centre on paho that is connected straight to it."""

import asyncio
import getpass
import json
from pathlib import Path
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from scadagw.runtime.clock import iso_time, wall_time
from scripts.bench.checks import PATIENCE, expect
from scripts.bench.rig import LOOPBACK
from scripts.soak.judges.commands import Commands, Told
from scripts.soak.judges.events import Events
from scripts.soak.peers.base import Peer
from scripts.soak.peers.feed import take_event
from scripts.soak.processes import new_port
from tests.interop.support import Process
from tests.interop.test_mqtt import MOSQUITTO

_TREE = "scadagw/soak"


class Broker(Peer):
    """A restart is clean. In a crash Mosquitto loses what it has acknowledged, which no client can mend."""

    def __init__(self, events: Events, commands: Commands, folder: Path) -> None:
        super().__init__(events, commands)
        expect(MOSQUITTO, "mosquitto is not installed")
        self.port = new_port()
        self._folder = folder
        self._loop = asyncio.get_running_loop()
        self._answers: dict[str, asyncio.Future[str]] = {}
        self._client: Any = paho.Client(CallbackAPIVersion.VERSION2, "centre", clean_session=False)
        self._client.on_message = lambda _, __, message: self._loop.call_soon_threadsafe(self._take, message)
        settings = f"user {getpass.getuser()}\nlistener {self.port} {LOOPBACK}\nallow_anonymous true\n"
        settings += "persistence true\nmax_queued_messages 1000000\nset_tcp_nodelay true\n"
        (folder / "broker.conf").write_text(settings)

    async def start(self) -> None:
        self._broker = Process(self.processes, [MOSQUITTO, "-c", "broker.conf"], cwd=self._folder)
        await asyncio.to_thread(self._broker.until, " running")
        self._client.connect(LOOPBACK, self.port)
        self._client.loop_start()
        self.processes.callback(self._client.loop_stop)
        self.processes.callback(self._client.disconnect)
        if not self._client.on_subscribe:
            await self._subscribe()

    async def _subscribe(self) -> None:
        """Only once: a second time would bring retained values ahead of the queued ones."""
        subscribed = asyncio.Event()
        self._client.on_subscribe = lambda *_: self._loop.call_soon_threadsafe(subscribed.set)
        self._client.subscribe(f"{_TREE}/#", 1)
        await asyncio.wait_for(subscribed.wait(), PATIENCE)

    async def stop(self) -> None:
        self._broker.process.terminate()
        await asyncio.to_thread(self._broker.wait)
        await asyncio.to_thread(self.processes.close)

    async def command(self, device: str, value: int) -> Told:
        name = f"{device}-{value}"
        order = json.dumps({"id": name, "time": iso_time(wall_time()), "value": value})
        answer = self._answers[name] = asyncio.Future()
        try:
            for _ in range(2):  # as QoS 1 may, so that the gateway has repeats to refuse
                self._client.publish(f"{_TREE}/{device}.order/$command", order, 1)
            return Told.of(await asyncio.wait_for(answer, 2))
        except TimeoutError:
            return Told.UNSURE
        finally:
            del self._answers[name]

    def _take(self, message: paho.MQTTMessage) -> None:
        body: dict[str, Any] = json.loads(message.payload)
        if message.topic.endswith("/$result"):
            answer = self._answers.get(body["id"])
            if answer and not answer.done():
                answer.set_result(body["status"])
        elif "$" not in message.topic and "refreshed" not in body:
            take_event(self.events, "cloud", body["name"], body)
