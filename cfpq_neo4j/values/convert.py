"""Values to and from Python objects, JSON and text."""

import datetime as dt
import math
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from uuid import UUID

from ..errors import InputError
from .iso import format_iso, parse_date, parse_datetime, parse_local_datetime
from .model import (
    DAY,
    EPOCH,
    INTEGERS,
    KINDS,
    SECOND,
    SYSTEMS,
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Node,
    Point,
    Temporal,
    Time,
    Value,
    Vector,
    items_of,
    zone_named,
)

FUNCTIONS: dict[type, str] = {
    Date: "date",
    DateTime: "datetime",
    LocalDateTime: "localdatetime",
    Time: "time",
    LocalTime: "localtime",
    Duration: "duration",
}
ESCAPES = {"\\": "\\\\", "'": "\\'", "\n": "\\n", "\r": "\\r", "\t": "\\t"}


def from_python(thing: Any, assume_utc: bool = False) -> Value:
    """The value of a Python, NumPy, pandas or Neo4j driver object. Raises `InputError` if it has none.

    A datetime without a zone is a local one, as for the driver, unless `assume_utc` is set.

    >>> from_python([1, dt.date(1970, 1, 2)])
    (1, Date(days=1))
    """
    if type(thing) is int and thing not in INTEGERS:
        raise InputError("An integer is too large: Cypher's integers have 64 bits.")
    if type(thing) in KINDS and type(thing) is not tuple:
        value: Value = thing
        return value
    library = type(thing).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(thing, "as_py"):
        return from_python(thing.as_py(), assume_utc)
    if library in ("numpy", "pandas", "neo4j"):
        try:
            return _from_library(thing, library, assume_utc)
        except (ValueError, OverflowError, NotImplementedError) as error:  # As for the year 10000 in pandas.
            raise InputError(f"This {type(thing).__name__} cannot be a value: {error}") from None
    return _from_standard(thing, assume_utc)


def is_drivers_node(value: object) -> bool:
    """Whether it is a `neo4j.graph.Node`, without importing the driver."""
    return hasattr(type(value), "element_id") and hasattr(type(value), "labels")


def is_drivers_relationship(value: object) -> bool:
    return hasattr(type(value), "element_id") and hasattr(type(value), "start_node")


def _from_standard(thing: Any, assume_utc: bool) -> Value:
    match thing:
        case list() | tuple() | set() | frozenset() | range():
            return tuple(from_python(item, assume_utc) for item in thing)
        case str():
            return str.__str__(thing)
        case bytes() | bytearray():
            return bytes(thing)
        case numbers.Integral():
            return from_python(int(thing))
        case numbers.Number() if not isinstance(thing, complex):
            return float(thing)  # type: ignore[arg-type]
        case dt.datetime():
            return _from_datetime(thing, getattr(thing, "nanosecond", 0), assume_utc)
        case dt.date():
            return Date(thing.toordinal() - EPOCH)
        case dt.time():
            return _from_time(thing, 0)
        case dt.timedelta():
            # Python writes minus one hour as minus a day plus 23 hours, and a day is not always 24 hours.
            size, sign = abs(thing), -1 if thing.days < 0 else 1
            nanoseconds = size.microseconds * 1000 + getattr(size, "nanoseconds", 0)
            return Duration(0, sign * size.days, sign * size.seconds, sign * nanoseconds)
    raise InputError(
        f"A {type(thing).__name__} cannot be a value. Give a number, text, boolean, time or list."
    )


def _from_library(thing: Any, library: str, assume_utc: bool) -> Value:
    """Objects are told by their names, so that no library has to be imported."""
    match library, type(thing).__name__:
        case "pandas", "NAType" | "NaTType":
            return None
        case "numpy", "datetime64" if thing.dtype == "M8[D]":
            return None if thing != thing else Date(int(thing.astype("int64")))
        case "numpy", "datetime64" | "timedelta64":
            import pandas

            convert = pandas.Timestamp if thing.dtype.kind == "M" else pandas.Timedelta
            return from_python(convert(thing), assume_utc)
        case "neo4j", "DateTime":
            return _from_datetime(thing.to_native(), thing.nanosecond % 1000, assume_utc=False)
        case "neo4j", "Time":
            return _from_time(thing.to_native(), thing.nanosecond % 1000)
        case "neo4j", "Date":
            return from_python(thing.to_native())
        case "neo4j", "Duration":
            return Duration(thing.months, thing.days, thing.seconds, thing.nanoseconds)
        case "neo4j", "Vector":
            return Vector(thing.dtype.value, tuple(thing.to_native()))
    if hasattr(thing, "srid"):
        return Point(thing.srid, tuple(map(float, thing)))
    if getattr(thing, "ndim", 0):
        return _from_standard(list(thing), assume_utc)
    if library == "numpy" and type(thing.item()) in KINDS:
        return from_python(thing.item())
    return _from_standard(thing, assume_utc)


def _from_datetime(moment: dt.datetime, extra_nanoseconds: int, assume_utc: bool) -> Value:
    clock = moment.hour * 3600 + moment.minute * 60 + moment.second
    seconds = (moment.toordinal() - EPOCH) * DAY + clock
    nanoseconds = moment.microsecond * 1000 + extra_nanoseconds
    shift = moment.utcoffset()
    if shift is None:
        return DateTime(seconds, nanoseconds) if assume_utc else LocalDateTime(seconds, nanoseconds)
    offset = int(shift.total_seconds())
    # zoneinfo calls the name `key`, and pytz `zone`. UTC is `Z`, so that it equals datetime('…Z').
    zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None) or ""
    return DateTime(seconds - offset, nanoseconds, offset, "" if zone == "UTC" else zone)


def _from_time(time: dt.time, extra_nanoseconds: int) -> Value:
    seconds = time.hour * 3600 + time.minute * 60 + time.second
    nanoseconds = seconds * SECOND + time.microsecond * 1000 + extra_nanoseconds
    shift = time.utcoffset()
    return LocalTime(nanoseconds) if shift is None else Time(nanoseconds, int(shift.total_seconds()))


def to_python(value: Value) -> Any:
    """The usual Python object, or the value as it is where that would lose something, such as nanoseconds.

    >>> to_python((Date(1), None))
    [datetime.date(1970, 1, 2), None]
    """
    if isinstance(value, tuple):
        return [to_python(item) for item in value]
    if not isinstance(value, Temporal | Duration) or getattr(value, "nanoseconds", 0) % 1000:
        return value
    try:
        return _to_standard(value)
    except (OverflowError, ValueError):
        return value


def _to_standard(value: Temporal | Duration) -> Any:
    def since_epoch(seconds: int, nanoseconds: int) -> dt.datetime:
        return dt.datetime(1970, 1, 1) + dt.timedelta(0, seconds, nanoseconds // 1000)

    match value:
        case Date(days):
            return dt.date.fromordinal(days + EPOCH)
        case LocalDateTime(seconds, nanoseconds):
            return since_epoch(seconds, nanoseconds)
        case DateTime(seconds, nanoseconds, offset, zone):
            place = zone_named(zone) if zone else dt.timezone(dt.timedelta(seconds=offset))
            return since_epoch(seconds, nanoseconds).replace(tzinfo=dt.UTC).astimezone(place)
        case LocalTime(nanoseconds):
            return since_epoch(0, nanoseconds).time()
        case Time(nanoseconds, offset):
            place = dt.timezone(dt.timedelta(seconds=offset))
            return since_epoch(0, nanoseconds).time().replace(tzinfo=place)
        case Duration(0, days, seconds, nanoseconds):
            span = dt.timedelta(days, seconds, nanoseconds // 1000)
            return span if from_python(span) == value else value
    return value


def to_json(value: Value) -> Any:
    """What `json.dumps` can write as strict JSON: times, NaN and infinities become text."""
    match value:
        case tuple() | bytes():
            return [to_json(item) for item in items_of(value)]
        case Vector(_, coordinates):
            return to_json(coordinates)
        case Point(srid, coordinates):
            return {"srid": srid, **dict(zip("xyz", coordinates, strict=False))}
        case None | bool() | int():
            return value
        case float() if math.isfinite(value):
            return value
    return to_text(value)


def text_size(value: Value) -> int:
    """About how long the value is as text, with escapes such as `\\u00e9`, without making that text."""
    if isinstance(value, tuple):
        return sum(map(text_size, value)) + 2 * len(value)
    if isinstance(value, Vector):
        return text_size(value.coordinates)
    if isinstance(value, str):
        return len(value) * (1 if value.isascii() and value.isprintable() else 6)
    return 4 * len(value) if isinstance(value, bytes) else 20


def to_text(value: Value) -> str:
    """The value as Cypher's `toString` writes it.

    >>> to_text(True), to_text(1e10), to_text(Date(0))
    ('true', '1.0E10', '1970-01-01')
    """
    if isinstance(value, str):
        return value
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, float):
        return _format_float(value)
    if isinstance(value, Temporal | Duration):
        return format_iso(value)
    return show(value)


def _format_float(number: float) -> str:
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"
    if number == 0 or 1e-3 <= abs(number) < 1e7:
        return repr(number)
    digits = repr(abs(number)).partition("e")[0].replace(".", "").strip("0")
    exponent = int(f"{number:.{len(digits) - 1}e}".partition("e")[2])
    return f"{'-' if number < 0 else ''}{digits[0]}.{digits[1:] or 0}E{exponent}"


def show(value: Value) -> str:
    """The value as a literal.

    >>> print(show((1.0, "it's", Date(0))))
    [1.0, 'it\\'s', date('1970-01-01')]
    """
    match value:
        case None:
            return "null"
        case bool():
            return "true" if value else "false"
        case int():
            return str(value)
        case float():
            return repr(value).replace("e+", "e") if math.isfinite(value) else _format_float(value)
        case str():
            return "'" + "".join(map(_escape, value)) + "'"
        case tuple() | bytes():
            return "[" + ", ".join(map(show, items_of(value))) + "]"
        case Point(srid, coordinates):
            axes = (f"{axis}: {show(number)}" for axis, number in zip("xyz", coordinates, strict=False))
            return f"point({{{', '.join(axes)}, crs: '{SYSTEMS.get(srid, srid)}'}})"
        case UUID():
            return f"uuid('{value}')"
        case Vector(dtype, coordinates):
            name = "FLOAT" if dtype.startswith("f") else "INTEGER"
            return f"vector({show(coordinates)}, {len(coordinates)}, {name}{dtype[1:]})"
        case Node(position):
            return f"node {position}"
    return f"{FUNCTIONS[type(value)]}('{format_iso(value)}')"


def _escape(character: str) -> str:
    if character in ESCAPES:
        return ESCAPES[character]
    return character if character.isprintable() or ord(character) > 0xFFFF else f"\\u{ord(character):04X}"


def readings(text: str) -> tuple[Value, ...]:
    """All that text from a command line may stand for: itself, and a number, boolean or time that it spells.

    >>> readings("7"), readings("007"), readings("1970-01-02")
    (('7', 7), ('007',), ('1970-01-02', Date(days=1)))
    """
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,18})", text) and int(text) in INTEGERS:
        return text, int(text)
    if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+|(\.[0-9]+)?[eE][+-]?[0-9]+)", text):
        return text, float(text)
    if text.lower() in ("true", "false"):
        return text, text.lower() == "true"
    found: list[Value] = [text]
    if re.match(r"\d{4}-\d\d-\d\d", text):
        for parse in (parse_datetime, parse_local_datetime) if "T" in text else (parse_date,):
            with suppress(ValueError):
                found.append(parse(text))
    return tuple(found)


def as_params(params: Mapping[str, Any] | None, assume_utc: bool = False) -> dict[str, Value]:
    values = {}
    for name, value in (params or {}).items():
        try:
            values[name] = from_python(value, assume_utc)
        except InputError as error:
            raise InputError(f"${name}: {error}") from None
    return values
