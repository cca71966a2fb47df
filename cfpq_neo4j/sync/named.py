"""The nodes and relationships that a caller names as `changed`."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from ..adapter.connection import Connection
from ..budget import Budget
from ..errors import InputError
from ..plan.needs import Selector
from ..questions.question import as_selectors
from ..values import is_drivers_node, is_drivers_relationship

UNKNOWN_ENDS = "a deleted relationship came without its ends"


class NamedEdge(NamedTuple):
    source: Selector
    type: str
    target: Selector


class Named(NamedTuple):
    """`DELETE r RETURN r` gives a relationship without its ends and type. `bare` has the ids of those."""

    nodes: tuple[Selector, ...]
    edges: tuple[NamedEdge, ...]
    bare: tuple[str, ...]
    # Then it is no sign of wrong keys if no end is found: they have all been deleted.
    has_drivers_edges: bool

    def within(self, types: Collection[str]) -> "Named":
        """A type that is not among these may be misspelt, so both its ends count as changed."""
        ends = [end for edge in self.edges if edge.type not in types for end in (edge.source, edge.target)]
        return self._replace(
            nodes=(*self.nodes, *ends), edges=tuple(each for each in self.edges if each.type in types)
        )

    def completed(self, connection: Connection, budget: Budget) -> "Named":
        """Until the caller's transaction commits, what it has deleted can still be seen from outside."""
        statement = (
            "UNWIND $ids AS id MATCH (a)-[r]->(b) WHERE elementId(r) = id "
            "RETURN elementId(a), type(r), elementId(b)"
        )
        # As a write, it goes to a cluster's leader.
        found = (
            connection.outside.write(statement, {"ids": [*self.bare]}, budget, "reading") if self.bare else []
        )
        if len(found) < len(self.bare):
            raise InputError(f"{UNKNOWN_ENDS.capitalize()}. Name it as (source, type, target).")
        return self._replace(edges=(*self.edges, *map(_as_edge, found)), bare=())

    @property
    def selectors(self) -> list[Selector]:
        """Those of the nodes, and then the source and the target of each relationship."""
        return [*self.nodes, *(end for edge in self.edges for end in (edge.source, edge.target))]


def as_named(changed: Any) -> Named:
    """From one node or relationship, or many. Among many, `(source, type, target)` is a relationship."""
    is_one = isinstance(changed, str | bytes) or is_drivers_node(changed) or is_drivers_relationship(changed)
    items = [changed] if is_one or not isinstance(changed, Iterable) else list(changed)
    nodes = as_selectors([each for each in items if not _is_edge(each)], "`changed`")
    edges = tuple(_as_edge(each) for each in items if _is_edge(each) and not _is_bare(each))
    bare = tuple(each.element_id for each in items if _is_bare(each))
    return Named(nodes, edges, bare, any(map(is_drivers_relationship, items)))


def _is_bare(item: Any) -> bool:
    return is_drivers_relationship(item) and not item.type


def _is_edge(item: Any) -> bool:
    return is_drivers_relationship(item) or (isinstance(item, tuple) and len(item) == 3)


def _as_edge(item: Any) -> NamedEdge:
    source, type_, target = item if isinstance(item, tuple) else (item.start_node, item.type, item.end_node)
    if not isinstance(type_, str):
        raise InputError("A relationship in `changed` is (source, type, target), and its type is text.")
    ends = as_selectors([source, target], "`changed`")
    return NamedEdge(ends[0], type_, ends[1])
