"""Ignored cells, the options that all drivers share, and files whose meaning is in doubt."""

from scadagw import Flag
from scadagw.site.loader import load_site
from tests.support.sites import SiteCase, write_site

PLC = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
SCADA = '[drivers.scada]\ntype = "dnp3-outstation"\nlisten = "127.0.0.1"\nstation = 10\n'
RTU = '[drivers.rtu]\ntype = "dnp3-master"\nconnect = "127.0.0.1:1"\nstation = 4\n'
LINK = '[drivers.link]\ntype = "iec104-client"\nconnect = "127.0.0.1:2"\nstation = 1\ndialect = "sinaut"\n'
SITE = PLC + SCADA + RTU + LINK
HEADER = "tag,type,access,plc,scada,rtu,link\n"


class CellCase(SiteCase):
    def load(self, rows):
        return load_site(write_site(self.folder, SITE, HEADER + rows))


class IgnoreTests(CellCase):
    def test_an_ignored_cell_is_not_read_and_the_others_are(self):
        site = self.load("a,int,,MW0,%ignore anything | at all,%IGNORE")
        counts = {name: len(driver.bindings) for name, driver in site.drivers.items()}
        self.assertEqual((counts, site.listed[0].owner), ({"plc": 1, "scada": 0, "rtu": 0, "link": 0}, "plc"))

    def test_a_tag_whose_source_is_ignored_is_never_read_and_takes_no_commands(self):
        self.start(SITE, HEADER + "a,bool,rw,%IGNORE M0.0,BO 0")
        self.assertEqual(self.command("a", True).status, "not_sent")
        self.assertEqual(self.state("a"), (None, Flag.NEVER_READ))

    def test_a_tag_whose_consumer_is_ignored_is_still_a_memory_tag(self):
        self.start(SITE, HEADER + "a,bool,rw,,%IGNORE BO 0")
        self.assertEqual((self.command("a", True).status, self.value("a")), ("success", True))


class OptionTests(CellCase):
    def test_a_station_can_be_written_octet_by_octet(self):
        site = self.load("a,int,,,,AI 0 station=2.1\nb,int,,,,AI 1 station=513")
        self.assertEqual([binding.station for binding in site.drivers["rtu"].bindings], [513, 513])
        self.assert_mistake(SITE, HEADER + "a,int,,,,AI 0 station=2.256", "station: 256 is out of range")

    def test_dir_decides_who_owns_a_tag_on_a_link_that_goes_both_ways(self):
        site = self.load(
            "usual,bool,,,,,M_SP_NA_1 1\ntaken,bool,,,,,M_SP_NA_1 2 dir=in\n"
            "served,bool,,M0.0,,,M_SP_NA_1 3 dir=out\nmemory,bool,,,,,M_SP_NA_1 4 dir=OUT"
        )
        self.assertEqual([tag.owner for tag in site.listed], ["link", "link", "plc", None])
        self.assertEqual(
            [each.is_inbound for each in site.drivers["link"].bindings], [True, True, False, False]
        )

    def test_dir_cannot_turn_a_driver_that_goes_one_way(self):
        for row in ("a,int,,MW0 dir=out", "a,int,,,AI 0 dir=in"):
            self.assert_mistake(SITE, HEADER + row, "error", "values flow only one way")
        self.assertEqual(self.mistakes(SITE, HEADER + "a,int,,MW0 dir=in,AI 0 dir=out"), [])

    def test_a_pulse_lasts_at_most_an_hour(self):
        self.assertEqual(self.mistakes(SITE, HEADER + "a,bool,w,M0.0 pulse=1h"), [])
        self.assert_mistake(SITE, HEADER + "a,bool,w,M0.0 pulse=61min", "2:4: error: plc: pulse:")


class DoubtTests(CellCase):
    def test_a_space_between_digits_does_not_join_them(self):
        self.assert_mistake(SITE, HEADER + "a,int,,DB1.DBW6 10", "error", "is not an S7 address")
        (binding,) = self.load("a,int,,DB1.DBW 6").drivers["plc"].bindings
        self.assertEqual(binding.address.start, 6)

    def test_trip_and_close_cannot_have_one_address(self):
        for cells in ("M0.0 use=trip | MX0.0 use=close", ",,BO 0 use=trip | BO 0 use=close"):
            self.assert_mistake(SITE, f"{HEADER}a,bool,w,{cells}", "error", "trip and close have one address")
        self.assertEqual(
            self.mistakes(SITE, HEADER + "a,bool,w,,,BO 0 use=trip | BO 0 use=close station=5"), []
        )

    def test_a_column_without_a_title_must_be_empty(self):
        header = "tag,type,,scada\n"
        self.assertEqual(self.mistakes(SITE, header + "a,int,,AI 0\nb,int"), [])
        self.assert_mistake(SITE, header + "a,int,MW0,AI 0\nb,int,MW2", "2:3: error", "column has no title")

    def test_the_state_folder_cannot_be_a_file(self):
        self.assert_mistake('state = "points.csv"\n' + PLC, "tag,type", "site.toml:3:1: error", "is a file")

    def test_the_limits_of_a_status_tag_are_checked(self):
        points = "tag,type,access,min,max\nplc.IO.Ethernet.IPSelect,int,rw,1,0"
        self.assert_mistake(PLC, points, "error", "min 1 is above max 0")

    def test_a_number_too_long_to_print_is_a_mistake_and_no_crash(self):
        self.assert_mistake(f"{PLC}slot = 0x{'f' * 5000}", "tag,type", "error")
