"""The routes, spoken to in plain HTTP."""

import json
import re

from scadagw.web import bodies, server
from scadagw.web.api import Api
from tests.support.noise import mangled
from tests.web.support import ApiCase


class RouteTests(ApiCase):
    def setUp(self):
        super().setUp()
        self.serve()

    def test_tags(self):
        tag = {
            "name": "bay/1.ü",
            "value": 0,
            "quality": "good",
            "flags": [],
            "time": "2023-11-14T22:13:20.000Z",
            "time_source": "gateway",
        }
        self.assertEqual(self.call("tags/bay/1.%C3%BC"), (200, tag))
        self.assertEqual(self.call("tags/bay%2F1.%C3%BC"), (200, tag))
        listed = {each["name"]: each for each in self.call("tags")[1]["tags"]}
        self.assertEqual((listed["bay/1.ü"], listed["note"]["flags"]), (tag, ["never_read"]))
        self.assertEqual(
            [self.call(path)[0] for path in ("tags/none", "nothing", "samples")], [404, 404, 405]
        )

    def test_only_a_success_is_200(self):
        for name, body, expected in (
            ("bay/1.%C3%BC", {"value": 7}, (200, "success")),
            ("bay/1.%C3%BC", {"value": 51}, (422, "not_sent")),
            ("breaker", {"kind": "close"}, (200, "success")),
            ("gone", {"value": 1}, (502, "refused")),
            ("lamp", {"value": True}, (403, "not_sent")),
        ):
            code, reply = self.call(f"tags/{name}/command", body)
            self.assertEqual((code, reply["status"], "reason" in reply), (*expected, code != 200))
        self.assertEqual((bytes(self.plc.db(1)), self.command_log()[0]["origin"][:3]), (b"\0\7\1\0", "api"))

    def test_a_pulse(self):
        self.call("tags/breaker/command", {"value": True, "kind": "pulse", "pulse": "250ms"})
        self.assertEqual(self.plc.db(1)[2], 1)
        self.run_for(0.25)
        self.assertEqual(self.plc.db(1)[2], 0)

    def test_a_plc_that_does_not_answer_and_then_is_gone(self):
        self.network.ends[1].held = []
        self.network.black_holes.add(102)
        wire = self.begin("tags/breaker/command", {"value": True})
        self.run_for(3)
        self.assertEqual(
            [self.finish(wire)[0], self.call("tags/breaker/command", {"value": True})[0]], [504, 503]
        )

    def test_bad_commands(self):
        for body in (
            b"",
            b"{",
            b"[" * 100_000,
            [],
            {},
            {"value": None},
            {"value": [1]},
            {"valeu": 1},
            {"value": 1, "kind": "x"},
            {"pulse": 5},
        ):
            code, reply = self.call("tags/breaker/command", body)
            self.assertEqual((code, list(reply)), (400, ["error"]))

    def test_samples_are_answered_once_they_are_on_disk(self):
        self.workers["journal"].pause()
        samples = [
            {"tag": "note", "value": "<b>"},
            {"tag": "level", "value": 2, "quality": "uncertain", "time": "2020-01-01T01:00:00.5+01:00"},
        ]
        wire = self.begin("samples", {"samples": samples})
        self.assertEqual(wire.take(), b"")
        self.workers["journal"].resume()
        self.assertEqual(self.finish(wire), (200, {"accepted": 2, "on_disk": True}))
        level = {
            "value": 2.0,
            "quality": "uncertain",
            "flags": ["not_topical"],
            "time": "2020-01-01T00:00:00.500Z",
            "time_source": "source",
        }
        self.assertEqual(self.sample("level").as_json(), level)

    def test_samples_are_all_or_none(self):
        for bad in (
            {"tag": "none", "value": 1},
            {"tag": "lamp", "value": True},
            {"tag": "level", "value": "1"},
            {"tag": "level", "value": float("nan")},
            {"tag": "level"},
            {"tag": "level", "value": 1, "time": "2020-01-01T00:00:00"},
            {"tag": "level", "value": 1, "quality": "good", "flags": ["invalid"]},
            7,
        ):
            code, reply = self.call("samples", {"samples": [{"tag": "note", "value": "x"}, bad]})
            self.assertEqual((code, reply["error"][:11], self.value("note")), (400, "samples[1]:", None))

    def test_limits(self):
        self.patch(bodies, "MAX_SAMPLES", 2)
        self.patch(server, "MAX_BODY", 200)
        codes = [
            self.call("samples", {"samples": [{"tag": "level", "value": 1}] * count})[0]
            for count in (2, 3, 99)
        ]
        self.assertEqual(codes, [200, 413, 413])

    def test_too_many_samples_are_refused_before_they_are_parsed(self):
        self.patch(bodies, "MAX_SAMPLES", 2)
        unfinished = [b'{"samples": [' + b'{"tag" : "level"},' * count for count in (2, 3)]
        self.assertEqual([self.call("samples", body)[0] for body in unfinished], [400, 413])

    def test_the_limit_holds_in_any_encoding(self):
        self.patch(bodies, "MAX_SAMPLES", 2)
        body = json.dumps({"samples": [{"tag": "level", "value": 1}] * 3}).encode("utf-16")
        self.assertEqual(self.call("samples", body)[0], 413)

    def test_text_that_looks_like_samples_is_not_counted(self):
        self.patch(bodies, "MAX_SAMPLES", 1)
        reply = self.call("samples", {"samples": [{"tag": "note", "value": '{"tag": 1}, {"tag": 2}'}]})
        self.assertEqual(reply, (200, {"accepted": 1, "on_disk": True}))

    def test_samples_that_come_after_the_journal_has_closed_are_not_on_disk(self):
        self.gateway.journal.close()
        self.run_for()
        reply = self.call("samples", {"samples": [{"tag": "level", "value": 1}]})
        self.assertEqual(reply, (200, {"accepted": 1, "on_disk": False}))

    def test_drivers(self):
        (driver,) = self.call("drivers")[1]["drivers"]
        self.assertEqual(
            [driver[key] for key in ("name", "type", "state", "backlog")], ["plc", "s7", "connected", 0]
        )
        self.assertGreater(driver["statistics"]["bytes_sent"], 0)

    def test_no_body_makes_the_gateway_fail(self):
        sample = {
            "tag": "level",
            "value": 1.5,
            "quality": "bad",
            "flags": ["invalid"],
            "time": "2020-01-01T00:00:00Z",
        }
        for path, body in (
            ("samples", {"samples": [sample]}),
            ("tags/breaker/command", {"value": 1, "pulse": "1ms"}),
        ):
            codes = {self.call(path, data)[0] for data in mangled([json.dumps(body).encode()], 200)}
            self.assertLess(max(codes), 500)


class StopTests(ApiCase):
    def test_a_stop_waits_for_the_samples_that_have_been_taken_in(self):
        self.serve()
        web, worker = self.web, self.workers["web"]
        worker.pause()
        wires = [self.begin("samples", {"samples": [{"tag": "level", "value": value}]}) for value in (1, 2)]
        stopped, self.web = web.stop(), None
        self.assertNoResult(stopped)
        worker.resume()
        self.successResultOf(stopped)
        self.assertEqual(list(map(self.finish, wires)), [(200, {"accepted": 1, "on_disk": True})] * 2)
        self.assertEqual(self.value("level"), 2)


class AccessTests(ApiCase):
    def codes(self, **options):
        calls = (
            ("tags",),
            ("drivers",),
            ("tags/breaker/command", {"value": True}),
            ("samples", {"samples": []}),
        )
        return [self.call(*call, **options)[0] for call in calls]

    def test_on_loopback_only_changes_need_the_token(self):
        self.serve()
        self.assertEqual(self.codes(token=None), [200, 200, 401, 401])
        self.assertEqual(self.codes(token="secrét"), [200, 200, 401, 401])
        self.assertEqual(self.plc.db(1)[2], 0)

    def test_beyond_loopback_reads_need_it_too(self):
        self.serve('token = "secret"\nlisten = "0.0.0.0:80"')
        self.assertEqual((self.codes(token=None), self.codes()), ([401] * 4, [200] * 4))

    def test_with_no_token_configured_it_is_read_only(self):
        self.serve("")
        self.assertEqual(self.codes(), [200, 200, 403, 403])

    def test_a_page_elsewhere_cannot_read_through_its_own_name(self):
        self.serve()
        self.assertEqual(self.codes(token=None, host="attacker.example"), [403, 403, 401, 401])

    def test_every_route_but_the_consoles_files_follows_the_token_rules(self):
        self.serve('token = "secret"\nread_token = "look"\nlisten = "0.0.0.0:80"')
        for rule in Api.app.url_map.iter_rules():
            path = re.sub("<.*>", "plc" if "drivers" in rule.rule else "breaker", rule.rule)
            (method,) = rule.methods - {"HEAD"}
            if not rule.endpoint.startswith("console"):
                codes = [
                    self.begin(path, {}, token, method=method).take()[9:12] for token in (None, "x", "look")
                ]
                self.assertEqual(codes, [b"401", b"401", b"200" if method == "GET" else b"403"], path)
        self.assertEqual(
            [self.call("drivers", token=t)[1]["access"] for t in ("look", "secret")], ["read", "command"]
        )
        self.assertIn(b"<title>", self.begin("/", token=None).take())

    def test_a_page_elsewhere_cannot_command_even_with_the_token(self):
        self.serve('token = "secret"\nnames = "gw.example"')
        for origin, host, code in (
            ("http://elsewhere.example", "127.0.0.1:8080", 403),
            ("http://127.0.0.1:9999", "127.0.0.1:8080", 403),
            ("null", "127.0.0.1:8080", 403),
            ("http://elsewhere.example:8080", "elsewhere.example:8080", 403),
            ("http://127.0.0.1:8080", "127.0.0.1:8080", 200),
            ("http://gw.example:8080", "GW.example:8080", 200),
            ("https://gw.example", "127.0.0.1:8080", 200),
        ):
            self.plc.db(1)[2] = 0
            reply = self.call(
                "tags/breaker/command", {"value": True}, host=host, headers=[f"Origin: {origin}"]
            )
            self.assertEqual((reply[0], self.plc.db(1)[2]), (code, int(code == 200)), origin)

    def test_the_ip_filter(self):
        self.serve('token = "secret"\nallow = "127.0.0.1"')
        self.assertEqual(self.call("drivers")[0], 200)
        self.assertEqual(self.begin("drivers", source="127.0.0.2").take(), b"")

    def test_a_reload_changes_the_token_and_ends_the_streams_of_the_old_one(self):
        self.serve()
        stream = self.begin("stream?tag=note")
        self.reload(toml=self.toml.replace("secret", "newer"))
        self.assertEqual(
            ([name for name, _ in self.events(stream)], stream.is_open), (["start", "end"], False)
        )
        self.assertEqual((self.codes()[2], self.codes(token="newer")[2]), (401, 200))

    def test_mistakes_in_the_table(self):
        for keys, words in (
            ('token = "a"\nread_token = "a"', "could command"),
            ('token = "é"', "printable ASCII"),
            ("[web.tls]", "needs a certificate"),
        ):
            self.assert_mistake(f"[web]\n{keys}", "tag,type", words)
