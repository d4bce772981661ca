"""MPI through the serial adapter and the IBHLink, byte by byte."""

from functools import reduce
from operator import xor

from scadagw import Flag
from tests.drivers.s7.support import S7Case, points, site

VERSION = "20 56 30 30 2e 38 35"
CONFIGURE = "01 03 02 27 00 9f 01 3c 00 90 01 14 00 00 05 02 00 1f 02 01 01 03 80"
CONNECT, CONNECTED = "e0 04 00 80 00 02 00 02 01 00 01 00", "d0 04 00 80 00 02 00 02 01 00 01 00"
SETUP = "f1 00 32 01 00 00 00 01 00 08 00 00 f0 00 00 01 00 01 00 f0"
GRANT = "f1 07 32 03 00 00 00 01 00 08 00 00 00 00 f0 00 00 01 00 01 00 f0"
READ = "f1 01 32 01 00 00 00 02 00 0e 00 00 04 01 12 0a 10 02 00 01 00 00 83 00 00 00"
VALUE = "f1 08 32 03 00 00 00 02 00 02 00 05 00 00 04 01 ff 04 00 08 10"
TO, FROM = "04 82 80 0c 12 14", "04 82 80 0c 14 12"


def block(message):
    data = bytes.fromhex(message).replace(b"\x10", b"\x10\x10") + b"\x10\x03"
    return f"{data.hex(' ')} {reduce(xor, data):02x}"


class LineCase(S7Case):
    def connect(self, settings, port=1):
        self.stop()
        wires = self.network.answer(port)
        channel = f'connect = "127.0.0.1{":1" * (port == 1)}"'
        self.start(site(f'{settings}\nscan = "1h"', channel), points(["m,int,MB0,rw"]))
        self.wire = wires[0]

    def answer(self, data):
        self.wire.send(bytes.fromhex(data))
        return self.wire.take().hex(" ")


class AdapterTests(LineCase):
    def expect(self, message):
        self.assertEqual([self.answer(""), self.answer("10")], ["02", block(message)])
        self.wire.send(b"\x10")

    def say(self, message):
        self.wire.take()  # the client gives way
        self.assertEqual(self.answer("02"), "10")
        self.wire.send(bytes.fromhex(block(message)))
        self.assertEqual(self.wire.received[:1], b"\x10")
        self.wire.received = self.wire.received[1:]

    def join_bus(self):
        self.connect('network = "mpi"')
        self.expect("01 0d 02")
        self.say(f"01 0d {VERSION}")
        self.expect(CONFIGURE)

    def open_session(self):
        self.join_bus()
        self.say(f"01 03 {VERSION}")
        self.expect(f"04 82 80 0d 00 14 {CONNECT}")
        self.say(f"{FROM} {CONNECTED}")
        self.expect(f"{TO} 05 01")
        self.say(f"{FROM} 05 01")
        self.expect(f"{TO} {SETUP}")
        self.say(f"{FROM} b0 01 00")
        self.say(f"{FROM} {GRANT}")
        self.expect(f"{TO} b0 01 07")
        self.expect(f"{TO} {READ}")
        self.say(f"{FROM} {VALUE}")
        self.expect(f"{TO} b0 01 08")

    def test_a_whole_session(self):
        self.open_session()
        self.assertEqual(self.state("m"), (0x10, Flag(0)))
        self.say(f"{FROM} {VALUE}")
        self.expect(f"{TO} b0 01 08")
        stopped = self.gateway.stop()
        self.gateway = None
        self.expect(f"{TO} 80")
        self.expect("01 04 02")
        self.say("01 04 20")
        self.run_for(0.5)
        self.assertIsNone(self.successResultOf(stopped))

    def test_the_short_prefix_and_the_bus_settings(self):
        self.connect(
            'network = "mpi"\nprefix = "short"\nstation = 5\nbus_speed = "1.5M"\nlocal_station = 16\nhighest_station = 63'
        )
        self.expect("01 03 02 17 00 9f 01 96 00 90 01 14 00 00 05 04 10 3f 05 01 01 03 80")
        self.say(f"01 03 {VERSION}")
        self.expect("00 0d 00 03 e0 04 00 80 00 02 01 06 01 00 00 01 02 05 01 00")
        self.say("00 0c 03 09 d0 04 00 80 01 06 00 02 00 01 02 05 01 00 01 00")
        self.expect("00 0c 09 03 05 01")

    def test_the_adapters_errors(self):
        self.join_bus()
        self.say("01 03 20 " + b"E=0330".hex(" "))
        self.expect("01 0c 02")
        self.say("01 0c 20")
        self.expect(f"04 82 80 0d 00 14 {CONNECT}")
        self.join_bus()
        self.say("01 03 20 " + b"E=0313".hex(" "))
        self.assertEqual((self.wire.is_open, len(self.logged("check `bus_speed`"))), (False, 1))

    def test_a_refused_connection(self):
        self.join_bus()
        self.say(f"01 03 {VERSION}")
        self.expect(f"04 82 80 0d 00 14 {CONNECT}")
        self.say(f"{FROM} 80")
        self.assertEqual(len(self.logged("refuses the connection")), 1)

    def test_a_damaged_or_unfinished_block_is_refused(self):
        self.open_session()
        self.assertEqual([self.answer("02"), self.answer(f"{FROM} 80 10 03 00")], ["10", "15"])
        self.answer(f"02 {FROM}")
        self.run_for(0.22)
        self.assertEqual((self.answer(""), self.state("m")[1]), ("15", Flag(0)))

    def test_a_write_is_repeated_when_refused_but_not_after_silence(self):
        self.open_session()
        result = self.send("m", 1)
        self.answer("")
        write = self.answer("10")
        self.assertEqual([self.answer("15"), self.answer("10")], ["02", write])
        self.run_for(2)
        self.assertEqual((self.wire.take(), self.successResultOf(result).status), (b"", "unknown"))

    def test_a_command_that_the_adapter_has_not_taken_in_time_is_never_sent(self):
        self.open_session()
        self.send("m", 1, within=1)
        self.run_for(1)
        self.assertEqual((self.answer("10"), self.wire.is_open), ("02", False))

    def test_nor_is_one_that_it_has_not_taken_by_a_stop(self):
        self.open_session()
        self.send("m", 1)
        self.stop()
        self.assertEqual(self.answer("10"), "02")

    def test_a_station_that_is_given_up_is_told(self):
        self.open_session()
        self.send("m", 1)
        self.answer("10")
        self.answer("10")
        self.run_for(3)
        self.expect(f"{TO} 80")


class IbhTests(LineCase):
    def test_a_whole_session(self):
        def sent(number, body, head="15 12 02 00"):
            size = len(bytes.fromhex(body))
            return f"07 ff {size + 5:02x} {number:02x} 00 00 82 00 {head} {size:02x} {body}"

        def received(body):
            size = len(bytes.fromhex(body))
            return f"ff 07 {size + 7:02x} 00 00 00 c2 02 15 12 02 00 00 22 {size:02x} {body}"

        self.connect('network = "ibhlink"', port=1099)
        for answer, expected in (
            ("", "07 ff 06 01 00 00 97 00 14 ff f0 f0 f0 f0"),
            ("ff 07 02 01 97 00 00 00 14 01", "07 ff 06 02 00 00 97 00 15 ff f0 f0 f0 f0"),
            ("ff 07 02 02 97 00 00 00 15 00", sent(3, CONNECT, "15 00 02 01")),
            ("ff 07 05 03 82 00 00 00 15 02 00 01 09", ""),
            (received(CONNECTED), sent(4, "05 01")),
            (received("05 01"), sent(5, SETUP)),
            (received(GRANT), f"{sent(6, 'b0 01 07')} {sent(7, READ)}"),
            (received("b0 01 01"), ""),
            (received(VALUE), sent(8, "b0 01 08")),
        ):
            self.assertEqual(self.answer(answer), expected)
        self.assertEqual(self.state("m"), (0x10, Flag(0)))
        self.stop()
        self.assertEqual(self.wire.take().hex(" "), sent(9, "80"))
