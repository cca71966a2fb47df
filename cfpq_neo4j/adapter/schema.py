"""The uniqueness constraints without which racing `MERGE`s make duplicates."""

import time

from ..budget import Budget
from .connection import Connection
from .failures import Refused
from .quoting import quote

# What the losers of a race to create a constraint are told, while the winner is still at it.
_RACING = {
    "ConstraintAlreadyExists",
    "ConstraintWithNameAlreadyExists",
    "EquivalentSchemaRuleAlreadyExists",
    "IndexAlreadyExists",
    "IndexWithNameAlreadyExists",
}
_TRIES = 10


def ensure_unique(connection: Connection, name: str, label: str, key: str, budget: Budget) -> None:
    """Create the constraint unless it, or one that says the same, is there."""
    create = f"CREATE CONSTRAINT {name} IF NOT EXISTS FOR (n:{quote(label)}) REQUIRE n.{quote(key)} IS UNIQUE"
    for tries_left in reversed(range(_TRIES)):
        try:
            connection.write(create, None, budget, "creating a constraint")
        except Refused as refusal:
            # Even `IF NOT EXISTS` needs the privilege, so an administrator may have made it beforehand.
            if refusal.code == "Forbidden" and _is_unique(connection, label, key, budget):
                return
            if refusal.code not in _RACING or not tries_left:
                raise
            time.sleep(0.1)
        else:
            return


def _is_unique(connection: Connection, label: str, key: str, budget: Budget) -> bool:
    statement = """
        SHOW CONSTRAINTS YIELD entityType, labelsOrTypes, properties, ownedIndex
        WHERE entityType = 'NODE' AND labelsOrTypes = [$label] AND properties = [$key]
          AND ownedIndex IS NOT NULL"""
    return bool(connection.read(statement, {"label": label, "key": key}, budget))
