"""Each kind of device, simulated from a site and rehearsed by that site's gateway."""

from scadagw import TimeSource
from tests.simulation.support import RehearsalCase, table

HEADER = "tag,type,access,unit,initial,min,plc\n"


def points(*rows):
    return HEADER + "\n".join(rows)


class S7Tests(RehearsalCase):
    def test_every_network(self):
        for keys in (
            'network = "iso-tcp"\nrack = 1\nslot = 3',
            'remote_tsap = "0200"',
            'network = "cp243"',
            'network = "ppi"',
            'network = "mpi"',
            'network = "mpi"\nprefix = "short"',
            'network = "ibhlink"',
        ):
            self.rehearse(
                "s7",
                table("s7", keys),
                points("current,float,,A,,,VD0", "breaker,bool,rw,,,,V4.0 | M0.0 use=trip | M0.1 use=close"),
            )
            self.assert_moves("current", 144, 216)
            self.assertEqual(
                self.assert_breaker_works("breaker"),
                ["trip breaker (M0.0 use=trip)", "close breaker (M0.1 use=close)"],
            )

    def test_stations_on_a_bus_have_their_own_memory(self):
        self.rehearse("s7", table("s7", 'network = "mpi"'), points("a,int,rw,,,,MW0", "b,int,rw,,7,,5:MW0"))
        self.assertEqual(self.assert_obeys("a", 3), "set a = 3 (MW0)")
        self.assertEqual(self.value("b"), 7)

    def test_every_type_is_good(self):
        names = ["sint", "int", "bcd", "s5time", "date", "dint", "time", "tod", "lint", "lreal", "dt", "dtl"]
        widths = "BWWWWDDDBBBB"
        rows = [f"{name},int,,,,,DB{n + 1}.DB{widths[n]}2000 as={name}" for n, name in enumerate(names)]
        others = ["c,int,,,,,C600", "t,float,,,,,T3", "i,int,,,,,PIW2000", "when,text,,,,,DB99.DBB0 as=dt"]
        self.rehearse("s7", table("s7"), points(*rows, *others))
        self.assert_all_good()
        self.assert_moves("bcd", 40, 60)
        self.assert_counts("c")
        self.assertEqual(self.value("when"), "2023-11-14T22:13:20.000")

    def test_commands_show_at_the_status_address_in_its_own_terms(self):
        self.rehearse(
            "s7",
            table("s7"),
            points(
                "limit,float,rw,,,5,DB1.DBW0 scale=0.5 | DB1.DBF2 use=command",
                "pump,bool,rw,,,,DB1.DBX6.0 invert | DB1.DBX6.1 use=command",
                "isolator,double-bit,rw,,,,DB1.DBX7.2 | DB1.DBX7.0 use=trip | DB1.DBX7.1 use=close",
                "note,text,rw,,hello,,DB1.DBS8[10]",
                "reset,bool,w,,,,M0.0 pulse=500ms",
            ),
        )
        self.assertEqual([self.value("limit"), self.value("note")], [5, "hello"])
        for name, value in (("limit", 12.5), ("pump", False), ("pump", True), ("note", "goodbye")):
            self.assert_obeys(name, value)
        self.assert_breaker_works("isolator", 1, 2)
        self.assertEqual(
            [line.split(" (")[0] for line in self.operate("reset", True)],
            ["set reset = true", "set reset = false"],
        )

    def test_a_value_that_its_status_cannot_hold_is_not_shown(self):
        self.rehearse("s7", table("s7"), points("a,int,rw,,9,,MB0 | MW2 use=command"))
        self.assertEqual((self.operate("a", 300), self.value("a")), (["set a = 300 (MW2 use=command)"], 9))

    def test_a_word_that_holds_bits_keeps_still(self):
        self.rehearse("s7", table("s7"), points("word,int,,,,,MW0", "bit,bool,rw,,,,M1.1"))
        self.assert_obeys("bit", True)
        self.assertEqual(set(self.watch("word", 10)), {2})

    def test_values_suit_their_unit_their_initial_value_and_their_address(self):
        self.rehearse(
            "s7",
            table("s7"),
            points(
                "f,float,,Hz,,,MD0",
                "p,float,,,1000,,MD4",
                "narrow,float,,A,,,MB8 scale=0.01",
                "e,int,,kWh,500,,MD12",
            ),
        )
        self.assert_moves("f", 49.9, 50.1)
        self.assert_moves("p", 800, 1200)
        self.assert_moves("narrow", 1, 2.1)
        self.assert_counts("e")
        self.assertGreater(self.value("e"), 500)

    def test_an_event_table_keeps_recording(self):
        self.rehearse(
            "s7",
            table("s7", 'timezone = "Europe/Berlin"'),
            points("a,int,,A,,,DB5.SOE0 as=int", "b,int,,,,,DB5.SOE1 as=int", "c,bool,,,,,DB6.SOE9 as=bool"),
        )
        self.assert_all_good()
        self.assert_moves("a", 144, 216)
        self.assertIs(self.sample("a").time_source, TimeSource.SOURCE)
        self.assertApproximates(self.sample("a").time, self.now(), 5000)


class EasyTests(RehearsalCase):
    def test_relays_in_the_sites_dialect(self):
        keys = 'ack = "B0"\nreply_address = "always"\nreply_checksum = "data"\nprogram_writes = "direct"'
        self.rehearse(
            "easy",
            table("easy", keys),
            points(
                "level,int,,,,,I7.value",
                "starts,int,,,,,C1.value station=3",
                "model,text,,,,,model",
                "hour,int,,,,,hour",
                "pump,bool,rw,,,,Q1 | M9 use=close | M10 use=trip",
                "run,bool,rw,,,,status.running | command:run use=close | command:stop use=trip",
                "lamp,bool,rw,,,,I1 | M11 use=command",
                "delay,int,rw,,,,T1.setpoint",
                "clock,text,rw,,Tue 10:00,,clock",
            ),
        )
        self.assert_all_good()
        self.assert_moves("level", 40, 60)
        self.assert_counts("starts")
        self.assertEqual([self.value("model"), self.value("clock")], ["620-DC-TC/TCX", "Tue 10:00"])
        self.assertEqual(self.assert_obeys("lamp", True), "set lamp = true (M11 use=command)")
        self.assert_breaker_works("pump")
        self.assert_breaker_works("run")
        self.assert_obeys("delay", 300)

    def test_the_order_book_has_the_sites_size(self):
        rows = [f"t{n},int,,,,,T{n}.value" for n in range(1, 9)] + [
            f"c{n},int,,,,,C{n}.value" for n in range(1, 9)
        ]
        self.rehearse("easy", table("easy", "order_book = true\norder_book_size = 40"), points(*rows))
        self.assert_all_good()
        self.assert_counts("c8")


class Dnp3Tests(RehearsalCase):
    def test_every_kind_of_point_on_two_stations(self):
        keys = "station = 21\nmaster = 3\n[drivers.plc.stations.22]\nmaster = 4\nunsolicited = false"
        self.rehearse(
            "dnp3",
            table("dnp3-master", keys),
            points(
                "current,float,,A,,,AI 0 scale=0.1",
                "flags,int,,,,,AI 0 field=flags",
                "power,float,,MW,,,AI 0 station=22",
                "narrow,float,,A,,,AI 1 scale=0.001 variation=2",
                "energy,int,,,,,CI 0",
                "alarm,bool,,,,,BI 0",
                "name,text,,,bay 1,,STR 0",
                "local,bool,,,true,,IIN local",
                "restart,bool,,,,,IIN restart",
                "frozen,int,,,,,FCI 3",
                "held,float,,,,,FAI 3",
            ),
        )
        self.assert_all_good()
        self.assert_moves("current", 144, 216)
        self.assert_moves("power", 4.7, 7.3)
        self.assert_moves("narrow", 0, 33)
        self.assert_counts("energy")
        self.assertEqual([self.value(name) for name in ("name", "local", "flags")], ["bay 1", True, 1])

    def test_commands(self):
        self.rehearse(
            "dnp3",
            table("dnp3-master", "station = 10"),
            points(
                "one,double-bit,rw,,,,DBI 0 | BO 0 use=command",
                "two,bool,rw,,,,BI 1 | BO 1 use=trip | BO 2 use=close",
                "lamp,bool,rw,,,,BO 3 invert",
                "limit,float,rw,,,,AO 0 scale=0.5",
                "far,int,rw,,,,AI 1 | AO 1 use=command",
                "reset,bool,w,,,,BO 4 pulse=500ms",
            ),
        )
        self.assert_all_good()
        self.assert_breaker_works("one", 1, 2)
        self.assertEqual(
            self.assert_breaker_works("two"), ["trip two (BO 1 use=trip)", "close two (BO 2 use=close)"]
        )
        for name, value in (("lamp", False), ("lamp", True), ("limit", 12.5), ("far", 2**30 + 1)):
            self.assert_obeys(name, value)
        self.assertEqual(len(self.operate("reset", True)), 2)


class Iec104Tests(RehearsalCase):
    ROWS = (
        "current,float,,A,,,M_ME_NA_1 1 scale=1200",
        "voltage,float,,kV,,,M_ME_TF_1 1 station=7",
        "tap,int,,,,,M_ST_TB_1 2",
        "energy,int,,,,,M_IT_NA_1 3",
        "bits,int,,,5,,M_BO_NA_1 4",
        "event,double-bit,,,,,M_EP_TD_1 5",
        "bad,bool,,,,,M_ME_NA_1 1 field=H",
        "one,double-bit,rw,,,,M_DP_TB_1 10 | C_DC_TA_1 10",
        "two,bool,rw,,,,M_SP_NA_1 11 | C_SC_NA_1 21 use=trip pulse=500ms | C_SC_NA_1 22 use=close",
        "limit,float,rw,,,,M_ME_NB_1 12 scale=0.5 | C_SE_NC_1 23",
    )

    def assert_rehearsed(self, keys, *rows):
        self.rehearse("iec104", table("iec104-client", keys), points(*self.ROWS, *rows))
        self.assert_all_good()
        self.assert_moves("current", 143, 217)
        self.assert_moves("voltage", 19.5, 20.5)
        self.assert_moves("tap", 1, 19)
        self.assert_counts("energy")
        self.assert_breaker_works("one", 1, 2)
        self.assert_breaker_works("two")
        self.assert_obeys("limit", 12.5)
        self.assertEqual(self.value("bits"), 5)

    def test_a_station_with_the_sites_link_settings(self):
        self.assert_rehearsed(
            'select = true\ntimezone = "Asia/Tokyo"\nk = 2\nw = 30\nfirst_send_number = 9\nt1 = "3s"'
        )
        self.assertApproximates(self.sample("voltage").time, self.now(), 5000)

    def test_a_sinaut_partner_also_takes_what_is_reported_to_it(self):
        self.assert_rehearsed(
            'dialect = "sinaut"\nstation = "2.1"\noriginator = 4', "ours,int,,,3,,M_ME_NB_1 99 dir=out"
        )
        self.assertEqual(self.gateway.describe()["drivers"][0]["backlog"], 0)
