import re
import runpy

from docutils.core import publish_doctree
from twisted.trial.unittest import SynchronousTestCase

from tests.support.sites import ROOT

PAGES = [ROOT / "README.rst", *sorted(ROOT.glob("docs/*.rst"))]


class DocsTests(SynchronousTestCase):
    def test_the_reference_tables_agree_with_the_code(self):
        refreshed = runpy.run_path(str(ROOT / "scripts" / "reference.py"))["refreshed"]
        stale = [page.name for page in PAGES if refreshed(text := page.read_text("utf-8")) != text]
        self.assertEqual(stale, [], "run: python3 scripts/dev.py docs")

    def test_each_page_is_valid_and_its_links_lead_somewhere(self):
        for page in PAGES:
            text = page.read_text("utf-8")
            publish_doctree(text, str(page), settings_overrides={"halt_level": 2, "syntax_highlight": "none"})
            self.assertEqual(
                [link for link in re.findall(r"<([^<>]+)>`_", text) if not (page.parent / link).exists()], []
            )
