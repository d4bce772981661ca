import openpyxl

from scadagw.site.gateway import Gateway
from tests.drivers.dnp3.support import Dnp3Peer
from tests.site.importers.support import ImportCase

HEAD = """\
// Well 7, "north; 5" pipe
FieldServer
Title, System_Node_ID
Well 7, 22

Data_Arrays,,
Data_Array_Name, Data_Format, Data_Array_Length
LEVEL, Float, 20
COPY, Float, 20
WORDS, UInt16, 20   // raw
BITS, Bit, 20
PACKED, Packed_Bit, 20

Connections
Port, Protocol, Baud, Parity, Poll_Delay, Application
R1, DNP, 1200, Odd, 0.2, -
R2, DNP, -, -, -, NoLink

Nodes
Node_Name, Node_ID, Protocol, Port
RTU, 7, DNP, R1
Other, 8, DNP, R1
Centre, 30, DNP

Map_Descriptors
Map_Descriptor_Name, Data_Array_Name, Data_Array_Offset, Function, Node_Name, Address, Length, dnpDataType, dnpDataVari"""
LEVEL = "level, LEVEL, 1, Rdbc, RTU, 4, 1, 30, 1"
VALVE = "valve, BITS, 0, Wrbx, RTU, 9, 1, 12, 1"
ORDER = "order, BITS, 0, Server, Centre, 2, 1, 12, 1"
READ_LEVEL = ("float", "r", "AI 4 scan=2s variation=1")


def config(*rows, columns="", head=HEAD):
    return "\n".join([f"{head}, {columns}", *rows, ""])


WELL = config(LEVEL, "shown, LEVEL, 1, Server, Centre, 0, 1, 30, 2", VALVE, ORDER)


class FieldServerCase(ImportCase):
    product = "fieldserver"


class MeetingTests(FieldServerCase):
    def test_rows_that_overlap_in_an_array_share_tags(self):
        self.load(
            config("in, words, 2, RDBC, rtu, 10, 2, 20, 1", "out, WORDS, 3, Passive, Centre, 0, 2, 30, 0")
        )
        self.assertEqual(
            self.rows(),
            {
                "WORDS.2": ("int", "r", "CI 10 scan=2s variation=1"),
                "WORDS.3": ("int", "r", "CI 11 scan=2s variation=1", "AI 0 class=0 variation=1"),
                "WORDS.4": ("int", "r", "AI 1 class=0 variation=1"),
            },
        )
        self.assert_noted("out,", "changed", "WORDS.4: no device gives this value")

    def test_each_side_keeps_its_scaling(self):
        self.load(
            config(
                f"{LEVEL}, 4000, 20000, 0, 8",
                "out, LEVEL, 1, Server, Centre, 0, 1, 30, 2, -, 1000",
                columns="Node_Low_Scale, Node_High_Scale, Data_Array_Low_Scale, Data_Array_High_Scale",
            )
        )
        self.assertEqual(
            self.rows()["LEVEL.1"][2:],
            ("AI 4 scan=2s variation=1 scale=0.0005 offset=-2", "AI 0 class=0 variation=2 scale=0.1"),
        )

    def test_two_scales_for_one_point_are_reported_and_carry_no_command(self):
        self.load(
            config(
                LEVEL,
                "wide, LEVEL, 1, Server, Centre, 0, 1, 30, 1",
                "narrow, LEVEL, 1, Server, Centre, 0, 1, 30, 2, 1000",
                "limit, LEVEL, 2, Wrbx, RTU, 3, 1, 41, 1",
                "units, LEVEL, 2, Server, Centre, 3, 1, 41, 1",
                "tenths, LEVEL, 2, Server, Centre, 3, 1, 41, 2, 1000",
                columns="Node_High_Scale",
            )
        )
        self.assert_noted("narrow", "left out", "its scaling")
        self.assertEqual(self.rows()["LEVEL.2"][2:], ("AO 3 use=command control=direct command_variation=1",))
        for row in ("units", "tenths"):
            self.assert_noted(row, "left out", "same point")

    def test_a_plain_move_joins_two_elements_and_any_other_is_left_out(self):
        moves = """Moves
            Function, Source_Data_Array, Source_Offset, Target_Data_Array, Target_Offset, Conditional_Data_Array
            Move_Only, LEVEL, 1, COPY, 5
            Move_Only, COPY, 5, LEVEL, 1
            Move_Only, LEVEL, 1, COPY, 6, BITS
            Move_Only, LEVEL, 1, WORDS, 0
            Join_Float, WORDS, 0, COPY, 7"""
        self.load(config(LEVEL, "out, COPY, 5, Server, Centre, 0, 2, 30, 1", moves))
        self.assertEqual(self.rows()["LEVEL.1"], (*READ_LEVEL, "AI 0 class=0 variation=1"))
        self.assertIsNone(self.tags["COPY.6"].owner)
        for line in ("COPY, 6", "1, WORDS", "Join_Float"):
            self.assert_noted(line, "left out")

    def test_a_preload_starts_only_a_memory_tag(self):
        preloads = "Preloads\nData_Array_Name, Preload_Value, Location\nCOPY, 2.5, 0\nBITS, 1, 0"
        self.load(config("out, COPY, 0, Server, Centre, 0, 1, 30, 1", VALVE, preloads))
        self.assertEqual([self.tags[name].initial for name in ("COPY.0", "BITS.0")], [2.5, None])
        self.assert_noted("BITS, 1, 0", "left out")

    def test_a_point_that_cannot_carry_the_value_costs_only_itself(self):
        self.load(
            config(
                LEVEL, "bit, LEVEL, 1, Server, Centre, 0, 1, 1, 2", "again, LEVEL, 1, Rdbc, Other, 0, 1, 30"
            )
        )
        self.assertEqual(self.rows(), {"LEVEL.1": READ_LEVEL})
        self.assert_noted("bit,", "left out", "cannot carry")
        self.assert_noted("again,", "left out", "already reads")

    def test_a_row_that_check_refuses_is_left_out_by_its_own_line(self):
        self.load(
            config("a, COPY, 0, Server, Centre, 0, 1, 30, 1", "b, COPY, 1, Server, Centre, 0, 1, 30, 1")
        )
        self.assertEqual(list(self.tags), ["COPY.0"])
        self.assert_noted("b, COPY", "left out", "AI 0 already serves COPY.0, at line 27")


class DriverTests(FieldServerCase):
    def test_a_connection_keeps_its_settings_and_its_guesses_are_listed(self):
        self.load(WELL, "--serial", "r1=/dev/ttyS4")
        master, outstation = self.keys.values()
        kept = {"serial": "/dev/ttyS4", "baud": 1200, "parity": "odd", "poll_delay": "200ms"}
        self.assertLessEqual(
            (kept | {"master": 22, "station": 7, "link_reset": True}).items(), master.items()
        )
        self.assertLessEqual({"station": 30, "require_link_reset": False}.items(), outstation.items())
        self.assert_noted("R2,", "assumed", "serial =")
        self.assert_noted("R2,", "assumed", "master = 1")
        self.assert_noted("Centre, 30", "assumed", "on R2")
        self.assert_noted("level,", "assumed", "Scan_Interval")

    def test_class_polls_fill_their_passive_rows_station_by_station(self):
        self.load(
            config(
                "all, WORDS, 0, Rdbc, RTU, 0, 1, 60, 1, 30s, 1",
                "new, WORDS, 0, Rdbc, RTU, 0, 1, 60, 2, 0.5, 2",
                "static, BITS, 0, Passive, RTU, 3, 1, 1, 0, -, 1",
                "event, BITS, 0, Passive, RTU, 3, 1, 2, 0, -, 2",
                "value, WORDS, 1, Rdbc, Other, 0, 1, 30, 2, 5, 1",
                "flags, WORDS, 2, Passive, Other, 0, 1, 30, 0, -, 1, Flags",
                columns="Scan_Interval, DnpAssoc, dnpSubType",
            )
        )
        self.assertEqual(
            self.keys["port_r1"]["stations"],
            {"7": {"scan": "500ms", "integrity": "30s"}, "8": {"scan": "never", "integrity": "never"}},
        )
        self.assertEqual(self.rows()["BITS.0"], ("bool", "r", "BI 3"))
        self.assertEqual(self.rows()["WORDS.2"][2], "AI 0 field=flags scan=5s variation=2 station=8")

    def test_served_classes_and_unsolicited_rows_have_events(self):
        self.load(
            config(
                "class 2, WORDS, 0, Server, Centre, 0, 1, 60, 3, 5",
                "static, LEVEL, 0, Server, Centre, 0, 1, 30, 2",
                "member, LEVEL, 0, Server, Centre, 0, 1, 32, 4, 5",
                "alarm, BITS, 0, Wrbx, Centre, 0, 1, 1, 2",
                columns="dnpAssociate",
            )
        )
        self.assertEqual(self.rows()["LEVEL.0"][2:], ("AI 0 class=2 variation=2 event_variation=4",))
        self.assertEqual([keys["unsolicited_classes"] for keys in self.keys.values()], [[1]])
        self.assertEqual(self.writable(), [])

    def test_time_is_set_and_asked_for_where_it_was(self):
        head = HEAD.replace("PACKED,", "DNP3_RTC_NODE7,").replace(
            "Protocol, Port", "Protocol, Port, Real_Time_Clock_Control"
        )
        self.load(config(VALVE, ORDER, head=head.replace("30, DNP", "30, DNP, -, Update-from-Remote")))
        self.assertEqual(self.keys["port_r1"]["time_sync"], "write")
        self.assertEqual(self.keys["port_r2"]["time_sync_period"], "2s")

    def test_a_node_on_an_adapter_is_reached_at_its_address(self):
        more = "Connections\nAdapter, Protocol\nN1, DNP\nNodes\nNode_Name, Node_ID, Protocol, Adapter, IP_Address\nFar, 5, DNP, N1, 192.0.2.5"
        self.load(config(LEVEL.replace("RTU", "Far"), more))
        self.assertEqual(self.keys["node_far"]["connect"], "192.0.2.5:20000")
        self.assert_noted("Far, 5", "assumed", "usual port")

    def test_a_port_that_leads_to_devices_never_serves(self):
        self.load(config(LEVEL.replace("Rdbc", "Rbdc"), "out, COPY, 0, Server, Centre, 0, 1, 30, 1"))
        self.assertEqual(list(self.keys), ["port_r2"])

    def test_values_and_a_command_cross_the_imported_site(self):
        self.load(WELL, "--connect", "R1=127.0.0.1:20001", "--listen", "R2=127.0.0.1:20000", "--master", "2")
        wires = self.network.answer(20001)
        self.gateway = Gateway(self.site, self.network, self.now, self._new_worker)
        self.gateway.start()
        self.run_for()
        rtu = Dnp3Peer(wires[0], 7, 22, is_master=False)
        self.assertEqual(rtu.take(), "link c0")
        request = rtu.send_frame(0x00)
        for _ in range(20):
            if request:
                level = "1e 01 00 04 04 01 d2 04 00 00" if request[3:5] == "01" else ""
                rtu.send(f"c{request[1]} 81 00 00 {level}")
            self.run_for(0.25)
            request = rtu.take()
        centre = Dnp3Peer(self.network.dial(20000), 2, 30, is_master=True)
        self.assertEqual(centre.send("c0 01 1e 00 06"), "c0 81 80 00 1e 02 00 00 00 01 d2 04")

        latch_on = "03 01 00 00 00 00 00 00 00 00 00"
        self.assertEqual(centre.send(f"c1 05 0c 01 17 01 02 {latch_on}"), "")
        request = rtu.take()
        self.assertEqual(request[3:], f"05 0c 01 28 01 00 09 00 {latch_on}")
        rtu.send(f"c{request[1]} 81 00 00 {request[6:]}")
        self.assertEqual(centre.take(), f"c1 81 80 00 0c 01 17 01 02 {latch_on}")


class CommandTests(FieldServerCase):
    def test_a_command_keeps_its_station_point_and_manner(self):
        self.load(
            config(
                "arm, WORDS, 1, Wrbx, RTU, 3, 1, 41, 2, 3",
                "limit, WORDS, 0, Wrbc, Other, 3, 1, 41, 2, 4, 17",
                "asked, WORDS, 0, Server, Centre, 6, 1, 41, 2",
                columns="dnpFunction, dnpQualifier",
            )
        )
        target = "AO 3 use=command control=select command_variation=2 qualifier=17 station=8"
        self.assertEqual(self.rows(), {"WORDS.0": ("int", "w", target, "AO 6 use=command")})
        self.assert_noted("limit,", "writable", "WORDS.0")
        self.assert_noted("limit,", "changed", "once")
        self.assert_noted("arm,", "left out", "select")

    def test_an_output_that_was_only_read_takes_no_command(self):
        self.load(
            config(
                "state, BITS, 0, Rdbc, RTU, 1, 1, 10, 2",
                "shown, BITS, 0, Server, Centre, 5, 1, 10, 2",
                VALVE,
                ORDER,
            )
        )
        bindings = [binding for driver in self.site.drivers.values() for binding in driver.bindings]
        self.assertEqual([each.address.index for each in bindings if each.carries_commands], [9, 2])

    def test_a_command_whose_way_is_in_doubt_is_left_out(self):
        for line, rows in {
            "order,": [ORDER],
            "valve,": [ORDER, VALVE, "twin, BITS, 0, Wrbx, Other, 9, 1, 12, 1"],
            "copy,": ["in, BITS, 0, Rdbc, Other, 0, 1, 1, 2", VALVE.replace("valve", "copy")],
            "combo,": [ORDER, "combo, BITS, 0, Wrbx, RTU, 9, 1, 12, 1, Combo"],
            "shifted,": [ORDER, "shifted, BITS, 0, Wrbx, RTU, 9, 1, 12, 1, -, 5"],
            "blank,": [ORDER, "blank, BITS, 0, Wrbx, RTU, -, 1, 12, 1"],
            "long,": [ORDER, "long, BITS, 0, Wrbx, RTU, 0, 21, 12, 1"],
            "bit,": [
                "bit, PACKED, 1, Wrbx, RTU, 0, 1, 12, 1",
                "word, PACKED, 1, Server, Centre, 0, 1, 41, 2",
            ],
        }.items():
            self.load(config(LEVEL, *rows, columns="dnpSubType"))
            self.assertEqual(self.writable(), [], line)
            self.assert_noted(line, "left out")

    def test_two_rows_for_one_served_output_are_both_left_out(self):
        self.load(config(VALVE.replace("9, 1", "9, 2"), ORDER, "rival, BITS, 1, Server, Centre, 2, 1, 12, 1"))
        self.assertEqual(self.site.drivers["port_r2"].bindings, [])
        self.assert_noted("rival,", "left out", "same point")

    def test_old_style_offsets_carry_no_command(self):
        self.load(WELL.replace("NoLink", "OrigStyle-NoLink"))
        self.assertEqual(len(self.site.drivers["port_r2"].bindings), 1)
        self.assert_noted("order,", "left out", "OriginalStyle")

    def test_a_misspelt_column_does_not_fall_back_on_its_default(self):
        self.assertIn("did you mean 'Data_Array_Offset'", self.refusal(WELL.replace("_Offset", "_Ofset")))

    def test_a_name_that_is_defined_twice_stands_for_neither(self):
        self.assertIn("on line 21 and on line 22", self.refusal(config(VALVE).replace("Other, 8", "rtu, 8")))


class FileTests(FieldServerCase):
    def test_what_has_no_counterpart_is_listed_by_line(self):
        more = """Offline_Table
            Name, Kind
            x, y
            Nodes
            Node_Name, Node_ID, Protocol, Server_II_Array
            Boiler, 1, Modbus_RTU
            Profile, $node_id, DNP"""
        self.load(
            config(
                LEVEL,
                "dnp-ii, WORDS",
                "clock, WORDS, 0, Server, Centre, 0, 1, 50, 1",
                "heat, WORDS, 0, Rdbc, Boiler",
                more,
            )
        )
        self.assertEqual(self.rows(), {"LEVEL.1": READ_LEVEL})
        for line in ("dnp-ii", "clock,", "heat,", "Offline_", "Server_II", "Boiler, 1", "Profile", "R2,"):
            self.assert_noted(line, "left out")
        report = (self.out / "import-report.txt").read_text("utf-8")
        self.assertEqual(report.replace(f"{self.source}:", "").splitlines(), self.said.splitlines()[:-1])

    def test_every_saved_form_gives_the_same_site(self):
        self.load(WELL)
        expected = self.rows(), self.keys
        for form in (
            WELL.replace("\n", "\r\n").replace("-", "\N{EN DASH}").encode("utf-16"),
            WELL.replace(",", ";").replace("0.2", "0,2").encode("utf-8-sig"),
            WELL.replace(",", "\t").replace("\n", "\r").encode(),
            ("// a; b\n" * 50 + WELL.replace("Rdbc", '"Rdbc"')).encode(),
        ):
            self.load(form)
            self.assertEqual((self.rows(), self.keys), expected)
        workbook = openpyxl.Workbook()
        for line in WELL.splitlines():
            workbook.active.append(
                [int(cell) if cell.isdigit() else cell for cell in line.split(", ")]
                if "Arrays," not in line
                else ["Data_Arrays"]
            )
        self.source = self.folder / "old.xlsx"
        workbook.save(self.source)
        self.load(self.source.read_bytes())
        self.assertEqual((self.rows(), self.keys), expected)

    def test_a_code_page_is_given_or_else_assumed(self):
        data = WELL.replace("level", "уровень").encode("cp1251")
        self.load(data)
        self.assertIn("assumed: the file is not UTF-8", self.said)
        self.load(data, "--code-page", "cp1251")
        self.assertEqual(self.tags["LEVEL.1"].description, "уровень / shown")

    def test_text_stays_text(self):
        self.load(
            WELL.replace("Well 7, 22", 'W"] \\ [web] #, 22')
            .replace("level", "=1+1")
            .replace("BITS", "port_r1.IO.a b")
        )
        self.assertEqual((self.site.settings.name, self.site.web), ('W"] \\ [web] #', None))
        self.assertEqual(self.tags["LEVEL.1"].description, "=1+1 / shown")
        self.assertIn(",'=1+1", (self.out / "points.csv").read_text("utf-8"))
        self.assertEqual(self.writable(), ["_port_r1.IO.a_b.0"])

    def test_nothing_is_written_over_or_beside_an_existing_file(self):
        self.write(WELL)
        self.out.mkdir()
        (self.out / "points.csv").write_text("mine")
        self.assertEqual(self.attempt(), 1)
        self.assertIn("points.csv:1:1: error: the file exists already", self.said)
        self.assertEqual({path.name: path.read_text() for path in self.out.iterdir()}, {"points.csv": "mine"})

    def test_a_folder_that_cannot_be_made_is_reported(self):
        self.write(WELL)
        self.out = self.source / "site"
        self.assertEqual(self.attempt(), 1)
        self.assertIn("cannot write the site", self.said)

    def test_wrong_files_and_options_write_nothing(self):
        self.assertIn("no Map_Descriptors", self.refusal("tag,type\na,int"))
        self.assertIn("port 'r3'", self.refusal(WELL, "--serial", "R3=COM1"))
        self.assertIn("given twice", self.refusal(WELL, "--serial", "R1=COM1", "--listen", "r1=127.0.0.1"))
        self.assertIn("name first", self.refusal(WELL, "--serial", "COM1"))
        self.assertIn("already uses COM1", self.refusal(WELL, "--serial", "R1=COM1", "--serial", "R2=COM1"))

    def test_noise_is_refused_or_gives_a_site(self):
        self.assert_noise_is_refused_or_gives_a_site(WELL)
