import openpyxl

from tests.site.importers.support import ImportCase

EXPORT = """
    ObjectType;Name;N1;N2;N3;N4;ParamDevice;ParamItem;Size;Index;Scan;AllowRead;AllowWrite;EnableScaling;DeviceLow;DeviceHigh;EULow;EUHigh;EU;AdviseType
    IODriver;Plant
    IOFolder;Tank
    IOTag;Tank.Level;0;409;3;20;;;;;250;True;False;True;0;27648;0;69,12;m
    IOTag;Tank.Pump;0;0;0;0;;DB3:DBX7.2;;;1000;True;True;False;0;1000;0;1000
    IOBlock;Flows;0;709;4;8;;;3;;1000;True;False
    IOBlockElement;Flows.Out;;;;;;;;2;;;;True;0;1;0;60
    IOTag;Link;-1;0;0;6;;;;;1000;True;True
"""


class ElipseCase(ImportCase):
    product = "elipse"
    driver = None

    def table(self, *rows, columns="", options=()):
        self.load(
            "\n".join([f"Name,N1,N2,N3,N4,Device,Item,{columns}", *rows]), "--driver", self.driver, *options
        )


class TableTests(ElipseCase):
    driver = "mprot"

    def test_an_export_keeps_its_scaling_scans_blocks_and_access(self):
        self.load(EXPORT, "--driver", "MProt")
        self.assertEqual(
            self.rows(),
            {
                "Tank.Level": ("float", "r", "0.409.3.20 scan=250ms scale=0.0025"),
                "Tank.Pump": ("bool", "rw", "DB3:DBX7.2"),
                "Flows.Out": ("float", "r", "0.709.4.16 scale=60"),
                "plc.IO.CommunicationStatus": ("bool", "r"),
            },
        )
        self.assertEqual(self.tags["Tank.Level"].unit, "m")
        self.assert_noted("Tank.Pump", "writable")
        for remark, words in [
            ("left out", "AdviseType"),
            ("assumed", "plc.invalid"),
            ("assumed", "slot = 2"),
        ]:
            self.assert_noted("ObjectType", remark, words)

    def test_without_allow_write_nothing_is_writable(self):
        self.table("a,0,309,1,0", "online,-1,0,0,4")
        self.assertEqual(self.writable(), [])
        self.assert_noted("Name", "assumed", "read-only")

    def test_a_workbook_with_a_title_and_portuguese_names(self):
        workbook = openpyxl.Workbook()
        for row in (
            ["Tags"],
            [],
            ["Nome", "P1/N1/B1", "N2/B2", "n3", "N4", "Escrita?"],
            ["Nível", 0, 309, 1, 2, True],
        ):
            workbook.active.append(row)
        self.source = self.folder / "old.xlsx"
        workbook.save(self.source)
        self.load(self.source.read_bytes(), "--driver", "s7")
        self.assertEqual(self.rows(), {"Nível": ("int", "rw", "0.309.1.2")})

    def test_names_become_legal_and_distinct_and_never_a_status_tags(self):
        names = ["a b", "A_B", "x[1..2]", "plc.IO.WorkOnline", "scadagw.x", "?"]
        self.table(*(f"{name},0,309,1,0" for name in names))
        self.assertEqual(list(self.tags), ["a_b", "A_B_2", "x_1..2", "_plc.IO.WorkOnline", "_scadagw.x", "_"])
        self.assert_noted("A_B", "changed", "renamed")

    def test_text_stays_text_and_later_rows_keep_their_lines(self):
        self.table(
            'a,0,309,1,0,,,"=cmd|""x"",\n@b"',
            "b,0,309,0,0",
            "c,,,,,,MW0 | MW2 use=command",
            columns="Description",
        )
        self.assertEqual([tag.description for tag in self.tags.values()], ['=cmd|"x",\n@b'])
        self.assertIn("\"'=cmd|", (self.out / "points.csv").read_text("utf-8"))
        self.assert_noted("b,0", "left out", "no DB0")
        self.assert_noted("c,,", "left out", "not an address")

    def test_a_row_that_is_incomplete_or_shifted_is_left_out(self):
        self.table(
            "a,0,309,1,0",
            "short,0,309,1",
            "long,0,309,1,0,,,,,,,5",
            "flat,0,309,1,0,,,1,1,0,9",
            columns="DeviceLow,DeviceHigh,EULow,EUHigh",
        )
        self.assertEqual(list(self.tags), ["a"])
        for line in ("short", "long", "flat"):
            self.assert_noted(line, "left out")

    def test_a_thousands_point_beside_decimal_commas_is_not_guessed_at(self):
        self.load(EXPORT.replace("27648", "27.648").replace("709;4;8", "709,0;4.0;8"), "--driver", "s7")
        self.assert_noted("Tank.Level", "left out", "decimals or thousands")
        self.assertEqual(self.rows()["Flows.Out"][2], "0.709.4.16 scale=60")

    def test_a_table_that_could_mislead_is_refused(self):
        for words, content in {
            "no header": "tag,type\na,int",
            "second driver": EXPORT + "    IODriver;Other",
            "did you mean 'ParamDevice'": EXPORT.replace("ParamDevice", "ParamDevise"),
            "no tag could be carried over": "Name,Item\na,b",
        }.items():
            self.assertIn(words, self.refusal(content, "--driver", "s7"))
        self.assertIn("--network is for", self.refusal(EXPORT, "--driver", "easy", "--network", "ppi"))

    def test_special_tags_become_status_tags(self):
        self.table(
            "online,-1,0,0,4,,,1",
            "sent,,,,,,io.stats.total.bytessent,1",
            "extra,-2,0,0,2",
            "dial,-1,0,3,1",
            "odd,-1,0,9,9",
            columns="AllowWrite",
        )
        self.assertEqual(
            self.rows(),
            {
                "plc.IO.WorkOnline": ("bool", "rw"),
                "plc.IO.Stats.Total.BytesSent": ("int", "r"),
                "plc.IO.PhysicalLayerStatus": ("int", "r"),
            },
        )
        self.assert_noted("extra", "changed", "connected is 2")
        self.assert_noted("dial", "left out")
        self.assert_noted("odd", "left out")

    def test_noise_is_refused_or_gives_a_site(self):
        self.assert_noise_is_refused_or_gives_a_site(EXPORT, "--driver", "s7")


class MProtTests(ElipseCase):
    driver = "mprot"

    def addresses(self):
        return [str(binding.address) for binding in self.site.drivers["plc"].bindings]

    def test_an_item_gives_the_type(self):
        items = {
            "M10.1": "bool",
            "DB1:DW20": "int",
            "DB1:DF4": "float",
            "DB17:DBS16[25]": "text",
            "T5": "float",
            "DB1.DBS5T4": "float",
        }
        self.table(*(f"t{n},,,,,,{item}" for n, item in enumerate(items)))
        self.assertEqual([tag.type for tag in self.tags.values()], list(items.values()))

    def test_a_scaled_double_word_is_not_taken_for_a_real(self):
        self.table("a,,,,,,DB1:DD4,0,10,0,1", columns="DeviceLow,DeviceHigh,EULow,EUHigh")
        self.assertEqual(self.addresses(), ["DB1.DBD4 as=dword"])

    def test_blocks_step_by_their_type(self):
        self.table("w,,,,,,MW4,2", "c,0,4,0,7,,,2", "e,0,490,5,9,,,2", "bits,,,,,,M0.7,2", columns="Size")
        self.assertEqual(
            self.addresses(),
            ["MW4 as=word", "MW6 as=word", "C7", "C8", "DB5.SOE0 as=int", "DB5.SOE1 as=int", "M0.7"],
        )
        self.assert_noted("bits", "left out", "bits.1")

    def test_a_block_of_analogs_steps_by_its_type_too(self):
        self.table("real,0,702,0,4,,,2", "own,0,2,0,4,,,2", columns="Size")
        self.assertEqual([self.rows()[name][2] for name in ("real.1", "own.1")], ["0.702.0.8", "0.2.0.6"])

    def test_a_guessed_sign_or_unit_is_reported(self):
        self.table("wide,,,,,,DB1:DD4", "named,,,,,,T3", "numbered,0,305,0,4")
        for row, words in (("wide", "unsigned"), ("named", "seconds"), ("numbered", "seconds")):
            self.assert_noted(row, "assumed", words)

    def test_stations_come_from_n1_device_or_item(self):
        rows = "a,3,308,0,0,,,1", "b,,,,,4,MW0,1", "c,,,,,,5:MW0,1", "d,0,308,0,0,,,1", "clash,,,,,4,5:MW0,1"
        self.table(*rows, columns="AllowWrite")
        self.assertEqual([binding.station for binding in self.site.drivers["plc"].bindings], [3, 4, 5, None])
        self.assertEqual(self.writable(), ["a", "b", "c"])
        self.assert_noted("d,0", "left out", "its station is a guess")
        self.assert_noted("clash", "left out", "different stations")
        self.table(
            *rows, columns="AllowWrite", options=["--station", "6", "--network", "ppi", "--serial", "COM2"]
        )
        self.assertEqual(self.writable(), ["a", "b", "c", "d"])
        self.assertEqual(self.keys["plc"], {"type": "s7", "network": "ppi", "serial": "COM2", "station": 6})

    def test_nothing_is_written_at_a_guessed_bit_or_width(self):
        self.table("bit,0,108,0,3,,,1", "wide,0,8,0,3,,,1", "bare,,,,,,M3,1", columns="AllowWrite")
        self.assertEqual(self.rows(), {"wide": ("int", "r", "0.8.0.3"), "bare": ("int", "r", "M3")})
        self.assert_noted("bit", "left out", "which bit")
        self.assert_noted("wide", "assumed", "byte")

    def test_access_narrows_to_what_the_address_allows(self):
        self.table("in,,,,,,AIW0,1", "out,,,,,,AQW0,1", columns="AllowWrite")
        self.assertEqual([tag.access for tag in self.tags.values()], ["r", "w"])
        self.assert_noted("in,", "changed", "cannot be written")


class DnpSlaveTests(ElipseCase):
    driver = "dnpslave"

    def test_points_keep_their_numbers_and_allow_write_opens_no_output(self):
        self.table(
            "b,21,1,102,100,,,1",
            "o,0,1,1002,1,,,1",
            "d,21,1,302,0",
            "f,22,1,3005,0,12",
            "s,0,1,11000,0",
            columns="AllowWrite",
            options=["--station", "4"],
        )
        self.assertEqual(
            self.rows(),
            {
                "b": ("bool", "r", "21.1.102.100"),
                "o": ("bool", "r", "0.1.1002.1"),
                "d": ("double-bit", "r", "21.1.302.0"),
                "f": ("float", "r", "22.1.3005.0 station=12"),
                "s": ("text", "r", "0.1.11000.0"),
            },
        )

    def test_dead_bands(self):
        self.table(
            'a,22,1,3001,0,,"DB:0,6%"',
            "b,22,1,3001,1,,DBR:30A,0,10,0,1",
            "c,22,1,3001,2,,DB:BSTR",
            "d,122,1,3001,3,,DB:1A",
            "e,22,1,3001,4,,DB:3",
            columns="DeviceLow,DeviceHigh,EULow,EUHigh",
        )
        self.assertEqual(
            [row[2].partition(" ")[2] for row in self.rows().values()],
            ["deadband=0.6% hold=true", "deadband=3 scale=0.1", "events=bits", ""],
        )
        self.assert_noted("e,22", "left out", "dead band")

    def test_an_output_is_one_tag_and_is_denied_until_it_has_a_device(self):
        self.table(
            "select,0,3,1201,7",
            "operate,0,4,1201,7",
            "block,0,5,4103,7,,,3",
            "read,0,1,1201,8",
            columns="Size",
        )
        self.assertEqual(
            self.rows(),
            {"select": ("bool", "w", "BO 7 use=command"), "block": ("float", "w", "AO 7 use=command")},
        )
        self.assertEqual(self.keys["scada"]["commands"], "deny")
        self.assert_noted("operate", "changed", "line 2")
        self.assert_noted("read", "left out", "not a command")

    def test_an_output_with_a_second_type_or_scaling_is_reported(self):
        rows = "whole,0,5,4101,1", "real,0,5,4103,1", "tenths,0,5,4102,1,,,0,10,0,1"
        self.table(*rows, columns="DeviceLow,DeviceHigh,EULow,EUHigh")
        for row in ("real", "tenths"):
            self.assert_noted(row, "left out", "another type or scaling")

    def test_its_own_special_tags(self):
        self.table(
            "on,999,0,0,0",
            "crc,1,-13,0,3",
            "idle,1,-21,0,0",
            "sync,1,-22,0,0",
            "all,50,0,0,0",
            "time,0,1,5001,0",
        )
        self.assertEqual(
            set(self.tags),
            {f"scada.IO.{name}" for name in ("WorkOnline", "Link.BadFrames", "Session.Active")},
        )
        for line in ("sync", "all,", "time"):
            self.assert_noted(line, "left out")

    def test_noise_is_refused_or_gives_a_site(self):
        sample = "Name,N1,N2,N3,N4,Device,Item\na,22,1,3001,0,3,DBR:2%\nb,0,5,1201,1\nc,1,-13,0,1\n"
        self.assert_noise_is_refused_or_gives_a_site(sample, "--driver", self.driver)


class EasyTests(ElipseCase):
    driver = "easy"

    def test_objects_commands_and_blocks(self):
        self.table(
            "q,1,01h,0x16,0,,,1",
            "i,1,1,12,0,,,1",
            "stop,1,192,-,0,,,1",
            "run,1,C1h,0,0,,,0",
            "m,1,1,0,0,,,0,9",
            columns="AllowWrite,Size",
        )
        rows = self.rows()
        self.assertEqual(
            [rows[name] for name in ("q", "i", "stop", "m.7")],
            [
                ("int", "rw", "0.01h.16h"),
                ("int", "r", "0.01h.0Ch"),
                ("bool", "w", "0.C0h"),
                ("int", "r", "0.01h.07h"),
            ],
        )
        self.assert_noted("run", "left out")
        self.assert_noted("m,1", "left out", "m.8")

    def test_n1_takes_commands_only_once_it_is_known_to_have_counted(self):
        for options, station, expected in [
            ([], 1, ("r", "3.01h.16h")),
            (["--station", "0"], None, ("rw", "3.01h.16h")),
            (["--station", "2"], 2, ("rw", "0.01h.16h")),
        ]:
            self.table("q,3,1,22,0,,,1", columns="AllowWrite", options=options)
            self.assertEqual((self.keys["easy"].get("station"), self.rows()["q"][1:]), (station, expected))

    def test_noise_is_refused_or_gives_a_site(self):
        sample = "Name,N1,N2,N3,N4,Size,AllowWrite\na,1,01h,14h,0,3,true\nb,1,C0h,0,0,,true\n"
        self.assert_noise_is_refused_or_gives_a_site(sample, "--driver", self.driver)
