"""Mistakes in a site's files."""

import codecs
import json
import os

from scadagw.config.mistakes import SiteError
from scadagw.site.describe import describe_site
from scadagw.site.loader import load_site
from tests.channel.support import make_certificates
from tests.support.noise import mangled, outcomes
from tests.support.sites import EXAMPLE_SECRETS, ROOT, SiteCase, write_site

# A site file starts with two lines for [site], so these begin on line 3.
PLC = '[drivers.plc]\ntype = "s7"\nconnect = "192.0.2.5"\n'
SCADA = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "0.0.0.0"\nstation = 10\n'
RTU = '[drivers.rtu]\ntype = "dnp3-master"\nserial = "COM1"\nstation = 4\n'
SITE = PLC + SCADA + RTU
HEADER = "tag,type,access,plc,scada,rtu\n"


class SiteFileTests(SiteCase):
    def test_every_mistake_comes_at_once_with_its_place_and_a_mend(self):
        toml = PLC + "  slto = 2\nscan = 100\n" + SCADA.replace("10", "70000")
        points = "tag,type,plc,scada\na,flaot,DB1.DBF0,AI 0\nb,bool,DB1.DBX0.9,BI 0 klass=1\n\nc,int,MW0,AI 1\nd,int,MW2,AI 1"
        self.assertEqual(
            self.mistakes(toml, points),
            [
                "points.csv:2:2: error: type: 'flaot' is not one of the choices; did you mean 'float'?",
                "points.csv:3:3: error: plc: 'DB1.DBX0.9' needs a bit from 0 to 7; end it in .0 to .7, or give a width: B, W or D",
                "points.csv:3:4: error: scada: unknown option 'klass'; did you mean 'class'?",
                f"points.csv:6:4: error: scada: AI 1 already serves c, at {self.folder / 'points.csv'}:5:4; use another index, or tell them apart with `use`",
                "site.toml:6:3: error: unknown key 'slto'; did you mean 'slot'?",
                'site.toml:7:1: error: scan: 100 is not a duration; write a number and a unit (us, ms, s, min, h, d), such as "250ms"',
                "site.toml:11:1: error: station: 70000 is out of range; write a whole number from 0 to 65519",
            ],
        )

    def test_each_mistake_of_a_site_file(self):
        make_certificates(self.folder)
        tls = SCADA + "[drivers.scada.tls]\n"
        for toml, words in {
            "": "has no driver",
            PLC + "scan = 1s": "site.toml:6:9: error: this is not TOML",
            PLC + "[wbe]": "did you mean 'web'?",
            PLC.replace("s7", "S8"): "site.toml:4:1: error: unknown type 'S8'",
            PLC.replace("plc", "unit"): "named like a column",
            PLC + PLC.replace("plc", "PLC"): "named like the driver 'plc'",
            '[drivers.plc]\ntype = "s7"': "has no channel",
            PLC.replace("connect", "listen"): "cannot use listen",
            SCADA + 'serial = "COM1"': "both 'listen' and 'serial'",
            PLC + "baud = 9600": "it needs `serial`",
            PLC + 'allow = "10.0.0.1"': "it needs `listen`",
            PLC + "local_port = [1, 2]": "do not match",
            PLC + 'idle_disconnect = "1s"': "longer than `timeout`",
            PLC.replace('"192.0.2.5"', str(["a"] * 5)): "give at most 4",
            SCADA + 'allow = "10.0.0.300"': "not a filter entry",
            SCADA.replace("station = 10", ""): "has no 'station'",
            SCADA + "master = 10": "the same address",
            SCADA + "max_events = [1, 2]": "one number, or three",
            SCADA + 'unsolicited = false\nunsolicited_delay = "1s"': "has no effect",
            SCADA + "[drivers.scada.stations.x]": "not a whole number",
            SCADA + "[drivers.scada.peers.a]\n[drivers.scada.peers.b]": "cannot be told apart",
            SCADA + SCADA.replace("scada", "b").replace("0.0.0.0", "127.0.0.1"): "already listens",
            SCADA
            + SCADA.replace("scada", "b").replace('.0"', '.0:1"')
            + 'queue = "scada"\nmax_events = 5': "differently",
            RTU + RTU.replace("rtu", "b"): "already uses COM1",
            RTU.replace("station = 4", ""): "has no 'station'",
            RTU + "stop_bits = 1.5": "no UART",
            RTU + "data_bits = 7": "whole bytes",
            RTU + 'parity = "evne"': "did you mean 'even'?",
            RTU + "wait_for_cts = true": 'it needs `rts = "toggle"`',
            RTU + "modem = {}": "neither dial nor answer",
            RTU + 'modem = {number = "1;H"}': "a phone number",
            RTU + "modem = true": "must be a table",
            PLC + 'ras = {command = "ATD1\\rATH"}': "control character",
            tls: "has no certificate",
            tls + 'certificate = "none.pem"': "cannot read",
            tls + 'certificate = "server.pem"\nkey = "client.key"': "does not belong",
            tls + 'certificate = "server.pem"': "cannot take a private key",
            PLC + '[web]\nlisten = "0.0.0.0:80"': "must listen on loopback",
            PLC + '[web]\ntoken = "env:SCADAGW_NOT_SET"': "is not set",
        }.items():
            self.assert_mistake(toml, "tag,type", "error", words)

    def test_each_waiver_names_its_promise(self):
        for setting, promise in {
            "latest_analog_only = true": "no event is lost",
            "analogs_while_disconnected = false": "no event is lost",
            "confirm_classes_2_and_3 = false": "no event is lost",
            "clear_events_on_warm_restart = true": "no event is lost",
            'unbelievable_time = "discard"': "no event is lost",
            '[drivers.scada.peers.a]\ncommands = "accept"': "result is the device's",
        }.items():
            self.assert_mistake(SCADA + setting, "tag,type", "warning", promise)

    def test_the_example_sites_have_no_mistake(self):
        self.patch(os, "environ", {**os.environ, **EXAMPLE_SECRETS})
        paths = [*ROOT.glob("etc/*/*.toml"), ROOT / "scadagw/demo/site.toml"]
        self.assertEqual([load_site(path).warnings for path in paths], [[]] * 10)


class PointListTests(SiteCase):
    def test_each_mistake_of_a_row(self):
        for rows, words in {
            "a b,int": "2:1: error: 'a b' is not a tag name",
            ",int": "has no tag name",
            "a": "has no type",
            "a,int\na,int": "3:1: error: 'a' is already defined",
            "Ö,int\nö,int": "differs only in case",
            "a,int,,,,,extra": "2:7: error: the row has more cells",
            'a,int,"r\nb,int': "is not CSV",
            "a,int,x": "2:3: error: access",
            "a,int,,MW0,,AI 0": "already takes its value from plc",
            "a,int,,MW0 | MW2": "two addresses",
            "a,int,rw,MW0 use=command": "no address to be read from",
            "a,int,rw,MW0 use=status": "nowhere to go",
            "a,int,,MW0,AO 0 access=rw": "goes beyond the row's",
            "a,bool,,M0.0 pulse=1s": "this address takes none",
            "a,bool,,M0.0 scale=2": "does not apply",
            "a,int,,MW0 scale=0": "a scale of 0",
            "a,int,,MW0 scale=1 scale=2": "given twice",
            "a,int,,MW0 station=3": "reaches one PLC",
            "a,double-bit,rw,M0.0": "cannot take commands",
            "a,text,,,AI 0": "cannot carry a tag of type text",
            "a,int,,,AI 65536": "no index 65536",
            "a,int,,,AI 0 variation=9": "no variation 9",
            "a,int,,,AI 0 scan=1s": "masters decide",
            "a,int,,,AI 0 qualifier=17": "unknown option",
            "a,bool,,,BI 0 hold=true": "does not apply to BI",
            "a,bool,rw,,BI 0 use=command": "takes no commands",
            "a,bool,,,IIN restart": "sets IIN",
            "a,bool,w,,BO 0 use=command\nb,bool,w,,BO 0 use=trip": "already serves a",
            "a,int,rw,,,AI 0": "takes no commands",
            "a,int,,,,AI 300 qualifier=17": "does not fit",
            "a,int,,,,AI 0 event_variation=1\nb,int,,,,AI 1 event_variation=3": "already as variation 1",
            "plc.IO.Communicationstatus,bool": "did you mean 'plc.IO.CommunicationStatus'?",
            "plc.IO.CommunicationStatus,int": "write bool",
            "plc.IO.CommunicationStatus,bool,rw": "takes no commands",
            "plc.IO.CommunicationStatus,bool,,,,BI 0": "already takes its value",
            "a,int,,MD0,AI 0": "warning: scada: the source of a is wider than g30v1",
            "a,float,,MD0 as=dint,AI 0": "warning: scada: the source of a is wider than g30v5",
        }.items():
            self.assert_mistake(SITE, HEADER + rows, words)

    def test_each_mistake_of_a_header_or_a_limit(self):
        for points, words in {
            "": "is empty",
            "tag,plc": "no column 'type'",
            "tag,type,Scadda": "1:3: error: unknown column 'Scadda'; did you mean 'scada'?",
            "tag,type,acess": "did you mean 'access'?",
            "tag,type,plc,PLC": "appears twice",
            "tag,type,cabinet": "warning: the column 'cabinet' is ignored",
            "tag,type,initial\na,int,1.5": "does not fit",
            "tag,type,access,min,max\na,int,rw,5,1": "above max",
            "tag,type,max\na,bool,1": "has no max",
            "tag,type,max_age\na,bool,5": "not a duration",
        }.items():
            self.assert_mistake(SITE, points, words)

    def test_a_wrong_type_or_access_hides_no_other_mistake_and_invents_none(self):
        self.assertEqual(len(self.mistakes(SITE, HEADER + "a,flt,,XX,AI 0")), 2)
        self.assertEqual(len(self.mistakes(SITE, HEADER + "a,bool,wr,M0.0 pulse=1s,BO 0")), 1)
        self.assertEqual(
            len(self.mistakes(SITE.replace("s7", "s8"), HEADER + "a,bool,,M0.0\nplc.IO.WorkOnline,bool")), 1
        )

    def test_case_spacing_scripts_and_encodings(self):
        points = ' TAG , Type,ACCESS,PLC,Scada,\r\n\r\nविद्युत/1 , FLOAT ,RW, db1.dbf0 , "ao 0 | ai 3  DEADBAND = 2%",\r\n,,,\r\n'
        path = write_site(self.folder, SITE, "")
        for data in (points.encode(), codecs.BOM_UTF8 + points.encode(), points.encode("utf-16")):
            (self.folder / "points.csv").write_bytes(data)
            (tag,) = json.loads(json.dumps(describe_site(load_site(path))))["tags"]
            self.assertEqual((tag["name"], tag["owner"]), ("विद्युत/1", "plc"))
            self.assertEqual(
                tag["addresses"]["scada"][1],
                {"address": "AI 3", "access": "rw", "use": "status", "dir": "out", "deadband": "2%"},
            )

    def test_any_bytes_in_either_file_raise_only_site_error(self):
        toml = (
            SITE
            + 'timezone = "UTC"\n[web]\ntoken = "x"\n[drivers.scada.peers.a]\nallow = "::1"\n[drivers.rtu.stations.5]\nscan = "1s"'
        )
        rows = "a,bool,rw,M0.0 | M0.1 use=trip pulse=1s,BO 0 class=1\nb,float,,,13.1.3002.4,AI 0 scale=2 variation=5\nplc.IO.WorkOnline,bool"
        path = write_site(self.folder, toml, HEADER + rows)
        for file in (path, self.folder / "points.csv"):
            whole = file.read_bytes()

            def load(data, file=file):
                file.write_bytes(data)
                json.dumps(describe_site(load_site(path)))

            self.assertTrue(all(outcomes(load, mangled([whole], 600), SiteError)))
            file.write_bytes(whole)
