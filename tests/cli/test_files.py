"""`scadagw init` and `scadagw export`."""

import contextlib
import io
import os

from scadagw.cli.main import main
from tests.support.sites import SiteCase, write_site

DRIVERS = """
    [drivers.scada]
    type = "dnp3-outstation"
    listen = "127.0.0.1"
    station = 10
    [drivers.dispatch]
    type = "iec104-server"
    listen = "127.0.0.1"
"""
POINTS = """
    tag,type,access,description,scada,dispatch
    b,int,,=1+1,AI 10 scale=0.1 class=0,M_ME_NB_1 10 group=2
    a,float,,"Größe, ü",AI 9 deadband=2%,M_ME_TF_1 9
    c,bool,w,,BO 0 use=trip,C_SC_NA_1 11
"""


class FileTests(SiteCase):
    def scadagw(self, *arguments):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            return main(list(map(str, arguments))), printed.getvalue()

    def test_init_writes_a_site_that_passes_and_overwrites_nothing(self):
        folder = self.folder / "new"
        self.assertEqual(
            [self.scadagw("init", folder)[0], self.scadagw("check", folder / "site.toml")[0]], [0, 0]
        )
        self.assertTrue(os.name == "nt" or (folder / "token").stat().st_mode & 0o077 == 0)
        (folder / "site.toml").unlink()
        self.assertEqual((self.scadagw("init", folder)[0], (folder / "site.toml").exists()), (1, False))

    def test_export_sorts_the_numbers_in_an_address_by_value(self):
        plc = '[drivers.plc]\ntype = "s7"\nconnect = "127.0.0.1"\n'
        site = write_site(self.folder, plc, "tag,type,plc\nlate,int,DB1.DBW20\nearly,int,DB1.DBW4\n")
        rows = self.scadagw("export", site, "plc")[1].splitlines()[1:]
        self.assertEqual([row.split(",")[2] for row in rows], ["early", "late"])

    def test_export_does_not_offer_commands_on_an_input(self):
        site = write_site(self.folder, DRIVERS, "tag,type,access,scada\na,bool,rw,BI 0 | BO 0")
        rows = self.scadagw("export", site, "scada")[1].splitlines()[1:]
        self.assertEqual([row.split(",")[11] for row in rows], ["values", "values command"])

    def test_export_sorts_by_address_fills_in_defaults_and_holds_no_formula(self):
        site = write_site(self.folder, DRIVERS, POINTS)
        self.assertEqual(
            self.scadagw("export", site, "scada")[1].splitlines(),
            [
                "station,point,index,class,static,event,tag,description,type,unit,direction,carries,scale,offset,invert,deadband,min,max",
                '10,AI,9,2,g30v5,g32v7,a,"Größe, ü",float,,out,values,1,0,,2%,,',
                "10,AI,10,0,g30v1,,b,'=1+1,int,,out,values,0.1,0,,,,",
                "10,BO,0,,,,c,,bool,,out,trip,,,,,,",
            ],
        )
        out = self.folder / "map.csv"
        self.assertEqual(
            [
                self.scadagw("export", site, name, "--out", out)[0]
                for name in ("dispach", "dispatch", "scada")
            ],
            [1, 0, 1],
        )
        rows = [line.split(",")[:6] for line in out.read_text("utf-8-sig").splitlines()[1:]]
        self.assertEqual(
            rows,
            [
                ["1", "9", "36", "M_ME_TF_1", "", "a"],
                ["1", "10", "11", "M_ME_NB_1", "2", "b"],
                ["1", "11", "45", "C_SC_NA_1", "", "c"],
            ],
        )
