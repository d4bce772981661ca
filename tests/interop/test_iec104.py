"""The real program against c104, in both roles."""

import time

from tests.interop.support import (
    Iec104Client,
    Iec104Server,
    InteropCase,
    Master,
    eventually,
    outstation_table,
)
from tests.support.ports import free_port

# The types that c104 has: a tag type, and a value.
MONITORED = {
    (1, 30): ("bool", 1),
    (3, 31): ("double-bit", 2),
    (5, 32): ("int", -64),
    (7, 33): ("int", 0x01020304),
    (9, 21, 34): ("float", -0.5),
    (11, 35): ("int", -300),
    (13, 36): ("float", 1.5),
    (15, 37): ("int", 100000),
}
# A tag type, the tag's value, and the same on the wire.
COMMANDED = {
    (45, 58): ("bool", True, 1),
    (46, 59): ("bool", True, 2),
    (47, 60): ("bool", False, 1),
    (48, 61): ("float", 0.25, 0.25),
    (49, 62): ("int", -7, -7),
    (50, 63): ("float", 2.5, 2.5),
    (51, 64): ("int", 0x01020304, 0x01020304),
}
VALUES = {number: case for numbers, case in MONITORED.items() for number in numbers}
COMMANDS = {
    base + number: case
    for numbers, case in COMMANDED.items()
    for number in numbers
    for base in ((100,) if number in (51, 64) else (100, 200))
}
POINTS = "\n".join(
    [
        "tag,type,access,iec",
        *(f"t{number},{kind},,{number} {number}" for number, (kind, _) in VALUES.items()),
        *(f"t{n},{case[0]},rw,{n % 100} {n}{' select=true' * (n > 200)}" for n, case in COMMANDS.items()),
    ]
)


def client_table(port):
    return f'[drivers.iec]\ntype = "iec104-client"\nconnect = "127.0.0.1:{port}"\nretry = "100ms"\n'


class ServerTests(InteropCase):
    def serve(self, points=POINTS):
        self.port = free_port()
        self.gateway = self.start(
            f'[drivers.iec]\ntype = "iec104-server"\nlisten = "127.0.0.1:{self.port}"', points
        )

    def test_events_of_every_type_wait_for_the_client(self):
        self.serve()
        samples = [
            {"tag": f"t{n}", "value": v, "time": "2026-07-01T12:00:01.234Z"} for n, (_, v) in VALUES.items()
        ]
        self.gateway.call("samples", {"samples": samples})
        client = Iec104Client(self, self.port)
        eventually(lambda: len(client.events("point")) == len(VALUES))
        self.assertEqual(
            [(p["type"], p["value"], p["quality"] or 0, p["time"]) for p in client.events("point")],
            [(n, v, 0, "2026-07-01T12:00:01.234" if n >= 30 else None) for n, (_, v) in VALUES.items()],
        )

    def test_requests_and_commands_of_every_type(self):
        self.serve()
        client = Iec104Client(self, self.port)
        for line, causes in (("gi", [7, 10]), ("counters", [7, 10]), ("clock", [7]), ("test", [7])):
            self.assertEqual(client.causes(line, len(causes)), causes, line)
        for ioa, (_, value, on_wire) in COMMANDS.items():
            causes = [7, 7, 10] if ioa > 200 else [7, 10]
            line = f"send {ioa % 100} {ioa} {on_wire}{' select' * (ioa > 200)}"
            self.assertEqual(client.causes(line, len(causes)), causes, line)
            self.assertEqual(self.gateway.state(f"t{ioa}"), (value, "good"))
        self.assertEqual(client.causes("send 45 245 0", 1), [0x47])
        self.assertEqual(client.causes("send 45 999 0", 1), [0x6F])

    def test_a_large_interrogation_is_complete(self):
        self.serve("tag,type,initial,iec\np[1..10000],float,1.5,M_ME_NC_1 1..10000")
        client = Iec104Client(self, self.port)
        self.assertEqual(client.causes("gi", 2), [7, 10])
        self.assertEqual(
            [(p["ioa"], p["value"]) for p in client.events("point")], [(n + 1, 1.5) for n in range(10000)]
        )


class ClientTests(InteropCase):
    def test_values_and_commands_of_every_type(self):
        server = Iec104Server(self, port := free_port(), *VALUES)
        start_up = 'start_up = ["clock", "interrogation", "counters"]'
        gateway = self.start(client_table(port) + start_up, POINTS + "\nnowhere,bool,w,45 999")
        eventually(lambda: gateway.state("t37")[1] == gateway.state("t36")[1] == "good")
        for number, (_, value) in VALUES.items():
            server.ask(f"set {number} {value}")
            eventually(lambda: gateway.state(f"t{number}") == (value, "good"))  # noqa: B023

        for ioa, (_, value, _) in COMMANDS.items():
            self.assertEqual(gateway.call(f"tags/t{ioa}/command", {"value": value}), {"status": "success"})
        server.ask("refuse")
        self.assertEqual(
            [(e["ioa"], e["value"]) for e in server.events("operate")],
            [(ioa, case[2]) for ioa, case in COMMANDS.items()],
        )
        for name in ("t145", "t245", "nowhere"):
            self.assertEqual(gateway.call(f"tags/{name}/command", {"value": True})["status"], "refused")

    def test_a_c104_server_reaches_the_opendnp3_master(self):
        server, scada = Iec104Server(self, port := free_port(), 31, 36), free_port()
        points = """
            tag,type,access,iec,scada
            breaker,double-bit,rw,M_DP_TB_1 31 | C_DC_NA_1 246 select=true,DBI 0 | BO 0
            current,float,,M_ME_TF_1 36,AI 0
            limit,float,w,C_SE_TC_1 163,AO 0
        """
        gateway = self.start(client_table(port) + outstation_table(f'listen = "127.0.0.1:{scada}"'), points)
        eventually(lambda: gateway.state("current")[1] == "good")
        master = Master(self, f"127.0.0.1:{scada}")

        def next_event(group):
            return eventually(lambda: master.poll("events").get((group, 0)))

        before = time.time() * 1000
        server.ask("set 36 12.5 0x01")
        event = next_event(32)
        self.assertEqual((event["value"], event["flags"]), (12.5, 0x21))
        self.assertTrue(before - 1 <= event["time"] <= time.time() * 1000)
        server.ask("set 31 2")
        self.assertEqual(next_event(4)["value"], 2)

        self.assertEqual(master.operate("crob sbo 0 PULSE_ON TRIP"), "SUCCESS")
        self.assertEqual(master.operate("ao direct 0 f32 7.5"), "SUCCESS")
        server.ask("refuse")
        operated = [(e["ioa"], e["value"]) for e in server.events("operate")]
        self.assertEqual(operated, [(246, 1), (163, 7.5)])
        self.assertEqual(master.operate("ao direct 0 f32 1"), "HARDWARE_ERROR")
        server.kill()
        self.assertEqual(next_event(32)["flags"] & 5, 4)
