"""The rows of a query with values: its body's assignments, put into groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...arrays import Ints
from ...graph.column import Column
from ...graph.evaluate import term_values
from ...plan.formula import Formula, variables_read
from ...plan.projections import Aggregation, Measured, Projection
from ...values.conditions import Term
from ..kernels.machine import NONE
from ..moves.numbering import TupleNumbers
from .aggregates import Subtotals, contribution, merging, result
from .assignments import Assignments, beside
from .atoms import properties_in
from .groups import MEASURED
from .joining import Joins


def project(
    joiner: Joins, projection: Projection, table: Assignments, filters: Sequence[Formula]
) -> Iterator[Assignments]:
    """Pieces that share no row, with the results in `values` alone. `table` and `filters` bound the nodes."""
    return _Projector(joiner, projection, table, filters).pieces()


class _Projector:
    def __init__(
        self, joiner: Joins, projection: Projection, table: Assignments, filters: Sequence[Formula]
    ) -> None:
        self._joiner = joiner
        self._budget = joiner.context.budget
        self._projection = projection
        self._table = table
        self._parts = [*filters, projection.body]
        self._items = dict(zip(projection.results, projection.items, strict=True))
        self._terms = {name: item for name, item in self._items.items() if not isinstance(item, Aggregation)}
        self._further = projection.further
        self._aggregations = {
            name: item
            for name, item in self._items.items()
            if isinstance(item, Aggregation) and name not in self._further
        }
        self._ranging = frozenset(projection.nodes).union(
            *map(variables_read, self._terms.values()), *(each.over for each in self._aggregations.values())
        )

    def pieces(self) -> Iterator[Assignments]:
        nodes = self._projection.nodes
        if not nodes or not self._ranging.issubset(nodes):
            yield self._grouped()
            return
        # Each assignment is a group, so nothing need be kept.
        for piece in self._assignments(self._ranging):
            totals = {name: self._contribution(each, piece) for name, each in self._aggregations.items()}
            yield self._rows(self._keys(piece), totals)

    def _grouped(self) -> Assignments:
        nodes = list(dict.fromkeys(self._projection.nodes))
        # A first column of zeros serves a head without a key.
        numbers = TupleNumbers(1 + len(nodes) + len(self._terms), self._budget, "the groups of a query")
        keys = Subtotals(Assignments.distinct, self._budget)
        totals = {name: _Total(each, self._joiner) for name, each in self._aggregations.items()}
        passes = {
            name: each.over if each.counts_repeats else self._ranging
            for name, each in self._aggregations.items()
        }
        for over in dict.fromkeys(passes.values()) or [self._ranging]:
            for piece in self._assignments(over):
                own = self._keys(piece)
                columns = [*own.columns.values(), *map(self._joiner.numbers.alike, own.values.values())]
                groups = numbers.intern(np.column_stack([np.zeros(piece.size, np.int32), *columns]))
                keys.add(groups, own)
                for name in (name for name in passes if passes[name] == over):
                    totals[name].add(groups, self._contribution(self._aggregations[name], piece), piece)
        if not numbers.count:
            return self._of_nothing()
        found = replace(
            keys.merged(),
            columns=dict(zip(nodes, numbers.lines(np.arange(numbers.count)).T[1:], strict=False)),
        )
        return self._rows(found, {name: total.subtotals.merged() for name, total in totals.items()})

    def _assignments(self, over: frozenset[str]) -> Iterator[Assignments]:
        return self._joiner.slices(self._parts, self._table, over)

    def _keys(self, piece: Assignments) -> Assignments:
        """For each assignment, the nodes and values that say which group it is in."""
        values = {name: self._values(term, piece) for name, term in self._terms.items()}
        return replace(piece, columns={name: piece[name] for name in self._projection.nodes}, values=values)

    def _values(self, term: Term, piece: Assignments) -> Column:
        return term_values(term, properties_in(self._joiner.context.graph, piece), piece.size)

    def _contribution(self, aggregation: Aggregation, piece: Assignments) -> Assignments:
        argument = aggregation.argument
        if isinstance(argument, Measured):
            found = self._joiner.groups.measure(argument, piece)
        else:
            values = Column.constant(1, piece.size) if argument is None else self._values(argument, piece)
            found = Assignments(piece.size, values={MEASURED: values})
        return replace(found, values={**found.values, **contribution(aggregation, found.values[MEASURED])})

    def _rows(self, keys: Assignments, totals: dict[str, Assignments]) -> Assignments:
        carried = {name: column for total in totals.values() for name, column in total.values.items()}
        found = {
            **keys.values,
            **{name: result(self._aggregations[name], total) for name, total in totals.items()},
            **{name: carried[str(measured)] for name, measured in self._further.items()},
        }
        values = {name: found[name] for name in self._items}
        return replace(reduce(beside, totals.values(), keys), columns=keys.columns, values=values)

    def _of_nothing(self) -> Assignments:
        """No row or, for a head without a key, one."""
        if self._projection.nodes or self._terms:
            return Assignments(0)
        values = {
            name: Column.of([0 if each.function in ("count", "sum") else None])
            for name, each in zip(self._items, self._projection.aggregations, strict=True)
        }
        paths = dict.fromkeys(range(self._projection.path_count), np.full((1, 3), NONE))
        return Assignments(1, {}, np.zeros(1, np.int64) if paths else None, paths, values)


class _Total:
    """One aggregate, for all groups."""

    def __init__(self, aggregation: Aggregation, joiner: Joins) -> None:
        self._aggregation = aggregation
        self._joiner = joiner
        self.subtotals = Subtotals(merging(aggregation), joiner.context.budget)
        self._seen = TupleNumbers(
            2 + len(aggregation.told_by), joiner.context.budget, f"the values of {aggregation}"
        )

    def add(self, groups: Ints, rows: Assignments, piece: Assignments) -> None:
        if self._aggregation.distinct:
            told_by = [piece[name] for name in self._aggregation.told_by]
            known, values = self._seen.count, self._joiner.numbers.alike(rows.values[MEASURED])
            numbers = self._seen.intern(np.column_stack([groups, values, *told_by]))
            numbers, firsts = np.unique(numbers, return_index=True)
            groups, rows = groups[firsts[numbers >= known]], rows.take(firsts[numbers >= known])
        self.subtotals.add(
            groups, replace(rows, values={k: v for k, v in rows.values.items() if k != MEASURED})
        )
