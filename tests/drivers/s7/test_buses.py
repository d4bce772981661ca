"""What holds on PPI, MPI and IBHLink alike, against their simulators."""

from twisted.internet.protocol import Factory

from scadagw import Flag
from scadagw.drivers.s7.simulated_buses import IbhConverter, MpiAdapter, PpiBus
from scadagw.drivers.s7.simulator import SimulatedPlc
from scadagw.drivers.s7.wire import fdl, mpi
from scadagw.drivers.s7.wire.errors import S7Error
from scadagw.drivers.s7.wire.pdu import Area
from tests.drivers.s7.support import S7Case, points, site
from tests.support.noise import chunks, mangled, outcomes

GOOD = Flag(0)
ROWS = ["a,int,MB0,rw", "b,int,3:MB0,rw", "s,text,VS0,rw"]


class BusTests:
    def on_bus(self, rows=ROWS, settings=""):
        self.plcs = {station: SimulatedPlc({1: 300}) for station in (2, 3)}
        self.network.listeners[1] = Factory.forProtocol(self.simulator)
        self.start(site(f"{self.settings}\n{settings}", 'connect = "127.0.0.1:1"'), points(rows))
        self.run_for(0.5)

    def test_reads_and_writes_reach_each_station(self):
        self.on_bus()
        self.plcs[2].db(1)[0] = 254
        results = [self.send("a", 0x10), self.send("b", 3), self.send("s", "\x10" * 250)]
        self.run_for(2)
        self.assertEqual([self.successResultOf(result).status for result in results], ["success"] * 3)
        self.assertEqual(
            [self.state(name) for name in "abs"], [(0x10, GOOD), (3, GOOD), ("\x10" * 250, GOOD)]
        )
        self.assertEqual([plc.memory[Area.MARKERS, 0][0] for plc in self.plcs.values()], [0x10, 3])

    def test_numbers_wrap(self):
        self.on_bus(ROWS[:1], 'scan = "10ms"')
        self.run_for(6)
        self.assertEqual((self.state("a"), self.logged("station 2")), ((0, GOOD), []))

    def test_dead_stations_do_not_starve_the_rest_and_come_back(self):
        self.on_bus([*ROWS[:2], *(f"d{n},int,{n}:MB0" for n in range(10, 30))], 'scan = "100ms"')
        dead, reads, read = self.plcs.pop(3), [], self.plcs[2].read
        self.run_for(15)
        self.plcs[2].read = lambda item: reads.append(item) or read(item)
        self.run_for(10)
        self.assertGreater(len(reads), 80)
        self.assertEqual([self.state("a"), self.state("b")], [(0, GOOD), (0, Flag.COMM_LOST)])
        self.assertEqual([self.value(f"plc.IO.Station.{n}.Online") for n in (2, 3)], [True, False])
        self.assertEqual(self.command("b", 1).cause, "offline")
        self.plcs[3] = dead
        self.run_for(20)
        self.assertEqual((self.state("b"), self.value("plc.IO.Stats.Total.ConnectionCount")), ((0, GOOD), 1))

    def test_a_write_whose_answers_are_lost_happens_once(self):
        self.on_bus()
        writes = []

        def go_deaf(item, value):
            writes.append(value)
            self.network.ends[-1].held = []

        self.plcs[2].on_write = go_deaf
        result = self.send("a", 1)
        self.run_for(30)
        self.assertEqual(
            (self.successResultOf(result).status, writes, self.state("a")), ("unknown", [b"\1"], (1, GOOD))
        )

    def test_a_write_that_is_stuck_on_its_way_never_arrives(self):
        self.on_bus(ROWS[:2], 'scan = "1min"')
        near = self.network.ends[-2]
        near.held = []
        self.send("a", 1, within=5)
        self.run_for(30)
        near.release()
        self.run_for(1)
        self.assertEqual(self.plcs[2].memory[Area.MARKERS, 0][0], 0)

    def test_silence_a_cut_and_a_stop_at_every_step(self):
        for steps in range(40):
            for end in (lambda: None, lambda: self.network.cut(1), self.stop):
                self.stop()
                self.plcs, answers = {2: SimulatedPlc({})}, iter(range(steps))
                simulator = self.simulator()
                hear = simulator.dataReceived
                simulator.dataReceived = lambda data: next(answers, None) is None or hear(data)  # noqa: B023
                self.network.listeners[1] = Factory.forProtocol(lambda: simulator)  # noqa: B023
                self.start(site(self.settings, 'connect = "127.0.0.1:1"'), points(ROWS[:1]))
                self.network.listeners[1] = Factory.forProtocol(self.simulator)
                self.run_for(0.05)
                end()
                if self.gateway:
                    self.run_for(steps + 20)
                    self.assertEqual(
                        (self.state("a"), self.network.ends[-1].protocol is simulator), ((0, GOOD), False)
                    )

    def test_any_answers_do_no_harm(self):
        self.on_bus(ROWS[:2], 'scan = "100ms"\nretry = "100ms"')
        recorded, end = [], self.network.ends[-1]
        write = end.write
        end.write = lambda data: recorded.append(data) or write(data)
        self.run_for(0.2)
        for data in mangled(list(recorded), 600):
            for chunk in chunks(data):
                self.network.ends[-1].write(chunk)
            self.run_for(0.05)
        self.run_for(20)
        self.assertEqual((self.state("a"), self.logged("failed")), ((0, GOOD), []))


class PpiTests(BusTests, S7Case):
    settings = 'network = "ppi"'

    def simulator(self):
        return PpiBus(self.plcs)


class MpiTests(BusTests, S7Case):
    settings = 'network = "mpi"'

    def simulator(self):
        return MpiAdapter(self.plcs, self.network)


class ShortMpiTests(BusTests, S7Case):
    settings = 'network = "mpi"\nprefix = "short"'

    def simulator(self):
        return MpiAdapter(self.plcs, self.network, is_short=True)


class IbhTests(BusTests, S7Case):
    settings = 'network = "ibhlink"'

    def simulator(self):
        return IbhConverter(self.plcs, taken=range(0x14, 0x17))


class ParserTests(S7Case):
    def test_fdl_frames_are_found_in_any_chunks_and_after_any_noise(self):
        frames = [
            fdl.Telegram(0, 2, 8, b"\x10\xe5\x16"),
            fdl.Token(1, 2),
            fdl.Acknowledgement(),
            fdl.Telegram(2, 0, 0x5C),
        ]
        samples = [frame.encode() for frame in frames]
        for noise in mangled(samples, 1000):
            parser = fdl.FdlParser()
            found = [
                frame
                for chunk in chunks(noise + bytes(300) + b"".join(samples))
                for frame in parser.feed(chunk)
            ]
            self.assertEqual(found[-4:], frames)

    def test_mpi_parsers_raise_only_s7_error(self):
        def block(data):
            parser = mpi.BlockParser()
            message = next(filter(None, map(parser.feed, data)), b"")
            mpi.unwrap(message, is_short=message[:1] == b"\0")

        def packets(data):
            parser = mpi.IbhParser()
            return [mpi.ibh_unwrap(packet.data) for chunk in chunks(data) for packet in parser.feed(chunk)]

        blocks = [
            bytes.fromhex("04 82 80 0c 14 12 b0 01 00 10 03 ae"),
            bytes.fromhex("00 0c 03 03 05 01 10 03 1b"),
        ]
        self.assertTrue(all(outcomes(block, mangled(blocks), S7Error)))
        packet = bytes.fromhex("ff 07 09 00 00 00 c2 02 14 14 02 00 00 22 02 05 01")
        self.assertTrue(all(outcomes(packets, mangled([packet]), S7Error)))
