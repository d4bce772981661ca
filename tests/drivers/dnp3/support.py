"""A DNP3 peer for tests. It shares no code with the driver, and speaks in hex."""

import struct

from tests.support.sites import SiteCase

PORT = 20000
TIME = "00 68 e5 cf 8b 01"  # the test clock's start
SECOND_PATH = (
    '[drivers.spare]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1:20001"\nstation = 10\nqueue = "scada"\n'
)


def crc(data):
    value = 0
    for octet in data:
        value ^= octet
        for _ in range(8):
            value = value >> 1 ^ (0xA6BC if value & 1 else 0)
    return struct.pack("<H", value ^ 0xFFFF)


def frame(control, destination, source, data=b""):
    blocks = [struct.pack("<2sBBHH", b"\x05\x64", len(data) + 5, control, destination, source)]
    blocks += [data[at : at + 16] for at in range(0, len(data), 16)]
    return b"".join(block + crc(block) for block in blocks)


def split_frames(data):
    """Each frame's control, destination, source and data."""
    while data:
        length, control, destination, source = struct.unpack_from("<BBHH", data, 2)
        size = 10 + length - 5 + 2 * -(-(length - 5) // 16)
        payload = b"".join(data[at : min(at + 18, size)][:-2] for at in range(10, size, 18))
        assert data[:size] == frame(control, destination, source, payload)
        yield control, destination, source, payload
        data = data[size:]


def stamp(milliseconds):
    return milliseconds.to_bytes(6, "little").hex(" ")


class Dnp3Peer:
    def __init__(self, wire, own, other, is_master):
        self.wire, self.own, self.other = wire, own, other
        self.direction = 0x80 if is_master else 0
        self.frames = []
        self._partial = b""

    def send_frame(self, control, data="", to=None, source=None):
        addresses = self.other if to is None else to, self.own if source is None else source
        self.wire.send(frame(control, *addresses, bytes.fromhex(data)))
        return self.take()

    def send(self, fragment, to=None, source=None):
        data, frames = bytes.fromhex(fragment), b""
        addresses = self.other if to is None else to, self.own if source is None else source
        for number, at in enumerate(range(0, len(data), 249)):
            header = number | (0x40 if at == 0 else 0) | (0x80 if at + 249 >= len(data) else 0)
            frames += frame(self.direction | 0x44, *addresses, bytes([header]) + data[at : at + 249])
        self.wire.send(frames)
        return self.take()

    def take(self):
        """What has arrived, joined by " | ": fragments in hex, and frames without data as "link CONTROL"."""
        messages = []
        self.frames = list(split_frames(self.wire.take()))
        for control, _, _, data in self.frames:
            if not data:
                messages.append(f"link {control:02x}")
                continue
            self._partial = (b"" if data[0] & 0x40 else self._partial) + data[1:]
            if data[0] & 0x80:
                messages.append(self._partial.hex(" "))
        return " | ".join(messages)


class OutstationCase(SiteCase):
    points = "tag,type,scada"

    def serve(self, settings="", points=None, unsolicited=False, extra=""):
        """Start an outstation, and connect a master that clears the restart bit."""
        toml = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\n'
        toml += f"unsolicited = {str(unsolicited).lower()}\n{settings}\n{extra}"
        self.start(toml, points or self.points)
        self.master = self.connect()
        if not unsolicited:
            self.master.send("cf 02 50 01 00 07 07 00")

    def connect(self, port=PORT, master=1, station=10, host="127.0.0.1"):
        return Dnp3Peer(self.network.dial(port, host), master, station, is_master=True)

    def check(self, request, response, master=None, **addresses):
        self.assertEqual((master or self.master).send(request, **addresses), response)

    def after(self, seconds, response):
        self.run_for(seconds)
        self.assertEqual(self.master.take(), response)

    def drain(self, master=None):
        """Poll and confirm until no event is left; return the objects of all the fragments."""
        master, objects = master or self.master, []
        response = master.send("c0 01 3c 02 06 3c 03 06 3c 04 06")
        while response:
            objects.append(response[12:])
            response = master.send(f"c{response[1]} 00") if int(response[0], 16) & 2 else ""
        return " ".join(filter(None, objects))
