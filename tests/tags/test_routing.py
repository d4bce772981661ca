"""What a command means at an inverted address, and at a coil."""

from scadagw import Command, CommandKind
from scadagw.drivers.routing import as_served, as_switched
from scadagw.site.loader import load_site
from scadagw.tags.command import NotSent
from tests.support.sites import SiteCase, write_site

SITE = """
    [drivers.scada]
    type = "dnp3-outstation"
    listen = "127.0.0.1"
    station = 10
    [drivers.rtu]
    type = "dnp3-master"
    connect = "127.0.0.1"
    station = 4
"""
NAMED = (("trip", False), ("close", True), ("pulse", True))


def command(kind, value):
    return Command(value=value, kind=CommandKind(kind), origin="test", deadline=10)


class RoutingTests(SiteCase):
    def binding(self, driver, cell):
        site = load_site(write_site(self.folder, SITE, f"tag,type,access,{driver}\nt,bool,rw,{cell}"))
        return site.drivers[driver].bindings[0]

    def test_an_inverted_address_swaps_on_and_off(self):
        served = as_served(self.binding("scada", "BO 0 invert=true"), command("set", True))
        self.assertEqual((served.kind, served.value), ("set", False))
        owned = as_switched(self.binding("rtu", "BO 0 invert=true"), command("set", True))
        self.assertEqual(owned, ("set", False, None))

    def test_an_inverted_address_refuses_trip_close_and_pulse(self):
        for driver, translate in (("scada", as_served), ("rtu", as_switched)):
            binding = self.binding(driver, "BO 0 invert=true")
            for kind, value in NAMED:
                result = self.assertRaises(NotSent, translate, binding, command(kind, value)).result
                self.assertEqual(result.cause, "unsupported")
                self.assertIn(f"takes no {kind}", result.reason)

    def test_inverting_a_coil_or_a_pulse_is_an_error(self):
        for driver in ("scada", "rtu"):
            for option in ("use=trip", "use=close", "pulse=1s"):
                points = f"tag,type,access,{driver}\nt,bool,w,BO 0 {option} invert=true"
                self.assert_mistake(SITE, points, "error", "cannot be inverted")

    def test_a_tag_that_stands_for_one_coil_is_always_pulsed(self):
        binding = self.binding("scada", "BO 0 use=trip")
        for kind, value in (("trip", False), ("set", True), ("pulse", True)):
            served = as_served(binding, command(kind, value))
            self.assertEqual((served.kind, served.value), ("pulse", True))
