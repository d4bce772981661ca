"""The webhook, against a server that the test plays byte by byte."""

import json
import os
from itertools import pairwise

from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Secret
from scadagw.drivers.webhook import driver, http
from scadagw.drivers.webhook.url import parse_url
from scadagw.site.describe import describe_site
from scadagw.site.loader import load_site
from tests.support.noise import chunks, mangled, mangled_text, outcomes
from tests.support.sites import SiteCase, write_site

POINTS = "tag,type,hook\nn,int,*\nt,text,alarms"
OK = b"HTTP/1.1 204 No Content\r\n\r\n"
CHUNKED = (
    b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nContent-Encoding: gzip\r\n\r\n2\r\nok\r\n0\r\n\r\n"
)


def table(settings="", url="http://127.0.0.1/in"):
    return f'name = "north"\n[drivers.hook]\ntype = "webhook"\nurl = "{url}"\n{settings}\n'


def status(code, headers=b""):
    return b"HTTP/1.1 %d X\r\nContent-Length: 0\r\n%s\r\n" % (code, headers)


class WebhookCase(SiteCase):
    def setUp(self):
        super().setUp()
        self.wires = self.network.answer(80)

    def request(self, wires=None):
        self.head, _, body = (wires or self.wires)[-1].take().partition(b"\r\n\r\n")
        return json.loads(body) if body else None

    def values(self, wires=None):
        body = self.request(wires)
        return body and [event["value"] for event in body["events"]]

    def reply(self, data=OK):
        self.wires[-1].send(data)

    def backlog(self):
        return self.value("hook.IO.Events.Backlog")

    def last_error(self):
        return self.gateway.drivers["hook"].channel.events.last_error

    def posting(self, settings=""):
        self.forget()
        self.start(table(settings), POINTS)
        self.publish("n", 1)
        self.assertEqual(self.values(), [1])


class DeliveryTests(WebhookCase):
    def test_the_request(self):
        self.start(table('token = "t"\nheaders = ["X-Key: k"]', "http://127.0.0.1/in/é?a=b+%2B==#c"), POINTS)
        self.publish("t", "é", time=1_580_702_706_789)
        body = self.request()
        self.assertEqual(
            self.head.split(b"\r\n"),
            [
                b"POST /in/%C3%A9?a=b+%2B== HTTP/1.1",
                b"Content-Length: 228",
                b"Content-Type: application/json",
                b"User-Agent: scadagw",
                b"X-Key: k",
                b"Authorization: Bearer t",
                b"Accept-Encoding: gzip",
                b"Host: 127.0.0.1",
            ],
        )
        event = {
            "id": body["events"][0]["id"],
            "name": "t",
            "topic": "alarms",
            "value": "é",
            "quality": "good",
        }
        event |= {"flags": [], "time": "2020-02-03T04:05:06.789Z", "time_source": "source"}
        self.assertEqual(body, {"site": "north", "overflow": False, "dropped": 0, "events": [event]})

    def test_what_comes_meanwhile_makes_the_next_batches_on_the_same_socket(self):
        self.posting("max_batch = 2")
        self.publish("n", 2, 3, 4)
        self.assertIsNone(self.request())
        for expected in ([2, 3], [4], None):
            for chunk in chunks(CHUNKED):
                self.reply(chunk)
            self.assertEqual(self.values(), expected)
        self.assertEqual((len(self.wires), self.backlog()), (1, 0))

    def test_a_batch_is_bounded_in_bytes(self):
        self.start(table(), POINTS)
        self.publish("t", *(f"{n:>4096}" for n in range(300)))
        self.assertLess(len(self.wires[0].take()), driver.MAX_BODY + 5000)

    def test_only_a_2xx_drops_the_batch(self):
        for reply, words in [
            (status(500), "answered 500"),
            (status(400), "answered 400"),
            (status(413), "answered 413"),
            (status(307, b"Location: /other\r\n"), "answered 307"),
            (b"SSH-2.0-server\r\n", "not HTTP"),
            (b"HTTP/1.1 200 OK\r\n" + b"X: y\r\n" * http.MAX_REPLY, "too long"),
            (b"HTTP/1.1 200 OK\r\n", "did not answer in time"),
            (b"", "did not answer in time"),
        ]:
            self.posting()
            self.reply(reply)
            self.run_for(12 if "time" in words else 2)
            self.assertIn(words, self.last_error())
            self.assertEqual((self.backlog(), self.values()), (1, [1]))

    def test_a_2xx_stands_whatever_becomes_of_its_body(self):
        for body in (b"", bytes(http.MAX_REPLY)):
            self.posting()
            self.reply(b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\n" + body)
            self.run_for(10)
            self.publish("n", 2)
            self.assertEqual((self.values(), self.last_error()), ([2], None))

    def test_the_wait_doubles_to_its_limit_and_a_success_ends_it(self):
        self.posting('max_backoff = "20s"')
        times = [0]
        for reply in [status(503)] * 5 + [OK, status(429, b"Retry-After: 9\r\n")]:
            self.reply(reply)
            self.publish("n", len(times) + 1)
            while not self.request():
                self.run_for(1)
            times.append(round(self.network.seconds()))
        self.assertEqual([b - a for a, b in pairwise(times)], [2, 4, 8, 16, 20, 0, 9])

    def test_a_batch_that_is_too_large_is_halved(self):
        self.start(table(), POINTS)
        self.publish("n", 1, 2, 3, 4)
        self.request()
        self.reply(status(413))
        self.assertEqual(self.values(), [1, 2])

    def test_an_overflow_is_told_until_it_is_confirmed(self):
        self.start(table("max_events = 2"), POINTS)
        self.publish("n", 1, 2, 3)
        body = self.request()
        self.assertEqual(
            (body["overflow"], body["dropped"], self.value("hook.IO.Events.Overflow")), (True, 1, True)
        )
        self.reply()
        self.assertEqual(self.gateway.describe()["drivers"][0]["queues"][0]["overflow"], False)

    def test_a_batch_in_flight_at_a_stop_comes_again_with_its_ids(self):
        self.start(table(), POINTS)
        self.publish("n", 1)
        first = self.request()
        self.start(table(), POINTS)
        repeated, aged = self.request()["events"]
        self.assertEqual(([repeated], aged["flags"]), (first["events"], ["not_topical"]))

    def test_a_reload_builds_the_driver_again_and_loses_nothing(self):
        self.posting()
        self.reload(POINTS + "\nadded,int,*")
        self.assertEqual(self.values(), [1])
        self.publish("added", 2)
        self.reply()
        self.assertEqual(self.values(), [2])

    def test_a_stop_while_waiting_or_dialling_loses_nothing(self):
        for reach in (lambda: self.reply(status(500)), lambda: self.network.black_holes.add(80)):
            self.posting()
            reach()
            self.wires[-1].close()
            self.stop()
            self.network.black_holes.clear()
            self.start(table(), POINTS)
            self.assertEqual(self.values(), [1, 1])  # the second says that it is no longer topical

    def test_a_second_path_takes_over(self):
        spares = self.network.answer(81)
        self.posting('[drivers.spare]\ntype = "webhook"\nurl = "http://127.0.0.1:81/"\nqueue = "hook"')
        self.assertIsNone(self.request(spares))
        self.reply(status(500))
        self.assertEqual(self.values(spares), [1])

    def test_a_failing_server_gives_way_to_the_backup_address(self):
        backups = self.network.answer(81)
        self.posting('connect = ["127.0.0.1", "127.0.0.1:81"]')
        self.reply(status(503))
        self.run_for(2)
        self.assertEqual(self.values(backups), [1])

    def test_noise_never_stalls_delivery(self):
        self.posting('retry = "1ms"\nmax_backoff = "1ms"')
        for number, noise in enumerate(mangled([OK, CHUNKED, status(200, b"Retry-After: 1\r\n")], 300), 2):
            self.publish("n", number)
            wire = self.wires[-1]
            wire.send(noise)
            wire.close()
            self.run_for(0.01)
            self.assertEqual(self.values()[-1], number, noise)


class ClosingServerTests(WebhookCase):
    def assert_no_fault(self):
        described = self.gateway.describe()["drivers"][0]
        self.assertEqual((described["communicating"], len(described["events"])), (True, 1))

    def test_one_that_closes_after_each_reply_costs_no_time(self):
        self.posting()
        for number, reply in enumerate(
            [status(200, b"Connection: close\r\n"), b"HTTP/1.0 200 OK\r\n\r\nthanks", status(200)] * 2
        ):
            self.publish("n", number + 2)
            wire = self.wires[-1]
            wire.send(reply)
            wire.close()
            self.assertEqual(self.values(), [number + 2])
        self.assertEqual(self.network.seconds(), 0)
        self.assert_no_fault()

    def test_one_that_closes_when_idle_is_left_alone_until_there_is_news(self):
        for farewell in (b"", status(408)):
            self.posting()
            self.reply()
            self.reply(farewell)
            self.wires[-1].close()
            count = len(self.wires)
            self.run_for(600)
            self.assertEqual(len(self.wires), count)
            self.publish("n", 2)
            self.assertEqual(self.values(), [2])
            self.assert_no_fault()

    def test_one_that_closes_a_new_socket_without_a_reply_is_at_fault(self):
        self.posting()
        self.wires[-1].close()
        self.assertEqual(self.values(), [1])
        self.wires[-1].close()
        self.assertIn("without a reply", self.last_error())

    def test_one_that_has_gone_is_at_fault(self):
        self.posting()
        factory = self.network.kill(80)
        self.assertIn("refused", self.last_error())
        self.network.listeners[80] = factory
        self.run_for(2)
        self.assertEqual(self.values(), [1])


class SettingTests(WebhookCase):
    def test_secrets_are_sent_and_never_shown(self):
        self.patch(os, "environ", os.environ | {"HOOK": "http://me:p%40ss@127.0.0.1/s3cret?s3cret"})
        for url, shown in [
            ("http://me:p%40ss@127.0.0.1/in?key=s3cret", "http://127.0.0.1/in?(hidden)"),
            ("env:HOOK", "(hidden)"),
        ]:
            self.start(table('headers = "X-Key: an0ther"', url), POINTS)
            seen = []
            self.gateway.drivers["hook"].channel.traffic.taps.append(seen.append)
            self.publish("n", len(url))
            self.request()
            self.reply(status(401))
            self.assertIn(b"Authorization: Basic bWU6cEBzcw==", self.head)
            site = describe_site(self.gateway.site)
            self.assertEqual(site["drivers"]["hook"]["url"], shown)
            self.assertNotRegex(
                repr([site, self.gateway.describe(), self.log, seen]), "s3cret|an0ther|bWU6|p%40"
            )

    def test_the_channel_follows_from_the_url(self):
        channel = (
            load_site(write_site(self.folder, table(url="https://[::1]/"), POINTS)).drivers["hook"].channel
        )
        self.assertEqual((str(channel.connect[0]), channel.tls.server_name), ("[::1]:443", "::1"))

    def test_an_ipv6_host_keeps_its_brackets(self):
        self.start(table(url="http://[::1]"), POINTS)
        self.publish("n", 1)
        self.request()
        self.assertRegex(self.head, rb"(?s)^POST / .*Host: \[::1\]$")

    def test_each_mistake(self):
        self.assert_mistake('[drivers.hook]\ntype = "webhook"', POINTS, "has no 'url'")
        for url in ("ftp://me:s3cret@a/", "a/b", "http://", "http://a:0/", "http://a b/"):
            self.assert_mistake(table(url=url), POINTS, "url: it is not an HTTP URL; write")
        for settings, words in {
            'headers = "X"': "malformed",
            'token = "a\\nb"': "malformed",
            'headers = "Host: a"': "the driver's to set",
            'token = "t"\nheaders = "authorization: a"': "twice",
            "tls = {}": "an https URL",
            'idle_disconnect = "1min"': "no effect",
            'transport = "udp"': "cannot use udp",
        }.items():
            self.assert_mistake(table(settings), POINTS, words)
        for cell in ("* dir=in", "* scan=1s", "* station=1", "* pulse=1s", "* use=trip", "invert"):
            self.assert_mistake(table(), f"tag,type,access,hook\nb,bool,rw,{cell}", "2:4: error")

    def test_only_bad_value_escapes_the_urls_parser(self):
        urls = mangled_text(["https://me:p%40@bücher.example:8443/a/é?b=c#d", "http://[::1]/"])
        self.assertNotIn(0, outcomes(lambda text: parse_url(Secret(text)), urls, BadValue))
