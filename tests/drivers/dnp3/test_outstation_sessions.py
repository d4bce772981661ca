"""Several stations, several masters, redundant paths, and restarts of the gateway."""

import json

from scadagw import Flag
from scadagw.drivers.s7.simulator import SimulatedPlc
from tests.drivers.dnp3.support import SECOND_PATH, TIME, OutstationCase
from tests.support.sites import START

ON = "02 01 28 01 00 00 00 81"


class SessionTests(OutstationCase):
    points = "tag,type,scada\nb,bool,BI 0 untimed=only"

    def test_each_station_has_its_own_points_events_and_settings(self):
        points = "tag,type,scada\nb,bool,BI 0 untimed=only\nc,bool,BI 0 untimed=only station=11"
        self.serve(points=points, extra="[drivers.scada.stations.11]\nrestart = false")
        self.publish("c", True)
        self.check("c0 01 3c 02 06", "c0 81 00 00")
        self.assertEqual(self.value("scada.IO.Station.11.Events.Backlog"), 1)
        self.check("c0 01 3c 02 06", f"e0 81 80 00 {ON}", to=11)
        self.check("c1 0d", "c1 81 82 01", to=11)
        self.check("c2 02 50 01 00 07 07 00", "", to=0xFFFF)
        self.check("c3 01", "c3 81 03 00", to=11)

    def test_each_master_has_its_own_events(self):
        self.serve(extra="[drivers.scada.peers.main]\n[drivers.scada.peers.backup]\nmaster = 2")
        backup = self.connect(master=2)
        self.publish("b", True)
        self.assertEqual([self.drain(), self.drain(), self.drain(backup)], [ON, "", ON])
        self.assertIs(self.value("scada.IO.Peer.backup.Session.Active"), True)

    def test_masters_with_one_address_are_told_apart_by_where_they_connect_from(self):
        self.serve(
            extra='[drivers.scada.peers.a]\nallow = "127.0.0.1"\n[drivers.scada.peers.b]\nallow = "127.0.0.2"'
        )
        self.publish("b", True)
        self.assertEqual([self.drain(), self.drain(self.connect(host="127.0.0.2"))], [ON, ON])
        self.check("c0 01", "", self.connect(host="127.0.0.3"))
        self.assertTrue(self.master.wire.is_open)

    def test_a_stranger_that_connects_does_not_displace_the_master(self):
        self.serve()
        self.connect().wire.send(b"GET / HTTP/1.0\r\n\r\n")
        self.check("c0 01", "c0 81 00 00")

    def test_redundant_paths_share_one_queue(self):
        self.serve(extra=SECOND_PATH + "unsolicited = false")
        spare = self.connect(20001)
        self.publish("b", True)
        self.master.send("c0 01 3c 02 06")
        self.assertEqual([self.drain(spare), self.drain()], [ON, ""])

    def test_unsolicited_events_take_one_path_until_it_fails(self):
        self.serve(
            "unsolicited_classes = [1]", unsolicited=True, extra=SECOND_PATH + "unsolicited_classes = [1]"
        )
        spare = self.connect(20001)
        for path in (self.master, spare):
            path.send("d0 00")
        self.publish("b", True)
        self.assertEqual([self.master.take(), spare.take()], [f"f1 82 80 00 {ON}", ""])
        self.run_for(5)
        self.assertEqual(spare.take(), f"f1 82 80 00 {ON}")
        spare.send("d1 00")
        self.assertEqual(self.value("scada.IO.Events.Backlog"), 0)

    def test_an_unsolicited_response_is_not_repeated_once_another_path_has_delivered_it(self):
        self.serve("unsolicited_classes = [1]", unsolicited=True, extra=SECOND_PATH + "unsolicited = false")
        self.master.send("d0 00")
        self.publish("b", True)
        self.after(0, f"f1 82 80 00 {ON}")
        self.assertEqual(self.drain(self.connect(20001)), ON)
        self.after(60, "")

    def test_a_session_can_be_switched_off(self):
        self.serve()
        self.command("scada.IO.Session.Enabled", False)
        self.check("c0 01", "")
        self.assertIs(self.value("scada.IO.Session.Active"), False)
        self.command("scada.IO.Session.Enabled", True)
        self.check("c0 01", "c0 81 00 00")


class RestartTests(OutstationCase):
    def test_unconfirmed_events_come_again_as_they_were(self):
        points = "tag,type,scada\na,int,AI 0 variation=2"
        self.serve(points=points)
        self.publish("a", 1)
        self.drain()
        self.publish("a", 2, flags=Flag.SUBSTITUTED, time=START)
        self.master.send("c0 01 3c 03 06")
        self.run_for(100)
        self.serve(points=points)
        self.assertEqual(self.drain(), f"20 04 28 01 00 00 00 09 02 00 {TIME}")

    def test_a_backlog_longer_than_memory_holds_comes_in_order(self):
        points = "tag,type,scada\na,int,AI 0 event_variation=1\nb,int,CI 0 event_variation=1"
        self.serve(points=points)
        for start in range(0, 12000, 1500):
            self.publish("ab"[start // 1500 % 2], *range(start, start + 1500))
        self.serve(points=points)
        objects, values = bytes.fromhex(self.drain()), []
        while objects:
            end = 5 + 7 * int.from_bytes(objects[3:5], "little")
            values += [int.from_bytes(objects[at + 3 : at + 7], "little") for at in range(5, end, 7)]
            objects = objects[end:]
        self.assertEqual(values, list(range(12000)))

    def test_a_poll_waits_for_events_that_are_coming_from_disk(self):
        points = "tag,type,scada\nb,bool,BI 0 untimed=only"
        self.serve(points=points)
        self.publish("b", True)
        site = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\nunsolicited = false'
        self.start(site, points, prepare=lambda _: self.workers["journal"].pause())
        self.master = self.connect()
        self.check("c0 01 3c 02 06", "")
        self.workers["journal"].resume()
        self.after(0, f"e0 81 80 00 {ON}")

    def test_stored_events_follow_their_tags_through_an_edit(self):
        rows = ["moved,bool,BI 0", "removed,bool,BI 1", "retyped,int,AI 0", "rekinded,int,AI 1"]
        self.serve(points="\n".join(["tag,type,scada", *rows]))
        for name, value in (("removed", False), ("moved", True), ("retyped", 1), ("rekinded", 2)):
            self.publish(name, value)
        rows = [
            "new,bool,BI 0",
            "moved,bool,BI 1",
            "retyped,float,AI 0",
            "rekinded,int,CI 0",
            "other,int,AI 1",
        ]
        self.serve(points="\n".join(["tag,type,scada", *rows]))
        self.assertEqual(self.drain(), f"02 02 28 01 00 01 00 81 {TIME}")
        strays = map(json.loads, (self.folder / "state" / "undeliverable.jsonl").read_text().splitlines())
        self.assertEqual(
            {stray["name"]: stray["value"] for stray in strays},
            {"removed": False, "retyped": 1, "rekinded": 2},
        )

    def test_a_queue_without_a_consumer_is_reported_and_kept(self):
        points = "tag,type,scada\nb,bool,BI 0 untimed=only"
        self.serve('queue = "old"', points)
        self.publish("b", True)
        self.serve(points=points)
        self.assertTrue(self.logged("queue old holds 1 events"))
        self.assertEqual(self.drain(), "")
        self.serve('queue = "old"', points)
        self.assertEqual(self.drain(), ON)

    def test_a_waiting_latest_value_is_reported_after_a_restart(self):
        site = "latest_analog_only = true", "tag,type,scada\na,int,AI 0 event_variation=2"
        self.serve(*site)
        self.publish("a", 1, 2)
        self.serve(*site)
        self.publish("a", 2)
        self.assertEqual(self.drain(), "20 02 28 02 00 00 00 01 01 00 00 00 01 02 00")

    def test_an_analog_that_changed_while_disconnected_is_reported_after_a_restart(self):
        site = "analogs_while_disconnected = false", "tag,type,scada\na,int,AI 0 event_variation=2"
        self.serve(*site)
        self.publish("a", 1)
        self.drain()
        self.master.wire.close()
        self.publish("a", 2)
        self.serve(*site)
        self.publish("a", 2)
        self.assertEqual(self.drain(), "20 02 28 01 00 00 00 01 02 00")

    def test_invalidated_points_are_reported_online_after_a_restart(self):
        points = "tag,type,scada\nb,bool,BI 0 untimed=only"
        self.serve(points=points)
        self.publish("b", True)
        self.command("scada.IO.InvalidatePoints", True)
        self.drain()
        self.serve(points=points)
        self.publish("b", True)
        self.assertEqual(self.drain(), ON)


class FirstReadTests(OutstationCase):
    points = "tag,type,plc,scada\na,bool,DB1.DBX0.0,BI 0 untimed=only\nb,bool,DB1.DBX0.1,BI 1 untimed=only"

    def restart(self):
        self.serve(extra='[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"')

    def setUp(self):
        super().setUp()
        self.plc = self.network.listeners[102] = SimulatedPlc({1: 1})
        self.restart()
        self.drain()
        self.stop()

    def test_the_first_read_is_an_event_only_where_it_differs(self):
        self.plc.db(1)[0] = 1
        self.restart()
        self.assertEqual(self.drain(), ON)

    def test_a_master_that_saw_the_start_up_state_is_told_when_it_ends(self):
        self.network.black_holes.add(102)
        self.restart()
        self.check("c0 01 01 02 00 00 00", "c0 81 00 00 01 02 00 00 00 02")
        self.network.black_holes.clear()
        self.run_for(3)
        self.assertEqual(self.drain(), "02 01 28 01 00 00 00 01")

    def test_a_plc_that_is_gone_at_the_start_is_an_event(self):
        del self.network.listeners[102]
        self.restart()
        self.assertEqual(self.drain(), "02 01 28 02 00 00 00 06 01 00 06")
