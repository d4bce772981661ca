"""The routes that show what is happening: searches, streams, traces, the log, metrics and health."""

import re
from importlib.resources import files

from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from scadagw.web import api, explain, outlet
from tests.web.support import PLC, POINTS, ApiCase

SCADA = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\nmax_events = 2\n'
SERVED = """
    tag,type,access,description,plc,scada
    amps,int,rw,Feeder Current,DB1.DBW0,AI 0 | AO 0
    missing,int,,,DB2.DBW0,AI 1
    level,float,,,,AI 2
    note,text
"""


class WatchingCase(ApiCase):
    def setUp(self):
        super().setUp()
        self.serve(points=SERVED, drivers=PLC + SCADA)

    def names(self, query):
        reply = self.call(f"tags?{query}")[1]
        return reply["total"], [tag["name"] for tag in reply["tags"]]


class SearchTests(WatchingCase):
    def test_filters_and_pages(self):
        self.patch(api, "TAGS_PER_WRITE", 3)
        self.assertEqual(self.names("status=false"), (4, ["amps", "missing", "level", "note"]))
        self.assertEqual(self.names("status=false&offset=1&limit=2"), (4, ["missing", "level"]))
        self.assertEqual(self.names("search=current+FEED"), (1, ["amps"]))
        self.assertEqual(self.names("driver=scada&quality=not-good&status=no"), (2, ["missing", "level"]))
        self.assertEqual(self.names("search=nothing-like-it"), (0, []))

    def test_wrong_parameters_are_named(self):
        for query, words in (
            ("serach=a", "'search'"),
            ("driver=pcl", "'plc'"),
            ("limit=-1", "range"),
            ("%ff=", "unknown"),
        ):
            code, reply = self.call(f"tags?{query}")
            self.assertEqual((code, words in reply["error"]), (400, True), reply)

    def test_a_tag_says_why_the_control_centre_does_not_see_it(self):
        tag = self.call("tags/missing?details=true")[1]
        self.assertEqual(
            tag["reasons"], ["The device does not have this address, or holds another type there."]
        )
        source, served = tag["addresses"]
        self.assertEqual(
            (source["address"], source["direction"], source["line"][-12:]), ("DB2.DBW0", "in", "points.csv:3")
        )
        self.assertIn("The device refuses this address", source["problem"])
        self.assertEqual((served["address"], served["problem"]), ("AI 1", "Nobody has connected."))
        self.network.kill(102)
        self.run_for(3)
        self.assertIn(
            "the connection was refused", self.call("tags/amps?details=1")[1]["addresses"][0]["problem"]
        )

    def test_a_driver_lists_only_some_of_the_addresses_that_are_refused(self):
        self.patch(explain, "MAX_REFUSED", 0)
        (plc,) = self.call("drivers?name=plc")[1]["drivers"]
        self.assertEqual((plc["refused"], plc["refused_count"]), ({}, 1))
        self.assertIn("refuses", self.call("tags/missing?details=1")[1]["addresses"][0]["problem"])

    def test_every_flag_has_its_reason(self):
        for flag in type(self.sample("level").flags):
            self.publish("level", 1.0, flags=flag)
            self.assertEqual(len(self.call("tags/level?details=1")[1]["reasons"]), 1)


class StreamTests(WatchingCase):
    def values(self, events):
        return [
            (name, [tag["value"] for tag in data["tags"]] if "tags" in data else data)
            for name, data in events
        ]

    def test_it_starts_with_the_named_tags_and_gives_each_change(self):
        stream = self.begin("stream?tag=level")
        self.publish("level", 1.0, 2.0)
        self.publish("note", "other")
        self.assertEqual(self.values(self.events(stream)), [("start", [None]), ("tags", [1.0, 2.0])])
        self.run_for(3)
        self.assertEqual(stream.take(), b": ping\n\n")
        self.assertEqual(self.call("stream?tag=none")[0], 404)

    def test_a_client_that_falls_behind_is_told_how_much_it_has_missed(self):
        self.patch(api, "CHANGES_WAITING", 3)
        stream = self.begin("stream?search=level")
        channel = stream.transport.other.producer
        channel.pauseProducing()
        self.publish("level", 0.0)
        self.events(stream)
        self.publish("level", *map(float, range(1, 11)))
        self.assertEqual(self.events(stream, 5), [])
        channel.resumeProducing()
        self.assertEqual(
            self.values(self.events(stream)), [("lost", {"count": 7}), ("tags", [8.0, 9.0, 10.0])]
        )

    def test_a_stalled_client_is_sent_no_more_of_a_long_reply_and_then_cut_off(self):
        self.patch(api, "TAGS_PER_WRITE", 1)
        self.workers["web"].pause()
        wire = self.begin("tags")
        end = wire.transport.other
        written, write = [], end.write
        end.write = lambda data: (
            written.append(data),
            write(data),
            end.producer and end.producer.pauseProducing(),
        )
        self.workers["web"].resume()
        self.run_for(outlet.STALL_TIME - 1)
        self.assertEqual((b"".join(written).count(b'"name"'), wire.is_open), (1, True))
        self.run_for(2)
        self.assertFalse(wire.is_open)

    def test_streams_are_limited_and_a_client_that_leaves_frees_its_place(self):
        self.patch(api, "MAX_STREAMS", 2)
        streams = [self.begin("stream"), self.begin("drivers/plc/trace")]
        self.assertEqual(self.call("stream")[0], 429)
        for stream in streams:
            stream.close()
        self.assertEqual([name for name, _ in self.events(self.begin("stream"))], ["start"])
        self.assertEqual(self.gateway.drivers["plc"].channel.traffic.taps, [])

    def test_a_stop_waits_for_streams_to_end_but_not_for_a_stalled_one(self):
        stream, stalled = self.begin("stream"), self.begin("stream")
        stalled.transport.other.producer.pauseProducing()
        self.publish("level", 1.0)
        self.events(stream)
        web, self.web = self.web, None
        self.addCleanup(self.network.cut, web.address.port)
        stopped = web.stop()
        self.network.advance(0)
        self.assertNoResult(stopped)
        self.assertEqual([name for name, _ in self.events(stream)], ["end"])
        self.run_for(api.PARTING_TIME)
        self.successResultOf(stopped)

    def test_a_trace_has_the_bytes_and_their_meaning(self):
        trace = self.begin("drivers/scada/trace")
        self.network.dial(20000).send(bytes.fromhex("05 64 05 c9 0a 00 01 00 fe da"))
        (_, start), (_, traffic) = self.events(trace)
        self.assertEqual(
            start, {"driver": "scada", "type": "dnp3-outstation", "port": 20000, "is_server": True}
        )
        (request,) = (chunk for chunk in traffic["chunks"] if chunk["direction"] == "rx")
        self.assertEqual(request["hex"], "05 64 05 c9 0a 00 01 00 fe da")
        self.assertIn("status", request["decoded"][0].lower())
        self.assertEqual(self.call("drivers/none/trace")[0], 404)


class CommandTests(WatchingCase):
    def test_a_request_that_comes_twice_is_run_once(self):
        writes = []
        self.plc.on_write = lambda item, value: writes.append(value)
        self.network.ends[0].held = []
        wires = [self.begin("tags/amps/command", {"value": 7, "id": "a1"}) for _ in range(2)]
        self.network.ends[0].release()
        replies = [*map(self.finish, wires), self.call("tags/amps/command", {"value": 7, "id": "a1"})]
        self.assertEqual((replies, writes), ([(200, {"status": "success"})] * 3, [b"\0\7"]))

    def test_the_log_has_each_command_once_with_its_result(self):
        self.assertEqual(self.call("commands")[1], {"commands": []})
        self.command("amps", 1)
        self.command("note", "x")
        with (self.folder / "state" / "commands.jsonl").open("a") as log:
            log.write('{"time": "cut sho')
        logged = [(each["tag"], each["status"]) for each in self.call("commands")[1]["commands"]]
        self.assertEqual(logged, [("note", "not_sent"), ("amps", "success")])
        self.assertEqual(len(self.call("commands?limit=1")[1]["commands"]), 1)

    def test_a_long_body_is_refused(self):
        self.assertEqual(self.call("tags/amps/command", b" " * 100_001 + b'{"value": 1}')[0], 413)

    def test_reload_and_role(self):
        (self.folder / "points.csv").write_text("tag,type\na,flaot")
        code, reply = self.call("reload", {})
        self.assertEqual((code, reply["mistakes"][0]["line"]), (422, 2))
        (self.folder / "points.csv").write_text("tag,type,plc\na,int,DB1.DBW0")
        self.assertEqual(
            self.call("reload", {}),
            (200, {"drivers": {"plc": "repointed", "scada": "repointed"}, "mistakes": []}),
        )
        self.assertEqual(
            [self.call("role", {"role": role}, method="PUT")[0] for role in ("hot", "warm")], [409, 400]
        )


class MonitoringTests(WatchingCase):
    def metrics(self):
        text = self.begin("/metrics").take().partition(b"\r\n\r\n")[2].decode()
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return {" ".join([s.name.removeprefix("scadagw_"), *s.labels.values()]): s.value for s in samples}

    def test_metrics(self):
        self.command("amps", 1)
        self.publish("level", 1.0, 2.0, 3.0, 4.0)
        self.network.ends[0].held = []
        self.network.advance(1)  # half a second late for the timer that measures that
        self.run_for(1.5)
        self.network.ends[0].release()
        self.run_for()
        metrics = self.metrics()
        expected = {
            "link_communicating plc s7": 1,
            "link_connected scada dnp3-outstation": 0,
            "queue_backlog_events scada": 2,
            "queue_overflow scada": 1,
            "commands_total success": 1,
            "scan_seconds_total plc": 1.5,
            "scan_overruns_total plc": 1,
            "reactor_lag_seconds_sum": 0.5,
            "journal_alarm": 0,
        }
        self.assertEqual({name: round(metrics[name], 6) for name in expected}, expected)
        self.assertGreater(metrics["link_received_bytes_total plc s7"], 0)
        self.network.kill(102)
        self.assertGreater(self.metrics()["link_errors_total plc s7"], 0)
        self.assertEqual([name for name in metrics if "amps" in name], [])

    def test_health_is_the_gateways_and_not_its_devices(self):
        self.network.kill(102)
        self.assertEqual(self.call("/healthz"), (200, {"healthy": True, "problem": None, "role": "hot"}))
        self.workers["journal"].pause()
        self.publish("level", 1.0)
        self.run_for(6)
        self.assertEqual(self.call("/healthz")[0], 503)

    def test_the_description_is_valid_has_every_route_and_fits_the_replies(self):
        described = self.call("openapi.json")[1]
        validate(described)
        routes = {
            (re.sub("<.*>", "{name}", rule.rule), method.lower())
            for rule in api.Api.app.url_map.iter_rules()
            for method in rule.methods - {"HEAD"}
            if not rule.endpoint.startswith("console")
        }
        self.assertEqual({(path, m) for path, each in described["paths"].items() for m in each}, routes)
        for path, method, body in (
            ("/api/v1/tags/{name}/command", "post", {"value": 1}),
            ("/api/v1/tags/{name}/command", "post", {"value": -1}),
            ("/api/v1/samples", "post", {"samples": []}),
            ("/api/v1/role", "put", {"role": "hot"}),
            ("/api/v1/reload", "post", {}),
            *(
                (path, "get", None)
                for path in (
                    "/api/v1/tags",
                    "/api/v1/tags/{name}",
                    "/api/v1/commands",
                    "/api/v1/drivers",
                    "/healthz",
                )
            ),
        ):
            query = "?details=true" if method == "get" and "tags" in path else ""
            code, reply = self.call(path.format(name="amps") + query, body, method=method.upper())
            response = described["paths"][path][method]["responses"]["200" if code == 200 else "default"]
            schema = response["content"]["application/json"]["schema"]
            Draft202012Validator({**schema, "components": described["components"]}).validate(reply)


class NameTests(ApiCase):
    def test_slashes_may_stand_anywhere_in_a_name(self):
        names = ["/a", "a//b", "a/", "a/command"]
        self.serve(points="tag,type,access\n" + "".join(f"{name},int,rw\n" for name in names), drivers="")
        for name in names:
            path = f"tags/{name.replace('/', '%2F')}"
            self.assertEqual(self.call(f"{path}/command", {"value": 1})[0], 200)
            self.assertEqual(self.call(path)[1]["name"], name)


class ConsoleFileTests(ApiCase):
    def test_the_console_loads_nothing_from_outside_and_builds_no_markup(self):
        self.serve(points=POINTS)
        for file in files("scadagw.web").joinpath("console").iterdir():
            head, _, body = self.begin(f"/console/{file.name}", token=None).take().partition(b"\r\n\r\n")
            self.assertEqual(body, file.read_bytes())
            self.assertIn(b"default-src 'self'", head)
            self.assertEqual(re.findall(rb"innerHTML|insertAdjacentHTML|https?://(?!www.w3.org)", body), [])
        self.assertEqual(self.call("/console/..%2Fapi.py")[0], 404)
