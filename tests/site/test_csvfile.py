import csv
import io
import random

from twisted.trial.unittest import SynchronousTestCase

from scadagw.site.csvfile import unguarded, write_csv
from scadagw.site.loader import load_site
from tests.support.sites import new_folder, write_site


def written(*cells):
    file = io.StringIO(newline="")
    write_csv(file, [cells])
    return file.getvalue()


def read(text, delimiter=","):
    return [cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) for cell in row]


class WriteCsvTests(SynchronousTestCase):
    def test_a_formula_is_marked_as_text(self):
        formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1"]
        self.assertEqual(read(written(*formulas)), [f"'{cell}" for cell in formulas])

    def test_numbers_and_plain_text_stay_as_they_are(self):
        self.assertEqual(written(-5, -1.5e-9, "+7", None, "a=b", "it's"), "-5,-1.5e-09,+7,,a=b,it's\r\n")

    def test_no_separator_reveals_a_formula_and_any_text_comes_back(self):
        rng = random.Random(1)
        for _ in range(3000):
            text = "".join(rng.choices("=+-@'\" ;\t\r\na", k=rng.randrange(7)))
            saved = written("x", text)
            self.assertEqual(list(map(unguarded, read(saved))), ["x", text])
            for delimiter in ",;\t":
                starts = {cell.lstrip()[:1] for cell in read(saved, delimiter)}
                self.assertEqual(starts & set("=+-@"), set(), repr(saved))

    def test_a_point_list_is_read_without_the_marks(self):
        points = written("tag", "type", "description") + written("-a", "int", "=B1+Q1")
        (tag,) = load_site(write_site(new_folder(self), "[web]", points)).listed
        self.assertEqual((tag.name, tag.description), ("-a", "=B1+Q1"))
