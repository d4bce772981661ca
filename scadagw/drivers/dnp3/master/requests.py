"""The objects of a master's requests."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from scadagw.drivers.dnp3 import kinds
from scadagw.drivers.dnp3.address import PointAddress
from scadagw.drivers.dnp3.wire import objects
from scadagw.drivers.dnp3.wire.application import Qualifier, encode_header
from scadagw.drivers.dnp3.wire.transport import SEGMENT_SIZE

# Small devices take no request that is longer than one frame. Event headers may be put in front.
MAX_REQUEST = SEGMENT_SIZE - 2 - 3 * (len(kinds.KINDS) + 3)
_MAX_LISTED = 100


def whole(group: int, variation: int = 0) -> bytes:
    return encode_header(group, variation, Qualifier.ALL)


EVENT_CLASSES = b"".join(whole(objects.CLASS, variation) for variation in (2, 3, 4))
CLASS_0 = whole(objects.CLASS, 1)
ALL_COUNTERS = whole(kinds.CI.static_group)
CLEAR_RESTART = encode_header(objects.INDICATIONS, 1, Qualifier.RANGE8, [7], [b"\0"])


def events(addresses: Iterable[PointAddress]) -> bytes:
    """Kinds whose cells name an event variation are asked for in it, ahead of the classes."""
    named = {a.kind.event_group: a.options.event_variation for a in addresses if a.options.event_variation}
    return b"".join(whole(group, variation) for group, variation in sorted(named.items())) + EVENT_CLASSES


def range_scans(addresses: Iterable[PointAddress]) -> list[bytes]:
    """Requests for these points, several headers to each."""
    wanted: dict[tuple[int, int, int | None], set[int]] = {}
    for address in addresses:
        form = address.kind.static_group, address.options.variation or 0, address.options.qualifier
        wanted.setdefault(form, set()).add(address.index)
    return _packed(header for form, indexes in wanted.items() for header in _headers(*form, sorted(indexes)))


def class_assignments(addresses: Iterable[PointAddress]) -> list[bytes]:
    wanted: dict[tuple[int, int], set[int]] = {}
    for address in addresses:
        if address.options.event_class is not None:
            wanted.setdefault((address.options.event_class, address.kind.static_group), set()).add(
                address.index
            )
    return _packed(
        whole(objects.CLASS, event_class + 1) + header
        for (event_class, group), indexes in wanted.items()
        for header in _headers(group, 0, None, sorted(indexes))
    )


def _headers(group: int, variation: int, qualifier: int | None, indexes: Sequence[int]) -> Iterator[bytes]:
    if qualifier == Qualifier.ALL:
        yield whole(group, variation)
    elif qualifier in (Qualifier.COUNT8, Qualifier.COUNT16):
        yield encode_header(group, variation, qualifier, range(indexes[-1] + 1))
    elif qualifier in (Qualifier.LIST8, Qualifier.LIST16):
        for start in range(0, len(indexes), _MAX_LISTED):
            yield encode_header(group, variation, qualifier, indexes[start : start + _MAX_LISTED])
    else:
        for _, numbered in groupby(enumerate(indexes), key=lambda pair: pair[1] - pair[0]):
            run = [index for _, index in numbered]
            yield encode_header(group, variation, Qualifier.RANGE16 if qualifier is None else qualifier, run)


def _packed(headers: Iterable[bytes]) -> list[bytes]:
    requests: list[bytes] = []
    for header in headers:
        if requests and len(requests[-1]) + len(header) <= MAX_REQUEST:
            requests[-1] += header
        else:
            requests.append(header)
    return requests
