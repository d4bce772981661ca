from twisted.trial.unittest import SynchronousTestCase

from scadagw.channel.address import literal_ip
from scadagw.channel.ipfilter import parse_filter
from scadagw.config.mistakes import BadValue
from tests.support.noise import mangled_text, outcomes

IPV6_EXAMPLE = (
    ["fe80:3bf:877::", "fe80:3bf:877::ffff:ffff"],
    ["fe80:3bf:877::1:0:0", "fe80:3bf:878::", "0.0.0.1"],
)

# Each filter, with addresses that it allows and addresses that it refuses. IOKit's examples come first.
FILTERS = {
    "192.168.0.24": (["192.168.0.24"], ["192.168.0.25", "::1"]),
    "192.168.0.41-50": (["192.168.0.41", "192.168.0.50"], ["192.168.0.40", "192.168.0.51"]),
    "192.168.0.*": (["192.168.0.0", "192.168.0.255"], ["192.168.1.0"]),
    "192.168.*.*": (["192.168.7.7"], ["192.169.0.0"]),
    "fe80:3bf:877:::*": IPV6_EXAMPLE,
    "fe80:3bf:877::*:*": IPV6_EXAMPLE,
    "192.168.0.10, 192.168.0.15, 192.168.0.20": (
        ["192.168.0.10", "192.168.0.15", "192.168.0.20"],
        ["192.168.0.11"],
    ),
    "~192.168.0.95, 192.168.0.*": (["192.168.0.94", "192.168.0.96"], ["192.168.0.95", "10.0.0.1"]),
    "~192.168.0.24": (["192.168.0.25", "::1"], ["192.168.0.24", "::ffff:192.168.0.24"]),
    "192.168.0.*, ~192.168.0.95": (["192.168.0.95", "10.0.0.1"], []),
    "10.1-2.*.5": (["10.2.9.5", "::ffff:10.1.0.5"], ["10.3.0.5", "10.1.0.6"]),
    "10.0.0.64/26": (["10.0.0.64", "10.0.0.127"], ["10.0.0.63", "10.0.0.128"]),
    "2001:db8::/33": (["2001:db8:7fff::1"], ["2001:db8:8000::"]),
    "FE80::a-1f": (["fe80::1f%eth0"], ["fe80::9"]),
    "::ffff:10.0.0.*, ::ffff:10.0.1.0/120": (["10.0.0.3", "10.0.1.3"], ["10.0.2.3"]),
    "::/0": (["::1"], ["10.0.0.1"]),
}


class FilterTests(SynchronousTestCase):
    def test_each_filter(self):
        for written, (allowed, refused) in FILTERS.items():
            allows = parse_filter(written).allows
            self.assertEqual(
                [host for host in allowed + refused if allows(literal_ip(host))], allowed, written
            )

    def test_malformed_filters(self):
        for written in (
            "",
            "10.0.0",
            "10.0.0.256",
            "10.0.0.9-5",
            "10.0.0.1,",
            "10.0.0.1/24",
            "~~10.0.0.1",
            "a::b::c",
            "plc",
            "*",
        ):
            self.assertRaises(BadValue, parse_filter, written)

    def test_any_text_raises_only_bad_value(self):
        self.assertTrue(all(outcomes(parse_filter, mangled_text(list(FILTERS)), BadValue)))
