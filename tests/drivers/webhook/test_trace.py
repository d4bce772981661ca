from twisted.trial.unittest import SynchronousTestCase

from scadagw.drivers.webhook.trace import HttpDecoder
from tests.support.noise import mangled

REQUEST, REPLY = b"POST /a?key=1 HTTP/1.1\r\nHost: b\r\n\r\n", b"HTTP/1.1 503 Try later\r\n\r\n"


class TraceTests(SynchronousTestCase):
    def test_it_shows_the_method_and_the_status(self):
        self.assertEqual(
            [HttpDecoder().feed(data) for data in (REQUEST, REPLY, b"{}")], [["POST"], ["503 Try later"], []]
        )

    def test_any_bytes_give_printable_lines(self):
        lines = [line for data in mangled([REQUEST, REPLY]) for line in HttpDecoder().feed(data)]
        self.assertTrue(lines and all(map(str.isprintable, lines)))
