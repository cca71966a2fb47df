"""Counts the nodes or relationships that have a label, type or property, without counting them all."""

from collections.abc import Sequence

from ..budget import Budget
from ..values.conditions import Names
from .census import read_names
from .connection import Connection
from .quoting import is_writable, quote
from .scan import property_of
from .stored import CATALOGUE, MARKER

# Whether it is about nodes, the labels or types of which one is needed, and perhaps a property.
Holders = tuple[bool, Names, str | None]


def count_up_to(connection: Connection, most: int, wanted: Sequence[Holders], budget: Budget) -> list[int]:
    """Each search stops once it has found `most`, so only a rare property costs a scan."""
    known = read_names(connection, budget).properties if any(name for *_, name in wanted) else []
    counts = [
        f"COUNT {{ {_match(of_nodes, owners, name)} RETURN x LIMIT {most} }}"
        if (name is None or name in known) and (owners.negated or any(map(is_writable, owners.names)))
        else "0"
        for of_nodes, owners, name in wanted
    ]
    return connection.memory.recall(counts, budget, "checking names")


def _match(of_nodes: bool, owners: Names, name: str | None) -> str:
    names = "|".join(quote(each) for each in owners.names if is_writable(each))
    own = f":{'!' if owners.negated else ''}({names})" if names else ""
    test = "true" if name is None else f"{property_of(name)} IS NOT NULL"
    if of_nodes:
        return f"MATCH (x{own}) WHERE NOT x:{CATALOGUE} AND {test}"
    return f"MATCH ()-[x{own}]->() WHERE {test}" + (f" AND x.{MARKER} IS NULL" if owners.negated else "")
