"""One row for a run of tags."""

import random

from twisted.trial.unittest import SynchronousTestCase

from scadagw.config.mistakes import BadValue
from scadagw.site import ranges
from scadagw.site.describe import describe_site
from scadagw.site.loader import load_site
from tests.support.noise import mangled_text, outcomes
from tests.support.sites import SiteCase, write_site

SITE = """
    [drivers.plc]
    type = "s7"
    connect = "127.0.0.1"
    [drivers.scada]
    type = "dnp3-outstation"
    listen = "127.0.0.1"
    station = 10
"""
HEADER = "tag,type,unit,plc,scada\n"


class ExpansionTests(SynchronousTestCase):
    def test_names_keep_their_leading_zeros(self):
        for written, expected in {
            "m[9..11].p": ["m9.p", "m10.p", "m11.p"],
            "m[09..10]": ["m09", "m10"],
            "m[3..3]": ["m3"],
            "m1..3": None,
        }.items():
            self.assertEqual(ranges.names(written), expected)

    def test_a_range_has_at_most_100_000_tags(self):
        self.assertEqual(len(ranges.names("m[1..100000]")), 100_000)
        self.assertRaises(BadValue, ranges.names, "m[0..100000]")

    def test_any_even_run_is_expanded_exactly_and_any_other_is_refused(self):
        rng = random.Random(7)
        for _ in range(500):
            count, first, step = rng.randint(3, 40), rng.randrange(70_000), rng.randint(1, 9)
            run = range(first, first + count * step, step)
            self.assertEqual(
                list(ranges.cells(f"AI {first}..{run[-1]} scale=0.5", count)),
                [f"AI {number} scale=0.5" for number in run],
            )
            uneven = run[-1] + rng.randrange(1, count - 1)
            self.assertRaises(BadValue, ranges.cells, f"AI {first}..{uneven}", count)

    def test_a_hexadecimal_range_steps_in_hexadecimal(self):
        self.assertEqual(list(ranges.cells("image:18h..1cH", 3)), ["image:18h", "image:1Ah", "image:1Ch"])
        for mixed in ("image:18..20h", "image:18h..26", "image:1A..1Ch"):
            self.assertRaises(BadValue, ranges.cells, mixed, 3)

    def test_any_text_gives_a_cell_for_each_name_or_raises_bad_value(self):
        def expand(row):
            name, _, cell = row.partition(",")
            names = ranges.names(name) or [name]
            self.assertEqual(len(set(names)), len(names))
            self.assertEqual(len(list(ranges.cells(cell, len(names)))), len(names))

        rows = ["meter[1..8].p,AI 100..107", "b[01..04],M0.0..3 | DB1..4.DBX0.0", "c[0..1],%IGNORE"]
        self.assertTrue(all(outcomes(expand, mangled_text(rows), BadValue)))


class RowTests(SiteCase):
    def tags(self, rows):
        described = describe_site(load_site(write_site(self.folder, SITE, HEADER + rows)))["tags"]
        return [
            (
                tag["name"],
                tag["unit"],
                *(each["address"] for cell in tag["addresses"].values() for each in cell),
            )
            for tag in described
        ]

    def test_a_range_stands_for_its_rows_written_out(self):
        rows = "\n".join(f"meter{n + 1}.p,float,kW,DB1.DBD{4 * n},AI {100 + n}" for n in range(8))
        tags = self.tags("meter[1..8].p,float,kW,DB1.DBD0..28,AI 100..107")
        self.assertEqual(tags, self.tags(rows))
        self.assertEqual(tags[-1], ("meter8.p", "kW", "DB1.DBD28 as=real", "AI 107"))

    def test_bits_and_each_address_of_a_cell_take_ranges(self):
        self.assertEqual(
            self.tags("b[0..1],bool,,M4.6..7,BI 0..1 | BI 10..20"),
            [("b0", "", "M4.6", "BI 0", "BI 10"), ("b1", "", "M4.7", "BI 1", "BI 20")],
        )

    def test_an_ignored_cell_needs_no_range(self):
        self.assertEqual(
            self.tags("m[1..2],int,,%IGNORE MW0,AI 0..1"), [("m1", "", "AI 0"), ("m2", "", "AI 1")]
        )

    def test_each_mistake_is_reported_once_at_its_cell(self):
        for rows, words in {
            "m[8..1],int": "2:1: error: [8..1] is not a range",
            "m[1..8],int,,MW0,AI 0..7": "2:4: error: 'MW0' is one address for 8 tags",
            "m[1..8],int,,,AI 0..7 | AI 9": "2:5: error: 'AI 9' is one address for 8 tags",
            "m[1..8],int,,,AI 0..8": "2:5: error: 0..8 does not divide among 8 tags",
            "m[1..8],int,,,AI 7..0": "does not divide",
            "m[1..8],int,,,AI 3..3": "does not divide",
            "m[1..1],int,,,AI 0..1": "does not divide",
            "m[1..8],flaot": "2:2: error: type",
            "m[1..16],bool,,M0.0..15": "'M0.8' needs a bit from 0 to 7",
            "m3,int\nm[1..8],int": "3:1: error: 'm3' is already defined",
        }.items():
            self.assert_mistake(SITE, HEADER + rows, words)
