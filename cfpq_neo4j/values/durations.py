"""Arithmetic with durations. Every function raises `OverflowError` where Cypher's range ends."""

import math
from dataclasses import astuple

from .model import (
    DAY,
    DAYS,
    INTEGERS,
    MONTH,
    SECOND,
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Temporal,
    Time,
    add_months,
    instant_of,
    offset_at,
)


def checked(duration: Duration) -> Duration:
    parts = (duration.months * MONTH, duration.days * DAY, duration.seconds)
    if any(seconds not in INTEGERS for seconds in (*parts, sum(parts))):
        raise OverflowError("the duration is too long")
    return duration


def approximate(months: float, days: float, seconds: float, nanoseconds: float) -> Duration:
    """A duration in which the fraction of each unit spills into the next smaller one."""

    def spill(amount: float, unit_in_nanoseconds: int) -> float:
        return unit_in_nanoseconds * (amount - _whole(amount))

    days += spill(months, MONTH * SECOND) / (DAY * SECOND)
    seconds += spill(days, DAY * SECOND) / SECOND
    nanoseconds += spill(seconds, SECOND)
    return checked(Duration(_whole(months), _whole(days), _whole(seconds), _whole(nanoseconds)))


def _whole(amount: float) -> int:
    return 0 if math.isnan(amount) else int(amount)


def scale(duration: Duration, factor: float) -> Duration:
    parts = [part * factor for part in astuple(duration)]
    if any(abs(part) > 2**63 for part in parts):
        raise OverflowError("the duration is too long")
    return checked(Duration(*parts)) if isinstance(factor, int) else approximate(*parts)


def combine(left: Duration, right: Duration, sign: int) -> Duration:
    return checked(Duration(*(a + sign * b for a, b in zip(astuple(left), astuple(right), strict=True))))


def whole_days(duration: Duration) -> int:
    """The days by which a duration moves a date, months aside. Less than a day does not count."""
    return duration.days + abs(duration.seconds) // DAY * (1 if duration.seconds > 0 else -1)


def shift(moment: Temporal, duration: Duration, sign: int) -> Temporal:
    """The moment plus the duration or, with `sign` -1, minus it: months first, then days, then the rest."""
    months, days = sign * duration.months, sign * duration.days
    nanoseconds = sign * (duration.seconds * SECOND + duration.nanoseconds)
    match moment:
        case Date():
            return Date(_in_range(add_months(moment.days, months) + sign * whole_days(duration)))
        case LocalTime():
            return LocalTime((moment.nanoseconds + nanoseconds) % (DAY * SECOND))
        case Time():
            return Time((moment.nanoseconds + nanoseconds) % (DAY * SECOND), moment.offset)
        case LocalDateTime():
            seconds = _on_calendar(moment.seconds, months, days)
            carried, rest = divmod(moment.nanoseconds + nanoseconds, SECOND)
            _in_range((seconds + carried) // DAY)
            return LocalDateTime(seconds + carried, rest)
        case DateTime(seconds, _, offset, zone):
            for step in ((months, 0), (0, days)):
                local = _on_calendar(seconds + offset, *step)
                seconds = instant_of(zone, local, offset) if zone else local - offset
                offset = offset_at(zone, seconds) if zone else offset
            carried, rest = divmod(moment.nanoseconds + nanoseconds, SECOND)
            seconds += carried
            _in_range((seconds + offset) // DAY)
            return DateTime(seconds, rest, offset_at(zone, seconds) if zone else offset, zone)


def _on_calendar(local_seconds: int, months: int, days: int) -> int:
    day, clock = divmod(local_seconds, DAY)
    return _in_range(add_months(day, months) + days) * DAY + clock


def _in_range(days: int) -> int:
    if days not in DAYS:
        raise OverflowError("the year is out of range")
    return days
