"""The opendnp3 master against our outstation, on each kind of channel."""

from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.wire.objects import GROUPS
from tests.channel.support import make_certificates
from tests.interop.support import InteropCase, Master, eventually, outstation_table
from tests.support.ports import free_port

POINTS = "tag,type,access,initial,scada\nswitch,bool,rw,0,BI 0 | BO 0\n"
POINTS += "".join(f"a{n},int,,{n},AI {n}\n" for n in range(600))
TIME = "2020-02-03T04:05:06.789Z"
STAMP = 1_580_702_706_789


class ChannelTests(InteropCase):
    def exercise(self, channel, target, *options):
        gateway = self.start(outstation_table(channel), POINTS)
        master = Master(self, target, "--unsol", "--time-sync", "LAN", *options)
        values = {index: point["value"] for (group, index), point in master.poll().items() if group == 30}
        self.assertEqual(values, {n: n for n in range(600)})
        self.assertEqual(master.operate("crob sbo 0 LATCH_ON"), "SUCCESS")
        (event,) = eventually(lambda: [point for point in master.events("point") if point["unsolicited"]])
        self.assertEqual((event["group"], event["value"]), (2, True))
        eventually(lambda: gateway.call("drivers")["drivers"][0]["backlog"] == 0)
        return master

    def test_tcp_with_link_confirms_and_a_time_sync(self):
        address = f"127.0.0.1:{free_port()}"
        master = self.exercise(f'listen = "{address}"\nlink_confirm = true\ntime_sync_period = "1h"', address)
        self.assertEqual(master.ask("events")[-1]["iin"], "0000")

    def test_tls_with_certificates_on_both_sides(self):
        make_certificates(self.folder)
        address = f"127.0.0.1:{free_port()}"
        tls = 'tls = {certificate = "server.pem", key = "server.key", ca = "ca.pem"}'
        files = [self.folder / name for name in ("ca.pem", "client.pem", "client.key")]
        self.exercise(f'listen = "{address}"\n{tls}', address, "--tls", *files)

    def test_udp(self):
        address = f"127.0.0.1:{free_port()}"
        self.exercise(f'listen = "{address}"\ntransport = "udp"', address, "--udp", free_port())

    def test_a_pty(self):
        ours, theirs = self.null_modem()
        self.exercise(f'serial = "{ours}"\nbaud = 115200\nframe_delay = "1ms"', theirs, "--serial")


class VariationTests(InteropCase):
    def test_it_decodes_every_variation_that_we_send(self):
        """Each variation has a point of its own, since the peer cannot ask for them all by name."""
        types = {kind: kind.tag_types[kind is kinds.DBI] for kind in kinds.KINDS if kind is not kinds.STR}
        rows, expected = ["text,text,STR 0"], {(110, 0, 0), (111, 0, 0)}
        for kind, tag_type in types.items():
            for option, group in (("variation", kind.static_group), ("event_variation", kind.event_group)):
                for variation in GROUPS[group][1]:
                    rows.append(
                        f"t{len(rows)},{tag_type},{kind.name} {len(rows)} class=1 {option}={variation}"
                    )
                    expected.add((group, variation, len(rows) - 1))
        address = f"127.0.0.1:{free_port()}"
        gateway = self.start(outstation_table(f'listen = "{address}"'), "\n".join(["tag,type,scada", *rows]))
        master = Master(self, address)
        samples = [{"tag": f"t{n}", "value": 1, "time": TIME} for n in range(1, len(rows))]
        gateway.call("samples", {"samples": [*samples, {"tag": "text", "value": "hi"}]})
        points = [
            event
            for event in master.ask("integrity")
            if event["ev"] == "point" and event["index"] is not None
        ]
        self.assertEqual(
            expected - {(point["group"], point["variation"], point["index"]) for point in points}, set()
        )
        self.assertEqual({point["value"] for point in points}, {1, b"hi".hex()})
        self.assertEqual({point["time"] for point in points}, {None, STAMP})
