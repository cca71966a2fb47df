"""What the solvers of one question share."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import fields, is_dataclass

import numpy as np

from ...arrays import Ints, Mask
from ...budget import Budget
from ...errors import Position, Warnings, collected_warnings, collecting_warnings, warn
from ...graph.column import Column
from ...graph.graph import ArrayGraph
from ...values.conditions import Located, Names, Property, This, TypeName
from .spaces import Spaces, ValuePool
from .store import Built, store_of


class Context:
    """`warned` has the warnings so far."""

    def __init__(self, graph: ArrayGraph, budget: Budget, warned: Warnings | None = None) -> None:
        self.graph = graph
        self.budget = budget
        self.store = store_of(graph)
        self.spaces = Spaces(graph.node_count, budget)
        self.pool = ValuePool()
        # The pool's numbers for all the values that an action may guess.
        self.guesses: dict[Hashable, Ints] = {}
        self.warned = [] if warned is None else warned

    def once(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """As `Store.once`, and each question that uses the result gets the warnings that building it gave."""

        def record() -> tuple[Built, Warnings, list[Position | None]]:
            with collecting_warnings() as found:
                return build(), found, list(_positions(key)) if found else []

        built, warnings, positions = self.store.once(key, record)
        for message, position in warnings:
            # Another program may have the same condition in another place.
            warning = message, dict(zip(positions, _positions(key), strict=False)).get(position, position)
            if collected_warnings.get() is not None:
                warn(*warning)
            elif warning not in self.warned:
                self.warned.append(warning)
                warn(*warning)
        return built

    def on(self, graph: ArrayGraph) -> "Context":
        """For the same question on another graph."""
        return Context(graph, self.budget, self.warned)

    def labelled(self, labels: Names) -> Mask:
        return self.store.once(("labels", labels), lambda: self.graph.nodes_with(labels))

    def value_numbers(self, term: Property | This | TypeName, owners: Ints, of_edges: bool) -> Ints:
        """The pool's number for the term at each of these relationships or nodes, or -1 where it is null."""
        key = ("codes", of_edges, term)
        codes, distinct = self.store.once(key, lambda: self._everywhere(term, of_edges).codes())
        found = codes[owners]
        return np.where(found < 0, found, found + self.pool.offset(key, distinct))

    def values(self, term: Property | This | TypeName, owners: Ints, of_edges: bool) -> Column:
        if of_edges:
            assert not isinstance(term, This)
            return self.graph.edge_values(term, owners)
        assert not isinstance(term, TypeName)
        return self.graph.node_values(term, owners)

    def _everywhere(self, term: Property | This | TypeName, of_edges: bool) -> Column:
        count = len(self.graph.sources) if of_edges else self.graph.node_count
        return self.values(term, np.arange(count), of_edges)


def _positions(part: object) -> Iterator[Position | None]:
    """The places in the program of all that a key is made of."""
    if isinstance(part, Located):
        yield part.position
    if is_dataclass(part):
        part = tuple(getattr(part, each.name) for each in fields(part) if each.compare)
    for inner in part if isinstance(part, tuple) else ():
        yield from _positions(inner)
