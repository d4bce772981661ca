"""Serial lines and modems, with a stand-in for the port, since a pty has no modem lines."""

from twisted.internet.error import ConnectionDone
from twisted.python.failure import Failure
from twisted.trial.unittest import SynchronousTestCase

from scadagw.channel.at import take_result
from scadagw.channel.events import ChannelError
from scadagw.runtime.clock import Timer
from tests.channel.support import make_channel, messages
from tests.support.network import Network
from tests.support.noise import mangled
from tests.support.sites import SiteCase


class Port:
    """Records what is done to it, with the time in milliseconds."""

    cts = carrier = sending = False
    is_plugged = True
    protocol = None
    purges = 0

    def __init__(self, clock):
        self.clock = clock
        self.history = []

    def open(self, protocol, settings, reactor):
        if not self.is_plugged:
            raise ChannelError("no such device")
        self.protocol = protocol
        protocol.makeConnection(self)
        self.history.clear()

    def record(self, what):
        self.history.append((round(self.clock.seconds() * 1000), what))

    write = record

    def setRTS(self, on):
        self.record("RTS" if on else "rts")

    def setDTR(self, on):
        self.record("DTR" if on else "dtr")

    def getCTS(self):
        return self.cts

    def has_carrier(self):
        return self.carrier

    def is_sending(self):
        return self.sending

    def registerProducer(self, producer, streaming):
        pass

    def discard_unsent(self):
        self.purges += 1

    def abortConnection(self):
        self.clock.callLater(0, self.vanish)

    def vanish(self):
        protocol, self.protocol = self.protocol, None
        if protocol:
            protocol.connectionLost(Failure(ConnectionDone()))

    def receive(self, data):
        if self.protocol:
            self.protocol.dataReceived(data)


class LineTests(SynchronousTestCase):
    def open(self, settings=""):
        """At 10,000 baud, a byte takes a millisecond."""
        self.clock = Network()
        self.port = Port(self.clock)
        self.channel, self.drivers, start = make_channel(
            f'serial = "port"\nbaud = 10000\n{settings}', self.clock
        )
        self.channel.open_port = self.port.open
        start()
        self.line = self.drivers[0].transport

    def test_rts_is_held_from_before_the_first_byte_until_after_the_last(self):
        self.open('rts = "toggle"\ndelay_before_send = "20ms"\ndelay_after_send = "5ms"')
        self.line.write(b"0123456789")
        self.assertAlmostEqual(self.line.sending_time, 0.035)
        self.clock.run(1)
        self.assertEqual(self.port.history, [(0, "RTS"), (20, b"0123456789"), (36, "rts")])

    def test_rts_stays_on_while_the_port_is_still_sending(self):
        self.open('rts = "toggle"')
        self.port.sending = True
        self.line.write(b"ab")
        self.clock.run(0.049)
        self.port.sending = False
        self.clock.run(1)
        self.assertEqual(self.port.history[-1], (51, "rts"))

    def test_it_waits_for_cts_and_drops_the_frame_without_it(self):
        self.open('rts = "toggle"\nwait_for_cts = true\ncts_timeout = "99ms"')
        self.line.writeSequence([b"never", b"nor this"])
        self.clock.run(1)
        self.line.write(b"a")
        self.clock.run(0.009)
        self.port.cts = True
        self.clock.run(1)
        self.assertEqual(
            self.port.history, [(0, "RTS"), (100, "rts"), (1000, "RTS"), (1010, b"a"), (1012, "rts")]
        )
        self.assertIn("CTS did not come on", messages(self.channel))

    def test_the_delay_between_bytes(self):
        self.open('byte_delay = "2000us"')
        self.line.write(b"abc")
        self.clock.run(1)
        self.assertEqual(self.port.history, [(0, b"a"), (3, b"b"), (6, b"c")])

    def test_the_delay_between_frames_counts_from_either_direction(self):
        self.open('frame_delay = "50ms"')
        self.port.receive(b"request")
        self.line.writeSequence([b"a", b"b"])
        self.clock.run(0.03)
        self.port.receive(b"more")
        self.clock.run(1)
        self.assertEqual(self.port.history, [(80, b"a"), (132, b"b")])

    def test_a_frame_is_not_kept_for_a_line_that_is_never_quiet(self):
        self.open('frame_delay = "50ms"')
        self.port.receive(b"x")
        self.line.write(b"a")
        for _ in range(400):
            self.clock.run(0.01)
            self.port.receive(b"x")
        self.clock.run(1)
        self.assertEqual(self.port.history, [])

    def test_a_stop_or_an_unplugging_in_mid_frame_releases_rts_and_leaves_no_timer(self):
        for elapsed in (0, 0.01, 0.022, 0.03):
            for unplug in (False, True):
                self.open('rts = "toggle"\ndelay_before_send = "20ms"\ndelay_after_send = "20ms"')
                self.line.writeSequence([b"abcd", b"next"])
                self.clock.run(elapsed)
                if unplug:
                    self.port.vanish()
                self.channel.stop()
                self.clock.run()
                self.assertEqual((self.port.history[-1][1], self.clock.getDelayedCalls()), ("rts", []))

    def test_an_unplugged_adapter_is_reopened_when_it_returns(self):
        self.open()
        self.port.is_plugged = False
        self.port.vanish()
        self.clock.run(9)
        self.port.is_plugged = True
        self.clock.run(2)
        self.assertEqual([driver.lost for driver in self.drivers], ["the port has gone", None])

    def test_what_waits_to_be_sent_is_bounded(self):
        self.open('frame_delay = "1s"')
        self.line.writeSequence([b"a"] * 1001)
        self.clock.run()
        self.assertIsNotNone(self.drivers[0].lost)

    def test_a_recall_purges_what_has_not_left_and_keeps_the_line(self):
        self.open('rts = "toggle"\ndelay_before_send = "20ms"')
        self.line.writeSequence([b"late", b"later"])
        self.clock.run(0.01)
        self.line.recall()
        self.clock.run(0.99)
        self.line.write(b"a")
        self.clock.run(1)
        self.assertEqual(
            self.port.history, [(0, "RTS"), (10, "rts"), (1000, "RTS"), (1020, b"a"), (1022, "rts")]
        )
        self.assertEqual((self.port.purges, self.drivers[0].lost), (1, None))


class SimulatedModem(Port):
    """A Hayes modem that echoes commands. `outcome` is its answer to a call."""

    outcome = b"CONNECT 2400/ARQ"
    has_dcd = True
    is_online = False

    def __init__(self, clock):
        super().__init__(clock)
        self.commands = []
        self.calling = Timer(clock, self.finish_call)

    def vanish(self):
        self.calling.cancel()
        super().vanish()

    def write(self, data):
        if data == b"+++":
            self.is_online = False
        elif not self.is_online:
            self.commands.append(data.decode().strip())
            self.clock.callLater(0, self.receive, data)
            if not data.startswith((b"ATD", b"ATA")):
                self.carrier = self.carrier and data != b"ATH\r"
                self.clock.callLater(0, self.receive, b"\r\nOK\r\n")
            elif self.outcome:
                self.calling.start(5)

    def finish_call(self):
        self.is_online = self.outcome.startswith(b"CONNECT")
        self.carrier = self.is_online and self.has_dcd
        self.receive(b"\r\n" + self.outcome + b"\r\n")


INIT = "ATE0V1&C1&D2S0=0"


class ModemTests(SiteCase):
    def open(self, settings='number = "0w555-0100"', channel=""):
        self.modem = SimulatedModem(self.network)

        def plug_in(gateway):
            gateway.drivers["d"].channel.open_port = self.modem.open

        toml = f'[drivers.d]\ntype = "dnp3-outstation"\nstation = 10\nunsolicited = false\nserial = "port"\n{channel}\n'
        self.start(f"{toml}[drivers.d.modem]\n{settings}", prepare=plug_in)

    def shown(self):
        names = ("ModemStatus", "IsModemConnecting", "IsModemConnected", "ConnectionBaudRate")
        return [self.value(f"d.IO.TAPI.{name}") for name in names] + [self.value("d.IO.PhysicalLayerStatus")]

    def test_a_call_from_dialling_to_hanging_up(self):
        self.open(channel='mode = "manual"')
        self.assertEqual(self.shown(), ["No status!", 0, False, 0, 1])
        self.command("d.IO.TAPI.Dial", True)
        self.assertEqual(self.shown(), ["Connecting...", 1, False, 0, 1])
        self.assertEqual(self.command("d.IO.TAPI.Dial", True).cause, "busy")
        self.run_for(5)
        self.assertEqual(self.shown(), ["Connected!", 2, True, 2400, 2])
        self.command("d.IO.TAPI.HangUp", True)
        self.assertEqual(self.shown(), ["Disconnecting...", 3, False, 0, 1])
        self.run_for(60)
        self.assertEqual(self.shown(), ["Disconnected OK!", 0, False, 0, 1])
        self.assertEqual(self.modem.commands, [INIT, "ATDT0W555-0100", "ATH"])
        self.assertEqual([what for _, what in self.modem.history], ["dtr", "DTR"])

    def test_each_failure_of_a_call_has_its_status(self):
        for outcome, status in {
            b"BUSY": "Error: busy!",
            b"NO DIALTONE": "Error: no dial tone!",
            b"NO ANSWER": "Error: no answer!",
            b"NO CARRIER": "Error: unknown!",
            b"ERROR": "Modem error at dial!",
            None: "Error: no answer!",
        }.items():
            self.open(channel='mode = "manual"')
            self.modem.outcome = outcome
            self.command("d.IO.Connect", True)
            self.run_for(70)
            self.assertEqual(self.shown(), [status, 0, False, 0, 1])

    def test_it_answers_calls_one_after_another(self):
        self.open("answer = true")
        for _ in range(2):
            self.run_for(1000)
            self.assertEqual(self.shown()[0], "Modem initialized OK!")
            self.modem.receive(b"\r\nRING\r\n\r\nRING\r\n")
            self.run_for(5)
            self.assertEqual((self.shown()[0], self.modem.commands[-1]), ("Connected!", "ATA"))
            self.modem.receive(b"\r\nNO CARRIER\r\n")

    def ring(self):
        self.modem.receive(b"\r\nRING\r\n")
        self.run_for(5)

    def test_an_incoming_call_that_fails_is_no_failure_of_the_channel(self):
        self.open("answer = true", "give_up_after = 0")
        for self.modem.outcome in (b"NO CARRIER", b"NO CARRIER", b"CONNECT"):
            self.ring()
        self.assertEqual((self.shown()[0], self.modem.commands), ("Connected!", [INIT, "ATA", "ATA", "ATA"]))

    def test_a_request_to_dial_is_withdrawn_by_hanging_up_or_going_offline(self):
        for name, value in (("d.IO.TAPI.HangUp", True), ("d.IO.WorkOnline", False)):
            self.open('answer = true\nnumber = "42"')
            self.ring()
            self.command("d.IO.TAPI.HangUp", True)
            self.assertEqual(self.command("d.IO.TAPI.Dial", True).status, "success")
            self.command(name, value)
            self.run_for(10)
            self.command("d.IO.WorkOnline", True)
            self.run_for(10)
            self.assertEqual(self.modem.commands, [INIT, "ATA", "ATH", INIT])

    def test_what_waited_for_a_call_that_has_ended_is_not_sent(self):
        self.open(channel='mode = "manual"\nframe_delay = "100ms"')
        self.command("d.IO.TAPI.Dial", True)
        self.run_for(6)
        (connection,) = self.gateway.drivers["d"].channel.connections
        connection.writeSequence([b"sent", b"waiting"])
        self.modem.is_online = False
        self.modem.receive(b"\r\nNO CARRIER\r\n")
        self.run_for(10)
        self.assertEqual((self.modem.commands[2:], self.modem.purges), (["ATH"], 1))

    def test_a_lost_carrier_is_redialled_and_a_cable_without_dcd_is_no_loss(self):
        self.open()
        self.run_for(6)
        self.modem.carrier = self.modem.has_dcd = False
        self.run_for(100)
        self.assertEqual((self.modem.commands.count("ATDT0W555-0100"), self.shown()[0]), (2, "Connected!"))

    def test_a_modem_still_in_an_old_call_is_hung_up_first(self):
        self.open(channel="start_offline = true")
        self.modem.is_online = True
        self.command("d.IO.WorkOnline", True)
        self.run_for(3)
        self.assertEqual(self.shown()[0], "Modem error at initialization!")
        self.run_for(10)
        self.assertEqual(self.shown()[0], "Connected!")

    def test_a_number_cannot_smuggle_in_a_command(self):
        self.open(channel='mode = "manual"')
        for number in ("1\rAT&F", "1;H0", "1S0=1"):
            self.assertEqual(self.command("d.IO.TAPI.PhoneNumber", number).status, "not_sent")
        self.command("d.IO.TAPI.PhoneNumber", "42")
        self.command("d.IO.TAPI.Dial", True)
        self.assertEqual((self.modem.commands[-1], self.value("d.IO.TAPI.PhoneNumber")), ("ATDT42", "42"))

    def test_it_stops_or_loses_its_port_in_any_phase(self):
        for elapsed in (1, 6):
            for unplug in (False, True):
                self.open()
                self.run_for(elapsed)
                if unplug:
                    self.modem.vanish()
                    self.run_for(1)
                self.stop()
                self.assertIsNone(self.modem.protocol)

    def test_any_bytes_from_a_modem_give_a_result_or_none(self):
        results = {take_result(bytearray(data)) for data in mangled([b"\r\nOK\r\n", b"\r\nCONNECT 300\r\n"])}
        self.assertLessEqual({None, "OK", "CONNECT 300"}, results)
