"""Runs `scadagw import`, and loads what it wrote."""

import argparse
import io
import shutil
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from textwrap import dedent

from scadagw.cli.importing import add_parser
from scadagw.site import loader
from scadagw.site.loader import load_site
from scadagw.site.plugins import installed_driver_types
from tests.support.noise import mangled
from tests.support.sites import SiteCase

PARSER = argparse.ArgumentParser()
add_parser(PARSER.add_subparsers())


class ImportCase(SiteCase):
    product = None

    def setUp(self):
        super().setUp()
        self.source, self.out = self.folder / "old.csv", self.folder / "new"

    def attempt(self, *arguments):
        """The exit status. What was printed is in `said`."""
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            try:
                options = PARSER.parse_args(
                    ["import", self.product, str(self.source), "--out", str(self.out), *arguments]
                )
                status = options.command(options)
            except SystemExit as stop:
                status = stop.code
        self.said = output.getvalue().replace(f"{self.source}:", "")
        return status

    def write(self, content):
        shutil.rmtree(self.out, ignore_errors=True)
        self.text = content if isinstance(content, bytes) else dedent(content).lstrip().encode()
        self.source.write_bytes(self.text)

    def load(self, content, *arguments):
        self.write(content)
        self.assertEqual(self.attempt(*arguments), 0, self.said)
        self.site = load_site(self.out / "site.toml")
        self.keys = tomllib.loads((self.out / "site.toml").read_text("utf-8"))["drivers"]
        self.tags = {tag.name: tag for tag in self.site.listed}

    def refusal(self, content, *arguments):
        self.write(content)
        self.assertNotEqual(self.attempt(*arguments), 0)
        self.assertFalse(self.out.exists())
        return self.said

    def rows(self):
        """Each tag's type, access and addresses, as the loader has them."""
        bindings = [binding for driver in self.site.drivers.values() for binding in driver.bindings]
        return {
            name: (tag.type, tag.access, *(each.written for each in bindings if each.tag is tag))
            for name, tag in self.tags.items()
        }

    def writable(self):
        return [name for name, tag in self.tags.items() if tag.access.writable]

    def assert_noted(self, on_line_with, remark, words=""):
        line = self.text[: self.text.index(on_line_with.encode())].count(b"\n") + 1
        notes = [note for note in self.said.splitlines() if note.startswith(f"{line}: {remark}: ")]
        self.assertTrue(any(words in note for note in notes), self.said)

    def assert_noise_is_refused_or_gives_a_site(self, sample, *arguments):
        types = installed_driver_types()
        self.patch(loader, "installed_driver_types", lambda: types)
        statuses = set()
        for data in mangled([dedent(sample).encode()], count=150):
            self.write(data)
            statuses.add(status := self.attempt(*arguments))
            if status == 0:
                for tag in load_site(self.out / "site.toml").listed:
                    if tag.access.writable:
                        self.assertRegex(self.said, r"\d+: writable: ")
        self.assertEqual(statuses, {0, 1})
