"""Cypher's aggregates, over rows that come in pieces and belong to numbered groups."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ...arrays import Ints
from ...budget import Budget
from ...errors import InputError
from ...graph import operations
from ...graph.column import Column
from ...graph.encodings import FLOAT, INTEGER
from ...plan.projections import Aggregation
from ...tuning import TUNING
from ...values import Value, calculate, kind_of, show
from ..grouping import run_starts
from .assignments import SORTING, Assignments, concatenate

# The columns of a subtotal.
GROUP, VALUE, COUNT = "group", "value", "count"


class Subtotals:
    """Rows that are merged, now and then, into one for each group. A row may bring a length and paths."""

    def __init__(self, merge: Callable[[Assignments], Assignments], budget: Budget) -> None:
        self._merge = merge
        self._budget = budget
        self._held: list[Assignments] = []
        self._size = self._settled = self._bytes = 0

    def add(self, groups: Ints, rows: Assignments) -> None:
        self._held.append(replace(rows, columns={GROUP: groups}))
        self._size, self._bytes = self._size + rows.size, self._bytes + self._held[-1].bytes
        self._budget.reserve(2 * self._bytes + SORTING * self._size, "the groups of an aggregate")
        if self._size > 2 * self._settled + TUNING.piece_rows:
            self.merged()

    def merged(self) -> Assignments:
        """In the order of the groups."""
        merged = self._merge(concatenate(self._held))
        self._held, self._size, self._settled, self._bytes = [merged], merged.size, merged.size, merged.bytes
        return merged


def contribution(aggregation: Aggregation, values: Column) -> dict[str, Column]:
    """What rows with these values add to their groups. Raises `InputError` for a value of the wrong kind."""
    counts = Column(INTEGER, values.present.astype(np.int64))
    if aggregation.function in ("min", "max"):
        return {VALUE: values}
    if aggregation.function == "count" and not aggregation.measured:
        return {VALUE: counts}
    if values.encoding not in (INTEGER, FLOAT):
        distinct = values.codes()[1].tolist()
        if wrong := [value for value in distinct if kind_of(value) not in ("a number", "a duration")]:
            raise InputError(f"{aggregation} takes numbers or durations, not {show(wrong[0])[:60]}.")
    if aggregation.function == "avg":
        return {VALUE: operations.calculate("*", values, Column.of([1.0])), COUNT: counts}
    return {VALUE: values}


def merging(aggregation: Aggregation) -> Callable[[Assignments], Assignments]:
    if aggregation.function in ("min", "max"):
        return partial(_extremes, aggregation)
    return partial(_sums, aggregation)


def result(aggregation: Aggregation, totals: Assignments) -> Column:
    values = totals.values[VALUE]
    if aggregation.function == "avg":
        counts = totals.values[COUNT].data
        return operations.calculate("/", values, Column(FLOAT, counts.astype(np.float64), counts > 0))
    if aggregation.function in ("min", "max") or values.present.all():
        return values
    # The sum of nothing is 0.
    if values.encoding in (INTEGER, FLOAT):
        return Column(values.encoding, np.where(values.present, values.data, 0))
    return Column.of(0 if value is None else value for value in values.tolist())


def _extremes(aggregation: Aggregation, rows: Assignments) -> Assignments:
    """Further measures decide a tie before the length does, since only rows that bring paths have that."""
    ranks = [_ranks(rows.values[VALUE], aggregation.function)]
    if measured := aggregation.measured:
        ranks += [
            _ranks(rows.values[each.show(measured.path.name)], each.aggregate) for each in measured.further
        ]
    order = np.lexsort((*([] if rows.lengths is None else [rows.lengths]), *ranks[::-1], rows[GROUP]))
    return rows.take(order[run_starts(rows[GROUP][order])])


def _ranks(values: Column, function: str) -> Ints:
    """The lowest is the best under `min` or `max`. Null comes last."""
    ranks = np.full(len(values), len(values))
    ranks[values.present] = values.take(values.present).in_order()[1] * (-1 if function == "max" else 1)
    return ranks


def _sums(aggregation: Aggregation, rows: Assignments) -> Assignments:
    rows = rows.take(np.argsort(rows[GROUP], kind="stable"))
    firsts = run_starts(rows[GROUP])
    sums = {name: _added(column, firsts, aggregation) for name, column in rows.values.items()}
    return Assignments(len(firsts), {GROUP: rows[GROUP][firsts]}, values=sums)


def _added(column: Column, firsts: Ints, aggregation: Aggregation) -> Column:
    """The sum of each run of values, or null where it has none."""
    if column.encoding not in (INTEGER, FLOAT):
        runs = np.split(np.fromiter(column.tolist(), object, len(column)), firsts[1:])
        return Column.of([reduce(_plus, run, None) for run in runs])
    data, present = np.where(column.present, column.data, 0), np.logical_or.reduceat(column.present, firsts)
    with np.errstate(all="ignore"):
        sums = np.add.reduceat(data, firsts)
    # Integers wrap round, so a sum that overflowed is far from that of the floats.
    if (
        column.encoding == INTEGER
        and (np.abs(np.add.reduceat(data, firsts, dtype=float) - sums) > 2.0**63).any()
    ):
        raise InputError(f"{aggregation} overflows an integer of 64 bits.")
    return Column(column.encoding, sums, present)


def _plus(total: Value, value: Value) -> Value:
    return value if total is None else total if value is None else calculate("+", total, value)
