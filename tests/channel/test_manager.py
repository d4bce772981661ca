"""The connection manager and the limits of a listener, on the test clock."""

import os

from twisted.internet.defer import Deferred
from twisted.trial.unittest import SynchronousTestCase

from scadagw.channel import dialer, pingwatch, tcp
from scadagw.channel.manager import State
from scadagw.channel.ping import PingForbidden
from tests.channel.support import make_channel, messages
from tests.support.network import Network
from tests.support.sites import new_folder

ONE = 'connect = "127.0.0.1:1"\nretry = "10s"\n'
THREE = 'connect = ["127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3"]\nretry = "10s"\n'


class ChannelCase(SynchronousTestCase):
    def setUp(self):
        self.network = Network()
        self.folder = new_folder(self)
        self.patch(tcp, "bytes_in_flight", lambda handle: handle.in_flight)

    def open(self, toml):
        self.channel, self.drivers, start = make_channel(toml, self.network, self.folder)
        self.manager = self.channel.manager
        start()
        self.network.run()

    def assert_stops(self):
        stopped = self.channel.stop()
        self.network.run()
        self.successResultOf(stopped)
        self.assertEqual((self.network.getDelayedCalls(), self.manager.state), ([], State.OFFLINE))


class ManagerTests(ChannelCase):
    def test_the_first_retry_is_at_once_and_the_rest_on_the_period(self):
        wires = self.network.answer(1)
        self.open(ONE)
        wires[0].send(b"hello")
        self.network.run(100)
        self.network.kill(1)
        self.network.run(25)
        self.assertEqual([time for time, _ in self.network.attempts], [0, 100, 110, 120])
        self.assertEqual(messages(self.channel).count("refused"), 1)

    def test_a_peer_that_accepts_and_drops_makes_no_busy_loop(self):
        for greeting in (b"", b"valid"):
            self.network = Network()
            wires = self.network.answer(1)
            self.open(ONE)
            for _ in range(300):
                wires[-1].send(greeting)
                wires[-1].close()
                self.network.run(0.1)
            self.assertLessEqual(len(wires), 8)
            self.assertGreaterEqual(len(wires), 4)

    def test_it_gives_up_after_so_many_retries_and_can_be_put_back_online(self):
        self.open(ONE + "give_up_after = 2")
        self.network.run(100)
        self.assertEqual((len(self.network.attempts), self.manager.state), (3, State.OFFLINE))
        self.network.answer(1)
        self.manager.go_online()
        self.network.run()
        self.assertEqual(self.manager.state, State.OPEN)

    def test_a_good_connection_clears_the_count_of_retries(self):
        self.open(ONE + "give_up_after = 2")
        wires = self.network.answer(1)
        self.network.run(20)
        wires[0].send(b"valid")
        self.network.kill(1)
        self.network.run(100)
        self.assertEqual([time for time, _ in self.network.attempts], [0, 0, 10, 20, 30])

    def test_with_no_retries_a_lost_connection_leaves_it_offline(self):
        wires = self.network.answer(1)
        self.open(ONE + "give_up_after = 0")
        wires[0].close()
        self.assertEqual(self.manager.state, State.OFFLINE)

    def test_it_moves_to_a_backup_and_stays_there(self):
        main, backup = self.network.answer(1), self.network.answer(3)
        self.open(THREE)
        main[0].send(b"valid")
        self.network.kill(1)
        self.network.answer(1)
        self.network.run(100)
        self.assertEqual(([port for _, port in self.network.attempts], len(backup)), ([1, 1, 2, 3], 1))

    def test_an_address_that_accepts_and_says_nothing_is_passed_over(self):
        self.network.answer(1), self.network.answer(2)
        self.open(THREE + 'idle_disconnect = "5s"')
        self.network.run(5)
        self.assertEqual((self.manager.address_index, self.drivers[0].lost), (1, "it fell silent"))

    def test_each_attempt_tries_every_address(self):
        self.open(THREE)
        self.network.run(10)
        self.assertEqual(self.network.attempts, [(time, port) for time in (0, 0, 10) for port in (1, 2, 3)])

    def test_a_manual_channel_does_only_as_it_is_told(self):
        wires = self.network.answer(1)
        self.open('connect = "127.0.0.1:1"\nmode = "manual"')
        for end in (self.manager.disconnect, lambda: wires[-1].close()):
            self.network.run(100)
            self.assertEqual(self.manager.state, State.IDLE)
            self.manager.connect()
            self.network.run()
            end()
        self.network.run(100)
        self.assertEqual((len(wires), self.manager.state), (2, State.IDLE))

    def test_the_communication_check(self):
        wires = self.network.answer(1)
        self.open(ONE + 'communication_check = "5s"')
        states = [self.channel.is_communicating]
        for pause in (4.9, 5):
            wires[0].send(b"valid")
            self.network.run(pause)
            states.append(self.channel.is_communicating)
        self.assertEqual(states, [False, True, False])

    def enter(self, state):
        self.network = Network()
        if state is State.OPENING:
            self.network.black_holes.add(1)
        elif state is not State.WAITING:
            self.network.answer(1)
        extra = {State.OFFLINE: "start_offline = true", State.IDLE: 'mode = "manual"'}.get(state, "")
        self.open(f'connect = "127.0.0.1:1"\nidle_disconnect = "9s"\n{extra}')
        if state is State.CLOSING:
            self.manager.disconnect()
        self.assertEqual(self.manager.state, state)

    def test_every_state_survives_a_disconnection_a_timeout_and_a_stop(self):
        for state in State:
            for disturb in (lambda: None, lambda: self.network.cut(1), lambda: self.network.run(10)):
                self.enter(state)
                disturb()
                self.assert_stops()
                self.assertTrue(all(driver.lost for driver in self.drivers))

    def test_going_offline_and_online_in_any_state_ends_with_one_connection(self):
        for state in set(State) - {State.IDLE}:
            self.enter(state)
            self.network.black_holes.clear()
            self.network.answer(1)
            self.manager.go_offline()
            self.manager.go_online()
            self.network.run()
            self.assertEqual((self.manager.state, len(self.channel.connections)), (State.OPEN, 1))

    def test_only_the_last_100_events_are_kept(self):
        self.open('listen = "127.0.0.1:1"')
        for _ in range(60):
            self.network.dial(1).close()
        self.assertEqual(len(self.channel.describe()["events"]), 100)

    def test_an_order_given_during_a_transition_is_obeyed_after_it(self):
        self.network.answer(1)
        self.open(ONE + "start_offline = true")
        self.channel.watch(lambda: self.manager.state is State.OPENING and self.manager.go_offline())
        self.manager.go_online()
        self.network.run(100)
        self.assertEqual((self.manager.state, self.channel.connections), (State.OFFLINE, []))

    def test_each_address_reports_its_error_once_in_an_outage(self):
        self.open(THREE)
        self.network.run(100)
        self.assertEqual(messages(self.channel).count("refused"), 3)
        self.network.answer(1)
        self.network.run(10)
        self.network.kill(1)
        self.network.run(100)
        self.assertEqual(messages(self.channel).count("refused"), 6)

    def open_by_name(self, *addresses):
        async def resolve(reactor, host, timeout):
            return list(addresses)

        self.patch(dialer, "resolve", resolve)
        self.network.answer(1)
        self.open('connect = "plc:1"\nlocal_address = "127.0.0.2"')

    def test_the_local_address_chooses_among_the_addresses_of_a_name(self):
        self.open_by_name("::1", "127.0.0.1")
        self.assertEqual(self.channel.describe()["connected_to"], ["127.0.0.1:1"])

    def test_a_name_with_no_address_of_the_local_kind_is_not_tried(self):
        self.open_by_name("::1")
        self.assertEqual(self.network.attempts, [])
        self.assertIn("no address of the same kind", self.channel.events.last_error)


class RecallTests(ChannelCase):
    def setUp(self):
        super().setUp()
        self.network.answer(1)
        self.open(ONE)
        self.connection = self.drivers[0].transport

    def recall(self):
        self.connection.write(b"operate")
        self.connection.recall()
        self.network.run()
        return self.drivers[0].lost

    def test_the_connection_stays_if_the_peer_has_acknowledged_everything(self):
        self.assertIsNone(self.recall())

    def test_the_connection_is_aborted_if_bytes_are_still_on_their_way(self):
        self.network.ends[0].held = []
        self.assertEqual(self.recall(), "a command was still on its way when its time ran out")
        self.assertFalse(self.network.ends[0].is_open)

    def test_the_connection_is_aborted_where_the_system_cannot_tell(self):
        self.patch(tcp, "bytes_in_flight", lambda handle: None)
        self.assertIn("still on its way", self.recall())


class ParallelTests(ChannelCase):
    def open_all(self, *answering, settings=""):
        self.wires = {port: self.network.answer(port) for port in answering}
        self.open(f"{THREE}parallel = true\n{settings}")

    def paths(self):
        return sorted((each.address_index, each.peer.port) for each in self.channel.connections)

    def test_every_address_is_open_at_once_and_knows_its_place(self):
        self.open_all(1, 2, 3)
        self.assertEqual(self.paths(), [(0, 1), (1, 2), (2, 3)])

    def test_a_lost_path_is_retried_alone(self):
        self.open_all(1, 2, 3)
        self.network.run(100)
        self.network.kill(2)
        self.network.run(15)
        self.assertEqual((self.paths(), self.channel.has_failed), ([(0, 1), (2, 3)], False))
        self.network.answer(2)
        self.network.run(100)
        self.assertEqual(self.network.attempts[3:], [(100, 2), (110, 2), (120, 2)])
        self.assertEqual(self.paths(), [(0, 1), (1, 2), (2, 3)])

    def test_it_has_failed_only_when_every_path_has(self):
        self.network.black_holes.add(3)
        self.open_all()
        self.assertEqual((self.channel.describe()["state"], self.channel.has_failed), ("opening", False))
        self.network.run(3)
        self.assertTrue(self.channel.has_failed)

    def test_it_goes_offline_when_every_path_has_given_up(self):
        self.open_all(2, settings="give_up_after = 1")
        self.network.run(100)
        self.assertEqual((self.manager.state, len(self.network.attempts)), (State.OPEN, 5))
        self.network.kill(2)
        self.network.run(100)
        self.assertEqual(self.manager.state, State.OFFLINE)
        self.network.answer(1)
        self.manager.go_online()
        self.network.run()
        self.assertEqual(self.paths(), [(0, 1)])

    def test_a_stop_ends_paths_that_are_open_opening_and_waiting(self):
        self.network.black_holes.add(2)
        self.open_all(1)
        self.assert_stops()
        self.assertEqual([driver.lost for driver in self.drivers], ["closed by the gateway"])


class PingWatchTests(ChannelCase):
    def watch(self, answer, settings=ONE):
        self.pings = []

        async def ping(reactor, ip, timeout, source):
            self.pings.append((round(reactor.seconds()), ip))
            if answer is PingForbidden:
                raise PingForbidden
            return await Deferred() if answer is None else answer(ip)

        self.patch(pingwatch, "ping", ping)
        if "connect" in settings:
            self.network.answer(1)
        self.open(settings + 'ping_period = "5s"\nping_retries = 1')

    def test_a_peer_is_pinged_each_period_and_dropped_when_the_retries_go_unanswered(self):
        answers = [True, False, True, False, False]
        self.watch(lambda ip: answers.pop(0))
        self.network.run(14)
        self.assertIsNone(self.drivers[0].lost)
        self.network.run(1)
        self.assertEqual([time for time, _ in self.pings], [5, 10, 10, 15, 15])
        self.assertEqual([driver.lost for driver in self.drivers], ["it does not answer a ping", None])

    def test_a_listener_drops_only_the_peer_that_is_silent(self):
        self.watch(lambda ip: ip == "127.0.0.1", 'listen = "127.0.0.1:1"\n')
        wires = [self.network.dial(1, host) for host in ("127.0.0.1", "127.0.0.2")]
        self.network.run(5)
        self.assertEqual([wire.is_open for wire in wires], [True, False])

    def test_where_ping_is_forbidden_it_says_so_once_and_keeps_the_peer(self):
        self.watch(PingForbidden)
        self.network.run(100)
        self.assertEqual((self.drivers[0].lost, messages(self.channel).count("ping_group_range")), (None, 1))

    def test_a_stop_ends_the_watch_before_or_during_a_ping(self):
        for elapsed, pings in ((1, []), (6, [(5, "127.0.0.1")])):
            self.network = Network()
            self.watch(None)
            self.network.run(elapsed)
            self.assert_stops()
            self.assertEqual(self.pings, pings)


class PingTests(ChannelCase):
    def open_with(self, *answers):
        pending = list(answers)

        async def ping(reactor, ip, timeout, source):
            answer = pending.pop(0)
            if answer is PingForbidden:
                raise PingForbidden
            return answer

        self.patch(pingwatch, "ping", ping)
        self.network.answer(1)
        self.open(ONE + "ping = true\nping_retries = 1\ngive_up_after = 0")

    def test_a_retry_that_is_answered_lets_it_connect(self):
        self.open_with(False, True)
        self.assertEqual(len(self.drivers), 1)

    def test_no_answer_means_no_attempt(self):
        self.open_with(False, False)
        self.assertEqual(self.network.attempts, [])
        self.assertIn("does not answer a ping", messages(self.channel))

    def test_where_ping_is_forbidden_it_says_so_and_connects(self):
        self.open_with(PingForbidden)
        self.assertEqual(len(self.drivers), 1)
        self.assertIn("ping_group_range", messages(self.channel))


class ListenerTests(ChannelCase):
    def test_refusals_are_counted_and_do_not_flood_the_log(self):
        self.open('listen = "127.0.0.1:1"\nallow = "127.0.0.2"')
        wires = [self.network.dial(1) for _ in range(200)] + [self.network.dial(1, "::ffff:127.0.0.2")]
        self.assertEqual([wire for wire in wires if wire.is_open], wires[-1:])
        self.assertEqual((self.channel.traffic.refusals, messages(self.channel).count("refused")), (200, 5))

    def test_a_thousand_connections_meet_the_limit_and_displace_no_proven_peer(self):
        self.open('listen = "127.0.0.1:1"\nmax_connections = 2')
        proven = self.network.dial(1)
        proven.send(b"valid")
        crowd = [self.network.dial(1) for _ in range(1000)]
        self.assertEqual([wire for wire in [proven, *crowd] if wire.is_open], [proven, crowd[-1]])
        crowd[-1].send(b"valid")
        self.assertFalse(self.network.dial(1).is_open)

    def test_a_peer_that_stops_reading_is_dropped(self):
        self.open('listen = "127.0.0.1:1"')
        wire = self.network.dial(1)
        gate = wire.transport.other.producer
        for resume in (gate.resumeProducing, lambda: self.drivers[0].transport.write(b"x")):
            self.assertTrue(wire.is_open)
            gate.pauseProducing()
            self.drivers[0].transport.write(bytes(1_000_000))
            resume()
            self.network.run()
        self.assertEqual(self.drivers[0].lost, "the other end has stopped reading")

    def test_a_driver_that_raises_loses_only_that_connection(self):
        self.open('listen = "127.0.0.1:1"')
        first, second = self.network.dial(1), self.network.dial(1)
        self.drivers[0].dataReceived = lambda data: 1 / 0
        first.send(b"x")
        self.assertEqual((first.is_open, second.is_open), (False, True))
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)

    def test_echoes_are_removed_and_nothing_else(self):
        self.open('listen = "127.0.0.1:1"\nsuppress_echo = true')
        wire = self.network.dial(1)
        self.drivers[0].transport.writeSequence([b"one", b"two"])
        for chunk in (b"o", b"net", b"woreply "):
            wire.send(chunk)
        self.drivers[0].transport.write(b"three")
        for chunk in (b"th", b"is is no echo"):
            wire.send(chunk)
        self.assertEqual(self.drivers[0].received, b"reply this is no echo")
        self.assertIn("echo differs", messages(self.channel))

    def test_the_traffic_log_has_its_macros_and_its_limit(self):
        self.open(
            'listen = "127.0.0.1:1"\ntraffic_log = "t_%DATE%_%DATE_HOUR%_%PROCESS%.log"\ntraffic_log_limit = "1kB"'
        )
        wire = self.network.dial(1)
        for _ in range(50):
            wire.send(b"\x05\x64")
        self.drivers[0].transport.write(b"\xff")
        self.assert_stops()
        name = f"t_2023_11_14_2023_11_14_22_{os.getpid():08X}.log"
        self.assertEqual(
            {path.name for path in self.folder.iterdir() if path.stat().st_size <= 1000}, {name, f"{name}.1"}
        )
        prefix = "2023-11-14T22:13:20.000Z 127.0.0.1:40000"
        self.assertEqual(
            (self.folder / name).read_text().splitlines()[-2:], [f"{prefix} RX 05 64", f"{prefix} TX ff"]
        )


class RasTests(ChannelCase):
    def call(self, settings=""):
        self.wires = self.network.answer(1)
        self.open(ONE + settings + 'give_up_after = 0\n[ras]\ncommand = "ATDT5550100"\ntimeout = "30s"')
        self.wire = self.wires[0]
        self.wire.send(b"\xff\xfb\x01Welcome. Last call: NO CARRIER\r\n")
        self.network.run(0.5)
        self.assertEqual(self.wire.take(), b"ATDT5550100\r")

    def test_the_driver_has_the_line_from_connect_to_no_carrier(self):
        self.call()
        self.wire.send(b"ATDT5550100\r\r\nCONN")
        self.assertEqual(self.drivers, [])
        for chunk in (b"ECT 9600\r\ndata ", b"NO CARRIER is only text here\r\nNO CARR", b"IER\r\nmore"):
            self.wire.send(chunk)
        self.assertEqual(self.drivers[0].received, b"data NO CARRIER is only text here\r\nNO CARR")
        self.assertEqual((self.drivers[0].lost, self.wire.is_open), ("the carrier was lost", False))

    def test_a_call_that_fails_closes_the_socket(self):
        for fail, reason in (
            (lambda: self.wire.send(b"\r\nBUSY\r\n"), "with BUSY"),
            (lambda: self.network.run(30), "no answer to the call"),
            (lambda: self.wire.close(), "closed by the other end"),
            (self.assert_stops, ""),
        ):
            self.call()
            fail()
            self.assertEqual((self.drivers, self.wire.is_open), ([], False))
            self.assertIn(reason, messages(self.channel))

    def test_only_the_line_feed_that_ends_connect_is_kept_from_the_driver(self):
        for chunks, expected in (
            ((b"CONNECT\r", b"\n", b"\ndata"), b"\ndata"),
            ((b"CONNECT\r", b"\ndata"), b"data"),
            ((b"CONNECT\r\n", b"\ndata"), b"\ndata"),
            ((b"CONNECT\r", b"data", b"\n"), b"data\n"),
        ):
            self.call()
            for chunk in chunks:
                self.wire.send(chunk)
            self.assertEqual(self.drivers[0].received, expected)

    def test_connection_failed_is_not_connect(self):
        self.call()
        self.wire.send(b"\r\nCONNECTION FAILED\r\n")
        self.assertEqual((self.drivers, self.wire.is_open), ([], False))
        self.assertIn("with CONNECTION FAILED", messages(self.channel))

    def test_the_traffic_log_leaves_out_the_dialling(self):
        self.call('traffic_log = "traffic.log"\n')
        self.wire.send(b"CONNECT\r\n\x05")
        self.drivers[0].transport.write(b"\x64")
        self.assert_stops()
        lines = (self.folder / "traffic.log").read_text().splitlines()
        self.assertEqual([line.split()[2:] for line in lines], [["RX", "05"], ["TX", "64"]])
