"""Gateways on a real Mosquitto, watched by paho in its ordinary, threaded form."""

import getpass
import json
import shutil
import subprocess
from itertools import groupby

from paho.mqtt import client as paho

from scadagw.runtime.clock import iso_time, wall_time
from tests.channel.support import make_certificates
from tests.interop.support import InteropCase, Master, Process, eventually, outstation_table
from tests.support.ports import free_port
from tests.support.sites import new_folder, require

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
SITE_POINTS = "tag,type,access,initial,max,fleet\nn,int,,,,*\nlimit,int,rw,5,100,*\n"
TIME, STAMP = "2020-02-03T04:05:06.789Z", 1_580_702_706_789


def central_points(sites):
    rows = (
        f"{site}.n,int,,scadagw/{site}/n dir=in,AI {n}\n"
        f"{site}.limit,int,rw,scadagw/{site}/limit dir=in,AO {n}\n"
        for n, site in enumerate(sites)
    )
    return "tag,type,access,fleet,scada\n" + "".join(rows)


class FleetCase(InteropCase):
    def setUp(self):
        require(MOSQUITTO, "mosquitto")
        self.broker_folder, self.port = new_folder(self), free_port()
        self.scada = f"127.0.0.1:{free_port()}"
        self.homes = {}

    def start_broker(self, settings="allow_anonymous true\npersistence true"):
        """A setting that is a file's name is relative to `broker_folder`."""
        common = f"user {getpass.getuser()}\nmax_queued_messages 1000000\nlistener {self.port} 127.0.0.1\n"
        (self.broker_folder / "broker.conf").write_text(f"{common}{settings}\n")
        self.broker = Process(self, [MOSQUITTO, "-c", "broker.conf"], cwd=self.broker_folder)
        self.broker.until(" running")

    def site(self, name, settings="", points=SITE_POINTS):
        """Start a gateway, in the folder that it had before."""
        if name not in self.homes:
            self.homes[name] = new_folder(self), free_port()
        self.folder, self.api_port = self.homes[name]
        channel = f'connect = "127.0.0.1:{self.port}"\nretry = "100ms"\ntimeout = "2s"'
        fleet = f'[drivers.fleet]\ntype = "mqtt"\n{channel}\ncommands = true\n'
        self.site_name = name
        return self.start(fleet + settings, points)

    def write(self, toml, points):
        path = super().write(toml, points)
        return path.rename(path.with_stem(self.site_name))  # a site is named after its file

    def centre(self, *sites, settings=""):
        scada = outstation_table(f'listen = "{self.scada}"')
        return self.site("centre", f"{settings}\n{scada}", central_points(sites))

    def watch(self, topic):
        """A client, and the list that its messages join."""
        client, seen, subscribed = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5), [], []
        client.on_message = lambda _, __, message: seen.append(json.loads(message.payload))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic, 1)
        client.loop_start()
        self.addCleanup(client.loop_stop)
        self.addCleanup(client.disconnect)
        eventually(lambda: subscribed)
        return client, seen

    def post(self, gateway, numbers):
        samples = [{"tag": "n", "value": number, "time": TIME} for number in numbers]
        self.assertTrue(gateway.call("samples", {"samples": samples})["on_disk"])

    def reaches(self, gateway, tag, *state):
        eventually(lambda: gateway.state(tag) == state)

    def drains(self, gateway):
        eventually(lambda: all(driver["backlog"] == 0 for driver in gateway.call("drivers")["drivers"]))

    def stop(self, process):
        process.process.terminate()
        process.wait()


class FleetTests(FleetCase):
    def test_three_sites_reach_a_master_through_a_fourth_and_outages_lose_nothing(self):
        self.start_broker()
        versions = {"north": "5", "south": "3.1.1", "west": "5"}
        sites = {name: self.site(name, f'version = "{version}"') for name, version in versions.items()}
        centre = self.centre(*sites)
        master = Master(self, self.scada, "--unsol", "--retry", 50)

        def post_all(numbers):
            for gateway in sites.values():
                self.post(gateway, numbers)

        def all_reach(number):
            for name in sites:
                self.reaches(centre, f"{name}.n", number, "good")
                self.reaches(centre, f"{name}.limit", 5, "good")

        post_all(range(1, 101))
        all_reach(100)

        self.stop(self.broker)
        self.reaches(centre, "north.n", 100, "bad")
        post_all(range(101, 401))
        sites["south"].kill()
        sites["south"] = self.site("south", 'version = "3.1.1"')
        self.post(sites["south"], [400])
        self.start_broker()
        all_reach(400)

        self.stop(centre)
        post_all(range(401, 701))
        for gateway in sites.values():
            self.drains(gateway)
        centre = self.centre(*sites)
        all_reach(700)

        post_all(range(701, 1501))
        centre.kill()
        centre = self.centre(*sites)
        all_reach(1500)

        self.drains(centre)
        master.poll()
        for index in range(3):
            points = [p for p in master.events("point") if (p["group"], p["index"]) == (32, index)]
            good = [point for point in points if point["flags"] == 1]
            self.assertEqual(list(dict.fromkeys(point["value"] for point in good)), list(range(1, 1501)))
            self.assertEqual({point["time"] for point in good}, {STAMP})

        self.assertEqual(master.operate("ao sbo 1 i32 42"), "SUCCESS")
        self.reaches(centre, "south.limit", 42, "good")
        self.assertEqual(master.operate("ao direct 0 i32 101"), "OUT_OF_RANGE")

    def test_a_will_a_stop_and_a_return(self):
        self.start_broker()
        centre, north = self.centre("north", settings='version = "3.1.1"'), self.site("north")
        _, statuses = self.watch("scadagw/north/$status")
        self.reaches(centre, "north.limit", 5, "good")
        for end in (Process.kill, self.stop):
            end(north)
            eventually(lambda: centre.call("tags/north.limit")["flags"] == ["comm_lost"])
            self.assertEqual(centre.call("tags/north.limit/command", {"value": 9})["status"], "not_sent")
            north = self.site("north")
            self.reaches(centre, "north.limit", 5, "good")
        self.assertEqual(
            [state for state, _ in groupby(s["online"] for s in statuses)], [True, False] * 2 + [True]
        )

    def test_a_birth_that_outlives_its_site_is_not_believed(self):
        self.start_broker(
            "allow_anonymous true\npersistence true\nautosave_on_changes true\nautosave_interval 1"
        )
        north = self.site("north")
        self.post(north, [1])
        self.drains(north)
        self.watch("other")  # by its end, the broker has saved
        self.broker.kill()
        north.kill()
        self.start_broker()
        _, statuses = self.watch("scadagw/north/$status")
        self.assertTrue(eventually(lambda: statuses)[0]["online"])
        centre = self.centre("north")
        self.assertEqual(eventually(lambda: (s := centre.state("north.n"))[0] and s), (1, "bad"))

    def test_a_broker_that_forgets_leaves_no_wrong_last_word(self):
        self.start_broker("allow_anonymous true")
        centre, north = self.centre("north"), self.site("north")
        self.post(north, [1])
        self.reaches(centre, "north.n", 1, "good")
        centre.call("tags/fleet.IO.WorkOnline/command", {"value": False})
        self.post(north, [2])
        self.drains(north)
        self.broker.kill()
        self.start_broker("allow_anonymous true")
        centre.call("tags/fleet.IO.WorkOnline/command", {"value": True})
        self.reaches(centre, "north.n", 2, "good")

    def test_retained_stale_and_repeated_commands_are_not_run(self):
        self.start_broker()
        client, results = self.watch("scadagw/north/limit/$result")
        times = {}

        def order(name, value, ahead=0, retain=False):
            count = len(results)
            time = times.setdefault(name, iso_time(wall_time() + ahead * 1000))
            body = {"id": name, "value": value, "time": time}
            client.publish("scadagw/north/limit/$command", json.dumps(body), 1, retain)
            return eventually(lambda: results[count:])[0]["status"]

        north = self.site("north")
        self.reaches(north, "fleet.IO.CommunicationStatus", True, "good")
        outcomes = [
            order("a", 1, ahead=9),
            order("b", 2),
            order("c", 3, ahead=-60),
            order("d", 4, retain=True),
        ]
        self.assertEqual(outcomes, ["success", "success", "not_sent", "not_sent"])
        north.kill()
        north = self.site("north")
        eventually(lambda: len(results) == 5)  # the retained one has come again
        self.assertEqual((order("a", 1), north.state("limit")), ("success", (2, "good")))

    def test_tls_passwords_and_an_access_list(self):
        folder = self.broker_folder
        make_certificates(folder)
        subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "north", "right"], check=True)
        (folder / "acl").write_text(
            "user north\ntopic deny scadagw/north/n\ntopic readwrite scadagw/north/#\n"
        )
        tls = "cafile ca.pem\ncertfile server.pem\nkeyfile server.key\nrequire_certificate true"
        self.start_broker(f"{tls}\npassword_file users\nacl_file acl")

        def log_in(password, version, ca="ca"):
            files = (
                f"ca = '{folder}/{ca}.pem', certificate = '{folder}/client.pem', key = '{folder}/client.key'"
            )
            return self.site(
                "north",
                f'username = "north"\npassword = "{password}"\nversion = "{version}"\ntls = {{{files}}}',
            )

        for arguments, words in [
            (("wrong", "3.1.1"), "Not authorized"),
            (("right", "5", "other"), "TLS failed"),
        ]:
            north = log_in(*arguments)
            north.until(words)
            north.kill()
        north = log_in("right", "5")
        self.reaches(north, "fleet.IO.CommunicationStatus", True, "good")
        north.call("tags/limit/command", {"value": 6})
        self.drains(north)
        self.post(north, [1])
        north.until("refused an event for scadagw/north/n: Not authorized")
        self.assertEqual(north.call("drivers")["drivers"][0]["backlog"], 1)
