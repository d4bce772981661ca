"""What only real sockets and ptys can show. Everything stays on loopback."""

import contextlib
import os
import socket
import ssl
import sys

from twisted.internet import reactor
from twisted.internet.task import deferLater
from twisted.internet.threads import deferToThread
from twisted.trial.unittest import SkipTest, TestCase

from scadagw.channel import tcp
from scadagw.channel.ping import PingForbidden, echo_request, ping
from tests.channel.support import Recorder, make_certificates, make_channel, messages
from tests.support.ports import free_port, has_ipv6
from tests.support.sites import new_folder, require

SERVER = '[tls]\ncertificate = "server.pem"\nkey = "server.key"\n'


class SocketCase(TestCase):
    timeout = 30

    def setUp(self):
        self.folder = new_folder(self)

    def open(self, toml):
        channel, drivers, start = make_channel(toml, reactor, self.folder)
        start()
        self.addCleanup(channel.stop)
        return channel, drivers

    def listen(self, settings="", host="127.0.0.1"):
        self.server, self.served = self.open(f'listen = "{host}:0"\n{settings}')
        self.port = self.server.listening_on[0].port

    def connect(self, settings="", host="127.0.0.1"):
        self.client, self.clients = self.open(
            f'connect = "{host}:{self.port}"\ngive_up_after = 0\n{settings}'
        )

    async def until(self, condition):
        while not condition():
            await deferLater(reactor, 0.002)

    async def assert_carries_both_ways(self):
        await self.until(lambda: self.clients)
        self.clients[0].transport.write(b"ping")
        await self.until(lambda: self.served and self.served[-1].received)
        self.served[-1].transport.write(b"pong")
        await self.until(lambda: self.clients[0].received)
        self.assertEqual((self.served[-1].received, self.clients[0].received), (b"ping", b"pong"))


class TcpTests(SocketCase):
    async def test_a_host_name_a_local_end_and_socket_options(self):
        local_port = free_port()
        self.listen('no_delay = false\ntcp_keep_alive = "never"')
        self.connect(
            f'local_address = "127.0.0.2"\nlocal_port = {local_port}\ntcp_keep_alive = "45s"', "localhost"
        )
        await self.assert_carries_both_ways()
        self.assertEqual(str(self.served[0].transport.peer), f"127.0.0.2:{local_port}")
        near, far = (side[0].transport._gate.transport for side in (self.clients, self.served))
        self.assertEqual(
            [(end.getTcpNoDelay(), end.getTcpKeepAlive()) for end in (near, far)], [(1, 1), (0, 0)]
        )
        self.assertEqual(near.getHandle().getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE), 45)

    async def test_ipv6_over_tcp_and_udp(self):
        require(has_ipv6(), "IPv6 on loopback")
        for transport in ("tcp", "udp"):
            self.listen(f'transport = "{transport}"\nallow = "::1"', "[::1]")
            self.connect(f'transport = "{transport}"', "[::1]")
            await self.assert_carries_both_ways()

    async def test_a_shared_port_spreads_its_connections(self):
        self.listen("share_port = true")
        _, second = self.open(f'listen = "127.0.0.1:{self.port}"\nshare_port = true')
        selfish, _ = self.open(f'listen = "127.0.0.1:{self.port}"')
        for _ in range(30):
            self.addCleanup(socket.create_connection(("127.0.0.1", self.port)).close)
        await self.until(lambda: len(self.served) + len(second) == 30)
        self.assertTrue(self.served and second)
        self.assertIn("in use", selfish.events.last_error)

    async def test_a_peer_that_stops_reading_is_dropped(self):
        self.listen()
        self.addCleanup(socket.create_connection(("127.0.0.1", self.port)).close)
        await self.until(lambda: self.served)
        await self.until(lambda: self.served[0].transport.write(bytes(100_000)) or self.served[0].lost)
        self.assertEqual(self.served[0].lost, "the other end has stopped reading")

    async def test_a_recall_aborts_only_while_the_system_holds_unacknowledged_bytes(self):
        if sys.platform != "linux":
            raise SkipTest("only Linux counts them")
        self.listen()
        peer = socket.socket()
        self.addCleanup(peer.close)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        peer.connect(("127.0.0.1", self.port))
        await self.until(lambda: self.served)
        connection = self.served[0].transport
        connection.recall()
        self.assertTrue(connection.is_open)
        connection.write(bytes(500_000))
        await self.until(lambda: tcp.bytes_in_flight(connection._gate.transport.getHandle()))
        connection.recall()
        self.assertFalse(connection.is_open)

    async def test_ping(self):
        self.assertEqual(echo_request(8, b"\x12\x34").hex(" "), "08 00 e5 c9 00 01 00 01 12 34")
        try:
            self.assertTrue(await ping(reactor, "127.0.0.1", 5))
        except PingForbidden:
            require(False, "permission to ping")


class UdpTests(SocketCase):
    def sender(self, host):
        sender = socket.socket(type=socket.SOCK_DGRAM)
        self.addCleanup(sender.close)
        sender.bind((host, 0))
        sender.settimeout(10)
        sender.sendto(host.encode(), ("127.0.0.1", self.port))
        return sender

    async def test_replies_go_to_each_sender_and_each_packet_is_filtered(self):
        self.listen('transport = "udp"\nallow = "~127.0.0.3"')
        senders = [self.sender(f"127.0.0.{number}") for number in (3, 3, 1, 2)][2:]
        await self.until(lambda: len(self.served) == 2)
        for driver in self.served:
            driver.transport.writeSequence([driver.received, b"second"])
        received = [[sender.recv(99), sender.recv(99)] for sender in senders]
        self.assertEqual(received, [[b"127.0.0.1", b"second"], [b"127.0.0.2", b"second"]])
        self.assertEqual(self.server.traffic.refusals, 2)

    async def test_senders_are_limited(self):
        self.listen('transport = "udp"\nmax_connections = 2')
        for _ in range(10):
            self.sender("127.0.0.1")
        await self.until(lambda: len(self.served) == 10 and len(self.server.connections) == 3)
        # The newest is on trial: it has displaced nobody yet.
        self.assertEqual([driver.lost is None for driver in self.served], [False] * 7 + [True] * 3)

    async def test_a_connecting_channel_hears_only_its_peer(self):
        self.listen('transport = "udp"')
        self.connect(f'transport = "udp"\nlocal_address = "127.0.0.1"\nlocal_port = {(local := free_port())}')
        self.port = local
        self.sender("127.0.0.2")
        await self.assert_carries_both_ways()
        self.assertEqual(self.client.traffic.refusals, 1)

    async def test_stray_senders_share_one_place_and_displace_no_proven_peer(self):
        self.listen('transport = "udp"\nmax_connections = 1')
        self.sender("127.0.0.1")
        await self.until(lambda: self.served)
        self.patch(Recorder, "dataReceived", lambda driver, data: None)
        for _ in range(3):
            self.sender("127.0.0.2")
        await self.until(lambda: len(self.served) == 4)
        self.assertEqual([driver.transport.is_open for driver in self.served], [True, False, False, True])

    async def test_requests_keep_their_port_when_a_device_answers_from_another(self):
        self.listen('transport = "udp"')
        self.connect(f'transport = "udp"\nlocal_address = "127.0.0.1"\nlocal_port = {(local := free_port())}')
        self.port = local
        self.sender("127.0.0.1")
        await self.until(lambda: self.clients[0].received)
        self.clients[0].transport.write(b"request")
        await self.until(lambda: self.served)
        self.assertEqual((self.clients[0].received, self.served[0].received), (b"127.0.0.1", b"request"))


class TlsTests(SocketCase):
    def setUp(self):
        super().setUp()
        make_certificates(self.folder)

    async def test_both_ends_verify_each_other(self):
        self.listen(SERVER + 'ca = "ca.pem"')
        self.connect('[tls]\nca = "ca.pem"\ncertificate = "client.pem"\nkey = "client.key"')
        await self.assert_carries_both_ways()

    async def test_a_client_needs_no_certificate_unless_an_authority_is_named(self):
        self.listen(SERVER)
        self.connect('[tls]\nca = "ca.pem"')
        await self.assert_carries_both_ways()

    async def test_a_server_that_cannot_be_verified_never_reaches_the_driver(self):
        self.listen(SERVER)
        for settings in ('ca = "other.pem"', "", 'ca = "ca.pem"\nserver_name = "plc.example"'):
            self.connect(f"[tls]\n{settings}")
            await self.until(lambda: not self.client.manager.online)
            self.assertEqual(self.clients, [])
            self.assertRegex(messages(self.client), "(?i)verif")

    async def test_a_client_that_cannot_be_verified_never_reaches_the_driver(self):
        self.listen(SERVER + 'ca = "ca.pem"')

        def intrude(identity):
            context = ssl.create_default_context(cafile=self.folder / "ca.pem")
            context.verify_flags = ssl.VERIFY_DEFAULT
            if identity == "stranger":
                context.load_cert_chain(self.folder / "stranger.pem", self.folder / "stranger.key")
            with (
                contextlib.suppress(OSError),
                socket.create_connection(("127.0.0.1", self.port), 10) as plain,
            ):
                peer = (
                    plain if identity == "plain" else context.wrap_socket(plain, server_hostname="127.0.0.1")
                )
                with peer:
                    peer.sendall(b"operate everything")
                    peer.recv(1)

        for identity in ("stranger", "nobody", "plain"):
            await deferToThread(intrude, identity)
        await self.until(lambda: self.server.traffic.refusals == 3)
        self.assertEqual(self.served, [])

    async def test_handshakes_that_never_end_are_limited(self):
        self.listen('max_connections = 2\ntimeout = "1min"\n' + SERVER)
        for _ in range(10):
            self.addCleanup(socket.create_connection(("127.0.0.1", self.port)).close)
        self.connect('[tls]\nca = "ca.pem"')
        await self.assert_carries_both_ways()
        self.assertEqual(self.server.traffic.refusals, 9)


class PtyTests(SocketCase):
    def plug_in(self):
        master, slave = os.openpty()
        self.addCleanup(os.close, slave)
        (self.folder / "tty").unlink(missing_ok=True)
        (self.folder / "tty").symlink_to(os.ttyname(slave))
        return master, slave

    async def test_line_settings_reach_the_port_and_it_is_reopened_when_it_returns(self):
        require(hasattr(os, "openpty"), "ptys")
        import termios

        toml = f'serial = "{self.folder / "tty"}"\nbaud = 4800\nstop_bits = 2\nrts = "toggle"\nretry = "10ms"'
        channel, drivers = self.open(toml)
        self.assertIn("cannot open", channel.events.last_error)
        for count in (1, 2):
            master, slave = self.plug_in()
            await self.until(lambda: len(drivers) == count)  # noqa: B023
            _, _, control, _, speed, _, _ = termios.tcgetattr(slave)
            self.assertEqual((speed, control & termios.CSTOPB), (termios.B4800, termios.CSTOPB))
            os.write(master, bytes(range(256)))
            await self.until(lambda: len(drivers[-1].received) == 256)
            drivers[-1].transport.write(b"\r\n\x11")
            self.assertEqual(await deferToThread(os.read, master, 9), b"\r\n\x11")
            os.close(master)
            await self.until(lambda: drivers[-1].lost)
        self.assertEqual(drivers[0].received, bytes(range(256)))
        self.assertIn("has no RTS line", messages(channel))


class ReplyTests(SocketCase):
    """What a driver writes while it handles a read takes a shorter way to the socket."""

    async def answer(self, respond):
        self.listen()
        self.connect()
        await self.until(lambda: self.clients and self.served)
        self.served[0].dataReceived = lambda data: respond(self.served[0].transport)
        self.clients[0].transport.write(b"?")

    async def test_a_reply_that_the_socket_takes_only_in_part_stays_in_order(self):
        long = os.urandom(900_000)

        def respond(connection):
            connection._gate.transport.getHandle().setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            connection.write(long)
            reactor.callLater(0, connection.write, b"later")

        await self.answer(respond)
        await self.until(lambda: len(self.clients[0].received) > len(long) + 4)
        self.assertTrue(self.clients[0].received == long + b"later")

    async def test_a_command_that_is_recalled_in_the_same_turn_never_leaves(self):
        await self.answer(lambda connection: (connection.write(b"close"), connection.recall()))
        await self.until(lambda: not self.client.connections)
        self.assertEqual(self.clients[0].received, b"")
