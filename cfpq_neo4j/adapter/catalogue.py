"""The catalogue: one node for each program, which says what it derives and who is syncing it."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import values
from ..budget import Budget
from ..errors import DatabaseError
from ..values import Value
from .connection import Connection
from .stored import CATALOGUE, FIRST_FORMAT, FORMAT
from .wire import pack

# FOLLOWED says that the last sync compared only what its caller's changes could touch.
WRITING, COMPLETE, FOLLOWED, BEHIND = "writing", "complete", "followed", "behind"
# The states in which no sync is known to have left work undone.
SETTLED = (COMPLETE, FOLLOWED)

# A read takes no lock, so it may see half of a commit. These are the seconds before each further look.
PAUSES = (0.0, 0.02, 0.2)

# For each type, the names of properties.
Properties = Mapping[str, tuple[str, ...]]

_PARSERS: dict[str, Callable[[str], Value]] = {
    "date": values.parse_date,
    "datetime": values.parse_datetime,
    "localdatetime": values.parse_local_datetime,
    "time": values.parse_time,
    "localtime": values.parse_local_time,
    "duration": values.parse_duration,
}


class _Malformed(DatabaseError):
    """The properties of a catalogue node do not fit together."""


@dataclass(frozen=True)
class Holder:
    """The sync that has a program's lease."""

    token: str
    host: str
    pid: int
    seconds_left: float


@dataclass(frozen=True)
class Entry:
    """A program as the database knows it. docs/production.md explains the fields.

    `text` is `None` until its first sync is about to write. `properties` is `None` in the first format.
    """

    name: str
    text: str | None = None
    file: str | None = None
    params: str = "{}"
    max_length: int | None = None
    types: tuple[str, ...] = ()
    counts: tuple[int, ...] = ()
    reads: tuple[str, ...] = ()
    absent: tuple[str, ...] = ()
    state: str | None = None
    synced: str | None = None
    seq: int = 0
    token: str | None = None
    holder: Holder | None = None
    properties: Properties | None = None


def read_catalogue(connection: Connection, budget: Budget | None = None) -> dict[str, Entry]:
    """Every entry by name. Raises `DatabaseError` if any is of a format that this release does not know."""
    for pause in PAUSES:
        try:
            return _read_entries(connection, budget)
        except _Malformed:
            time.sleep(pause)
    return _read_entries(connection, budget)


def _read_entries(connection: Connection, budget: Budget | None) -> dict[str, Entry]:
    expression = (
        f"COLLECT {{ MATCH (c:{CATALOGUE}) "
        "RETURN [c {.*, synced: toStringOrNull(c.synced)}, datetime.realtime().epochMillis] ORDER BY c.name }"
    )
    # Leases run out without a commit, so this is never recalled.
    found = connection.memory.read([expression], budget, "reading the catalogue")[expression]
    entries = (_entry(fields, now) for fields, now in found)
    return {entry.name: entry for entry in entries}


def _entry(fields: Mapping[str, Any], now: int) -> Entry:
    name, version = fields.get("name"), fields.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise DatabaseError(
            f"The program `{name}` is stored in format {version}, and this release knows none after "
            f"format {FORMAT}. Nothing was changed. Upgrade cfpq-neo4j."
        )
    try:
        if version not in (FIRST_FORMAT, FORMAT) or not isinstance(name, str):
            raise ValueError
        left = (fields.get("until", now) - now) / 1000
        holder = Holder(fields["token"], fields["host"], fields["pid"], left) if left > 0 else None
        texts = {key: _text(fields.get(key)) for key in ("text", "file", "state", "synced", "token")}
        lists = {key: _texts(fields.get(key, [])) for key in ("types", "reads", "absent")}
        parts: dict[str, Any] = {**texts, **lists, "params": str(fields.get("params", "{}"))}
        parts["counts"] = tuple(map(int, fields.get("counts", [])))
        if "max_length" in fields:
            parts["max_length"] = int(fields["max_length"])
        if version != FIRST_FORMAT:
            listed = json.loads(fields["properties"])
            parts["properties"] = {type_: _texts(names) for type_, names in listed.items()}
        return Entry(name, seq=int(fields["seq"]), holder=holder, **parts)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise _Malformed(
            f"A :{CATALOGUE} node (name: {name!r}) is not as cfpq-neo4j left it. Nothing was changed. "
            "Delete that node, then sync its program again."
        ) from None


def _text(value: Any) -> str | None:
    if value is not None and not isinstance(value, str):
        raise TypeError
    return value


def _texts(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise TypeError
    return tuple(value)


def property_fields(properties: Properties) -> dict[str, Any]:
    """The fields that record them, and the format that this takes.

    >>> property_fields({"OWNS": ("share",)})
    {'format': 2, 'properties': '{"OWNS": ["share"]}'}
    """
    return {"format": FORMAT, "properties": json.dumps(properties, sort_keys=True)}


def dump_params(params: Mapping[str, Value]) -> str:
    """
    >>> dump_params({"day": values.Date(0), "least": 1.0})
    '{"day": {"kind": "date", "text": "1970-01-01"}, "least": 1.0}'
    """
    packed = {name: pack(value) for name, value in params.items()}
    return json.dumps(packed, sort_keys=True, default=values.to_json)


def load_params(entry: Entry) -> dict[str, Value]:
    try:
        return {name: _value(item) for name, item in json.loads(entry.params).items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DatabaseError(f"The stored parameters of `{entry.name}` cannot be read.") from None


def _value(item: Any) -> Value:
    if isinstance(item, list):
        return tuple(map(_value, item))
    if isinstance(item, dict) and "point" in item:
        point = item["point"]
        return values.Point(point["srid"], tuple(point[axis] for axis in "xyz" if axis in point))
    return _PARSERS[item["kind"]](item["text"]) if isinstance(item, dict) else values.from_python(item)
