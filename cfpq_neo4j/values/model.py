"""The kinds of value. Times are numbers: Python's own types lack nanoseconds and far years."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias
from uuid import UUID

SECOND = 10**9  # in nanoseconds
DAY = 86_400  # in seconds
MONTH = 2_629_746  # in seconds, on average
INTEGERS = range(-(2**63), 2**63)
SYSTEMS = {7203: "cartesian", 9157: "cartesian-3d", 4326: "wgs-84", 4979: "wgs-84-3d"}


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
