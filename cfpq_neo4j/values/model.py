"""The kinds of value. Times are numbers: Python's own types lack nanoseconds and far years."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import TypeAlias
from uuid import UUID

SECOND = 10**9  # in nanoseconds
DAY = 86_400  # in seconds
MONTH = 2_629_746  # in seconds, on average
INTEGERS = range(-(2**63), 2**63)
SYSTEMS = {7203: "cartesian", 9157: "cartesian-3d", 4326: "wgs-84", 4979: "wgs-84-3d"}

CYCLE = 146_097  # the days in 400 years
EPOCH = date(1970, 1, 1).toordinal()
LAST_YEAR = 999_999_999


@dataclass(frozen=True, order=True, slots=True)
class Date:
    """Days since 1970-01-01."""

    days: int


@dataclass(frozen=True, order=True, slots=True)
class LocalDateTime:
    """A reading of calendar and clock, as the time since 1970-01-01T00:00."""

    seconds: int
    nanoseconds: int = 0


@dataclass(frozen=True, order=True, slots=True)
class DateTime:
    """An instant since 1970-01-01T00:00Z, seen `offset` seconds east of UTC.

    `zone` is a name such as `Europe/Paris`, or empty for a bare offset. As in Cypher, one instant
    in two zones makes two values, ordered by offset and then by name.
    """

    seconds: int
    nanoseconds: int = 0
    offset: int = 0
    zone: str = ""


@dataclass(frozen=True, order=True, slots=True)
class LocalTime:
    """Nanoseconds since midnight."""

    nanoseconds: int


@dataclass(frozen=True, slots=True)
class Time:
    """Nanoseconds since midnight on a clock that is `offset` seconds east of UTC."""

    nanoseconds: int
    offset: int = 0


@dataclass(frozen=True, slots=True)
class Duration:
    """Months, days and seconds stay apart, since their lengths vary. Nanoseconds carry into seconds."""

    months: int = 0
    days: int = 0
    seconds: int = 0
    nanoseconds: int = 0

    def __post_init__(self) -> None:
        carried, nanoseconds = divmod(self.nanoseconds, SECOND)
        object.__setattr__(self, "seconds", self.seconds + carried)
        object.__setattr__(self, "nanoseconds", nanoseconds)


@dataclass(frozen=True, slots=True)
class Point:
    """Two or three coordinates in the reference system `srid`."""

    srid: int
    coordinates: tuple[float, ...]


@dataclass(frozen=True, order=True, slots=True)
class Vector:
    """`dtype` is the driver's name for the type of the coordinates, such as `f32`."""

    dtype: str
    coordinates: tuple[float, ...]


@dataclass(frozen=True, order=True, slots=True)
class Node:
    """The value of `THIS`: a node by its position, equal only to itself."""

    position: int


Temporal: TypeAlias = Date | DateTime | LocalDateTime | Time | LocalTime
Scalar: TypeAlias = bool | int | float | str | UUID | Temporal | Duration | Point | Vector
Value: TypeAlias = Scalar | bytes | tuple["Value", ...] | Node | None

KINDS: dict[type, str] = {
    type(None): "null",
    bool: "a boolean",
    int: "a number",
    float: "a number",
    str: "text",
    bytes: "a list",
    tuple: "a list",
    Date: "a date",
    DateTime: "a datetime",
    LocalDateTime: "a local datetime",
    Time: "a time",
    LocalTime: "a local time",
    Duration: "a duration",
    Point: "a point",
    UUID: "a UUID",
    Vector: "a vector",
    Node: "a node",
}


def kind_of(value: Value) -> str:
    """The kind in words for a message. Values of different kinds are never equal and have no order."""
    return KINDS[type(value)]


def items_of(value: bytes | tuple[Value, ...]) -> tuple[Value, ...]:
    """The items of a list. To Cypher, bytes are a list of small signed integers."""
    return tuple(memoryview(value).cast("b")) if isinstance(value, bytes) else value


def checked(duration: Duration) -> Duration:
    """Raises `OverflowError` where Cypher's range ends."""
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


# The Gregorian calendar and time zones, for years far beyond the 1 to 9999 of `datetime`.
# The calendar repeats every 400 years, so a far date is worked out on its twin in a near cycle.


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
