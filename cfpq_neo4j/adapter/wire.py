"""Property values on their way over Bolt.

The driver's own classes for times are up to eighty times slower than numbers and lack the far years.
So times come as numbers and go as text, with a few lines of Cypher at the server's end.
"""

from collections.abc import Callable, Collection, Iterable
from typing import Any, cast
from uuid import UUID

import neo4j.vector

from ..values import (
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Node,
    Point,
    Time,
    Value,
    Vector,
    from_python,
    kind_of,
    to_text,
)
from ..values.convert import FUNCTIONS
from .quoting import literal

PLAIN = frozenset({type(None), bool, int, float, str, bytes, UUID})

_CLOCK = "(({0}.hour * 60 + {0}.minute) * 60 + {0}.second) * 1000000000 + {0}.nanosecond"


def _seconds(instant: str) -> str:
    """`epochSeconds` rounds towards zero, and overflows in far years. The exact way is slower."""
    whole = f"{instant} - duration({{{{nanoseconds: {{0}}.nanosecond}}}})"
    exact = f"duration.inSeconds(datetime('1970-01-01T00:00Z'), {whole}).seconds"
    return f"CASE WHEN 1970 < {{0}}.year < 200000000 THEN {instant}.epochSeconds ELSE {exact} END"


def _zoned(seconds: int, nanoseconds: int, offset: int, zone: str) -> DateTime:
    return DateTime(seconds, nanoseconds, offset, "" if zone == "Z" or zone[0] in "+-" else zone)


def _point(srid: int, x: float, y: float, z: float | None) -> Point:
    return Point(srid, (x, y) if z is None else (x, y, z))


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
    ("POINT", "{0}.srid, {0}.x, {0}.y, CASE WHEN {0}.crs ENDS WITH '3d' THEN {0}.z END", _point),
)
_LIST = len(_KINDS)
EVERY_KIND = frozenset({"LIST", *(name for name, _, _ in _KINDS)})


class NotPacked(Exception):
    """A value is of `kinds` that `packed` was not asked for."""

    def __init__(self, value_type: str) -> None:
        known = {kind for kind in EVERY_KIND if f"{kind} NOT NULL" in value_type}
        self.kinds = known | {"LIST"} if value_type.startswith("LIST") else known or {value_type}


def packed(value: str, kinds: Collection[str] = EVERY_KIND) -> str:
    """Cypher that makes the expression `value` into what `unpack` reads.

    It is never null, since `collect` would drop that and misalign the columns. The server takes a
    second to plan the cases for every kind, so readers start with no `kinds` and add what they meet.
    """
    cases = [f"WHEN {value} IS :: INTEGER | FLOAT | STRING | BOOLEAN THEN coalesce({value}, [])"]
    for tag, (name, parts, _) in enumerate(_KINDS):
        if name in kinds:
            cases.append(f"WHEN {value} IS :: {name} THEN [{tag}, {parts.format(value)}]")
    if "LIST" in kinds:
        items = packed("item", set(kinds) - {"LIST"})
        cases.append(f"WHEN {value} IS :: LIST<ANY> THEN [{_LIST}, [item IN {value} | {items}]]")
    # Cypher 5 can pass UUIDs and vectors on, but cannot name their types.
    for name in sorted(set(kinds) - EVERY_KIND):
        cases.append(f"WHEN valueType({value}) = {literal(name)} THEN {value}")
    return f"CASE {' '.join(cases)} ELSE {{type: valueType({value})}} END"


def characters(value: str, kinds: Collection[str]) -> str:
    """Cypher for about how long `packed(value, kinds)` is. An item of a list counts as a few characters."""
    cases = [f"WHEN {value} IS :: STRING NOT NULL THEN size({value})"]
    if "LIST" in kinds:
        items = f"reduce(n = 0, item IN {value} | n + 8 + {characters('item', ())})"
        cases.append(f"WHEN {value} IS :: LIST<ANY> NOT NULL THEN {items}")
    other = f"size(coalesce(toStringOrNull({value}), ''))" if set(kinds) - EVERY_KIND else "0"
    return f"CASE {' '.join(cases)} ELSE {other} END"


def unpack(item: Any) -> Value:
    if type(item) is list:
        if not item:
            return None
        return tuple(map(unpack, item[1])) if item[0] == _LIST else _KINDS[item[0]][2](*item[1:])
    if type(item) is dict:
        raise NotPacked(item["type"])
    plain: Value = item if type(item) in PLAIN else from_python(item)
    return plain


def unpack_all(items: list[Any]) -> list[Value]:
    return items if set(map(type, items)) <= PLAIN else list(map(unpack, items))


def objection(value: Value) -> str | None:
    """Why no property can have this value, if none can."""
    if isinstance(value, tuple):
        kinds = set(map(kind_of, value))
        if len(kinds) > 1 or kinds & {"null", "a list"}:
            return "a stored list holds values of one kind, and neither nulls nor lists"
        if len({item.srid for item in value if isinstance(item, Point)}) > 1:
            return "the points of a stored list have one coordinate system"
        return next(filter(None, map(objection, value)), None)
    if isinstance(value, str):
        try:
            value.encode()
        except UnicodeEncodeError:
            return "it is not Unicode"
    return "a property cannot hold a node" if isinstance(value, Node) else None


def pack(value: Value) -> Any:
    """A parameter from which `unpacked` makes the value. Lists inside lists may hold only plain values."""
    if type(value) in PLAIN:
        return value
    if isinstance(value, tuple):
        return [pack(item) for item in value]
    if isinstance(value, Vector):
        return neo4j.vector.Vector(value.coordinates, cast(Any, value.dtype))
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
    if isinstance(value, tuple):
        return any(map(_is_special, value))
    return type(value) in FUNCTIONS or isinstance(value, Point)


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
