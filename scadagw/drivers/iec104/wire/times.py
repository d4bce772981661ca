"""Time tags. They hold a wall-clock reading; which zone's is a matter of configuration."""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

from scadagw.drivers.iec104.wire.types import CP24

_INVALID = _SUMMER = 0x80
_MINUTE, _HOUR = 60_000, 3_600_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_YEAR_2000, _YEAR_2100 = 946_684_800_000, 4_102_444_800_000
# A CP24 tag has no hour. It is taken to lie at most this far ahead of our clock.
_CP24_LEAD = 5 * _MINUTE


def encode_time(size: int, time: int, zone: tzinfo, is_valid: bool = True) -> bytes:
    """A time outside the tag's century is marked invalid."""
    minutes, milliseconds = divmod(time, _MINUTE)
    if not _YEAR_2000 <= time < _YEAR_2100:
        minutes, is_valid = min(max(minutes, 0), _YEAR_2100 // _MINUTE), False
    return (milliseconds.to_bytes(2, "little") + _encode_minute(minutes, zone, is_valid))[:size]


@lru_cache(maxsize=256)
def _encode_minute(minutes: int, zone: tzinfo, is_valid: bool) -> bytes:
    local = (_EPOCH + timedelta(minutes=minutes)).astimezone(zone)
    # By offsets, not by dst(): the zone database has winter as Ireland's exception.
    standard = min(_offset(local.replace(month=month, day=1)) for month in (1, 7))
    hour = local.hour | (_SUMMER if _offset(local) > standard else 0)
    day = local.day | local.isoweekday() << 5
    return bytes([local.minute | (0 if is_valid else _INVALID), hour, day, local.month, local.year % 100])


def decode_time(tag: bytes, zone: tzinfo, now: int) -> tuple[int, bool]:
    """The time in UTC, and whether it is valid. For an impossible reading, that is `now` and False."""
    milliseconds, minute = int.from_bytes(tag[:2], "little"), tag[2] & 0x3F
    if milliseconds >= _MINUTE or minute >= 60:
        return now, False
    is_valid = not tag[2] & _INVALID
    if len(tag) == CP24:
        latest = now + _CP24_LEAD
        local = latest + _offset((_EPOCH + now * _MILLISECOND).astimezone(zone)) // _MILLISECOND
        return latest - (local - minute * _MINUTE - milliseconds) % _HOUR, is_valid
    start = _decode_minute(minute, tag[3:], zone)
    return (now, False) if start is None else (start + milliseconds, is_valid)


@lru_cache(maxsize=256)
def _decode_minute(minute: int, rest: bytes, zone: tzinfo) -> int | None:
    hour, day, month, year = rest
    if year & 0x7F > 99:
        return None
    try:
        reading = datetime(2000 + (year & 0x7F), month & 0x0F, day & 0x1F, hour & 0x1F, minute, tzinfo=zone)
    except ValueError:
        return None
    # The summer bit only chooses between the two meanings that a reading has around a change of the clock.
    meant = (max if hour & _SUMMER else min)((reading, reading.replace(fold=1)), key=_offset)
    return (meant.astimezone(UTC) - _EPOCH) // _MILLISECOND


def _offset(moment: datetime) -> timedelta:
    return moment.utcoffset() or timedelta()
