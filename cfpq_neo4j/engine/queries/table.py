"""The rows of a relation that is evaluated apart, with the hash indexes that join them to an atom."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ...arrays import Ints, Mask
from ...budget import Budget
from ...graph.column import Column, equality_codes
from ...graph.graph import ArrayGraph
from ...plan.formula import Listed, Relation
from ...tuning import TUNING
from ...values.conditions import Names, quote_name
from ..grouping import batches, mask_of
from ..kernels import indexes
from ..kernels.machine import NONE
from ..kernels.runner import int32, run
from ..moves.actions import LINE_BYTES
from ..moves.numbering import TupleNumbers, ValueNumbers
from ..moves.store import Arena
from .assignments import Assignments, beside


class Table:
    """It only gains rows, and keeps them in order. So a round costs only as much as the rows it touches."""

    def __init__(self, relation: Relation, numbers: ValueNumbers, budget: Budget) -> None:
        self.relation = relation
        self._numbers = numbers
        self._budget = budget
        self._what = f"the rows of {quote_name(relation.name)}"
        self._rows = TupleNumbers(len(relation.variables + relation.results) or 1, budget, self._what)
        # A row's numbers make 1 and 1.0 alike, so the values as they first came are kept beside them.
        self._values = [Arena() for _ in relation.results]
        self._indexes: dict[tuple[int, ...], _Index] = {}
        self._limit: int | None = None

    @property
    def size(self) -> int:
        return self._rows.count if self._limit is None else self._limit

    def as_it_was(self, size: int) -> "Table":
        """When it had only so many rows."""
        earlier = copy(self)
        earlier._limit = size
        return earlier

    def places(self, nodes: Sequence[Ints], values: Sequence[Column], count: int) -> Ints:
        """Those of these rows, or `NONE`."""
        return self._rows.find(as_lines([*nodes, *map(self._numbers.alike, values)], count))

    def add(self, pieces: Iterable[Assignments]) -> None:
        for piece in (piece for piece in pieces if piece.size):
            values, known = [piece.values[name] for name in self.relation.results], self.size
            columns = [*map(piece.__getitem__, self.relation.variables), *map(self._numbers.alike, values)]
            places = self._rows.intern(as_lines(columns, piece.size))
            for kept, column in zip(self._values, values, strict=True):
                is_first = places > np.maximum.accumulate(np.append(known - 1, places[:-1]))
                kept.resize(self.size, known, self._budget, lambda: self._what)
                kept.array[known:] = self._numbers.intern(column.take(is_first))

    def rows(self, atom: Listed, places: Ints | slice, beside_rows: Assignments | None = None) -> Assignments:
        """Those at these places that fit the atom, under its variables, each beside one of the other rows."""
        lines = self._rows.lines(places)
        values = (self._numbers.values(kept.array[places]) for kept in self._values)
        found = Assignments(len(lines), values=dict(zip(atom.results, values, strict=True)))
        found = beside(found, beside_rows) if beside_rows else found
        names, columns = [*found.columns, *atom.mentions], [*found.columns.values(), *lines.T]
        return Assignments.of(names, columns[: len(names)], found)

    def since(self, atom: Listed, start: int) -> Iterator[Assignments]:
        """The rows that it has from that place on, in pieces."""
        places = range(start, self.size)
        for first in places[:: TUNING.piece_rows]:
            yield self.rows(atom, slice(first, min(first + TUNING.piece_rows, places.stop)))

    def contains(self, atom: Listed, table: Assignments) -> Mask:
        found = self._rows.find(as_lines([table[name] for name in atom.mentions], table.size))
        return (found != NONE) & (found < self.size) & can_join(table, atom.results)

    def join(self, atom: Listed, table: Assignments) -> Iterator[Assignments]:
        """The table with the atom's other variables, in pieces."""
        if not table.columns and table.lengths is None:
            yield from self.since(atom, 0)
            return
        bound = tuple(at for at, name in enumerate(atom.mentions) if name in table)
        probes = as_lines([table[atom.mentions[at]] for at in bound], table.size)
        index = self._index(bound)
        lasts, counts = index.find(probes)
        counts *= can_join(table, atom.results)
        for part in batches(counts, TUNING.piece_rows):
            self._budget.reserve(LINE_BYTES * int(counts[part].sum()), self._what)
            owners = part.start + np.repeat(np.arange(len(counts[part])), counts[part])
            places = index.chained(lasts[part], counts[part])
            if self._limit is not None:
                owners, places = owners[places < self._limit], places[places < self._limit]
            yield self.rows(atom, places, table.take(owners))

    def count_distinct_nodes(self) -> int:
        """How many rows it would have without its values."""
        return self._index(tuple(range(len(self.relation.variables)))).keys.count

    def added_to(self, graph: ArrayGraph) -> ArrayGraph:
        """The graph with these rows as hops or, if they have one node column, as a label."""
        own = self.relation
        rows, (name,) = self.rows(own.atom, slice(self.size)), Names.of_query(own.name).names
        nodes = [rows[variable] for variable in own.variables]
        if len(nodes) == 1:
            return replace(graph, labels={**graph.labels, name: mask_of(nodes[0], graph.node_count)})
        properties = len(graph.edge_properties) + len(own.results)
        self._budget.reserve((17 + 9 * properties) * (graph.edge_count + rows.size), self._what)
        return graph.with_hops(name, nodes[0], nodes[1], rows.values)

    def _index(self, columns: tuple[int, ...]) -> "_Index":
        if columns not in self._indexes:
            self._indexes[columns] = _Index(len(columns), self._budget, self._what)
        index = self._indexes[columns]
        if index.size < self.size:
            lines = self._rows.lines(slice(index.size, self.size))
            index.add(as_lines([lines[:, at] for at in columns], len(lines)))
        return index


class _Index:
    """The rows of each key are a chain, which leads from the last to the first."""

    def __init__(self, width: int, budget: Budget, what: str) -> None:
        self.size = 0
        self.keys = TupleNumbers(width or 1, budget, what)
        self._budget = budget
        self._what = what
        # The last row of each key, and how many it has.
        self._chains = Arena(columns=2)
        self._earlier = Arena()

    def add(self, lines: Ints) -> None:
        known, keys = self.keys.count, self.keys.intern(lines)
        self._chains.resize(self.keys.count, known, self._budget, lambda: self._what)
        self._chains.array[known:] = 0
        self._earlier.resize(self.size + len(keys), self.size, self._budget, lambda: self._what)
        self.size = run(
            indexes.chain, keys, self.size, self._chains.array, self._earlier.array, work=len(keys)
        )

    def find(self, probes: Ints) -> Ints:
        """Two lines: the last row for each probe, and how many rows there are."""
        keys, found = self.keys.find(probes), np.zeros((len(probes), 2), np.int32)
        found[keys != NONE] = self._chains.array[keys[keys != NONE]]
        return found.T

    def chained(self, lasts: Ints, counts: Ints) -> Ints:
        rows = np.empty(counts.sum(), np.int32)
        run(indexes.unchain, int32(lasts), int32(counts), self._earlier.array, rows, work=len(rows))
        return rows


def as_lines(columns: Sequence[Ints], size: int) -> Ints:
    """Without any column, all lines are alike."""
    return np.column_stack(columns) if columns else np.zeros((size, 1), np.int32)


def can_join(table: Assignments, variables: Collection[str]) -> Mask:
    """Null and NaN equal nothing."""
    fits = np.ones(table.size, np.bool_)
    for name in table.values.keys() & variables:
        fits &= equality_codes([table.values[name]])[0] >= 0
    return fits
