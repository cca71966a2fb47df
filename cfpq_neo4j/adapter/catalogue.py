"""The stored format, and its catalogue: a node for each program, with what it derives and who syncs it."""

import hashlib
import json
import secrets
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from ..budget import Budget
from ..errors import DatabaseError
from ..plan.needs import Kind, Name
from ..values import Value, conditions, show
from .connection import Connection

# The names of the stored format, which docs/production.md describes. Databases outlive releases, so a change
# to the meaning of any of these needs a new `FORMAT`. Only the newest is written.
# The catalogue still reads every earlier one.
FORMAT = 4

CATALOGUE = "_Cfpq"
CONSTRAINT = "cfpq_program_name"

MARKER = conditions.MARKER
LENGTH = "length"

# A witness is three parallel lists, with one entry for each step.
WITNESS_IDS = "_cfpq_ids"
WITNESS_TYPES = "_cfpq_types"
WITNESS_FORWARD = "_cfpq_forward"

# A proof that is no one path has the id and type of each relationship, and the ids of its source and target.
PROOF = ("_cfpq_proof_ids", "_cfpq_proof_types", "_cfpq_proof_ends")

# A longer path is stored as its length alone. Readers go by the absence of the lists, not by this number.
LONGEST_WITNESS = 2_000

# FOLLOWED says that the last sync compared only what its caller's changes could touch.
WRITING, COMPLETE, FOLLOWED, BEHIND = "writing", "complete", "followed", "behind"
# The states in which no sync is known to have left work undone.
SETTLED = (COMPLETE, FOLLOWED)

# A read takes no lock, so it may see half of a commit. These are the seconds before each further look.
PAUSES = (0.0, 0.02, 0.2)

# A slow digest makes it costly to guess a parameter by trying many values.
DIGEST_ROUNDS = 20_000

# For each type, the names of properties.
Properties = Mapping[str, tuple[str, ...]]


# For each kind of name, the lists of those that a program owns, of their counts, and of those that it reads.
LISTS: Mapping[Kind, tuple[str, str, str]] = {
    "type": ("types", "counts", "reads"),
    "label": ("labels", "label_counts", "label_reads"),
    "property": ("node_properties", "node_property_counts", "node_property_reads"),
}
# So many of a program's earlier texts are remembered, by their digests.
EARLIER_TEXTS = 20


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

    `text` is `None` until its first sync is about to write. `owned` has the number of rows behind each name,
    unless a sync is writing. Only the formats before 3 have `absent`.
    """

    name: str
    text: str | None = None
    file: str | None = None
    params: str | None = None
    max_length: int | None = None
    owned: Mapping[Name, int | None] = field(default_factory=dict)
    reads: frozenset[Name] = frozenset()
    earlier: tuple[str, ...] = ()
    inputs: Mapping[str, int] = field(default_factory=dict)
    state: str | None = None
    synced: str | None = None
    seq: int = 0
    token: str | None = None
    holder: Holder | None = None
    properties: Properties = field(default_factory=dict)
    missed: int = 0
    absent: tuple[str, ...] = ()
    format: int = FORMAT

    def named(self, kind: Kind) -> list[str]:
        return [each.name for each in self.owned if each.kind == kind]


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
        if version not in range(1, FORMAT + 1) or not isinstance(name, str):
            raise ValueError
        left = (fields.get("until", now) - now) / 1000
        holder = Holder(fields["token"], fields["host"], fields["pid"], left) if left > 0 else None
        texts = ("text", "file", "params", "state", "synced", "token")
        parts: dict[str, Any] = {key: _text(fields.get(key)) for key in texts}
        parts |= {key: _texts(fields.get(key, [])) for key in ("earlier", "absent")}
        parts |= {key: int(fields[key]) for key in ("format", "max_length", "missed") if key in fields}
        parts["owned"], parts["reads"] = _names(fields)
        listed = json.loads(fields.get("properties", "{}"))
        parts["properties"] = {type_: _texts(names) for type_, names in listed.items()}
        parts["inputs"] = {key: int(size) for key, size in json.loads(fields.get("inputs", "{}")).items()}
        return Entry(name, seq=int(fields["seq"]), holder=holder, **parts)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise _Malformed(
            f"A :{CATALOGUE} node (name: {name!r}) is not as cfpq-neo4j left it. Nothing was changed. "
            "Delete that node, then sync its program again with --adopt."
        ) from None


def _names(fields: Mapping[str, Any]) -> tuple[dict[Name, int | None], frozenset[Name]]:
    owned: dict[Name, int | None] = {}
    reads: set[Name] = set()
    for kind, (names, counts, read) in LISTS.items():
        own = [Name(kind, name) for name in _texts(fields.get(names, []))]
        owned |= dict.fromkeys(own) | dict(zip(own, map(int, fields.get(counts, [])), strict=False))
        reads.update(Name(kind, name) for name in _texts(fields.get(read, [])))
    return owned, frozenset(reads)


def owned_fields(owned: Mapping[Name, int | None]) -> dict[str, Any]:
    """The properties of the catalogue node for `Entry.owned`."""
    fields: dict[str, Any] = {}
    for kind, (names, counts, _) in LISTS.items():
        own = {each.name: count for each, count in owned.items() if each.kind == kind}
        fields |= {names: list(own), counts: None if None in own.values() else list(own.values())}
    return fields


def reads_fields(reads: Collection[Name]) -> dict[str, Any]:
    return {
        name: sorted(each.name for each in reads if each.kind == kind) for kind, (*_, name) in LISTS.items()
    }


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def _text(value: Any) -> str | None:
    if value is not None and not isinstance(value, str):
        raise TypeError
    return value


def _texts(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
        raise TypeError
    return tuple(value)


def as_json(mapping: Mapping[str, Any]) -> str:
    """A property cannot hold a map, so the catalogue holds its text."""
    return json.dumps(mapping, sort_keys=True)


def params_text(params: Mapping[str, Value]) -> str:
    """A text that differs whenever the values do. It is never stored, since a value may be a secret.

    >>> params_text({"least": 1.0, "most": 1})
    "[('least', '1.0'), ('most', '1')]"
    """
    return repr(sorted((name, show(value)) for name, value in params.items()))


def digest_of(params: str, stored: str | None) -> str:
    """What to store for a `params_text`. It equals the `stored` digest if that is of the same text."""
    if stored and _digest(params, stored.partition(":")[0]) == stored:
        return stored
    return _digest(params, secrets.token_hex(16))


@lru_cache(64)
def _digest(params: str, salt: str) -> str:
    return f"{salt}:{hashlib.pbkdf2_hmac('sha256', params.encode(), salt.encode(), DIGEST_ROUNDS).hex()}"
