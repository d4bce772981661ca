"""Runs the master against an outstation that the test plays."""

from scadagw import Flag
from tests.drivers.dnp3.support import PORT, Dnp3Peer, stamp
from tests.support.sites import START, SiteCase

CLASSES = "3c 02 06 3c 03 06 3c 04 06"
INTEGRITY = f"01 {CLASSES} 3c 01 06"
STATICS = "01 02 00 00 00 01 1e 01 00 00 00 01 05 00 00 00 0a 02 00 00 00 01 28 01 00 00 00 01 00 00 00 00"
EVENT = f"02 02 28 01 00 00 00 81 {stamp(START - 5)}"
LATCH_ON = "0c 01 28 01 00 00 00 03 01 00 00 00 00 00 00 00 00"
GOOD = Flag(0)


class MasterCase(SiteCase):
    points = """
        tag,type,access,rtu
        b,bool,,BI 0
        a,float,,AI 0
        o,bool,rw,BO 0
        s,float,rw,AO 0
    """

    def poll(self, settings="", points=None, scan="never"):
        self.wires = self.network.answer(PORT)
        toml = f'[drivers.rtu]\ntype = "dnp3-master"\nconnect = "127.0.0.1"\nstation = 10\nscan = "{scan}"\n'
        self.start(toml + settings, points or self.points)
        self.reattach()
        self.seen = []
        self.gateway.registry.subscribe(
            lambda batch: self.seen.extend(
                (tag.name, sample.value) for tag, sample in batch.changes if batch.are_events
            )
        )

    def reattach(self):
        self.rtu = Dnp3Peer(self.wires[-1], 10, 1, is_master=False)

    def check(self, response, request, **addresses):
        self.assertEqual(self.rtu.send(response, **addresses), request)

    def after(self, seconds, request):
        self.run_for(seconds)
        self.assertEqual(self.rtu.take(), request)

    def start_up(self, statics=STATICS):
        """Leaves the master's sequence number at 3."""
        self.after(0, f"c0 15 {CLASSES}")
        self.check("c0 81 00 00", f"c1 {INTEGRITY}")
        self.check(f"c1 81 00 00 {statics}", f"c2 14 {CLASSES}")
        self.check("c2 81 00 00", "")

    def online(self, *arguments, **options):
        self.poll(*arguments, **options)
        self.start_up()
