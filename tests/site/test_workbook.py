"""What a workbook can hold that a CSV file cannot."""

import io

import openpyxl

from scadagw.config.mistakes import SiteError
from scadagw.site.loader import load_site
from tests.support.sites import SiteCase

SITE = '[site]\npoints = "points.xlsx"\n[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'


class WorkbookTests(SiteCase):
    def setUp(self):
        super().setUp()
        self.workbook = openpyxl.Workbook()
        self.sheet = self.workbook.active
        self.sheet.append(["tag", "type", "access", "max", "plc"])
        self.sheet.append(["a", "int", "rw", 100, "DB1.DBW0"])
        self.sheet.append(["b", "int", "rw", None, "DB1.DBW2"])

    def add_sheet(self, name, *rows):
        sheet = self.workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)

    def load(self):
        """The tags, or None if the site is refused; and where something was said."""
        self.workbook.save(data := io.BytesIO())
        (self.folder / "points.xlsx").write_bytes(data.getvalue())
        (self.folder / "site.toml").write_text(SITE)
        try:
            site = load_site(self.folder / "site.toml")
        except SiteError as error:
            tags, said = None, error.mistakes
        else:
            tags, said = {tag.name: tag for tag in site.tags}, site.warnings
        return tags, [str(each.place).partition(".xlsx")[2] for each in said]

    def test_a_cell_that_is_merged_down_holds_for_each_row(self):
        self.sheet.merge_cells("D2:D3")
        self.sheet.merge_cells("E2:E3")
        tag = self.load()[0]["b"]
        self.assertEqual((tag.max, tag.owner), (100, "plc"))

    def test_a_header_that_is_two_rows_tall_is_one_header(self):
        self.sheet.insert_rows(2)
        for column in "ABCDE":
            self.sheet.merge_cells(f"{column}1:{column}2")
        tags, said = self.load()
        self.assertEqual((tags["a"].max, said), (100, []))

    def test_a_long_whole_number_keeps_its_digits(self):
        self.sheet.append(["c", "int", "rw", 1234567890123456])
        self.assertEqual(self.load()[0]["c"].max, 1234567890123456)

    def test_the_choices_of_a_drop_down_are_passed_over_but_tags_with_no_header_are_not(self):
        self.add_sheet("Lists", ["Types", "Access"], ["bool", "r"], ["int", "rw"], ["float"])
        self.assertEqual(self.load()[1], [])
        self.add_sheet("Bay2", ["c", "int"])
        self.assertEqual(self.load(), (None, ["[Bay2]:1:1"]))

    def test_each_failed_formula_is_reported_and_among_notes_is_only_a_warning(self):
        self.add_sheet("Notes", ["checked", "#N/A"])
        tags, said = self.load()
        self.assertEqual(("a" in tags, said), (True, ["[Notes]:1:2"]))
        self.add_sheet("Bay2", ["tag", "type", "plc"], ["c", "int", "#REF!"], ["d", "int", "#REF!"])
        tags, said = self.load()
        self.assertEqual((tags, sorted(said)), (None, ["[Bay2]:2:3", "[Bay2]:3:3", "[Notes]:1:2"]))
