"""Mistakes in cells and keys."""

from scadagw.config.mistakes import BadValue
from scadagw.drivers.iec104.address import parse_address
from scadagw.tags.tag import Tag, TagType
from tests.support.noise import mangled_text, outcomes
from tests.support.sites import SiteCase

SERVER = '[drivers.d]\ntype = "iec104-server"\nlisten = "127.0.0.1"\n'
CLIENT = '[drivers.d]\ntype = "iec104-client"\nconnect = "127.0.0.1"\n'
FLOAT = Tag("f", TagType.FLOAT)


class CheckTests(SiteCase):
    def test_spellings(self):
        for written in ("M_ME_TF_1 66051", "m_me_tf 66051", "36 1.2.3", "36 1,2,3"):
            self.assertEqual(str(parse_address(written, {}, FLOAT)), "M_ME_TF_1 66051")

    def test_any_cell_raises_only_our_error(self):
        inputs = mangled_text(["M_ME_TF_1 1001", "36 1.2.3", "C_SE_NC_1 1,2,3"])
        self.assertNotIn(0, outcomes(lambda text: parse_address(text, {}, FLOAT), inputs, BadValue))

    def test_cells(self):
        for toml, rows, words in (
            (SERVER, "a,float,,M_ME_FT_1 1", "did you mean M_ME_T"),
            (SERVER, "a,float,,36", "write a type and an address"),
            (SERVER, "a,float,,36 16777216", "16777216"),
            (SERVER, "a,text,,36 1", "cannot carry a tag of type text"),
            (SERVER, "a,float,,36 1\nb,bool,,1 1", "already serves a"),
            (SERVER, "a,float,,36 1 select=true", "does not apply"),
            (SERVER, "a,int,,15 1 group=5", "counters have 1 to 4"),
            (SERVER, "a,int,,11 1 field=flags", "not for served addresses"),
            (SERVER, "a,int,,11 1 station=65535", "broadcast"),
            (SERVER, "a,bool,w,46 1 invert=true", "cannot be inverted"),
            (SERVER, "a,bool,rw,1 1 pulse=1s | 45 2", "move it to the command's address"),
            (SERVER, "a,int,,38 1 scan=1s", "only ever an event"),
            (SERVER, "a,bool,,45 1", "access"),
            (SERVER, "a,bool,,1 1 dir=in", "dir"),
            (CLIENT, "a,int,,11 1 group=1", "for served addresses"),
            (CLIENT, "a,int,,11 1 field=elapsed", "has no field"),
            (CLIENT, "a,bool,w,45 1 qualifier=32", "no qualifier 32"),
        ):
            self.assert_mistake(toml, f"tag,type,access,d\n{rows}", "points.csv", words)

    def test_keys(self):
        for toml, words in (
            (SERVER + 'interrogation = "1min"', "a client"),
            (SERVER + 'debug = "received"', "logs nothing"),
            (SERVER + 'peers.a.allow = "127.0.0.*"\npeers.b.allow = "127.*.*.2"', "both allow 127.0.0.2"),
            (CLIENT + "max_events = 5", "a server"),
            (CLIENT + 't2 = "15s"', "not shorter than t1"),
            (CLIENT + 'timezone = "Europe/Berln"', "Europe/Berlin"),
            (CLIENT + 'command_confirm = "link"', "waives"),
            (CLIENT + "ignore_quality = true", "waives"),
            (SERVER + 'peers.a.allow = "127.0.0.1"\npeers.b.allow = "127.0.0.1"', "cannot be told apart"),
            (SERVER + 'peers.a.allow = "127.0.0.1"\npeers.b.queue = "q"', "cannot be recognised"),
        ):
            self.assert_mistake(toml, "tag,type,d\na,int,11 1", "site.toml", words)
