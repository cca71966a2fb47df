"""The rows of a query with values: its body's assignments, put into groups."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain
from typing import Protocol

import numpy as np

from ...arrays import Ints, Mask
from ...budget import Budget
from ...errors import InputError, node_text
from ...graph import operations
from ...graph.column import FLOAT, FLOATS, INTEGER, Column, to_bits
from ...plan.formula import Formula, variables_read
from ...plan.named_paths import Aggregation, Measured, Projection
from ...tuning import TUNING
from ...values import Value, calculate, kind_of, show
from ...values.comparison import as_list, order_key
from ...values.conditions import quote_name
from ..grouping import Floats, exact_parts, rounded_sums, run_starts
from ..kernels.machine import NONE
from ..moves.context import Context
from ..moves.numbering import TupleNumbers, ValueNumbers
from .assignments import SORTING, Assignments, beside, concatenate
from .atoms import values_in
from .groups import MEASURED, Groups

# The columns of a subtotal.
GROUP, VALUE, COUNT = "group", "value", "count"
OF_NOTHING: dict[str, Value] = {"count": 0, "sum": 0, "collect": ()}


class Joins(Protocol):
    context: Context
    groups: Groups
    numbers: ValueNumbers

    def slices(
        self, parts: Sequence[Formula], table: Assignments, keep: Iterable[str]
    ) -> Iterator[Assignments]: ...


def project(
    joiner: Joins, projection: Projection, table: Assignments, filters: Sequence[Formula]
) -> Iterator[Assignments]:
    """Pieces that share no row, with the results in `values` alone. `table` and `filters` bound the nodes."""
    return _Projector(joiner, projection, table, filters).pieces()


def calculate_items(joiner: Joins, projection: Projection, table: Assignments) -> Iterator[Assignments]:
    """As `project`, for a head without aggregates, and rows may repeat."""
    return _Projector(joiner, projection, table, []).ungrouped()


class _Projector:
    def __init__(
        self, joiner: Joins, projection: Projection, table: Assignments, filters: Sequence[Formula]
    ) -> None:
        self._joiner = joiner
        self._graph = joiner.context.graph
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
        if nodes and self._ranging.issubset(nodes):
            # Each assignment is a group, so nothing need be kept.
            yield from self.ungrouped()
        else:
            yield self._grouped()

    def ungrouped(self) -> Iterator[Assignments]:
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
        return self._rows(found, {name: total.merged() for name, total in totals.items()})

    def _assignments(self, over: frozenset[str]) -> Iterator[Assignments]:
        return self._joiner.slices(self._parts, self._table, over)

    def _keys(self, piece: Assignments) -> Assignments:
        """For each assignment, the nodes and values that say which group it is in."""
        values = {name: values_in(self._graph, piece, term) for name, term in self._terms.items()}
        return replace(piece, columns={name: piece[name] for name in self._projection.nodes}, values=values)

    def _contribution(self, aggregation: Aggregation, piece: Assignments) -> Assignments:
        argument = aggregation.argument
        if isinstance(argument, Measured):
            found = self._joiner.groups.measure(argument, piece)
        else:
            values = (
                Column.constant(1, piece.size)
                if argument is None
                else values_in(self._graph, piece, argument)
            )
            found = Assignments(piece.size, values={MEASURED: values})
        if aggregation.is_recursive:
            _require_one_direction(aggregation, found.values[MEASURED], piece)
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
            name: Column.of([OF_NOTHING.get(each.function)])
            for name, each in zip(self._items, self._projection.aggregations, strict=True)
        }
        paths = dict.fromkeys(range(self._projection.path_count), np.full((1, 3), NONE))
        return Assignments(1, {}, np.zeros(1, np.int64) if paths else None, paths, values)


class _Total:
    """One aggregate, for all groups."""

    def __init__(self, aggregation: Aggregation, joiner: Joins) -> None:
        self._aggregation = aggregation
        self._joiner = joiner
        merge = _extremes if aggregation.function in ("min", "max") else _sums
        self._subtotals = Subtotals(partial(merge, aggregation), joiner.context.budget)
        # The floats of a sum are kept apart, and rounded only once, at the end.
        self._floats = Subtotals(_exact_sums, joiner.context.budget)
        self._seen = TupleNumbers(
            2 + len(aggregation.told_by), joiner.context.budget, f"the values of {aggregation}"
        )

    def add(self, groups: Ints, rows: Assignments, piece: Assignments) -> None:
        if self._aggregation.distinct:
            told_by = [piece[name] for name in self._aggregation.told_by]
            known, alike = self._seen.count, self._joiner.numbers.alike(rows.values[MEASURED])
            numbers = self._seen.intern(np.column_stack([groups, alike, *told_by]))
            numbers, firsts = np.unique(numbers, return_index=True)
            groups, rows = groups[firsts[numbers >= known]], rows.take(firsts[numbers >= known])
        values = {name: column for name, column in rows.values.items() if name != MEASURED}
        if self._aggregation.function in ("sum", "avg") and (is_float := _are_floats(values[VALUE])).any():
            floats = to_bits(values[VALUE].take(is_float))[1].view(np.float64)
            self._floats.add(groups[is_float], _of_floats(floats))
            values[VALUE] = values[VALUE].decode(np.where(is_float, -1, np.arange(rows.size)))
        self._subtotals.add(groups, replace(rows, values=values))

    def merged(self) -> Assignments:
        totals = self._subtotals.merged()
        if self._floats.is_empty:
            return totals
        groups = np.unique(self._floats.merged()[GROUP])
        # The integers join in as one more float. For a duration, this raises the error.
        rest = operations.calculate("+", totals.values[VALUE].take(groups), Column.of([0.0]))
        self._floats.add(groups, _of_floats(to_bits(rest)[1].view(np.float64)))
        parts = self._floats.merged()
        sums = Column(FLOAT, rounded_sums(parts.values[VALUE].data, run_starts(parts[GROUP])))
        places = np.arange(totals.size)
        places[groups] = totals.size + np.arange(len(groups))
        column = (
            sums if len(groups) == totals.size else Column.concat([totals.values[VALUE], sums]).take(places)
        )
        return replace(totals, values={**totals.values, VALUE: column})


def _are_floats(column: Column) -> Mask:
    return np.asarray(to_bits(column)[0] == FLOATS)


def _of_floats(floats: Floats) -> Assignments:
    return Assignments(len(floats), values={VALUE: Column(FLOAT, floats)})


def _exact_sums(rows: Assignments) -> Assignments:
    """A few floats for each group, whose sum is exactly that of its rows."""
    rows = rows.take(np.argsort(rows[GROUP], kind="stable"))
    firsts = run_starts(rows[GROUP])
    parts = exact_parts(rows.values[VALUE].data, firsts)
    return replace(_of_floats(parts.ravel()), columns={GROUP: np.repeat(rows[GROUP][firsts], parts.shape[1])})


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

    @property
    def is_empty(self) -> bool:
        return not self._held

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
    if aggregation.function == "collect":
        return {VALUE: operations.apply(lambda value: () if value is None else (value,), [values])}
    if aggregation.function == "count" and not aggregation.measured:
        return {VALUE: counts}
    if values.encoding not in (INTEGER, FLOAT):
        distinct = values.codes()[1].tolist()
        if wrong := [value for value in distinct if kind_of(value) not in ("a number", "a duration")]:
            raise InputError(f"{aggregation} takes numbers or durations, not {show(wrong[0])[:60]}.")
    if aggregation.function == "avg":
        return {VALUE: operations.calculate("*", values, Column.of([1.0])), COUNT: counts}
    return {VALUE: values}


def _require_one_direction(aggregation: Aggregation, values: Column, rows: Assignments) -> None:
    """Raises `InputError` for a value that could make a comparison false again after it was true."""
    if aggregation.function == "count" or not values.present.any():
        return
    if aggregation.function == "sum":
        fits, wanted = operations.compare(">=", values, Column.of([0]))[0], "numbers from 0 up"
    else:
        first = values.take(np.flatnonzero(values.present)[:1])
        fits, wanted = np.logical_or(*operations.compare("<", values, first)), "values that have an order"
        fits &= operations.compare("=", values, values)[0]
    for row in np.flatnonzero(values.present & ~fits)[:1]:
        nodes = [name for name in rows.columns if name not in rows.values]
        where = ", ".join(f"{quote_name(name)} = {node_text(rows[name][row])}" for name in nodes)
        (value,) = values.take(np.array([row])).tolist()
        raise InputError(
            f"{aggregation} meets {show(value)[:60]}{where and ', for '}{where}. "
            f"Inside a recursive group it takes only {wanted}, or a new row could take another away.\n"
            "  Correct the value, or leave it out with a comparison in the body."
        )


def result(aggregation: Aggregation, totals: Assignments) -> Column:
    values = totals.values[VALUE]
    if aggregation.function == "collect":
        return operations.apply(lambda items: tuple(sorted(as_list(items), key=order_key)), [values])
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
    ranks = [ranks_of(rows.values[VALUE], aggregation.function)]
    if measured := aggregation.measured:
        ranks += [
            ranks_of(rows.values[each.show(measured.path.name)], each.aggregate) for each in measured.further
        ]
    order = np.lexsort((*([] if rows.lengths is None else [rows.lengths]), *ranks[::-1], rows[GROUP]))
    return rows.take(order[run_starts(rows[GROUP][order])])


def ranks_of(values: Column, function: str) -> Ints:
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
        if aggregation.function == "collect":
            return Column.of([tuple(chain.from_iterable(run)) for run in runs])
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
