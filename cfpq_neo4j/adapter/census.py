"""The names that a database has, and how many nodes or relationships go by them."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from ..budget import Budget
from .connection import Connection
from .quoting import quote
from .stored import CATALOGUE

_NAMES = (
    "COLLECT { CALL db.relationshipTypes() YIELD relationshipType RETURN relationshipType }",
    "COLLECT { CALL db.labels() YIELD label RETURN label }",
    "COLLECT { CALL db.propertyKeys() YIELD propertyKey RETURN propertyKey }",
    f"COLLECT {{ MATCH (c:{CATALOGUE}) RETURN id(c) }}",
    f"COLLECT {{ MATCH (c:{CATALOGUE}) UNWIND c.types AS t RETURN [t, c.name] ORDER BY t, c.name }}",
)
# With more labels than this, only those of one node can be on all nodes.
FEW_LABELS = 8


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
