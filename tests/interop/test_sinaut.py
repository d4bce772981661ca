"""Two real gateways on a Sinaut line, through relays that the test cuts."""

import contextlib
import select
import socket
import threading

from tests.interop.support import Iec104Client, InteropCase, eventually
from tests.support.ports import free_port
from tests.support.sites import new_folder

COUNT = 50


class Relay(threading.Thread):
    """One network between the gateways. While `is_deaf`, it swallows what it gets."""

    def __init__(self, case, target):
        super().__init__(daemon=True)
        self.is_deaf = self._must_cut = self._is_stopped = False
        self._target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.start()
        case.addCleanup(self._finish)

    def cut(self):
        self._must_cut = True
        eventually(lambda: not self._must_cut)

    def run(self):
        while not self._is_stopped:
            if select.select([self._listener], [], [], 0.02)[0]:
                with (
                    contextlib.suppress(OSError),
                    self._listener.accept()[0] as near,
                    socket.create_connection(("127.0.0.1", self._target)) as far,
                ):
                    self._carry(near, far)
            self.is_deaf = self._must_cut = False

    def _carry(self, near, far):
        while not (self._must_cut or self._is_stopped):
            for ready in select.select([near, far], [], [], 0.02)[0]:
                if not (data := ready.recv(65536)):
                    return
                if not self.is_deaf:
                    (far if ready is near else near).sendall(data)

    def _finish(self):
        self._is_stopped = True
        self.join()
        self._listener.close()


class SinautTests(InteropCase):
    def side(self, channel, sends, takes):
        """A gateway, and a c104 client that it serves with what it takes from the line."""
        self.folder, self.api_port, port = new_folder(self), free_port(), free_port()
        toml = f'[drivers.line]\ntype = "iec104-client"\ndialect = "sinaut"\n{channel}\n'
        toml += f'[drivers.watch]\ntype = "iec104-server"\nlisten = "127.0.0.1:{port}"'
        points = f"tag,type,line,watch\nours,int,35 {sends} dir=out,\ntheirs,int,35 {takes},35 1"
        return self.start(toml, points), Iec104Client(self, port)

    def test_cuts_in_turn_lose_nothing(self):
        port = free_port()
        relays = [Relay(self, port), Relay(self, port)]
        sides = [
            self.side(f'listen = "127.0.0.1:{port}"', 1, 2),
            self.side(f'connect = {[relay.address for relay in relays]}\nretry = "100ms"', 2, 1),
        ]

        def send(first):
            for gateway, _ in sides:
                gateway.call(
                    "samples", {"samples": [{"tag": "ours", "value": first + n} for n in range(COUNT)]}
                )

        def seen(client):
            return [point["value"] for point in client.events("point") if point["value"]]

        def is_whole(last):
            connected = all(gateway.state("line.IO.LineHealthy")[0] for gateway, _ in sides)
            return connected and all(seen(client)[-1:] == [last] for _, client in sides)

        send(1)
        for turn in range(6):
            eventually(lambda: is_whole((turn + 1) * COUNT))  # noqa: B023
            relays[turn % 2].is_deaf = True
            send((turn + 1) * COUNT + 1)
            relays[turn % 2].cut()
        eventually(lambda: is_whole(7 * COUNT))
        for _, client in sides:
            self.assertEqual(seen(client), list(range(1, 7 * COUNT + 1)))
            self.assertEqual({point["quality"] for point in client.events("point") if point["value"]}, {0})
