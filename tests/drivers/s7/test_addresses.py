"""Both forms of address, and the mistakes that `check` finds."""

from scadagw import Tag, TagType
from scadagw.config.mistakes import BadValue
from scadagw.drivers.s7.address import parse_address
from scadagw.drivers.s7.settings import S7Settings
from tests.drivers.s7.support import points, site
from tests.support.noise import mangled_text, outcomes
from tests.support.sites import SiteCase

ADDRESSES = {
    ("DB1.DBX4.0", "bool"): "DB1.DBX4.0",
    ("%db1.dbw6", "int"): "DB1.DBW6 as=word",
    ("DB1.DBF0", "float"): "DB1.DBD0 as=real",
    ("DB1.DF0", "float"): "DB1.DBD0 as=real",
    ("DB1.DBD0", "float"): "DB1.DBD0 as=real",
    ("DB1.DBD0", "int"): "DB1.DBD0 as=dword",
    ("DB1.DD0", "int"): "DB1.DBD0 as=dword",
    ("DB1.DBS5T4", "float"): "DB1.DBW4 as=s5time",
    ("DB1.DBS5", "text"): "DB1.DBS5[254]",
    ("MS5T4", "float"): "MW4 as=s5time",
    ("MX1.2", "bool"): "M1.2",
    ("M10", "int"): "MB10 as=byte",
    ("MB1.2", "bool"): "M1.2",
    ("DB1.DBW6.0", "bool"): "DB1.DBX7.0",
    ("DB1.DBW6.15", "bool"): "DB1.DBX6.7",
    ("MD4.31", "bool"): "M4.7",
    ("E 0.7", "bool"): "I0.7",
    ("AB0", "int"): "QB0 as=byte",
    ("AW2", "int"): "QW2 as=word",
    ("PEW256", "int"): "AIW256 as=word",
    ("Z5", "int"): "C5",
    ("T32", "float"): "T32",
    ("VW100", "int"): "DB1.DBW100 as=word",
    ("0.309.5.2", "int"): "DB5.DBW2 as=word",
    ("0,408,0,2", "int"): "MW2 as=int",
    ("0.509.1.4", "int"): "DB1.DBD4 as=dword",
    ("0.607.0.4", "int"): "QD4 as=dint",
    ("0.709.1.4", "float"): "DB1.DBD4 as=real",
    ("0.206.0.1", "int"): "IB1 as=byte",
    ("0.108.0.10.1", "bool"): "M10.1",
    ("0.809.17.16[25]", "text"): "DB17.DBS16[25]",
    ("0.1209.1.4", "float"): "DB1.DBW4 as=s5time",
    ("0.4.0.7", "int"): "C7",
    ("0.490.5.1", "int"): "DB5.SOE1 as=int",
}
ON_AN_S7_200 = {"SM0.1": 0x05, "SMB28": 0x05, "S0.1": 0x04, "SW2": 0x04, "AIW0": 0x06, "AQW2": 0x07}
ON_AN_S7_200 |= {"C1": 0x1E, "T37": 0x1F, "HC0": 0x20, "2.10.0.1": 0x20, "2.201.0.28": 0x05}


def parse(written, tag_type="int", settings=S7Settings(), **options):  # noqa: B008
    return parse_address(written, options, Tag("t", TagType(tag_type)), settings)


class AddressTests(SiteCase):
    def test_each_spelling(self):
        self.assertEqual({key: str(parse(*key)) for key in ADDRESSES}, ADDRESSES)

    def test_the_examples_of_m_prot(self):
        for written, tag_type, station, meant in (
            ("DB1:DW20", "int", None, "DB1.DBW20 as=word"),
            ("2:DB1:DW20", "int", 2, "DB1.DBW20 as=word"),
            ("4:M10.1", "bool", 4, "M10.1"),
            ("7:DB5:DBX7.2", "bool", 7, "DB5.DBX7.2"),
            ("DB17:DBS16", "text", None, "DB17.DBS16[254]"),
            ("2:DB17:DBS16[25]", "text", 2, "DB17.DBS16[25]"),
            ("4:DB10:DS100[50]", "text", 4, "DB10.DBS100[50]"),
        ):
            address = parse(written, tag_type)
            self.assertEqual((address.station, str(address)), (station, meant))

    def test_the_areas_of_an_s7_200(self):
        settings = S7Settings(network="ppi")
        areas = {w: parse(w, "bool" if w.count(".") == 1 else "int", settings).area for w in ON_AN_S7_200}
        self.assertEqual(areas, ON_AN_S7_200)

    def test_any_text_raises_only_bad_value(self):
        for tag_type, settings in (("int", S7Settings()), ("text", S7Settings(network="ppi"))):
            texts = mangled_text([*(written for written, _ in ADDRESSES), *ON_AN_S7_200], 6000)
            self.assertTrue(all(outcomes(lambda text: parse(text, tag_type, settings), texts, BadValue)))  # noqa: B023

    def test_cells_that_cannot_work(self):
        ppi = 'network = "ppi"'
        for settings, row, words in (
            ("", "int,DB0.DBB0", "no DB0"),
            ("", "int,DB1.DBW6 10", "not an S7 address"),
            ("", "bool,M1.8", "bit from 0 to 7"),
            ("", "bool,MW0.16", "bit from 0 to 15"),
            ("", "bool,MF0.1", "has no bits"),
            ("", "bool,0.108.0.10", "needs a bit"),
            ("", "bool,M1", "cannot carry"),
            ("", "int,M1.1", "cannot carry"),
            ("", "text,MW0", "cannot carry"),
            ("", "int,MW65535", "beyond any PLC"),
            ("", "int,MW0 as=dint", "does not fit"),
            ("", "text,MS0[255]", "length 255"),
            ("", "int,MW0[4]", "length 4"),
            ("", "int,SMB0", "only an S7-200"),
            ("", "int,TD0", "type of its own"),
            ("", "int,0.909.1.0", "no type and area"),
            ("", "int,0.308.1.0", "no DB number"),
            ("", "int,2:MW0", "reaches one PLC"),
            ("", "int,PQW0,rw", "would give the input"),
            ("", "int,AIW0,rw", "cannot be written"),
            ("", "int,DB5.SOE0", "as=int"),
            ("", "int,DB5.SOE0 as=int,rw", "cannot be written"),
            ("", "int,DB5.SOE2 as=int values=2", "have 2 values"),
            ("", "int,DB5.SOE0 as=int\nu,int,DB5.SOE1 as=dint", "one type"),
            ("", "int,MW0 values=2", "for event tables"),
            (ppi, "int,DB2.DBW0", "only DB1"),
            (ppi, "int,T256", "beyond any S7-200"),
            (ppi, "text,VS0,rw", "add its length"),
            (ppi, "int,AIW1", "even address"),
            (ppi, "int,127:MW0", "no station 127"),
            (ppi, "int,3:MW0 station=4", "another station"),
            (ppi + "\nlocal_station = 3", "int,3:MW0", "the gateway itself"),
            (ppi, "bool,2:M0.0 use=trip | 3:M0.0 use=close,w", "commands two stations"),
        ):
            self.assert_mistake(site(settings), points([f"t,{row}"]), "points.csv", words)

    def test_keys_that_would_have_no_effect(self):
        for toml, words in (
            (site("station = 3"), "the network ppi or mpi or ibhlink"),
            (site('network = "cp243"\nslot = 1'), "'slot' has no effect"),
            (site('remote_tsap = "0200"\nslot = 1'), "no `remote_tsap`"),
            (site('remote_tsap = "200"'), "two bytes in hex"),
            (site("backup_slot = 3"), "a backup address"),
            (site('network = "ibhlink"\nextra_connections = 1'), "iso-tcp or cp243"),
            (site("extra_connections = 1\nlocal_port = 5000"), "only one connection"),
            (site('network = "ppi"\nmulti_master = true'), "use `serial`"),
            (
                site('network = "ppi"\nmulti_master = true\nanswer_timeout = "1s"', 'serial = "COM1"'),
                "token lost",
            ),
            (site('network = "ppi"\nslot_time = "1s"'), "`multi_master`"),
            (site('network = "mpi"\nlocal_station = 40'), "above `highest_station`"),
            (site("", 'serial = "COM1"'), "does not run on a serial line"),
        ):
            self.assert_mistake(toml, points(["t,int,MW0"]), "site.toml", words)
