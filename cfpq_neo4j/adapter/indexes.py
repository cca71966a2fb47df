"""The database's indexes and constraints on one property of one label."""

import time
from contextlib import suppress
from weakref import WeakKeyDictionary

from ..budget import Budget
from .connection import Connection
from .failures import Refused
from .quoting import quote
from .stored import CATALOGUE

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

_known: WeakKeyDictionary[Connection, tuple[float, list[tuple[str, str]]]] = WeakKeyDictionary()


def indexed_labels(connection: Connection, name: str, budget: Budget) -> list[str]:
    """Those with an index on this property, as far as the user may see."""
    until, indexes = _known.get(connection, (0.0, []))
    if time.monotonic() >= until:
        with suppress(Refused):
            indexes = _pairs(connection, _INDEXES, budget)
        _known[connection] = time.monotonic() + INDEX_SECONDS, indexes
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


def _pairs(connection: Connection, statement: str, budget: Budget | None) -> list[tuple[str, str]]:
    return [(label, name) for label, name in connection.read(statement, None, budget, "reading the schema")]
