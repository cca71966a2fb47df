"""Property values on their way over Bolt.

The driver's own classes for times are up to eighty times slower than numbers and lack the far years.
So times come as numbers and go as text, with a few lines of Cypher at the server's end.
"""

from collections.abc import Callable, Iterable
from typing import Any

from ..values import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time, Value, to_text
from ..values.convert import FUNCTIONS

PLAIN = frozenset({type(None), bool, int, float, str, bytes})

_CLOCK = "(({0}.hour * 60 + {0}.minute) * 60 + {0}.second) * 1000000000 + {0}.nanosecond"


def _seconds(instant: str) -> str:
    """`epochSeconds` rounds towards zero, and overflows in far years. The exact way is slower."""
    whole = f"{instant} - duration({{{{nanoseconds: {{0}}.nanosecond}}}})"
    exact = f"duration.inSeconds(datetime('1970-01-01T00:00Z'), {whole}).seconds"
    return f"CASE WHEN 1970 < {{0}}.year < 200000000 THEN {instant}.epochSeconds ELSE {exact} END"


def _zoned(seconds: int, nanoseconds: int, offset: int, zone: str) -> DateTime:
    return DateTime(seconds, nanoseconds, offset, "" if zone == "Z" or zone[0] in "+-" else zone)


def _point(srid: int, *coordinates: float) -> Point:
    return Point(srid, coordinates)


# A type of Cypher's, its parts in Cypher, and what makes the value from them. The position is its tag.
_KINDS: tuple[tuple[str, str, Callable[..., Value]], ...] = (
    ("ZONED DATETIME", _seconds("{0}") + ", {0}.nanosecond, {0}.offsetSeconds, {0}.timezone", _zoned),
    ("DATE", "duration.inDays(date('1970-01-01'), {0}).days", Date),
    (
        "LOCAL DATETIME",
        _seconds("datetime({{datetime: {0}, timezone: 'Z'}})") + ", {0}.nanosecond",
        LocalDateTime,
    ),
    ("DURATION", "{0}.months, {0}.days, {0}.seconds, {0}.nanosecondsOfSecond", Duration),
    ("ZONED TIME", _CLOCK + ", {0}.offsetSeconds", Time),
    ("LOCAL TIME", _CLOCK, LocalTime),
)
_POINT, _LIST = len(_KINDS), len(_KINDS) + 1
_MAKERS = (*(make for _, _, make in _KINDS), _point)


def packed(value: str) -> str:
    """Cypher that makes the expression `value` into what `unpack` reads.

    It is never null, since `collect` would drop that and misalign the columns.
    """
    a_list = f"WHEN {value} IS :: LIST<ANY> THEN [{_LIST}, [item IN {value} | {_packed_scalar('item', '')}]]"
    return _packed_scalar(value, a_list)


def _packed_scalar(value: str, more: str) -> str:
    times = (
        f"WHEN {value} IS :: {name} THEN [{tag}, {parts.format(value)}]"
        for tag, (name, parts, _) in enumerate(_KINDS)
    )
    third = f"CASE WHEN {value}.crs ENDS WITH '3d' THEN [{value}.z] ELSE [] END"
    return (
        f"CASE WHEN {value} IS :: INTEGER | FLOAT | STRING | BOOLEAN THEN coalesce({value}, []) "
        f"{' '.join(times)} {more} "
        f"WHEN {value} IS :: POINT THEN [{_POINT}, {value}.srid, {value}.x, {value}.y] + {third} "
        f"ELSE coalesce(toStringOrNull({value}), []) END"
    )


def unpack(item: Any) -> Value:
    if type(item) is not list:
        plain: Value = item
        return plain
    if not item:
        return None
    return tuple(map(unpack, item[1])) if item[0] == _LIST else _MAKERS[item[0]](*item[1:])


def unpack_all(items: list[Any]) -> list[Value]:
    return list(map(unpack, items)) if list in set(map(type, items)) else items


def pack(value: Value) -> Any:
    """A parameter from which `unpacked` makes the value. Lists inside lists may hold only plain values."""
    if type(value) in PLAIN:
        return value
    if isinstance(value, tuple):
        return [pack(item) for item in value]
    if isinstance(value, Point):
        return {"point": {"srid": value.srid, **dict(zip("xyz", value.coordinates, strict=False))}}
    return {"kind": FUNCTIONS[type(value)], "text": to_text(value)}


def pack_all(values: Iterable[Value]) -> tuple[list[Any], bool]:
    """The packed values, and whether the statement needs `unpacked` for any of them."""
    items = list(values)
    if set(map(type, items)) <= PLAIN:
        return items, False
    return list(map(pack, items)), any(map(_is_special, items))


def _is_special(value: Value) -> bool:
    return any(map(_is_special, value)) if isinstance(value, tuple) else type(value) not in PLAIN


def unpacked(item: str) -> str:
    """Cypher that makes a value from the expression `item`, which came from `pack`."""
    return (
        f"CASE WHEN {item} IS :: LIST<MAP NOT NULL> NOT NULL AND size({item}) > 0 "
        f"THEN [each IN {item} | {_made('each')}] WHEN {item} IS :: MAP NOT NULL THEN {_made(item)} "
        f"ELSE {item} END"
    )


def _made(item: str) -> str:
    times = " ".join(f"WHEN '{name}' THEN {name}({item}.text)" for name in FUNCTIONS.values())
    return f"CASE {item}.kind {times} ELSE point({item}.point) END"
