"""Times and durations as ISO 8601 text, in the spellings that Cypher reads and writes.

Every `parse_` function raises `ValueError` with a phrase that names the text.
"""

import re
from collections.abc import Callable
from typing import TypeVar

from .model import (
    DAY,
    SECOND,
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Temporal,
    Time,
    approximate,
    checked,
    civil,
    days_of,
    instant_of,
    offset_at,
)

T = TypeVar("T")

# These stay text until first use, because compiling them would slow down every start.
DATE = (
    r"(?P<year>\d{4}|[+-]\d{1,9}(?=-|T|$))(?:"
    r"-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?|(?P<short_month>\d\d)(?P<short_day>\d\d)?"
    r"|-?W(?P<week>\d\d?)(?:-?(?P<weekday>\d))?"
    r"|-?Q(?P<quarter>\d)(?:-?(?P<quarter_day>\d\d?))?"
    r"|-?(?P<ordinal>\d{3}))?"
)
CLOCK = r"(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
OFFSET = r"(?P<offset>Z|[+-]\d\d(?::?\d\d(?::\d\d)?)?)?"
ZONE = r"(?:\[(?P<zone>[\w~. /+-]+)\])?"
AMOUNT = r"[+-]?\d{1,19}(?:[.,]\d+)?"
UNITS = (
    rf"(?P<sign>[+-]?)P(?=.)(?:(?P<years>{AMOUNT})Y)?(?:(?P<months>{AMOUNT})M)?(?:(?P<weeks>{AMOUNT})W)?"
    rf"(?:(?P<days>{AMOUNT})D)?(?:T(?=.)(?:(?P<hours>{AMOUNT})H)?(?:(?P<minutes>{AMOUNT})M)?"
    r"(?:(?P<seconds>[+-]?\d{1,19})(?:[.,](?P<fraction>\d{1,9}))?S)?)?"
)
LIKE_A_DATE = (
    r"(?P<sign>[+-]?)P(?=.)(?:(?P<years>\d{4})-?(?P<months>0\d|1[0-2])-?(?P<days>[0-2]\d|3[01]))?"
    r"(?:T(?P<hours>[01]\d|2[0-4]):?(?P<minutes>[0-5]\d|60)"
    r"(?::?(?P<seconds>[0-5]\d|60)(?:[.,](?P<fraction>\d{1,9}))?)?)?"
)


def parse_date(text: str) -> Date:
    """
    >>> parse_date("1970-02-01"), parse_date("1970-W05-7")
    (Date(days=31), Date(days=31))
    """
    return _parse(text, DATE, lambda parts: Date(_days(parts)), "a date such as 2024-01-31")


def parse_datetime(text: str) -> DateTime:
    """Without an offset or zone, the time is in UTC."""
    pattern = f"{DATE}(?:T{CLOCK}{OFFSET}{ZONE})?"
    return _parse(text, pattern, _datetime, "a datetime such as 2024-01-31T09:30:00Z")


def parse_local_datetime(text: str) -> LocalDateTime:
    pattern = f"{DATE}(?:T{CLOCK})?"
    return _parse(text, pattern, _local_datetime, "a local datetime such as 2024-01-31T09:30:00")


def parse_time(text: str) -> Time:
    example = "a time such as 09:30:00+01:00"
    return _parse(text, f"T?{CLOCK}{OFFSET}", lambda parts: Time(_clock(parts), _offset(parts)), example)


def parse_local_time(text: str) -> LocalTime:
    return _parse(text, f"T?{CLOCK}", lambda parts: LocalTime(_clock(parts)), "a local time such as 09:30:00")


def parse_duration(text: str) -> Duration:
    """
    >>> parse_duration("P1Y1.5D")
    Duration(months=12, days=1, seconds=43200, nanoseconds=0)
    """
    pattern = UNITS if text[-1:].isalpha() else LIKE_A_DATE
    return _parse(text, f"(?i){pattern}", _duration, "a duration such as P1DT2H30M")


def _parse(text: str, pattern: str, build: Callable[[re.Match[str]], T], expected: str) -> T:
    parts = re.fullmatch(pattern, text, re.ASCII)
    if not parts:
        raise ValueError(f"{text!r} is not {expected}")
    try:
        return build(parts)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{text!r} is not {expected}: {error}") from None


def _days(parts: re.Match[str]) -> int:
    year = int(parts["year"])
    if parts["week"]:
        week = _within(parts["week"], (_first_monday(year + 1) - _first_monday(year)) // 7, "week")
        return _first_monday(year) + 7 * (week - 1) + _within(parts["weekday"], 7, "day") - 1
    if parts["quarter"]:
        quarter = _within(parts["quarter"], 4, "quarter")
        start, end = days_of(year, 3 * quarter - 2, 1), days_of(year + quarter // 4, quarter % 4 * 3 + 1, 1)
        return start + _within(parts["quarter_day"], end - start, "day") - 1
    if parts["ordinal"]:
        start = days_of(year, 1, 1)
        return start + _within(parts["ordinal"], days_of(year + 1, 1, 1) - start, "day") - 1
    month, day = parts["month"] or parts["short_month"], parts["day"] or parts["short_day"]
    return days_of(year, int(month or 1), int(day or 1))


def _first_monday(year: int) -> int:
    """Week 1 is the week of 4 January, and day 0 was a Thursday."""
    fourth = days_of(year, 1, 4)
    return fourth - (fourth + 3) % 7


def _within(digits: str | None, most: int, unit: str) -> int:
    number = int(digits or 1)
    if not 1 <= number <= most:
        raise ValueError(f"{unit} must be in 1..{most}")
    return number


def _clock(parts: re.Match[str]) -> int:
    hour, minute, second = (int(parts[unit] or 0) for unit in ("hour", "minute", "second"))
    if hour > 23 or minute > 59 or second > 59:
        raise ValueError("there is no such time of day")
    return (hour * 3600 + minute * 60 + second) * SECOND + _fraction(parts)


def _fraction(parts: re.Match[str]) -> int:
    return int((parts["fraction"] or "").ljust(9, "0"))


def _offset(parts: re.Match[str]) -> int:
    text = parts["offset"] or "Z"
    digits = text[1:].replace(":", "").ljust(6, "0")
    hours, minutes, seconds = int(digits[:2]), int(digits[2:4]), int(digits[4:])
    size = hours * 3600 + minutes * 60 + seconds
    if size > 18 * 3600 or minutes > 59 or seconds > 59:
        raise ValueError("there is no such offset")
    return -size if text[0] == "-" else size


def _local_datetime(parts: re.Match[str]) -> LocalDateTime:
    seconds, nanoseconds = divmod(_clock(parts), SECOND)
    return LocalDateTime(_days(parts) * DAY + seconds, nanoseconds)


def _datetime(parts: re.Match[str]) -> DateTime:
    local, offset = _local_datetime(parts), _offset(parts)
    if not parts["zone"]:
        return DateTime(local.seconds - offset, local.nanoseconds, offset)
    zone = parts["zone"].replace(" ", "_")
    seconds = local.seconds - offset if parts["offset"] else instant_of(zone, local.seconds)
    if parts["offset"] and offset_at(zone, seconds) != offset:
        raise ValueError("the zone has another offset at that time")
    return DateTime(seconds, local.nanoseconds, offset_at(zone, seconds), zone)


def _duration(parts: re.Match[str]) -> Duration:
    def amount(unit: str) -> float:
        text = (parts.groupdict().get(unit) or "0").replace(",", ".")
        return float(text) if "." in text else int(text)

    sign = -1 if parts["sign"] == "-" else 1
    nanoseconds = -_fraction(parts) if (parts["seconds"] or "").startswith("-") else _fraction(parts)
    months = amount("years") * 12 + amount("months")
    days = amount("weeks") * 7 + amount("days")
    seconds = amount("hours") * 3600 + amount("minutes") * 60 + amount("seconds")
    if isinstance(months, int) and isinstance(days, int) and isinstance(seconds, int):
        return checked(Duration(sign * months, sign * days, sign * seconds, sign * nanoseconds))
    return approximate(sign * months, sign * days, sign * seconds, sign * nanoseconds)


def format_iso(value: Temporal | Duration) -> str:
    """
    >>> format_iso(DateTime(0, 500_000_000, 3600, "Europe/Paris"))
    '1970-01-01T01:00:00.5+01:00[Europe/Paris]'
    """
    match value:
        case Date(days):
            year, month, day = civil(days)
            sign = "-" if year < 0 else "+" if year > 9999 else ""
            return f"{sign}{abs(year):04}-{month:02}-{day:02}"
        case LocalTime(nanoseconds):
            seconds, rest = divmod(nanoseconds, SECOND)
            return _format_clock(seconds) + _format_fraction(rest)
        case Time(nanoseconds, offset):
            return format_iso(LocalTime(nanoseconds)) + format_offset(offset)
        case LocalDateTime(seconds, nanoseconds):
            days, rest = divmod(seconds, DAY)
            return f"{format_iso(Date(days))}T{format_iso(LocalTime(rest * SECOND + nanoseconds))}"
        case DateTime(seconds, nanoseconds, offset, zone):
            local = format_iso(LocalDateTime(seconds + offset, nanoseconds))
            return local + format_offset(offset) + (f"[{zone}]" if zone else "")
        case Duration():
            return _format_duration(value)


def _format_clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _format_fraction(nanoseconds: int) -> str:
    return f".{nanoseconds:09}".rstrip("0") if nanoseconds else ""


def format_offset(offset: int) -> str:
    if not offset:
        return "Z"
    return ("-" if offset < 0 else "+") + _format_clock(abs(offset)).removesuffix(":00")


def _format_duration(duration: Duration) -> str:
    def part(amount: int, unit: str, like: int) -> str:
        return f"{'-' if like < 0 else ''}{amount}{unit}" if amount else ""

    years, months = divmod(abs(duration.months), 12)
    text = part(years, "Y", duration.months) + part(months, "M", duration.months)
    text += part(abs(duration.days), "D", duration.days)
    total = duration.seconds * SECOND + duration.nanoseconds
    seconds, fraction = divmod(abs(total), SECOND)
    clock = part(seconds // 3600, "H", total) + part(seconds // 60 % 60, "M", total)
    if seconds % 60 or fraction:
        clock += f"{'-' if total < 0 else ''}{seconds % 60}{_format_fraction(fraction)}S"
    return f"P{text}T{clock}" if clock else f"P{text or 'T0S'}"
