"""An `s7` driver and its simulated PLC."""

from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.support.sites import SiteCase


def site(settings="", channel='connect = "127.0.0.1"'):
    return f'[drivers.plc]\ntype = "s7"\n{channel}\n{settings}'


def points(rows):
    return "\n".join(["tag,type,plc,access,max_age", *rows])


class S7Case(SiteCase):
    def poll(self, rows, settings="", sizes=None, pdu_size=240, plc=None):
        self.plc = self.network.listeners[102] = plc or SimulatedPlc(sizes or {1: 16}, pdu_size)
        self.writes = []
        self.plc.on_write = lambda item, value: self.writes.append(value.hex())
        self.start(site(settings), points(rows))

    def described(self):
        return self.gateway.describe()["drivers"][0]

    def stall(self):
        end = self.network.ends[-1]
        end.held = []
        return end
