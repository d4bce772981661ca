"""Collecting a PLC's sequence of events."""

import struct
from datetime import UTC, datetime, timedelta

from scadagw import Flag, TimeSource
from scadagw.drivers.s7.simulator import EventTable, SimulatedPlc
from tests.drivers.s7.support import S7Case

GOOD = Flag(0)
NOON, NOON_MS = datetime(2026, 7, 1, 12, tzinfo=UTC), 1_782_907_200_000


class SoeTests(S7Case):
    def collect(self, rows=("e,int,DB5.SOE0 as=int",), capacity=100, size=2, settings=""):
        self.plc = SimulatedPlc({})
        self.table = EventTable(self.plc, 5, capacity, size)
        self.count, self.seen = 0, []
        self.restart(rows, settings)

    def restart(self, rows=("e,int,DB5.SOE0 as=int",), settings=""):
        def record(batch):
            self.seen += [
                sample.value for tag, sample in batch.changes if batch.are_events and tag.name == "e"
            ]

        self.poll(rows, settings, plc=self.plc)

        self.gateway.registry.subscribe(record)

    def happen(self, count):
        for _ in range(count):
            self.count += 1
            self.assertTrue(
                self.table.record(NOON + timedelta(milliseconds=self.count), self.count.to_bytes(2))
            )

    def run_plc(self, scans):
        for _ in range(scans):
            self.run_for(1)
            self.table.cycle()

    def assert_each_came_once(self):
        self.assertEqual((self.seen, self.table.header.waiting), (list(range(1, self.count + 1)), 0))

    def test_the_layout(self):
        rows = ["e,float,DB5.SOE0 as=real values=3", "f,float,DB5.SOE1 as=real"]
        self.collect(rows, 2, 12, 'timezone = "Europe/Berlin"')
        event = "07 ea 01 07 0e 00 04 7b 3f c0 00 00 c0 00 00 00 00 00 00 00"
        self.plc.db(5)[:] = bytes.fromhex("00 01 00 00 00 00 00 02" + " ee" * 20 + event)
        self.run_for(1)
        self.assertEqual(self.sample("e"), (1.5, GOOD, NOON_MS + 1123, TimeSource.SOURCE))
        self.assertEqual((self.value("f"), self.plc.db(5)[4:6]), (-2.0, b"\0\1"))

    def test_bits_and_an_impossible_time(self):
        self.collect(["e,bool,DB5.SOE9 as=bool"])
        self.table.record(NOON, b"\0\2")
        self.plc.db(5)[11] = 13
        self.run_for(1)
        self.assertEqual(self.sample("e"), (True, GOOD, self.now(), TimeSource.UNRELIABLE))

    def test_across_the_wrap_over_several_requests_and_when_full(self):
        self.collect()
        for count in (70, 70, 100, 1, 100):
            self.happen(count)
            self.run_plc(1)
        self.assert_each_came_once()
        self.assertEqual(
            (self.writes, len(self.logged("is full"))), (["0046", "0046", "0064", "0001", "0064"], 2)
        )

    def test_events_that_come_meanwhile_are_kept(self):
        self.collect()
        self.happen(5)
        self.plc.on_write = lambda item, value: self.count < 9 and self.happen(2)
        self.run_plc(4)
        self.assert_each_came_once()

    def test_control_words_that_were_read_half_changed_are_not_believed(self):
        self.collect()
        self.happen(3)
        self.plc.db(5)[1], read = 2, self.plc.read

        def read_and_go_on(item):
            data = read(item)
            self.plc.db(5)[1], self.plc.read = 3, read
            return data

        self.plc.read = read_and_go_on
        self.run_plc(2)
        self.assert_each_came_once()

    def test_the_status_is_written_only_once_the_events_are_on_disk(self):
        self.collect()
        self.happen(3)
        self.workers["journal"].pause()
        self.run_for(3)
        self.assertEqual(self.writes, [])
        self.workers["journal"].resume()
        self.assertEqual(self.writes, ["0003"])

    def test_it_waits_for_the_plc_to_clear_the_status(self):
        self.collect()
        self.happen(3)
        self.run_for(10)
        self.assertEqual(
            (self.seen, self.writes, self.state("e")), ([1, 2, 3], ["0003"], (3, Flag.NOT_TOPICAL))
        )
        self.assertEqual(len(self.logged("is it running?")), 1)
        self.run_plc(3)
        self.assertEqual(self.state("e"), (3, GOOD))

    def test_a_write_whose_answer_is_lost_is_not_repeated(self):
        self.collect()
        self.happen(3)

        def cut(item, value):
            self.plc.on_write = lambda item, value: None
            self.table.cycle()
            self.happen(4)
            self.network.ends[-1].held = []

        self.plc.on_write = cut
        self.run_plc(12)
        self.assert_each_came_once()

    def test_a_write_that_never_arrived_brings_no_repeats_even_after_a_restart(self):
        for restarts in (False, True):
            self.forget()
            self.collect()
            self.happen(3)
            self.workers["journal"].pause()
            self.run_for(1)
            self.network.ends[-2].held = []
            self.workers["journal"].resume()
            self.network.kill(102)
            self.happen(2)
            self.network.listeners[102] = self.plc
            if restarts:
                self.stop()
                self.poll(["e,int,DB5.SOE0 as=int"], plc=self.plc)
                self.assertEqual(
                    (self.described()["event_tables"][0]["collected"], self.writes), (2, ["0005"])
                )
            else:
                self.run_plc(6)
                self.assert_each_came_once()

    def test_the_last_event_is_good_again_after_an_outage(self):
        self.collect()
        self.happen(1)
        self.run_plc(1)
        self.network.kill(102)
        self.assertEqual(self.state("e"), (1, Flag.COMM_LOST))
        self.restart()
        self.assertEqual(self.state("e"), (1, GOOD))

    def test_a_count_is_never_written_to_another_cpu(self):
        self.collect()
        self.happen(3)
        self.workers["journal"].pause()
        self.run_for(1)
        backup = self.network.listeners[102] = SimulatedPlc({})
        self.table = EventTable(backup, 5, 100, 2)
        self.happen(4)
        self.network.cut(102)
        self.workers["journal"].resume()
        self.run_plc(3)
        self.assert_each_came_once()

    def test_only_what_an_event_gave_is_good_again(self):
        self.collect(["e,double-bit,DB5.SOE0 as=int values=2"], size=4)
        self.table.record(NOON, b"\0\x09\0\2")
        self.run_plc(2)
        self.restart(["e,double-bit,DB5.SOE0 as=int", "f,int,DB5.SOE1 as=int"])
        self.assertEqual([self.state("e"), self.state("f")], [(3, Flag.INVALID), (2, GOOD)])
        batches = []
        self.gateway.registry.subscribe(batches.append, repeats_of=[self.gateway.registry["f"]])
        self.run_plc(3)
        self.assertNotIn("f", [tag.name for batch in batches for tag, _ in batch.changes])

    def test_the_last_event_of_a_full_table_may_not_be_the_latest(self):
        self.collect(capacity=3)
        for count, flags in ((3, Flag.NOT_TOPICAL), (1, GOOD)):
            self.happen(count)
            self.run_plc(3)
            self.assertEqual(self.state("e"), (self.count, flags))

    def test_a_db_that_is_no_event_table_is_never_written(self):
        self.collect(["e,int,DB5.SOE0 as=int", "m,int,MB0"])
        for header in ((1, 0, 0, 0), (1, 5, 0, 5), (1, 0, 0, 60000), (1, 0, 0, 200)):
            struct.pack_into(">4H", self.plc.db(5), 0, *header)
            self.run_for(1)
            self.assertIn(Flag.CONFIG_ERROR, self.sample("e").flags)
        self.assertEqual((self.writes, self.seen, self.state("m")), ([], [], (0, GOOD)))
        struct.pack_into(">4H", self.plc.db(5), 0, 0, 0, 0, 100)
        self.run_for(2)
        self.assertEqual(self.state("e"), (None, Flag.NEVER_READ))
