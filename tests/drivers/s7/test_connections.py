"""ISO-on-TCP: TSAPs, backups, open jobs and extra connections."""

from scadagw import Flag
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.drivers.s7.wire.pdu import Area
from tests.drivers.s7.support import S7Case, points, site

GOOD = Flag(0)
MANY = [f"t{n},int,DB1.DBW{300 * n},rw" for n in range(190)]  # ten requests


class ConnectingTests(S7Case):
    def test_tsaps_and_the_reference(self):
        for settings, reference, tsaps in (
            ("", "00 01", "01 00 c2 02 01 02"),
            ('connection_type = "op"\nrack = 1\nslot = 1', "00 01", "01 00 c2 02 02 21"),
            ('network = "cp243"', "00 01", "4d 57 c2 02 4d 57"),
            (
                'local_tsap = "03.00"\nremote_tsap = "0200"\nsource_reference = "4431"',
                "44 31",
                "03 00 c2 02 02 00",
            ),
        ):
            self.stop()
            wires = self.network.answer(102)
            self.start(site(settings))
            self.assertEqual(
                wires[0].take().hex(" "), f"03 00 00 16 11 e0 00 00 {reference} 00 c1 02 {tsaps} c0 01 0a"
            )

    def test_a_backup_cpu_has_its_own_rack_and_slot(self):
        self.network.listeners |= {1: SimulatedPlc({}), 2: (backup := SimulatedPlc({}, rack=1, slot=3))}
        backup.memory[Area.MARKERS, 0][0] = 2
        self.start(
            site("backup_rack = 1\nbackup_slot = 3", 'connect = ["127.0.0.1:1", "127.0.0.1:2"]'),
            points(["t,int,MB0"]),
        )
        self.assertEqual(self.state("t"), (0, GOOD))
        self.network.kill(1)
        self.run_for(1)
        self.assertEqual(self.state("t"), (2, GOOD))

    def test_a_plc_that_is_power_cycled_in_mid_request(self):
        self.poll(MANY, sizes={1: 60000}, pdu_size=960)
        self.stall()
        self.run_for(1)
        self.network.kill(102)
        self.assertEqual((self.state("t0"), self.value("plc.IO.Online")), ((0, Flag.COMM_LOST), False))
        self.network.listeners[102] = SimulatedPlc({1: 60000}, 240)
        self.run_for(3)
        self.assertEqual(
            ({self.state(f"t{n}") for n in range(190)}, self.value("plc.IO.Online")), ({(0, GOOD)}, True)
        )

    def test_a_reply_that_comes_after_its_timeout(self):
        self.poll(["t,int,MB0"])
        self.plc.memory[Area.MARKERS, 0][0] = 1
        late = self.stall()
        self.run_for(1)
        self.plc.memory[Area.MARKERS, 0][0] = 2
        self.run_for(3)
        self.network.ends[-1].writeSequence(late.held)
        self.run_for()
        self.assertEqual(self.state("t"), (2, GOOD))


class PackingTests(S7Case):
    def test_fill_bytes_count_at_the_largest_pdu(self):
        for count in (19, 20, 21, 45):
            self.poll(
                [f"t{n},text,DB{n + 1}.DBS0[43]" for n in range(count)],
                "",
                dict.fromkeys(range(1, 46), 45),
                960,
            )
            self.assertEqual({self.state(f"t{n}") for n in range(count)}, {("", GOOD)})

    def test_many_bits_written_at_once(self):
        self.poll([f"b{n},bool,DB1.DBX{n // 8}.{n % 8},w" for n in range(24)])
        end = self.stall()
        results = [self.send(f"b{n}", True) for n in range(24)]
        end.release()
        self.run_for()
        self.assertEqual(
            ({self.successResultOf(r).status for r in results}, self.plc.db(1)[:4]),
            ({"success"}, b"\xff\xff\xff\0"),
        )

    def test_no_number_is_split(self):
        self.poll([f"t{n},float,DB1.DBD{8 * n + 1} as=lreal" for n in range(200)], sizes={1: 1601})
        items, read = [], self.plc.read
        self.plc.read = lambda item: items.append(item) or read(item)
        self.run_for(1)
        self.assertEqual({(item.start % 8, item.size % 8) for item in items}, {(1, 0)})


class ParallelTests(S7Case):
    def test_as_many_jobs_are_open_as_are_granted(self):
        for settings, granted, expected in (("", 3, 3), ("max_jobs = 2", 3, 2), ("", 1, 1)):
            self.poll(MANY, settings, plc=SimulatedPlc({1: 60000}, jobs=granted))
            end = self.stall()
            self.plc.db(1)[1] = self.plc.db(1)[300 * 189 + 1] = granted
            self.run_for(1)
            self.assertEqual(len(end.held), expected)
            end.held.reverse()
            end.release()
            self.run_for()
            self.assertEqual((self.value("t0"), self.value("t189")), (granted, granted))

    def test_a_reply_that_others_overtake_still_times_out(self):
        self.poll(MANY, plc=SimulatedPlc({1: 60000}, jobs=3))
        end = self.stall()
        self.run_for(2)
        del end.held[0]
        end.release()
        self.run_for(1.9)
        self.assertTrue(end.is_open)
        self.run_for(0.1)
        self.assertFalse(end.is_open)

    def test_extra_connections_share_the_load(self):
        self.poll(MANY, "extra_connections = 2", {1: 60000})
        ends = self.network.ends[1::2]
        for end in ends:
            end.held = []
        self.run_for(1)
        self.assertEqual([len(end.held) for end in ends], [1, 1, 1])

    def test_losing_an_extra_connection_loses_nothing(self):
        self.poll(MANY, "extra_connections = 1", {1: 60000})
        extra = self.stall()
        self.plc.db(1)[1::300] = b"\7" * 200
        self.run_for(1)
        extra.abortConnection()
        self.run_for()
        self.assertEqual({self.state(f"t{n}") for n in range(190)}, {(7, GOOD)})
        self.assertEqual(len(self.described()["connected_to"]), 2)

    def test_extra_connections_follow_the_main_one_to_the_backup(self):
        self.network.listeners |= dict.fromkeys((1, 2), SimulatedPlc({}))
        self.start(
            site("extra_connections = 2", 'connect = ["127.0.0.1:1", "127.0.0.1:2"]'), points(["t,int,MB0"])
        )
        self.command("plc.IO.Ethernet.IPSwitch", True)
        self.run_for(1)
        self.assertEqual(
            (self.described()["connected_to"], self.state("t")), (["127.0.0.1:2"] * 3, (0, GOOD))
        )
