"""Joins two tables that share no variable, using a comparison of their properties to spare the product."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Ints
from ...graph.column import Column, comparable_arrays, equality_codes
from ...graph.evaluate import term_values
from ...graph.graph import ArrayGraph
from ...plan.formula import Formula, Holds, Not, variables_read
from ...values.conditions import Compare, Term
from .assignments import Assignments, join, join_on
from .atoms import properties_in

# If some value makes such a comparison true, or false as the case may be, then the least or greatest does.
ORDERINGS = ("<", "<=", ">", ">=")
TRUE_AT_AN_EXTREME = (*ORDERINGS, "<>")
FALSE_AT_AN_EXTREME = (*ORDERINGS, "=")


def combine(
    graph: ArrayGraph, table: Assignments, other: Assignments, rest: Sequence[Formula], keep: set[str]
) -> Iterator[Assignments]:
    """Enough of the product of the tables for the `rest` of a conjunction, which is still to be tested."""
    readers = [part for part in rest if any(variable in other for variable in part.variables)]
    for part in readers:
        negated = isinstance(part, Not)
        across = _across(part.operands[0] if negated else part, table, other)
        if across is None:
            continue
        operator, near, far = across
        if len(readers) == 1 and keep.isdisjoint(other.columns) and other.lengths is None:
            extremes = operator in (FALSE_AT_AN_EXTREME if negated else TRUE_AT_AN_EXTREME)
            other = other.take(_representatives(_values(graph, far, other), extremes))
        if operator == "=" and not negated:
            left, right = equality_codes([_values(graph, near, table), _values(graph, far, other)])
            return join_on(table, other.take(right >= 0), left, right[right >= 0])
    return join(table, other)


def _across(formula: Formula, table: Assignments, other: Assignments) -> tuple[str, Term, Term] | None:
    """The operator and the side for each table, if the formula compares one table with the other."""
    if isinstance(formula, Holds) and isinstance(comparison := formula.condition, Compare):
        for near, far in ((comparison.left, comparison.right), (comparison.right, comparison.left)):
            if _has_all(table, near) and _has_all(other, far):
                return comparison.operator, near, far
    return None


def _has_all(table: Assignments, term: Term) -> bool:
    return all(name in table for name in variables_read(term))


def _values(graph: ArrayGraph, term: Term, table: Assignments) -> Column:
    return term_values(term, properties_in(graph, table), table.size)


def _representatives(values: Column, extremes: bool) -> Ints:
    """A row for each different value or, with `extremes`, for the least, the greatest and the unordered."""
    rows = np.unique(values.codes()[0], return_index=True)[1]
    values = values.take(rows)
    arrays = comparable_arrays(values, values) if extremes else None
    if arrays is None:
        return rows
    is_ordered = values.present & (arrays[0] == arrays[0])
    ordered = rows[is_ordered][np.argsort(arrays[0][is_ordered])]
    return np.unique(np.concatenate([ordered[:1], ordered[-1:], rows[~is_ordered]]))
