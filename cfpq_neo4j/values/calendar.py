"""The Gregorian calendar and time zones, for years far beyond the 1 to 9999 of `datetime`.

The calendar repeats every 400 years, so a far date is worked out on its twin in a near cycle.
"""

from datetime import UTC, date, datetime, timedelta, tzinfo

from .model import DAY

CYCLE = 146_097  # the days in 400 years
EPOCH = date(1970, 1, 1).toordinal()
LAST_YEAR = 999_999_999


def days_of(year: int, month: int, day: int) -> int:
    """Days since 1970-01-01. Raises `ValueError` if there is no such date."""
    cycles, near = divmod(year - 1, 400)
    return date(near + 1, month, day).toordinal() - EPOCH + cycles * CYCLE


def civil(days: int) -> tuple[int, int, int]:
    """Year, month and day."""
    cycles, rest = divmod(days + EPOCH - 1, CYCLE)
    near = date.fromordinal(rest + 1)
    return near.year + 400 * cycles, near.month, near.day


DAYS = range(days_of(-LAST_YEAR, 1, 1), days_of(LAST_YEAR, 12, 31) + 1)


def add_months(days: int, months: int) -> int:
    """The same day of another month, or that month's last day if it is shorter."""
    year, month, day = civil(days)
    index = year * 12 + month - 1 + months
    first, following = (days_of(i // 12, i % 12 + 1, 1) for i in (index, index + 1))
    return min(first + day, following) - 1


def zone_named(name: str) -> tzinfo:
    """Raises `ValueError` for an unknown name."""
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a known time zone") from None


def offset_at(zone: str, seconds: int) -> int:
    """The zone's offset at an instant."""
    return _offset(_near(seconds).replace(tzinfo=UTC).astimezone(zone_named(zone)))


def instant_of(zone: str, local_seconds: int, preferred_offset: int | None = None) -> int:
    """The instant at which the zone's clocks show this time.

    Where they show it twice, the preferred offset decides, else the earlier instant wins. A time
    that they skip moves on by the length of the gap.
    """
    if preferred_offset is not None and offset_at(zone, local_seconds - preferred_offset) == preferred_offset:
        return local_seconds - preferred_offset
    return local_seconds - _offset(_near(local_seconds).replace(tzinfo=zone_named(zone)))


def _near(seconds: int) -> datetime:
    """The same moment of the cycle, in years that `datetime` has and with the same zone rules."""
    cycle = CYCLE * DAY
    if abs(seconds) > 3 * cycle:
        seconds = seconds % cycle + (2 * cycle if seconds > 0 else -3 * cycle)
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)


def _offset(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())
