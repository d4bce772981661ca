"""The webhook against the standard library's HTTP server."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.channel.support import make_certificates
from tests.interop.support import InteropCase, eventually


class WebhookTests(InteropCase):
    def deliver(self, version, scheme, settings="", context=None):
        received, codes = [], iter([503])

        class Receiver(BaseHTTPRequestHandler):
            protocol_version = version

            def do_POST(self):
                events = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["events"]
                code = next(codes, 200)
                received.extend(event["value"] for event in events if code == 200)
                self.send_response(code)
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *arguments):
                """Not to the terminal."""

        server = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
        server.handle_error = lambda *_: None  # the gateway closes with a reset
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)

        url = f"{scheme}://127.0.0.1:{server.server_port}/in"
        table = (
            f'[drivers.hook]\ntype = "webhook"\nurl = "{url}"\nretry = "100ms"\nmax_batch = 50\n{settings}'
        )
        gateway = self.start(table, "tag,type,hook\nn,int,*")
        gateway.call("samples", {"samples": [{"tag": "n", "value": number} for number in range(2000)]})
        eventually(lambda: gateway.call("drivers")["drivers"][0]["backlog"] == 0)
        self.assertEqual(received, list(range(2000)))
        events = gateway.call("drivers")["drivers"][0]["events"]
        self.assertEqual([event["message"][-3:] for event in events if event["level"] != "info"], ["503"])

    def test_a_server_that_keeps_the_connection(self):
        self.deliver("HTTP/1.1", "http")

    def test_a_server_on_tls_that_closes_after_each_reply(self):
        make_certificates(self.folder)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.folder / "server.pem", self.folder / "server.key")
        self.deliver("HTTP/1.0", "https", 'tls = {ca = "ca.pem"}', context)
