"""Which addresses may connect."""

import re
from ipaddress import ip_address, ip_network
from itertools import product

from attrs import frozen

from scadagw.channel.address import IPAddress, literal_ip
from scadagw.config import readers
from scadagw.config.mistakes import BadValue

_MEND = 'write entries such as "192.0.2.*", "192.0.2.41-50", "~192.0.2.95" or "2001:db8::/32"'
_MAPPED_PREFIX = re.compile(r"::ffff:(?=.*\.)", re.IGNORECASE)


@frozen
class _Rule:
    """`parts` bounds each of an IPv4 address's 4 octets, or of an IPv6 address's 8 groups."""

    allows: bool
    parts: tuple[range, ...]


@frozen
class IPFilter:
    """The leftmost entry that matches decides. If none does, the opposite of the last entry holds."""

    written: str
    rules: tuple[_Rule, ...]

    def allows(self, address: IPAddress | None) -> bool:
        if address is None:
            return False
        parts = _parts(address)
        for rule in self.rules:
            if len(rule.parts) == len(parts) and all(map(range.__contains__, rule.parts, parts)):
                return rule.allows
        return not self.rules[-1].allows

    def shared_with(self, other: "IPFilter") -> IPAddress | None:
        """An address that both allow, if one is found among the corners of their entries' overlaps."""
        for first, second in product(self.rules, other.rules):
            if len(first.parts) != len(second.parts):
                continue
            pairs, width = list(zip(first.parts, second.parts, strict=True)), len(first.parts) // 4
            for corner in ([max(a[0], b[0]) for a, b in pairs], [min(a[-1], b[-1]) for a, b in pairs]):
                address = ip_address(b"".join(part.to_bytes(width) for part in corner))
                if self.allows(address) and other.allows(address):
                    return address
        return None


def parse_filter(written: str) -> IPFilter:
    return IPFilter(written, tuple(_parse_rule(entry.strip()) for entry in written.split(",")))


def _parts(address: IPAddress) -> list[int]:
    packed = address.packed
    return list(packed) if len(packed) == 4 else [int.from_bytes(packed[n : n + 2]) for n in range(0, 16, 2)]


def _parse_rule(entry: str) -> _Rule:
    pattern = entry.removeprefix("~").strip()
    try:
        return _Rule(not entry.startswith("~"), tuple(_parse_pattern(pattern)))
    except ValueError:
        raise BadValue(f"{entry!r} is not a filter entry", _MEND) from None


def _parse_pattern(pattern: str) -> list[range]:
    if "/" in pattern:
        network = ip_network(pattern)
        low, high = literal_ip(str(network[0])), literal_ip(str(network[-1]))
        if low is None or high is None or low.version != high.version:
            low, high = network[0], network[-1]
        return [range(a, b + 1) for a, b in zip(_parts(low), _parts(high), strict=True)]
    if "%" not in pattern and (address := literal_ip(pattern)):
        return [range(part, part + 1) for part in _parts(address)]
    if mapped := _MAPPED_PREFIX.match(pattern):
        pattern = pattern[mapped.end() :]
    if ":" not in pattern:
        return _parse_parts(pattern.split("."), 4, "[0-9]{1,3}", 10, 0xFF)
    # Elipse's manual spells its example of "::*:*" as ":::*".
    left, gap, right = re.sub(r":::\*$", "::*:*", pattern).partition("::")
    head, tail = (side.split(":") if side else [] for side in (left, right))
    zeros = ["0"] * max(1, 8 - len(head) - len(tail)) if gap else []
    return _parse_parts(head + zeros + tail, 8, "[0-9a-fA-F]{1,4}", 16, 0xFFFF)


def _parse_parts(parts: list[str], count: int, number: str, base: int, highest: int) -> list[range]:
    ranges = []
    for part in parts:
        if part == "*":
            low, high = 0, highest
        elif match := re.fullmatch(f"({number})(?:-({number}))?", part):
            low, high = int(match[1], base), int(match[2] or match[1], base)
        else:
            raise ValueError(part)
        if not low <= high <= highest:
            raise ValueError(part)
        ranges.append(range(low, high + 1))
    if len(ranges) != count:
        raise ValueError(parts)
    return ranges


def _read(raw: object) -> IPFilter:
    entries = raw if isinstance(raw, list) else [raw]
    return parse_filter(", ".join(map(readers.text.read, entries)))


ip_filter = readers.Reader("an IP filter", _read, lambda value: value.written)
