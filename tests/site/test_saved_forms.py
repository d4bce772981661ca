"""One point list, in the forms that people save it in."""

import csv
import io

import openpyxl

from scadagw.config.mistakes import SiteError
from scadagw.site.describe import describe_site
from scadagw.site.loader import load_site
from tests.support.noise import mangled, outcomes
from tests.support.sites import SiteCase

PLC = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
ROWS = [
    ["tag", "type", "access", "unit", "initial", "max", "plc"],
    ["öl.temp", "float", "rw", "°C; €, net", "", 0.5, "MW0 scale=0.001 scan=1.5s"],
    ["count", "int", "rw", "", 7, 1000, ""],
    ["on", "bool", "rw", "", True, "", ""],
]


def as_csv(rows=ROWS, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def as_workbook(*sheets):
    workbook, data = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = workbook.create_sheet(f"S{number}") if number else workbook.active
        for row in rows:
            sheet.append(row)
    workbook.save(data)
    return data.getvalue()


class SavedFormTests(SiteCase):
    def load(self, data, settings=""):
        name = "points.xlsx" if data.startswith(b"PK") else "points.csv"
        (self.folder / name).write_bytes(data)
        (self.folder / "site.toml").write_text(f'[site]\npoints = "{name}"\n{settings}\n{PLC}')
        site = load_site(self.folder / "site.toml")
        self.warnings = [str(warning) for warning in site.warnings]
        return describe_site(site)["tags"]

    def test_every_form_gives_the_same_tags(self):
        expected = self.load(as_csv().encode())
        self.assertEqual([tag["name"] for tag in expected], ["öl.temp", "count", "on"])
        german = as_csv(delimiter=";").replace("0.", "0,").replace("1.5", "1,5")
        titled = [["Signals, rev. 3"], [], [cell.upper() for cell in ROWS[0]], [""] * 7, *ROWS[1:]]
        for number, data in enumerate(
            [
                *(
                    as_csv().encode(encoding)
                    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
                ),
                as_csv(delimiter="\t").encode("utf-16"),
                f"sep=;\n{german}".encode(),
                as_csv([[f"\xa0{cell} " for cell in row] for row in titled], ";").encode(),
                as_workbook(ROWS),
                as_workbook([["Notes"]], titled[:5], [ROWS[0], *ROWS[2:]]),
            ]
        ):
            self.assertEqual((self.load(data), self.warnings), (expected, []), number)

    def test_a_code_page_is_assumed_aloud_or_given(self):
        self.assertEqual(self.load(as_csv().encode("cp1252")), self.load(as_csv().encode()))
        data = "tag,type\nщит,int".encode("cp1251")
        self.load(data)
        self.assertIn("points.csv:2:1: warning: the file is not UTF-8", self.warnings[0])
        self.assertEqual((self.load(data, 'code_page = "cp1251"')[0]["name"], self.warnings), ("щит", []))

    def test_what_is_in_doubt_is_refused(self):
        for data, words in (
            (b"tag;type;initial\na;float;1,234", "write 1234 or 1.234"),
            (b"tag;type;initial\na;float;1.234,5", "is not a number"),
            (b"a,int\ntag,type\nb,int", "points.csv:1:1: error: this tag has no header"),
            (b"name;type\na;int", "no column 'tag'"),
            (b"\xef\xbb\xbftag,type\n\xe4,int", "not text in a known encoding"),
            (
                "tag,type,unit\nä,int,°C\nö,int,".encode() + b"\xb0C",
                "points.csv:3:8: error: the file is UTF-8, but",
            ),
            ("tag,type,unit\na,int,℃".encode("cp932"), "`code_page`"),
            (b"tag,type\na,int\nb\0,int", "points.csv:3:1: error: the file is not text"),
            (
                as_workbook(ROWS, [["Tag", "Typ"], ["a", "int"]]),
                "points.xlsx[S1]:2:1: error: this tag has no header",
            ),
            (as_workbook([ROWS[0], ["a", "int", *[""] * 4, "#REF!"]]), ":2:7: error: this formula"),
            (as_workbook([ROWS[0], ["a", "int", *[""] * 4, '="MW"&2']]), ":2:7: error: this formula"),
            (as_workbook([]), "is empty"),
            (b"PK and no more", "not a workbook"),
        ):
            with_errors = [
                m for m in self.assertRaises(SiteError, self.load, data).mistakes if "error" in str(m)
            ]
            self.assertIn(words, str(with_errors[0]))

    def test_a_site_file_from_notepad_or_a_word_processor(self):
        path = self.folder / "site.toml"
        path.write_bytes(f'[site]\nname = "Süd"\n{PLC}'.replace("\n", "\r\n").encode("utf-16"))
        self.assertEqual(describe_site(load_site(path))["site"]["name"], "Süd")
        for line, words in (
            ("slot =\xa02", "it has a no-break space"),
            ("scan = \u201c1s\u201d", "it has a left double quotation mark"),
            ('traffic_log = "C:\\Users\\plc.log"', "write a path with /"),
            ('traffic_log = "C:\\temp\\new.log"', "write / for"),
        ):
            self.assert_mistake(PLC + line, "tag,type", words)

    def test_a_damaged_workbook_raises_only_site_error(self):
        self.assertTrue(all(outcomes(self.load, mangled([as_workbook(ROWS)], 300), SiteError)))
