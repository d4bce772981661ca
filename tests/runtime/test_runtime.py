import errno
import io
import time
from pathlib import Path
from types import SimpleNamespace

from twisted.trial.unittest import SynchronousTestCase

from scadagw.runtime import linelog
from scadagw.runtime.clock import Watchdog, make_monotonic
from scadagw.runtime.linelog import LineLog
from scadagw.runtime.throttle import Throttle, printable
from tests.support.network import Network, StepWorker
from tests.support.sites import new_folder


class ClockTests(SynchronousTestCase):
    def test_a_step_of_the_system_clock_does_not_move_the_reactors(self):
        wall, steady = [1000.0], [5.0]
        self.patch(time, "monotonic", lambda: steady[0])
        reactor = SimpleNamespace(seconds=lambda: wall[0])
        make_monotonic(reactor)
        wall[0] += 3600
        steady[0] += 1
        self.assertEqual(reactor.seconds(), 1001)

    def test_a_watchdog_counts_from_its_last_feeding(self):
        clock, barks = Network(), []
        watchdog = Watchdog(clock, 5, lambda: barks.append(clock.seconds()))
        for _ in range(3):
            watchdog.feed()
            clock.run(4)
        clock.run(100)
        self.assertEqual(barks, [13])


class ThrottleTests(SynchronousTestCase):
    def test_a_flood_is_cut_short_and_counted(self):
        clock, said = Network(), []
        say = Throttle(clock, said.append, burst=2)
        for _ in range(10):
            say("again")
        clock.run(60)
        say("later")
        self.assertEqual(said, ["again", "again", "later (8 earlier messages were left out)"])

    def test_outside_text_cannot_forge_a_line(self):
        self.assertEqual(printable("é\nfake\x1b[2J"), "é\\nfake\\x1b[2J")


class NearlyFullFile(io.FileIO):
    def write(self, data):
        if self.tell() >= 8:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data[:1])


class LineLogTests(SynchronousTestCase):
    def setUp(self):
        self.clock = Network()
        self.worker = StepWorker(self.clock)
        self.path = new_folder(self) / "logs" / "log"

    def open(self, **options):
        return LineLog(self.clock, self.worker, lambda: self.path, **options)

    def test_a_full_file_is_rotated(self):
        log = self.open(max_bytes=4, keep=2)
        for number in range(7):
            log.write(str(number))
        self.clock.run()
        files = {path.name: path.read_text().split() for path in self.path.parent.iterdir()}
        self.assertEqual(files, {"log": ["6"], "log.1": ["4", "5"], "log.2": ["2", "3"]})

    def test_lines_wait_in_bounded_memory_for_a_disk_that_fails(self):
        self.patch(linelog, "MAX_WAITING_BYTES", 6)
        self.path.parent.write_text("a file where the folder should be")
        log = self.open()
        for number in range(5):
            log.write(str(number))
        self.clock.run(7)
        self.path.parent.unlink()
        self.clock.run(5)
        self.assertEqual(self.path.read_text().split(), ["0", "1", "2"])

    def test_closing_waits_for_the_disk(self):
        log = self.open()
        self.worker.pause()
        log.write("last")
        closed = log.close()
        self.assertNoResult(closed)
        self.worker.resume()
        self.successResultOf(closed)
        self.assertEqual(self.path.read_text(), "last\n")

    def test_a_write_that_is_cut_short_leaves_no_torn_or_repeated_line(self):
        log = self.open()
        full = self.patch(Path, "open", lambda path, mode, **_: NearlyFullFile(path, mode))
        for line in ("first", "second"):
            log.write(line)
            self.clock.run()
        full.restore()
        self.assertEqual(self.path.read_text(), "first\n")
        self.clock.run(5)
        self.assertEqual(self.path.read_text(), "first\nsecond\n")

    def test_recording_fires_once_the_line_is_in_the_file(self):
        self.worker.pause()
        recorded = self.open().record("line").addCallback(lambda _: self.path.read_text())
        self.assertNoResult(recorded)
        self.worker.resume()
        self.assertEqual(self.successResultOf(recorded), "line\n")

    def test_recording_does_not_wait_for_a_disk_that_fails(self):
        self.path.parent.write_text("a file where the folder should be")
        log = self.open()
        first = log.record("first")
        self.clock.run()
        self.successResultOf(first)
        self.successResultOf(log.record("second"))
