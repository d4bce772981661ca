"""What was written for speed gives what the general path gives."""

import gc
import random
import threading
from types import SimpleNamespace

from twisted.internet.testing import StringTransport
from twisted.trial.unittest import SynchronousTestCase

from scadagw import Flag, TimeSource
from scadagw.channel import gate, tcp
from scadagw.drivers.dnp3.outstation.report import Report
from scadagw.drivers.s7.planner import Block
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.journal import database
from scadagw.journal.database import Database, LaneRow, Records
from scadagw.journal.event import Event, pack_chunk, unpack_chunk
from scadagw.runtime import heap
from scadagw.runtime.worker import ThreadWorker
from tests.drivers.dnp3 import support as dnp3
from tests.drivers.iec104 import support as iec104
from tests.site import test_pair as pairs
from tests.support.sites import START, SiteCase


class DriverTests(dnp3.OutstationCase):
    def test_like_dnp3_events_are_encoded_as_they_would_be_one_by_one(self):
        cells = {
            "float,AI 0": [1.5, -0.0, 1e-50, 1e39],
            "float,AI 0 event_variation=3": [1.0, 2.7, -3e9],
            "int,AI 0": [1, -(2**31), 2**31],
            "int,AI 0 event_variation=2": [7, 32767, 32768],
            "int,AI 0 event_variation=7": [7, 2**24 + 1],
            "int,CI 0": [1, 2**32 - 1, 2**32, -1],
            "int,AI 0 scale=2": [4, 7],
        }

        def answers():
            for cell, values in cells.items():
                self.forget()
                self.serve(points=f"tag,type,scada\nx,{cell}")
                for value in values:
                    self.publish("x", value, time=START)
                    yield self.drain()
                self.publish("x", *(type(values[0])(n) for n in range(400)), time=START)
                yield self.drain()

        at_once = list(answers())
        self.patch(Report, "_fill_with_alike", lambda *_: 0)
        self.assertEqual(at_once, list(answers()))

    def test_a_float_just_over_the_limit_is_flagged_in_its_event_as_in_a_static_read(self):
        self.serve(points="tag,type,scada\nf,float,AI 0")
        self.publish("f", 0.0)
        self.drain()
        self.publish("f", 3.4028235e38)
        event = self.drain().split()[7:12]
        self.assertEqual(event, self.master.send("c5 01 1e 05 06").split()[-5:])

    def test_timed_iec104_floats_and_kept_elements_are_sent_as_under_debug(self):
        def answers(settings):
            self.forget()
            toml = (
                '[drivers.scada]\ntype = "iec104-server"\nlisten = "127.0.0.1"\ntimezone = "Europe/Berlin"\n'
            )
            self.start(toml + settings, "tag,type,scada\nf,float,M_ME_TF_1 1\ng,float,M_ME_TF_1 2 scale=2")
            client = iec104.Iec104Peer(self.network.dial(2404))
            client.ask("STARTDT")
            for value in (1.5, -0.0, 3.4028235e38, 1e39):
                for flags, source in ((0, TimeSource.SOURCE), (0, TimeSource.UNRELIABLE), (Flag.BLOCKED, 0)):
                    for name in "fg":
                        self.publish(name, value, flags=Flag(flags), time=START, source=TimeSource(source))
                    yield client.ask() + client.ask("64 01 06 00 01 00 00 00 00 14")

        short = list(answers(""))
        self.assertTrue(all(len(answer) > 2 for answer in short))
        self.assertEqual(short, list(answers('debug = ["sent"]')))

    def test_a_scan_that_decodes_only_what_moved_ends_as_one_that_decodes_all(self):
        rows = [
            "a,bool,DB1.DBX0.0",
            "b,bool,DB1.DBX0.7",
            "d,double-bit,DB1.DBX0.2",
            "e,double-bit,DB1.DBX1.6",
        ]
        rows += ["w,int,DB1.DBW0", "x,int,DB1.DBW1", "y,int,DB1.DBD2", "z,int,DB1.DBB9"]

        def states():
            self.forget()
            rng, plc = random.Random(1), SimulatedPlc({1: 10})
            self.network.listeners[102] = plc
            self.start(pairs.PLC + 'scan = "1s"', "\n".join(["tag,type,plc", *rows]))
            for _ in range(200):
                plc.db(1)[rng.randrange(10)] ^= 1 << rng.randrange(8)
                self.run_for(1)
                yield [self.state(row[0]) for row in rows]

        moved = list(states())
        self.patch(Block, "changed_points", lambda block, *_: block.points)
        self.assertEqual(moved, list(states()))


class JournalTests(SiteCase):
    def test_a_part_of_a_chunk_is_that_slice_of_the_whole(self):
        for values in ([1, 2, 3], [1.5, 2.5, 3.5], [True, False, True], ["a", None, 1]):
            events = [Event(n, 256, value, 0, START, 0) for n, value in enumerate(values)]
            for start, stop in ((0, None), (0, 0), (1, 2), (2, 9), (3, 4)):
                self.assertEqual(unpack_chunk(pack_chunk(events), start, stop), events[start:stop])

    def test_a_confirm_alone_is_stored_and_its_chunks_are_deleted_in_time(self):
        self.patch(database, "EVENTS_PER_CHUNK", 2)
        self.patch(database, "PRUNING_STEP", 6)
        events = [Event(n, 256, n, 0, START, 0) for n in range(20)]
        file = Database(self.folder / "journal.db")
        self.addCleanup(file.close)
        file.open()
        for head in range(21):
            row = LaneRow(1, "scada", 1, "", False, head, 20)
            file.commit(Records(lanes=[row], events={1: [] if head else events}))
            file.open()
            self.assertEqual(file.load().lanes, [row])
            if head < 20:
                self.assertEqual(file.read(1, head, 20), events[head:])
            (oldest,) = file._opened().execute("SELECT min(start) FROM chunks").fetchone()
            self.assertTrue(oldest is None if head == 20 else head - oldest < 8)


class FullSocket(StringTransport):
    """One of Twisted's, whose peer reads nothing."""

    _tempDataLen, dataBuffer = 0, b""

    def writeSomeData(self, data):
        return 0

    def writeSequence(self, data):
        super().writeSequence(data)
        if len(self.value()) > 65536:
            self.producer.pauseProducing()


class RuntimeTests(SynchronousTestCase):
    def test_replies_to_one_read_keep_to_the_limit_on_unsent_bytes(self):
        def unsent(transport):
            socket = tcp._TcpGate(SimpleNamespace(tls=None))
            socket._tune = lambda _: None
            socket.makeConnection(transport)
            replies = lambda _: [socket.write([bytes(2000)]) for _ in range(3000)]  # noqa: E731
            socket.attach(SimpleNamespace(received=replies, drop=lambda _: socket.detach()))
            socket.dataReceived(b"many requests")
            return len(transport.value())

        busy = FullSocket()
        busy._tempDataLen = 1
        self.assertLess(unsent(busy), gate.MAX_UNSENT + 100_000)
        self.assertLess(unsent(FullSocket()), gate.MAX_UNSENT + 100_000)

    def test_a_worker_keeps_order_survives_a_failure_and_finishes_its_jobs_before_it_stops(self):
        calls, outcomes = [], []
        worker = ThreadWorker(SimpleNamespace(callFromThread=lambda *call: calls.append(call)), "test")
        for job in (lambda: 1, lambda: 1 // 0, lambda: 3):
            worker.run(job).addErrback(lambda failure: failure.type).addCallback(outcomes.append)
        worker.stop()
        for call, outcome in calls:
            call(outcome)
        self.assertEqual(outcomes, [1, ZeroDivisionError, 3])

    def test_the_collector_is_on_again_after_building_that_nests_or_fails(self):
        with self.assertRaises(ZeroDivisionError), heap.building():
            heap.building()(lambda: None)()
            self.assertFalse(gc.isenabled())
            raise ZeroDivisionError
        self.assertTrue(gc.isenabled())

    def test_two_threads_that_build_at_once_leave_the_collector_on(self):
        """The API's worker is preempted just after it has asked, while the reactor ends a reload."""
        self.addCleanup(gc.enable)
        asked, go_on = threading.Event(), threading.Event()

        def is_enabled():
            answer = gc.isenabled()
            asked.set()
            go_on.wait(1)
            return answer

        worker = threading.Thread(target=heap.building()(lambda: None))
        with heap.building():
            self.patch(heap, "gc", SimpleNamespace(**vars(gc) | {"isenabled": is_enabled}))
            worker.start()
            asked.wait(1)
        go_on.set()
        worker.join()
        self.assertTrue(gc.isenabled())
