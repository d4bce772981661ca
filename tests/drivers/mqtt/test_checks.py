"""Mistakes in an mqtt driver's table and cells."""

from scadagw.config.mistakes import BadValue
from scadagw.drivers.mqtt.topics import parse_address, template
from scadagw.site.loader import load_site
from tests.channel.support import make_certificates
from tests.drivers.mqtt.support import table
from tests.support.noise import mangled_text, outcomes
from tests.support.sites import ROOT, SiteCase


class CheckTests(SiteCase):
    def test_each_mistake_of_the_table(self):
        make_certificates(self.folder)
        for settings, words in {
            'topic = "a/+/{tag}"': "wildcard",
            'topic = "$SYS"': "starts with $",
            'topic = "{tag}/a"': "not a template",
            'topic = "a/{name}"': "not a template",
            'password = "p"': "needs `username`",
            'command_max_age = "1s"': "needs `commands = true`",
            'keep_alive = "1500ms"': "whole seconds",
            'idle_disconnect = "10s"': "between two pings",
            'communication_check = "15s"': "between two pings",
            'transport = "udp"': "cannot use udp",
            "parallel = true": "cannot use parallel",
            'tls = {ca = "ca.pem"}': "add :8883",
        }.items():
            self.assert_mistake(table(settings), "tag,type", words)

    def test_each_mistake_of_a_cell(self):
        for rows, words in {
            "a,int,,a/#": "wildcard",
            "a,int,,a/$status": "starts with $",
            "a,int,,dir=in": "not a topic",
            "a,int,,* scan=1s": "`scan` has no effect",
            "a,int,,* station=1": "`station` has no effect",
            "a,int,,* site=x": "add dir=in",
            "a,int,,*\nb,int,,scadagw/north/a": "already serves a",
            "a,int,,t\nb,int,,t dir=in": "itself publishes",
            "a,bool,rw,* pulse=1s": "error: fleet: commands to a cannot pass",
            "a,bool,rw,* dir=in site=x": "warning: fleet: commands to a cannot pass",
        }.items():
            self.assert_mistake(table(), f"tag,type,access,fleet\n{rows}", words)
        points = "tag,type,access,fleet\na,int,"
        self.assert_mistake(table("commands = true"), points + "rw,t dir=in", "no site to go to")
        self.assert_mistake(table('topic = "t"'), points + ",* dir=in site=x", "put {site} there")

    def test_keys_for_publishing_are_refused_where_nothing_is_published(self):
        for settings in ("retain = false", "max_events = 5", 'commands = true\ncommand_max_age = "1s"'):
            self.assert_mistake(table(settings), "tag,type,fleet\na,int,t dir=in", "a cell without dir=in")

    def test_the_examples_site_has_none(self):
        self.assertEqual(load_site(ROOT / "etc/mqtt-fleet/north.toml").warnings, [])

    def test_a_prefix_stands_for_a_template(self):
        self.assertEqual(template.read("plant/{site}/").tree("a b").of_tag("+/$x"), "plant/a b/%2B/%24x")

    def test_only_bad_value_escapes_the_parsers(self):
        def read_template(text):
            parsed = template.read(text)
            tree = parsed.tree("s")
            self.assertEqual(parsed.tree_of(tree.of_tag("t")), tree)

        for parse in (read_template, lambda text: parse_address(text, {"site": text})):
            self.assertNotIn(0, outcomes(parse, mangled_text(["a/{site}/{tag}/b", "*"]), BadValue))
