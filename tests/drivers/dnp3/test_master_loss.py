"""The master, when an outstation stops answering."""

from itertools import chain, pairwise

from scadagw import Flag
from tests.channel.test_serial import SimulatedModem
from tests.drivers.dnp3.master_support import CLASSES, EVENT, GOOD, INTEGRITY, STATICS, MasterCase
from tests.drivers.dnp3.support import PORT, frame
from tests.support.sites import START


class LossTests(MasterCase):
    def test_a_silent_outstation_is_retried_then_lost_then_tried_ever_later(self):
        self.online(scan="1s")
        self.after(1, f"c3 01 {CLASSES}")
        self.after(3, f"c4 01 {CLASSES}")
        self.assertEqual(self.state("a"), (5.0, GOOD))
        self.after(3, "")
        self.assertEqual(self.state("a"), (5.0, Flag.COMM_LOST))
        self.assertEqual(
            (self.value("rtu.IO.Online"), self.value("rtu.IO.CommunicationStatus")), (False, False)
        )
        self.after(2, f"c5 15 {CLASSES}")
        self.after(6.9, "")
        self.after(0.1, f"c6 15 {CLASSES}")
        self.check("c6 81 00 00", f"c7 {INTEGRITY}")
        self.rtu.send(f"c7 81 00 00 {STATICS}")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_a_connection_on_which_nothing_answers_is_made_anew(self):
        self.poll()
        self.run_for(20)
        self.assertEqual(len(self.wires), 2)

    def test_a_disconnection_in_any_step_ends_in_a_fresh_start(self):
        steps = ["c0 81 80 00", "c1 81 00 00", f"a2 81 00 00 {STATICS}", "43 81 00 00", "c4 81 00 00"]
        self.poll()
        for done in range(len(steps) + 1):
            for response in steps[:done]:
                self.rtu.send(response)
            self.rtu.wire.close()
            self.assertTrue(self.sample("a").flags)
            self.run_for(2)
            self.reattach()
            self.after(0, f"c0 15 {CLASSES}")

    def test_dead_stations_do_not_starve_a_live_one(self):
        dead = "".join(f"d{n},bool,BI 0 station={n}\n" for n in range(20, 25))
        self.poll(
            'poll_delay = "50ms"\ntimeout = "1s"\nretries = 0',
            f"tag,type,rtu\nb,bool,BI 0\n{dead}",
            scan="200ms",
        )
        asked = {}
        for _ in range(3000):
            self.run_for(0.05)
            request = self.rtu.take()
            if request:
                station = self.rtu.frames[0][1]
                asked.setdefault(station, []).append(self.network.seconds())
                if station == 10:
                    self.rtu.wire.send(
                        frame(0x44, 1, 10, bytes.fromhex(f"c0 {request[:2]} 81 00 00 01 02 00 00 00 81"))
                    )
        self.assertLess(max(b - a for a, b in pairwise(asked[10][3:])), 1.5)
        self.assertEqual({len(times) for station, times in asked.items() if station != 10}, {7})
        self.assertGreaterEqual(min(b - a for a, b in pairwise(sorted(chain(*asked.values())))), 0.0499)
        self.assertEqual((self.value("rtu.IO.Online"), self.value("rtu.IO.Station.20.Online")), (True, False))

    def test_a_scan_that_is_never_answered_loses_only_its_own_points(self):
        scan, value = "01 1e 00 01 00 00 00 00", "1e 01 00 00 00 01 05 00 00 00"
        self.poll("unsolicited = false", "tag,type,rtu\nb,bool,BI 0\na,float,AI 0 scan=1h")
        self.rtu.send("c0 81 00 00")
        self.check(f"c1 81 00 00 {STATICS}", f"c2 {scan}")
        self.after(3, f"c3 01 {CLASSES}")
        self.check("c3 81 00 00", f"c4 {scan}")
        self.assertEqual(self.state("a"), (5.0, GOOD))
        self.after(3, f"c5 01 {CLASSES}")
        self.check("c5 81 00 00", "")
        self.assertEqual((self.state("a"), self.state("b")), ((5.0, Flag.COMM_LOST), (False, GOOD)))
        self.after(2, f"c6 {scan}")
        self.check(f"c6 81 00 00 {value}", "")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_unsolicited_responses_do_not_hide_unanswered_event_polls(self):
        self.online(scan="1s")
        self.after(1, f"c3 01 {CLASSES}")
        self.check("f0 82 00 00", "d0 00")
        self.after(3, f"c4 01 {CLASSES}")
        self.check("f1 82 00 00", "d1 00")
        self.after(3, "")
        self.assertEqual((self.state("a"), self.value("rtu.IO.Online")), ((5.0, Flag.COMM_LOST), True))
        self.after(2, f"c5 01 {CLASSES}")
        self.check("c5 81 00 00", f"c6 {INTEGRITY}")
        self.rtu.send(f"c6 81 00 00 {STATICS}")
        self.assertEqual(self.state("a"), (5.0, GOOD))

    def test_a_time_tag_recovers_with_its_point_and_keeps_its_value(self):
        self.online(points="tag,type,rtu\nt,int,BI 0 field=time")
        self.rtu.send(f"f0 82 00 00 {EVENT}")
        self.rtu.wire.close()
        self.assertEqual(self.state("t"), (START - 5, Flag.COMM_LOST))
        self.run_for(2)
        self.reattach()
        self.start_up()
        self.assertEqual(self.state("t"), (START - 5, GOOD))

    def test_a_listener_that_refuses_a_connection_checks_on_the_one_it_has(self):
        toml = '[drivers.rtu]\ntype = "dnp3-master"\nlisten = "127.0.0.1"\nstation = 10\nscan = "never"'
        self.start(toml, self.points)
        self.wires = [self.network.dial(PORT)]
        self.reattach()
        self.start_up()
        self.assertFalse(self.network.dial(PORT).is_open)
        self.after(0, f"c3 01 {CLASSES}")
        self.run_for(6)
        self.wires.append(self.network.dial(PORT))
        self.reattach()
        self.start_up()

    def test_a_modem_call_on_which_nothing_answers_is_hung_up_and_dialled_anew(self):
        modem = SimulatedModem(self.network)

        def plug_in(gateway):
            gateway.drivers["rtu"].channel.open_port = modem.open

        toml = '[drivers.rtu]\ntype = "dnp3-master"\nserial = "port"\nstation = 10\nmodem = {number = "42"}'
        self.start(toml, self.points, plug_in)
        self.run_for(45)
        self.assertEqual([each for each in modem.commands if each[2] in "DH"], ["ATDT42", "ATH", "ATDT42"])
