"""The names, counts, indexes and constraints that a database has."""

import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ..budget import Budget
from .catalogue import CATALOGUE
from .connection import Connection, Records
from .failures import Refused
from .quoting import quote

_NAMES = (
    "COLLECT { CALL db.relationshipTypes() YIELD relationshipType RETURN relationshipType }",
    "COLLECT { CALL db.labels() YIELD label RETURN label }",
    "COLLECT { CALL db.propertyKeys() YIELD propertyKey RETURN propertyKey }",
    f"COLLECT {{ MATCH (c:{CATALOGUE}) RETURN id(c) }}",
    f"COLLECT {{ MATCH (c:{CATALOGUE}) UNWIND c.types AS t RETURN [t, c.name] ORDER BY t, c.name }}",
)
# With more labels than this, only those of one node can be on all nodes.
FEW_LABELS = 8

# Indexes affect only speed, so an outdated list does no harm.
INDEX_SECONDS = 60.0

_SHOW = (
    "SHOW {} YIELD entityType, labelsOrTypes, properties, {} "
    "AND entityType = 'NODE' AND size(properties) = 1 "
    "RETURN labelsOrTypes[0] AS label, properties[0] AS name ORDER BY label, name"
)
_INDEXES = _SHOW.format("RANGE INDEXES", "state WHERE state = 'ONLINE'")
_CONSTRAINTS = _SHOW.format("CONSTRAINTS", "ownedIndex WHERE ownedIndex IS NOT NULL")

# What the losers of a race to create a constraint are told, while the winner is still at it.
_RACING = {
    "ConstraintAlreadyExists",
    "ConstraintWithNameAlreadyExists",
    "EquivalentSchemaRuleAlreadyExists",
    "IndexAlreadyExists",
    "IndexWithNameAlreadyExists",
}
_TRIES = 10

_known: WeakKeyDictionary[Connection, tuple[float, Records]] = WeakKeyDictionary()


class Names(NamedTuple):
    """`catalogue` has the ids of the catalogue's nodes, and `derived` their types, each with its program."""

    types: list[str]
    labels: list[str]
    properties: list[str]
    catalogue: list[int]
    derived: list[list[str]]


def read_names(connection: Connection, budget: Budget | None = None) -> Names:
    return Names(*connection.memory.recall(_NAMES, budget, is_cheap=True))


def count_types(connection: Connection, types: Sequence[str], budget: Budget | None = None) -> dict[str, int]:
    counts = [f"COUNT {{ ()-[x:{quote(name)}]->() }}" for name in types]
    totals = connection.memory.recall(counts, budget, is_cheap=True, is_hint=True)
    return dict(zip(types, totals, strict=True))


def count_nodes(connection: Connection, label: str | None, budget: Budget | None = None) -> int:
    total: int = connection.memory.recall([_count(label)], budget, is_cheap=True, is_hint=True)[0]
    return total


def count_matches(connection: Connection, patterns: Sequence[str], budget: Budget) -> list[int]:
    """Unlike the count of one label or type, which the server keeps, each may cost a scan."""
    return connection.memory.recall([f"COUNT {{ {pattern} }}" for pattern in patterns], budget, "counting")


def universal_labels(connection: Connection, budget: Budget | None = None) -> list[str]:
    """Those that every node has, such as `Node` after `load`."""
    labels = [label for label in read_names(connection, budget).labels if label != CATALOGUE]
    if len(labels) > FEW_LABELS:
        first = f"head(COLLECT {{ MATCH (x) WHERE NOT x:{CATALOGUE} RETURN labels(x) LIMIT 1 }})"
        labels = connection.memory.recall([first], budget, is_cheap=True)[0] or []
    tests = [f"{_count(label)} + {_count(CATALOGUE)} = {_count(None)}" for label in labels]
    return list(compress(labels, connection.memory.recall(tests, budget, is_cheap=True)))


def _count(label: str | None) -> str:
    return f"COUNT {{ (x{'' if label is None else ':' + quote(label)}) }}"


def indexed_labels(connection: Connection, name: str, budget: Budget) -> list[str]:
    """Those with an index on this property, as far as the user may see."""
    until, indexes = _known.get(connection.outside, (0.0, []))
    if time.monotonic() >= until:
        with suppress(Refused):
            indexes = _pairs(connection, _INDEXES, budget)
        _known[connection.outside] = time.monotonic() + INDEX_SECONDS, indexes
    return [label for label, indexed in indexes if indexed == name and label != CATALOGUE]


def unique_keys(connection: Connection, budget: Budget | None) -> list[tuple[str, str]]:
    return [(label, name) for label, name in _pairs(connection, _CONSTRAINTS, budget) if label != CATALOGUE]


def is_indexed(connection: Connection, label: str, key: str, budget: Budget) -> bool:
    """Whether it has an index now. A uniqueness constraint brings one."""
    return (label, key) in _pairs(connection, _INDEXES, budget)


def ensure_unique(connection: Connection, name: str, label: str, key: str, budget: Budget) -> None:
    """Create the constraint unless one that says the same is there. Racing `MERGE`s need it."""
    create = f"CREATE CONSTRAINT {name} IF NOT EXISTS FOR (n:{quote(label)}) REQUIRE n.{quote(key)} IS UNIQUE"
    for tries_left in reversed(range(_TRIES)):
        try:
            connection.write(create, None, budget, "creating a constraint")
        except Refused as refusal:
            # Even `IF NOT EXISTS` needs the privilege, so an administrator may have made it beforehand.
            if refusal.code == "Forbidden" and (label, key) in _pairs(connection, _CONSTRAINTS, budget):
                return
            if refusal.code not in _RACING or not tries_left:
                raise
            time.sleep(0.1)
        else:
            return


def _pairs(connection: Connection, statement: str, budget: Budget | None) -> Records:
    return connection.outside.read(statement, None, budget, "reading the schema")
