from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from scadagw.channel.address import Peer, listening_address, remote_address
from scadagw.config import readers
from scadagw.config.mistakes import BadValue
from scadagw.tags.deadband import Deadband, deadband_reader
from tests.support.noise import mangled_text, outcomes
from tests.support.sites import new_folder

CASES = [
    (
        readers.duration,
        {"250ms": 0.25, "5s": 5, "2min": 120, "1.5 H": 5400},
        [5, "5", "0s", "-1s", "1e9d", "fast"],
    ),
    (readers.delay, {"0s": 0, "500us": 0.0005}, [True]),
    (readers.size, {"10MB": 1e7, "2 kb": 2000}, [10, "1B"]),
    (readers.boolean, {True: True, "Off": False, "1": True}, ["maybe", 2]),
    (
        readers.number,
        {"12": 12, "-.5": -0.5, "1e3": 1000.0},
        ["nan", "1e999", "1,500", "1,200.5", "1,200,000", "1_0", True, float("inf")],
    ),
    (readers.integer(0, 9), {3: 3, " 4": 4}, [10, 1.0, True, "x", "9" * 5000]),
    (
        readers.dotted(2),
        {"2.1": 513, "2, 1": 513, "255.255": 65535, "513": 513, 7: 7},
        ["2.256", "256.0", "1.2.3", "2.", "2.-1", "65536", 2.1],
    ),
    (readers.dotted(3), {"1.2.3": 0x010203}, ["1.2"]),
    (readers.duration_up_to(3600), {"1h": 3600}, ["3601s"]),
    (readers.or_never(readers.duration), {"Never": None, "1s": 1}, [False]),
    (readers.timezone, {}, ["Mars/Base", "../etc/passwd", "", "Europe"]),
    (readers.path, {"a/b.csv": Path("a/b.csv")}, ["a\tb", "", 1]),
    (readers.day, {}, ["31/01/2020"]),
    (deadband_reader, {"2%": Deadband(2, percent=True), 0.5: Deadband(0.5)}, ["-1", "%"]),
    (
        remote_address,
        {
            "plc-1:102": Peer("plc-1", 102),
            "[::1]:5": Peer("::1", 5),
            "::1": Peer("::1"),
            "10.0.0.1": Peer("10.0.0.1"),
        },
        ["10.0.0.256:1", "10.0.1:1", "plc:0", "plc:65536", "plc:x", ":102", "a b:1", "http://plc"],
    ),
    (listening_address, {"localhost:0": Peer("127.0.0.1", 0)}, ["plc:102"]),
]


class ReaderTests(SynchronousTestCase):
    def test_values_are_read_and_shown_in_a_form_that_reads_back(self):
        for reader, good, _ in CASES:
            for raw, value in good.items():
                self.assertEqual(reader.read(raw), value)
                self.assertEqual(reader.read(reader.show(value)), value)

    def test_bad_values_come_with_a_mend(self):
        for reader, _, bad in CASES:
            for raw in [*bad, {"a": 1}]:
                self.assertTrue(self.assertRaises(BadValue, reader.read, raw).mend)

    def test_any_text_raises_only_bad_value(self):
        samples = [
            raw
            for _, good, bad in CASES
            for raw in [*good, *bad]
            if isinstance(raw, str) and 0 < len(raw) < 99
        ]
        for reader, _, _ in CASES:
            self.assertEqual(sum(outcomes(reader.read, mangled_text(samples, 500), BadValue)), 500)

    def test_a_secret_is_found_where_it_is_kept_and_never_shown(self):
        folder = new_folder(self)
        (folder / "token").write_text("from-file\n")
        self.patch(readers.os, "environ", {"TOKEN": "from-env"})
        for written, value in {"file:token": "from-file", "env:TOKEN": "from-env", "plain": "plain"}.items():
            secret = readers.secret.read(written).resolved(folder)
            self.assertEqual(secret.value, value)
            self.assertNotIn(value, f"{secret!r} {readers.secret.show(secret)}")
        for written in ("file:missing", "env:UNSET"):
            self.assertRaises(BadValue, readers.secret.read(written).resolved, folder)
