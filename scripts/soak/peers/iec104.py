"""A station and a control centre on hat-drivers. c104 drops events, so it cannot show that we do not."""

import asyncio
from contextlib import suppress

from hat.drivers import iec104, net

from scripts.bench.peers.hat_server import message
from scripts.bench.rig import LOOPBACK
from scripts.soak.judges.commands import Commands, Told
from scripts.soak.judges.events import EPOCH, Events
from scripts.soak.peers.base import Peer
from scripts.soak.processes import new_port
from scripts.soak.site import DEVICES, FIRST_COMMAND, TAGS

_TIMERS = {"response_timeout": 3, "supervisory_timeout": 0.1, "test_timeout": 2}
_BATCH = 200
_CONFIRMED = iec104.CommandResCause.ACTIVATION_CONFIRMATION
_TERMINATED = iec104.CommandResCause.ACTIVATION_TERMINATION


class Station(Peer):
    """It keeps each event until it is acknowledged, through a restart too."""

    def __init__(self, events: Events, commands: Commands) -> None:
        super().__init__(events, commands)
        self.port = new_port()
        self._stream = events.streams["bay.event"]
        self._acknowledged = 0
        self._latest: iec104.Connection | None = None

    async def start(self) -> None:
        address = net.TcpAddress(LOOPBACK, self.port)
        self._server = await iec104.listen(self._accept, address, bind_connections=True, **_TIMERS)

    async def stop(self) -> None:
        await self._server.async_close()

    async def step(self, new_events: int) -> None:
        self._stream.take(new_events)

    def _accept(self, connection: iec104.Connection) -> None:
        if self._latest:
            self._latest.close()
        self._latest = connection
        connection.async_group.spawn(self._report, connection)
        connection.async_group.spawn(self._obey, connection)

    async def _report(self, connection: iec104.Connection) -> None:
        while connection.is_open:
            await asyncio.sleep(0.05)
            numbers = range(self._acknowledged + 1, self._stream.raised + 1)[:_BATCH]
            if numbers and connection.is_enabled:
                with suppress(ConnectionError):
                    await connection.send([message(f"1,{n},{EPOCH + n}") for n in numbers], wait_ack=True)
                    self._acknowledged = numbers[-1]

    async def _obey(self, connection: iec104.Connection) -> None:
        with suppress(ConnectionError):
            while connection.is_open:
                for request in await connection.receive():
                    if isinstance(request, iec104.CommandMsg):
                        self.commands.carried_out("bay", request.command.value.value)
                    await connection.send([request._replace(cause=c) for c in (_CONFIRMED, _TERMINATED)])


class Centre(Peer):
    def __init__(self, events: Events, commands: Commands, link_port: int) -> None:
        super().__init__(events, commands)
        self._address = net.TcpAddress(LOOPBACK, link_port)
        self._connection: iec104.Connection | None = None
        self._listening: asyncio.Task[None] | None = None
        self._answers: dict[tuple[int, float], asyncio.Future[bool]] = {}

    async def start(self) -> None:
        """Each step connects, if it must."""

    async def stop(self) -> None:
        if self._connection and self._listening:
            await self._connection.async_close()
            await self._listening

    async def step(self, new_events: int) -> None:
        if self._listening and not self._listening.done():
            return
        await self.stop()
        with suppress(ConnectionError, TimeoutError):
            self._connection = await asyncio.wait_for(iec104.connect(self._address, **_TIMERS), 5)
            self._listening = asyncio.create_task(self._listen(self._connection))

    async def command(self, device: str, value: int) -> Told:
        if not self._connection:
            return Told.UNSURE
        address = FIRST_COMMAND + DEVICES.index(device)
        set_point = iec104.FloatingCommand(iec104.FloatingValue(value), select=False)
        request = iec104.CommandMsg(
            False, 0, 1, address, set_point, False, None, iec104.CommandReqCause.ACTIVATION
        )
        answer = self._answers[address, value] = asyncio.Future()
        try:
            async with asyncio.timeout(2):
                await self._connection.send([request])
                return Told.SUCCESS if await answer else Told.UNSURE
        except (ConnectionError, TimeoutError):
            return Told.UNSURE
        finally:
            del self._answers[address, value]

    async def _listen(self, connection: iec104.Connection) -> None:
        with suppress(ConnectionError):
            await connection.send(
                [iec104.InterrogationMsg(False, 0, 1, 20, False, iec104.CommandReqCause.ACTIVATION)]
            )
        # On past the close, for what was acknowledged and is still in the stack's queue.
        with suppress(ConnectionError):
            while messages := await connection.receive():
                for each in messages:
                    self._take(each)

    def _take(self, got: iec104.Msg) -> None:
        if isinstance(got, iec104.CommandMsg):
            answer = self._answers.get((got.io_address, got.command.value.value))
            if answer and not answer.done():
                answer.set_result(got.cause is _CONFIRMED and not got.is_negative_confirm)
        elif got.cause is iec104.DataResCause.SPONTANEOUS and got.io_address <= len(TAGS):
            time = round(iec104.time_to_datetime(got.time).timestamp() * 1000)
            tag, data = TAGS[got.io_address - 1], got.data
            self.events.arrived("dispatch", tag, data.value.value, time, not any(data.quality))
