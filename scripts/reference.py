#!/usr/bin/env python3
"""Rewrites the tables in docs/ that lie between `.. generated: NAME` and `.. end`, from the code."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from scadagw.channel import status as channel_status
from scadagw.channel.settings import ChannelSettings, ModemSettings, RasSettings
from scadagw.channel.tls import TlsSettings
from scadagw.config.readers import Reader
from scadagw.config.settings import Settings, specs
from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.master import driver as master
from scadagw.drivers.dnp3.outstation import driver as outstation
from scadagw.drivers.dnp3.statistics import LINK_TAGS
from scadagw.drivers.dnp3.wire.objects import GROUPS
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.iec104 import settings as iec104
from scadagw.drivers.iec104 import status as iec104_status
from scadagw.drivers.mqtt import driver as mqtt
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.webhook.settings import WebhookSettings
from scadagw.journal.status import JOURNAL_TAGS, QUEUE_TAGS
from scadagw.site.pair.settings import PAIR_TAGS, PairSettings
from scadagw.site.settings import SiteSettings, WebSettings
from scadagw.tags.status import StatusTag

DOCS = Path(__file__).resolve().parent.parent / "docs"
_SECTION = re.compile(r"(^\.\. generated: (\S+)\n).*?(^\.\. end$)", re.MULTILINE | re.DOTALL)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for first, *rest in [header, *rows]:
        lines += [f"   * - {first}", *(f"     - {cell}".rstrip() for cell in rest)]
    return "\n".join(lines)


def prose(text: str) -> str:
    parts = text.split("`")
    return "".join(f"``{part}``" if n % 2 else part.replace("*", "\\*") for n, part in enumerate(parts))


def settings_table(settings: type[Settings]) -> str:
    def rows() -> Iterator[list[str]]:
        for key, spec, default in specs(settings):
            takes, shown = "a table", ""
            if isinstance(spec.reader, Reader):
                takes = spec.reader.expects
                if default not in (None, ()):
                    shown = f"``{json.dumps(spec.reader.show(default))}``"
                elif '"never"' in takes:
                    shown = '``"never"``'
            which = "It" if spec.waived_by is True else f"``{json.dumps(spec.waived_by)}``"
            waiver = f' {which} waives "{spec.waives}".' if spec.waives else ""
            yield [
                f"``{key}``",
                prose(takes),
                "required" if spec.required else shown,
                prose(spec.doc) + waiver,
            ]

    return table(["Key", "Takes", "Default", "Meaning"], rows())


def tags_table(*tags: StatusTag) -> str:
    rows = ([f"``{tag.name}``", tag.type, tag.access, prose(tag.description)] for tag in tags)
    return table(["Tag", "Type", "Access", "Meaning"], rows)


def objects_table() -> str:
    points = {group: kind.name for kind in kinds.KINDS for group in (kind.static_group, kind.event_group)}
    rows = [
        [
            str(group),
            name,
            points.get(group, ""),
            "; ".join(f"**{n}** {f or 'no data'}" for n, f in variations.items()),
        ]
        for group, (name, variations) in GROUPS.items()
    ]
    rows += [[str(group), "String", "STR", "the variation is the length"] for group in (110, 111)]
    return table(["Group", "Name", "Cell", "Variations"], rows)


TABLES = {
    "site-keys": settings_table(SiteSettings),
    "web-keys": settings_table(WebSettings),
    "pair-keys": settings_table(PairSettings),
    "pair-tags": tags_table(*PAIR_TAGS),
    "channel-keys": settings_table(ChannelSettings),
    "tls-keys": settings_table(TlsSettings),
    "modem-keys": settings_table(ModemSettings),
    "ras-keys": settings_table(RasSettings),
    "channel-tags": tags_table(
        *channel_status.COMMON_TAGS, *channel_status.NETWORK_TAGS, *channel_status.MODEM_TAGS
    ),
    "journal-tags": tags_table(*JOURNAL_TAGS),
    "s7-keys": settings_table(S7Settings),
    "outstation-keys": settings_table(outstation.OutstationSettings),
    "outstation-tags": tags_table(*outstation.SESSION_TAGS, *outstation.DRIVER_TAGS),
    "master-keys": settings_table(master.MasterSettings),
    "master-tags": tags_table(*master.STATION_TAGS, *LINK_TAGS),
    "easy-keys": settings_table(EasySettings),
    "iec104-keys": settings_table(iec104.CommonSettings),
    "iec104-client-keys": settings_table(iec104.TakingSettings),
    "iec104-server-keys": settings_table(iec104.ServingSettings),
    "iec104-peer-keys": settings_table(iec104.PeerSettings),
    "iec104-tags": tags_table(*iec104_status.ALL_TAGS),
    "mqtt-keys": settings_table(mqtt.MqttSettings),
    "mqtt-tags": tags_table(*mqtt.STATUS_TAGS),
    "webhook-keys": settings_table(WebhookSettings),
    "webhook-tags": tags_table(*QUEUE_TAGS),
    "dnp3-objects": objects_table(),
}


def refreshed(page: str) -> str:
    return _SECTION.sub(lambda section: f"{section[1]}\n{TABLES[section[2]]}\n\n{section[3]}", page)


if __name__ == "__main__":
    for path in DOCS.glob("*.rst"):
        path.write_text(refreshed(path.read_text("utf-8")), "utf-8")
