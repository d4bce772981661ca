"""A cell that was typed by accident, far from a workbook's table."""

import subprocess
import sys

import openpyxl

from tests.support.sites import SiteCase, require

# In a process with little memory, so that a failure cannot exhaust the machine's.
CHECK = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
runpy.run_module("scadagw", run_name="__main__")
"""


class StrayCellTests(SiteCase):
    def test_one_in_the_last_row_is_a_mistake_and_costs_no_memory(self):
        require(sys.platform == "linux", "Linux")
        workbook = openpyxl.Workbook()
        workbook.active.append(["tag", "type"])
        workbook.active["CQ1048576"] = 1
        workbook.save(self.folder / "points.xlsx")
        site = self.folder / "site.toml"
        site.write_text('[site]\npoints = ["points.xlsx"]\n[web]\nlisten = "127.0.0.1:8080"')
        checked = subprocess.run(
            [sys.executable, "-c", CHECK, "check", site], capture_output=True, timeout=60
        )
        self.assertEqual(
            (checked.returncode, b"row 1048576 and column CQ" in checked.stdout + checked.stderr), (1, True)
        )
