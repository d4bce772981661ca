"""An `easy` driver, and its simulated relays."""

from twisted.internet.protocol import Factory

from scadagw import Flag
from scadagw.drivers.easy.simulator import SimulatedLine, SimulatedRelay
from scadagw.drivers.easy.wire.memory import Object
from tests.support.sites import SiteCase

GOOD = Flag(0)


def site(settings="", channel='connect = "127.0.0.1"'):
    return f'[drivers.easy]\ntype = "easy"\n{channel}\n{settings}'


def points(rows):
    return "\n".join(["tag,type,easy,access", *rows])


class EasyCase(SiteCase):
    """`sent` is each request in hex. `answers` replace the relay's next ones; it does not see those requests."""

    def poll(self, rows, settings="", dialect=None, stations=(1,)):
        self.forget()
        self.relays, self.sent, self.answers = {n: SimulatedRelay() for n in stations}, [], []
        self.relay = self.relays[stations[0]]
        self.image, self.program = self.relay.memory[Object.IMAGE], self.relay.memory[Object.PROGRAM]
        self.network.listeners[4001] = Factory.forProtocol(
            lambda: self._tapped(SimulatedLine(self.relays, dialect))
        )
        self.start(site(settings), points(rows))
        self.sent.clear()

    def command(self, *arguments, **options):
        result = self.send(*arguments, **options)
        while not result.called:
            self.run_for(0.1)
        return self.successResultOf(result)

    def _tapped(self, line):
        def tap(data):
            self.sent.append(data.hex(" "))
            answer = self.answers.pop(0) if self.answers else None
            if answer is None:
                hear(data)
            else:
                line.transport.write(bytes.fromhex(answer))

        hear, line.dataReceived = line.dataReceived, tap
        return line
