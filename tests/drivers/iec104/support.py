"""An IEC 104 peer for tests. It shares no code with the driver, and speaks in hex."""

import struct

from tests.support.sites import SiteCase

PORT = 2404
TIME = "20 4e 0d 16 4e 0b 17"  # the test clock's start: Tuesday 14 November 2023, 22:13:20 UTC
GI = "64 01 06 00 01 00 00 00 00 14"
UNNUMBERED = {
    "STARTDT": 0x07,
    "STARTDT con": 0x0B,
    "STOPDT": 0x13,
    "STOPDT con": 0x23,
    "TESTFR": 0x43,
    "TESTFR con": 0x83,
}
_NAMES = {code: name for name, code in UNNUMBERED.items()}


def asdu(type_id, cause, ioa, body="", station=1, originator=0, order="little"):
    """An ASDU with one object."""
    header = bytes([type_id, 1, cause, originator]) + station.to_bytes(2, order) + ioa.to_bytes(3, order)
    return (header + bytes.fromhex(body)).hex(" ")


def caused(request, cause):
    return f"{request[:6]}{cause:02x}{request[8:]}"


def objects(asdus, size):
    """The address and element of each object in ASDUs whose elements have this size."""
    for data in map(bytes.fromhex, asdus):
        count, at = data[1] & 0x7F, 6
        for number in range(count):
            if number == 0 or not data[1] & 0x80:
                ioa, at = int.from_bytes(data[at : at + 3], "little"), at + 3
            yield ioa, data[at : at + size]
            ioa, at = ioa + 1, at + size
        assert at == len(data)


class Iec104Peer:
    def __init__(self, wire):
        self.wire = wire
        self.sent = self.received = self.told = 0

    def write(self, *messages):
        """Each is the name of a U frame, "S", or an ASDU. Returns what comes back."""
        frames = b""
        for message in messages:
            if message in UNNUMBERED:
                control, body = (UNNUMBERED[message], 0), b""
            elif message == "S":
                control, body = (1, self.told % 32768 << 1), b""
            else:
                control, body = (self.sent % 32768 << 1, self.told % 32768 << 1), bytes.fromhex(message)
                self.sent += 1
            frames += struct.pack("<BBHH", 0x68, 4 + len(body), *control) + body
        self.wire.send(frames)
        return self.take()

    def take(self):
        """What has arrived: U frames by name, S frames as "S 8", and I frames as their ASDU."""
        data, at, messages = self.wire.take(), 0, []
        while at < len(data):
            start, length, first, second = struct.unpack_from("<BBHH", data, at)
            assert start == 0x68
            if first & 1:
                messages.append(f"S {second >> 1}" if first == 1 else _NAMES[first])
            else:
                assert first >> 1 == self.received % 32768
                self.received += 1
                messages.append(data[at + 6 : at + 2 + length].hex(" "))
            at += 2 + length
        return messages

    def acknowledge(self, count=None):
        self.told = self.received if count is None else self.told + count
        return self.write("S")

    def ask(self, *messages):
        """The ASDUs that come back while this peer acknowledges them all."""
        asdus = []
        arrived = self.write(*messages) or self.acknowledge()
        while arrived:
            asdus += [message for message in arrived if message[0] not in "ST"]
            arrived = self.acknowledge()
        return asdus


class ServerCase(SiteCase):
    points = "tag,type,scada"

    def serve(self, settings="", points=None, started=True):
        toml = f'[drivers.scada]\ntype = "iec104-server"\nlisten = "127.0.0.1"\n{settings}'
        self.start(toml, points or self.points)
        self.client = self.connect(started=started)

    def connect(self, host="127.0.0.1", started=True):
        client = Iec104Peer(self.network.dial(PORT, host))
        if started:
            client.wire.send(bytes.fromhex("68 04 07 00 00 00"))
            self.assertEqual(client.wire.received[:6].hex(" "), "68 04 0b 00 00 00")
            client.wire.received = client.wire.received[6:]
        return client

    def check(self, request, *replies):
        self.assertEqual(self.client.ask(request), list(replies))

    def backlog(self):
        return self.gateway.describe()["drivers"][0]["backlog"]


class ClientCase(SiteCase):
    points = "tag,type,rtu"

    def poll(self, settings="", points=None, start_up="[]"):
        """Start a client, and confirm its STARTDT. `opening` is what it sent next."""
        self.stop()
        self.wires = self.network.answer(PORT)
        toml = f'[drivers.rtu]\ntype = "iec104-client"\nconnect = "127.0.0.1"\nstart_up = {start_up}\n'
        self.start(toml + settings, points or self.points)
        self.accept()

    def accept(self):
        self.server = Iec104Peer(self.wires[-1])
        self.assertEqual(self.server.take(), ["STARTDT"])
        self.opening = self.server.ask("STARTDT con")

    def reconnect(self):
        self.network.cut(PORT)
        while not self.wires[-1].is_open:
            self.run_for(0.5)
        self.accept()
