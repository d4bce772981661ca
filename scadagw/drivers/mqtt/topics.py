"""Cells' addresses, and the topics that follow from them.

The driver's own topics have a level that starts with $, which no name and no cell can bring about.
"""

import re
from collections.abc import Mapping
from urllib.parse import quote, unquote

from attrs import frozen

from scadagw.config import readers
from scadagw.config.mistakes import BadValue

MAX_TOPIC = 1000  # bytes, as written
COMMAND, RESULT = "/$command", "/$result"
_SITE, _TAG = "{site}", "{tag}"


def _escaped(name: str, special: str) -> str:
    return "".join(quote(c, safe="") if c in special or not c.isprintable() else c for c in name)


def _require_plain(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise BadValue(f"{topic!r} has a wildcard", "name one topic, without + or #")
    if topic.startswith("$") or "/$" in topic:
        raise BadValue(f"a level of {topic!r} starts with $", "leave those to the broker and the driver")
    if not topic or not topic.isprintable() or len(topic.encode()) > MAX_TOPIC:
        raise BadValue(f"{topic!r:.60} is not a topic", f"write *, or up to {MAX_TOPIC} bytes of plain text")
    return topic


@frozen
class Address:
    """With no `topic`, the template gives it. `site` names the gateway that publishes there."""

    topic: str | None
    site: str | None

    def __str__(self) -> str:
        return (self.topic or "*") + (f" site={self.site}" if self.site else "")


def parse_address(written: str, options: Mapping[str, str]) -> Address:
    site = options.get("site")
    return Address(None if written == "*" else _require_plain(written), site and unquote(site))


@frozen
class Tree:
    """One site's topics: what stands before and after a tag's name."""

    head: str
    tail: str

    def of_tag(self, name: str) -> str:
        return self.head + _escaped(name, "+#$%") + self.tail

    @property
    def status(self) -> str:
        return f"{self.head}$status{self.tail}"

    @property
    def poll(self) -> str:
        return f"{self.head}$poll{self.tail}"

    @property
    def echo(self) -> str:
        return f"{self.head}$echo{self.tail}"


@frozen
class Template:
    text: str

    @property
    def has_site(self) -> bool:
        return _SITE in self.text

    def tree(self, site: str) -> Tree:
        return self._filled(_escaped(site, "+#$%/"))

    def tree_of(self, topic: str) -> Tree | None:
        """The tree that a topic lies in, if it fits the template."""
        pattern = re.escape(self.text).replace(re.escape(_SITE), "([^/]+)").replace(re.escape(_TAG), ".+")
        match = re.fullmatch(pattern, topic)
        return self._filled(match[1] if self.has_site else "") if match else None

    def _filled(self, site: str) -> Tree:
        head, tail = self.text.split(_TAG)
        return Tree(head.replace(_SITE, site), tail.replace(_SITE, site))

    def __str__(self) -> str:
        return self.text


def _parse_template(written: str) -> Template:
    text = _require_plain(written if _TAG in written else f"{written.removesuffix('/')}/{_TAG}")
    levels = text.split("/")
    rest = text.replace(_SITE, "", 1).replace(_TAG, "", 1)
    if _TAG not in levels[1:] or "{" in rest or "}" in rest:
        mend = "write {tag} as a level after the first, and {site} at most once"
        raise BadValue(f"{written!r} is not a template", mend)
    return Template(text)


template = readers.parsed("a topic, with {site} and {tag}", _parse_template)
