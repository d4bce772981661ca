"""Each driver's addresses and their options, and the other short texts in a site."""

from contextlib import suppress
from functools import partial
from typing import Any

from scadagw.channel.address import parse_address
from scadagw.channel.ipfilter import parse_filter
from scadagw.config.mistakes import BadValue
from scadagw.config.readers import Secret
from scadagw.drivers.easy.settings import EasySettings
from scadagw.drivers.mqtt.topics import template
from scadagw.drivers.s7.settings import S7Settings
from scadagw.drivers.webhook.url import parse_url
from scadagw.site.plugins import installed_driver_types
from scadagw.tags.tag import Access, Tag, TagType
from scripts.fuzz.target import Target, as_text, from_texts
from tests.channel.test_ipfilter import FILTERS
from tests.config.test_readers import CASES
from tests.drivers.easy.test_reads import CELLS
from tests.drivers.s7.test_addresses import ADDRESSES

_DRIVER_TYPES = installed_driver_types()
_TAGS = [Tag("t", each, access=Access.READ_WRITE) for each in TagType]
_DNP3 = ["AI 0 class=2 variation=5 event_variation=7", "BO 1 control=direct", "STR 3", "21.1.102.100"]
_IEC104 = ["M_ME_TF_1 1001 group=1", "36 1.2.3 field=G", "C_SE_NC_1 1,2,3 select=true qualifier=1"]
_S7 = [*(written for written, _ in ADDRESSES), "DB5.SOE0 as=int values=2"]
_EASY = [*(cell.split(",")[1] for cell, *_ in CELLS), "1.01h.16h.0", "command:stop", "image:1Ch size=2"]
_CASES: dict[str, tuple[dict[str, list[Any]], list[str]]] = {
    "dnp3": ({"dnp3-master": [None], "dnp3-outstation": [None]}, [*_DNP3, "CI 1 qualifier=17 field=time"]),
    "iec104": ({"iec104-client": [None]}, _IEC104),
    "s7": ({"s7": [S7Settings(), S7Settings(network="ppi")]}, _S7),
    "easy": ({"easy": [EasySettings(display_size=48)]}, _EASY),
    "mqtt": ({"mqtt": [None], "webhook": [None]}, ["*", "plant/feeder1 site=north%20a"]),
}


def _address(drivers: dict[str, list[Any]], data: bytes) -> None:
    """On a tag of every type. It is refused only if none takes it."""
    words = as_text(data).split()
    written = " ".join(word for word in words if "=" not in word)
    given = {key: value for key, _, value in (word.partition("=") for word in words) if value}
    taken = []
    for name, all_settings in drivers.items():
        driver = _DRIVER_TYPES[name]
        options = {key: value for key, value in given.items() if key in driver.options}
        for settings in all_settings:
            for tag in _TAGS:
                with suppress(BadValue):
                    taken.append(str(driver.parse_address(written, options, tag, settings)))
    if not taken:
        raise BadValue("no tag takes it", "")


def _setting(data: bytes) -> None:
    for reader in (template, *(reader for reader, _, _ in CASES)):
        with suppress(BadValue):
            reader.show(reader.read(as_text(data)))


def _filter(data: bytes) -> None:
    parsed = parse_filter(as_text(data))
    parsed.shared_with(parse_filter("~192.0.2.95, 192.0.2.*, 2001:db8::/32"))


_SETTINGS = ["a/{site}/{tag}", *(raw for _, good, _ in CASES for raw in good if isinstance(raw, str))]
_HOSTS = ["192.0.2.5:102", "[2001:db8::1]:2404", "plc.example"]
_URLS = ["https://me:p%40@bücher.example:8443/a/é?b=c#d", "http://[2001:db8::1]/"]

TARGETS = {
    f"address-{name}": Target(partial(_address, drivers), from_texts(seeds), (BadValue,))
    for name, (drivers, seeds) in _CASES.items()
} | {
    "host": Target(lambda data: str(parse_address(as_text(data))), from_texts(_HOSTS), (BadValue,)),
    "url": Target(lambda data: parse_url(Secret(as_text(data))), from_texts(_URLS), (BadValue,)),
    "ip-filter": Target(_filter, from_texts(FILTERS), (BadValue,)),
    "setting": Target(_setting, from_texts(_SETTINGS)),
}
