import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

from twisted.logger import capturedLogs, formatEvent
from twisted.trial.unittest import SynchronousTestCase

from scadagw import Access, Command, Flag, Sample, Tag, TagRegistry, TagType, TimeSource
from scadagw.journal import lane, queue, schema
from scadagw.journal.database import Database, DiskFailure, Refused
from scadagw.journal.event import ChunkError, Event, pack_chunk, unpack_chunk
from scadagw.journal.journal import Journal
from tests.support.network import Network, StepWorker
from tests.support.noise import mangled, outcomes
from tests.support.sites import START, new_folder

GOOD = Flag(0)


class JournalCase(SynchronousTestCase):
    limit = 100_000
    journal = None

    def setUp(self):
        self.clock = Network()
        self.folder = new_folder(self) / "state"
        self.path = self.folder / "journal.db"
        self.addCleanup(self.close)
        self.open()

    def open(self, tags=None):
        self.close()
        self.tags = tags or [Tag("t", TagType.INT, access=Access.READ_WRITE)]
        self.worker = StepWorker(self.clock)
        self.journal = Journal(self.folder, self.tags, self.clock, self.worker, lambda: START)
        self.registry = TagRegistry(self.tags, self.clock, store=self.journal)
        self.point = self.journal.point(self.tags[0], 0)
        self.queue = self.journal.queue("q")
        self.queue.attach({self.point}, dict.fromkeys((1, 2), self.limit))
        self.clock.run()

    def close(self):
        journal, self.journal = self.journal, None
        if journal:
            closed = journal.close()
            self.worker.resume()
            self.successResultOf(closed)
            self.assertEqual(self.clock.getDelayedCalls(), [])

    def crash(self):
        """Start again from the files as they are now."""
        copy = new_folder(self) / "state"
        shutil.copytree(self.folder, copy)
        self.close()
        self.folder, self.path = copy, copy / "journal.db"
        self.open()

    def add(self, *values, event_class=1, stream="s", quality_only=False):
        for value in values:
            self.queue.add(self.point, Sample(value, GOOD, START), event_class, stream, quality_only)
        self.queue.settle()
        committed = self.journal.committed()
        self.clock.run()
        return committed

    def take(self, count=10**9, wanted=lambda lane: True):
        values = []
        while len(values) < count and (selection := self.queue.select(wanted)):
            events = self.queue.peek(selection, min(count - len(values), 1000))
            values += [event.value for event in events]
            self.queue.confirm(dict.fromkeys(selection, events[-1].id))
            self.clock.run()
        return values

    def fill_disk(self):
        """SQLite's own limit fails a write exactly as a full disk does."""
        self.journal._database._connection.execute("PRAGMA max_page_count = 1")

    def free_disk(self):
        self.journal._database._connection.execute("PRAGMA max_page_count = 1000000")
        self.clock.run(1)


class QueueTests(JournalCase):
    def test_values_of_every_type_come_back_as_they_were(self):
        for values in ([True, False], [-(2**63), 2**63 - 1], [0.1, -1e300], ["é\0", None, 1, 1.0, True]):
            samples = [Sample(value, Flag.BLOCKED, START + 1, TimeSource.UNRELIABLE) for value in values]
            for sample in samples:
                self.queue.add(self.point, sample, 1, "s", False)
            self.queue.settle()
            self.open()
            events = self.queue.peek(self.queue.select(), 10)
            self.assertEqual(repr([event.sample for event in events]), repr(samples))
            self.take()

    def test_publishing_fires_once_the_batch_is_on_disk(self):
        self.worker.pause()
        first, second = self.add(1), self.add(2)
        self.assertNoResult(first)
        self.assertNoResult(second)
        self.worker.resume()
        self.successResultOf(second)
        self.crash()
        self.assertEqual(self.take(), [1, 2])

    def test_a_repeat_is_not_acknowledged_ahead_of_the_original(self):
        self.worker.pause()
        for _ in range(2):
            stored = self.registry.publish([(self.tags[0], Sample(1, GOOD, START))])
            self.clock.run()
            self.assertNoResult(stored)

    def test_after_a_crash_only_what_was_confirmed_since_the_last_commit_comes_again(self):
        self.add(1, 2, 3)
        self.take(1)
        self.worker.pause()
        self.take(1)
        self.crash()
        self.assertEqual(self.take(), [2, 3])

    def test_ids_are_not_used_again_even_if_they_never_reached_the_disk(self):
        self.worker.pause()
        self.add(1)
        (before,) = self.queue.peek(self.queue.select(), 1)
        self.crash()
        self.add(2)
        self.assertGreater(self.queue.peek(self.queue.select(), 1)[0].id, before.id)

    def test_each_consumer_has_its_own_queue(self):
        other = self.journal.queue("other")
        other.attach({self.point}, {})
        other.add(self.point, Sample(9, GOOD, START), 1, "s", False)
        other.settle()
        self.add(1)
        self.take()
        self.open()
        self.assertEqual(
            {name: len(each) for name, each in self.journal.queues.items()}, {"q": 0, "other": 1}
        )

    def test_a_backlog_stays_on_disk_and_its_space_is_reused(self):
        sizes = []
        for _ in range(3):
            self.add(*range(30_000))
            self.assertLessEqual(
                sum(len(each.window) + len(each.unsaved) for each in self.queue.lanes), lane.WINDOW
            )
            self.assertEqual(self.take(), list(range(30_000)))
            self.open()
            sizes.append(self.path.stat().st_size)
        self.assertLess(max(sizes), min(sizes) * 1.1)

    def test_it_agrees_with_a_plain_list_under_any_mix_of_operations(self):
        self.patch(lane, "WINDOW", 4)
        self.limit = 25
        self.open()
        rng, model = random.Random(3), []
        for number in range(0, 15_000, 30):
            choice, event_class, stream = rng.random(), rng.choice((1, 2)), rng.choice("ab")
            if choice < 0.65:
                values, quality_only = range(number, number + rng.randrange(1, 30)), rng.random() < 0.2
                self.add(*values, event_class=event_class, stream=stream, quality_only=quality_only)
                model += [(not quality_only, value, event_class, stream) for value in values]
                for dropped in sorted(entry for entry in model if entry[2] == event_class)[: -self.limit]:
                    model.remove(dropped)
            elif choice < 0.95:
                field, wanted = rng.choice([("event_class", event_class), ("stream", stream)])
                expected = [entry for entry in model if wanted in entry[2:]][: rng.randrange(1, 20)]
                taken = self.take(len(expected) or 1, lambda each: getattr(each, field) == wanted)  # noqa: B023
                self.assertEqual(taken, [entry[1] for entry in expected])
                model = [entry for entry in model if entry not in expected]
            else:
                self.crash()
        self.assertEqual(self.take(), [entry[1] for entry in model])


class OverflowTests(JournalCase):
    limit = 3

    def test_a_flood_in_one_class_never_pushes_out_another(self):
        self.add(-1)
        self.add(*range(10), event_class=2)
        self.assertEqual((self.take(), self.queue.dropped), ([-1, 7, 8, 9], 7))

    def test_changes_of_quality_alone_go_first(self):
        self.add(1)
        self.add(2, 3, quality_only=True)
        self.add(4)
        self.assertEqual(self.take(), [1, 3, 4])

    def test_an_overflow_is_remembered_until_the_consumer_has_been_told(self):
        self.add(1, 2, 3, 4)
        self.crash()
        self.assertTrue(self.queue.overflowed)
        self.queue.confirm({}, drops_told=1)
        self.open()
        self.assertFalse(self.queue.overflowed)


class LastValueTests(JournalCase):
    def test_what_each_kind_of_tag_is_after_a_restart(self):
        def tags():
            return [
                Tag("commanded", TagType.BOOL, access=Access.READ_WRITE, initial=False),
                Tag("published", TagType.TEXT),
                Tag("owned", TagType.FLOAT, owner="plc"),
                Tag("overwritten", TagType.INT, access=Access.READ_WRITE),
            ]

        self.open(tags())
        for tag, value in ((self.tags[0], True), (self.tags[3], 1)):
            self.registry.command(tag, Command(value=value, origin="test", deadline=10))
        self.registry.publish(
            [
                (tag, Sample(value, GOOD, START))
                for tag, value in zip(self.tags[1:], ("12", 2.0, 3), strict=True)
            ]
        )
        for _ in range(2):
            self.open(tags())
            expected = [(True, GOOD), ("12", Flag.NOT_TOPICAL), (2.0, Flag.NEVER_READ), (3, Flag.NOT_TOPICAL)]
            self.assertEqual(repr([tag.sample[:2] for tag in self.tags]), repr(expected))

    def test_a_tag_whose_type_has_changed_starts_afresh(self):
        self.registry.publish([(self.tags[0], Sample(5, GOOD, START))])
        self.open([Tag("t", TagType.BOOL)])
        self.assertEqual(self.tags[0].sample[:2], (None, Flag.NEVER_READ))


class FaultTests(JournalCase):
    def test_a_full_disk_raises_an_alarm_serves_from_memory_and_recovers(self):
        alarms = []
        self.journal.on_alarm = lambda: alarms.append(self.journal.failure)
        self.add(*range(6000))
        self.fill_disk()
        self.successResultOf(self.add(*range(6000, 12000)))
        self.clock.run(10)
        self.assertEqual(self.take(7000), list(range(7000)))
        self.free_disk()
        self.assertEqual(alarms, ["database or disk is full", None])
        self.crash()
        self.assertEqual(self.take(), list(range(7000, 12000)))

    def test_memory_is_bounded_while_the_disk_fails(self):
        self.patch(queue, "MAX_UNSAVED", 2000)
        self.fill_disk()
        for start in range(0, 5000, 1000):
            self.add(*range(start, start + 1000))
        self.add(-1, event_class=2)
        self.assertEqual((self.take(), self.queue.dropped), ([*range(2000), -1], 3000))

    def test_a_disk_that_hangs_stalls_no_source(self):
        self.worker.pause()
        committed = self.add(1)
        self.clock.run(5)
        self.successResultOf(committed)
        self.assertIn("more than 5 s", self.journal.failure)
        self.worker.resume()
        self.assertIsNone(self.journal.failure)

    def test_a_disk_that_is_read_only_at_the_start(self):
        self.add(1)
        for stop in (self.crash, self.open):
            patch = self.patch(Database, "open", read_only)
            stop()
            self.successResultOf(self.add(2))
            self.assertEqual([event.value for event in self.queue.peek(self.queue.select(), 9)], [1, 2])
            patch.restore()
            self.clock.run(1)
            self.assertIsNone(self.journal.failure)
            self.crash()
            self.assertEqual(self.take(), [1, 2])
            self.add(1)

    def test_a_folder_that_cannot_be_made_at_the_start(self):
        self.close()
        shutil.rmtree(self.folder)
        self.folder.write_text("a file in the way")
        self.open()
        self.add(1)
        self.assertIsNotNone(self.journal.failure)
        self.folder.unlink()
        self.clock.run(1)
        self.crash()
        self.assertEqual(self.take(), [1])

    def test_a_damaged_file_is_set_aside_whole(self):
        self.add(1)
        self.close()
        whole = self.path.read_bytes()
        for damaged in (b"not a database" * 100, whole[:5000], whole[:100] + bytes(len(whole) - 100)):
            self.close()
            self.path.write_bytes(damaged)
            self.open()
            self.assertEqual(self.journal.damaged_file.read_bytes(), damaged)
            self.add(2)
            self.assertEqual(self.take(), [2])
        self.assertEqual(len(list(self.folder.glob("journal.damaged-*.db"))), 3)

    def test_damage_found_while_running_keeps_what_memory_holds(self):
        self.add(*range(10_000))
        self.registry.publish([(self.tags[0], Sample(5, GOOD, START))])
        self.journal._database._connection.execute(
            "UPDATE chunks SET events = zeroblob(99) WHERE start > 5000"
        )
        taken = self.take(3000)
        self.clock.run(3)
        self.add(-1)
        self.assertTrue(self.journal.damaged_file.exists())
        self.assertIsNone(self.journal.failure)
        self.crash()
        self.assertTrue(self.queue.overflowed)
        self.assertEqual((taken + self.take(), self.tags[0].sample.value), ([*range(4096), -1], 5))

    def test_an_empty_file_beside_a_log_is_damaged_and_the_log_is_kept(self):
        self.add(1)
        log = self.folder / "journal.db-wal"
        logged = log.read_bytes()
        self.close()
        self.path.write_bytes(b"")
        log.write_bytes(logged)
        self.open()
        self.assertEqual([path.read_bytes() for path in self.folder.glob("*.damaged-*-wal")], [logged])

    def assert_starts_afresh_with(self, values):
        self.clock.run(3)
        self.assertTrue(self.journal.was_damaged)
        self.assertTrue(self.journal.damaged_file is None or self.journal.damaged_file.exists())
        self.assertIsNone(self.journal.failure)
        self.crash()
        self.assertEqual(self.take(), values)

    def test_a_journal_that_is_removed_is_written_again_from_memory(self):
        self.add(1)
        shutil.rmtree(self.folder)
        self.add(2)
        self.assertFalse(self.journal.is_durable)
        self.assert_starts_afresh_with([1, 2])

    def test_a_file_put_in_the_journals_place_is_set_aside(self):
        self.close()
        backup = shutil.copy(self.path, self.folder / "backup")
        self.open()
        self.add(1)
        backup.replace(self.path)
        self.add(2)
        self.assert_starts_afresh_with([1, 2])

    def test_a_journal_that_is_mounted_late_is_set_aside_with_its_events(self):
        self.add(1, 2, 3)
        self.close()
        partition = self.folder.rename(self.folder.with_name("partition"))
        self.folder.write_text("a file in the way")
        self.open()
        self.add(4)
        self.folder.unlink()
        partition.rename(self.folder)
        self.assert_starts_afresh_with([4])
        self.close()
        (aside,) = self.folder.glob("journal.damaged-*.db")
        aside.replace(self.path)
        self.open()
        self.assertEqual(self.take(), [1, 2, 3])

    def test_a_full_disk_moves_the_log_into_the_file(self):
        self.add(*range(6000))
        self.fill_disk()
        self.add(*range(6000, 12000))
        without_log = self.path.read_bytes()
        self.close()
        self.path.write_bytes(without_log)
        self.open()
        self.assertEqual(self.take(), list(range(6000)))

    def test_the_log_stays_near_a_megabyte(self):
        for number in range(300):
            self.add(number)
        self.assertLess((self.folder / "journal.db-wal").stat().st_size, 1_200_000)

    def test_a_stop_says_how_many_events_could_not_be_saved(self):
        self.add(1)
        self.fill_disk()
        self.add(*range(2000))
        with capturedLogs() as events:
            self.close()
            self.open()
            self.add(2)
            self.close()
        losses = [line.partition(":")[0] for line in map(formatEvent, events) if "are lost" in line]
        self.assertEqual(losses, ["2000 events are lost"])

    def test_it_is_durable_only_while_it_is_open_and_the_disk_works(self):
        journal = self.journal
        states = [journal.is_durable]
        self.fill_disk()
        for step in (lambda: self.add(*range(2000)), self.free_disk, self.close):
            step()
            states.append(journal.is_durable)
        self.assertEqual(states, [True, False, True, False])

    def assert_refused(self, words):
        before = {path.name: path.read_bytes() for path in self.folder.iterdir()}
        self.assertIn(words, str(self.assertRaises(Refused, self.open)))
        self.assertEqual({path.name: path.read_bytes() for path in self.folder.iterdir()}, before)

    def test_a_journal_from_a_newer_release_is_refused_untouched(self):
        self.close()
        with closing(sqlite3.connect(self.path)) as database:
            database.execute("PRAGMA user_version = 99")
        self.assert_refused("a newer release")

    def test_a_journal_that_another_process_holds_is_refused_untouched(self):
        self.close()
        hold = "from scadagw.journal.database import *; import sys; d = Database(Path(sys.argv[1])); d.open(); input('+')"
        with subprocess.Popen(
            [sys.executable, "-c", hold, self.path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        ) as other:
            other.stdout.read(1)
            try:
                self.assert_refused("another process")
            finally:
                other.communicate(b"\n")


def read_only(database):
    raise DiskFailure("attempt to write a readonly database")


class FormatTests(JournalCase):
    def test_a_migration_runs_once_and_keeps_the_events(self):
        self.add(1)
        self.close()
        self.patch(schema, "MIGRATIONS", [*schema.MIGRATIONS, "CREATE TABLE added (x)"])
        self.open()
        self.open()
        self.assertEqual(self.take(), [1])
        self.assertEqual(self.path.read_bytes()[60:64], len(schema.MIGRATIONS).to_bytes(4))

    def test_the_stored_form_of_events_is_fixed(self):
        record = "0100000000000000 0501000000000000 feffffffffffffff 0200 0300000000000000 01"
        self.assertEqual(pack_chunk([Event(1, 261, -2, 2, 3, 1)])[4:], b"q" + bytes.fromhex(record))
        self.assertEqual(
            pack_chunk([Event(1, 261, "a", Flag(2), 3, TimeSource(1))])[4:], b'j[[1,261,"a",2,3,1]]'
        )

    def test_any_bytes_raise_only_chunk_error(self):
        chunks = [pack_chunk([Event(1, 2, value, 0, 0, 0)] * 2) for value in (1, "a")]
        self.assertTrue(all(outcomes(unpack_chunk, mangled(chunks), ChunkError)))
