"""Follows a thin trail of new rows one at a time, where they carry values or several nodes that change.

A circuit would need a gate for every possible row, and those are too many. Only clauses with one member are
followed. Their fixed parts are listed once, in groups that each hang on a node of that member.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

import numpy as np

from ...errors import CfpqError, collecting_warnings
from ...graph.column import Column
from ...plan import formula as f
from ...plan.recursion import Clause
from ...tuning import TUNING
from ...values import Value, compare
from ...values import conditions as c
from ...values.functions import apply
from ..grouping import grouped
from .assignments import TRUE, Assignments
from .atoms import properties_in
from .circuit import LEVEL, ROW_BYTES, Allowance, Unfit
from .joins import Joiner

Row = tuple[Any, ...]
# The nodes and values of one assignment, by variable or by the text of a property.
Known = dict[str, Any]


def walk_ahead(
    joiner: Joiner, clauses: Sequence[Clause], new: Mapping[str, Sequence[Assignments]], most: int
) -> Iterator[tuple[str, Assignments]]:
    """Up to `most` rows that follow from the `new` ones of each member. It stops where the trail widens."""
    heads, allowance = {clause.head.name: clause.head for clause in clauses}, Allowance(joiner, most)
    steps: dict[str, list[_Step]] = {name: [] for name in heads}
    for clause in (clause for clause in clauses if len(clause.atoms) == 1 and not clause.aggregates):
        with suppress(Unfit, CfpqError), collecting_warnings():
            steps[clause.atoms[0].query].append(_Step(clause, joiner, allowance))
    trail = [(name, row) for name in new for rows in new[name] for row in _as_rows(heads[name], rows)]
    found = set(trail)
    # An error is left to the rounds, which give its place in the program.
    with suppress(Unfit, CfpqError):
        for done, (name, row) in enumerate(trail):
            if len(trail) - done > TUNING.thin_rows or done > most:
                break
            if not done % TUNING.round_rows:
                joiner.context.budget.tick("following a recursion")
                joiner.context.budget.reserve(ROW_BYTES * len(trail), "following a recursion")
            following = {(step.head.name, each) for step in steps[name] for each in step.after(row)} - found
            found |= following
            trail += following
    for name, head in heads.items():
        places = [at for at, (own, _) in enumerate(trail) if own == name]
        yield name, _as_table(head, [trail[at][1] for at in places], places)


class _Step:
    """A clause as a function from a row of its member to rows of its head."""

    def __init__(self, clause: Clause, joiner: Joiner, allowance: Allowance) -> None:
        self.head, self._atom, parts = clause.head, clause.atoms[0], f.conjuncts(clause.body)
        if self._atom not in parts or len(set(self._atom.mentions)) < len(self._atom.mentions):
            raise Unfit
        items = [item for item in clause.items.values() if isinstance(item, c.Term)]
        others = [part for part in parts if part is not self._atom]
        tests = [part for part in others if part.values.intersection(self._atom.results) or not f.links(part)]
        fixed = [part for part in others if part not in tests]
        read = list(_properties_read(items, tests))
        # Each node that the head or a test needs must come from the member or from some fixed part.
        needed = {*self.head.variables, *f.variables_of(tests)} - {*self._atom.mentions, *clause.body.values}
        fixed += map(f.Labelled, needed.union(*map(c.owners, read)) - f.variables_of(fixed))
        self._tests = list(map(_test_of, tests))
        self._cells = [_term_of(term) for term in (*map(c.Variable, self.head.variables), *items)]
        self._groups = []
        for node, inside in _hanging_on(self._atom.columns, fixed):
            rows = allowance.assignments(inside, TRUE, f.variables_of(inside))
            starts, order = grouped(rows[node], joiner.context.graph.node_count)
            self._groups.append((node, starts.tolist(), _columns(rows.take(order), read, joiner)))

    def after(self, row: Row) -> list[Row]:
        known = [dict(zip(self._atom.mentions, row, strict=True))]
        for node, starts, columns in self._groups:
            places = range(starts[known[0][node]], starts[known[0][node] + 1]) if known else ()
            if len(known) * len(places) > TUNING.round_rows:
                raise Unfit
            more = [{name: column[at] for name, column in columns} for at in places]
            known = [each | own for each in known for own in more if _agree(each, own)]
        passing = (each for each in known if all(test(each) for test in self._tests))
        return [tuple([cell(each) for cell in self._cells]) for each in passing]


def _properties_read(
    items: Sequence[c.Term], tests: Sequence[f.Formula]
) -> Iterator[c.Property | c.TypeName]:
    conditions = (part.condition for test in tests for part in test.walk() if isinstance(part, f.Holds))
    leaves = (*(leaf for each in conditions for leaf in c.leaves(each)), *c.leaves(c.ListOf(tuple(items))))
    return (leaf for leaf in leaves if isinstance(leaf, c.Property | c.TypeName))


def _hanging_on(nodes: Sequence[str], parts: Sequence[f.Formula]) -> Iterator[tuple[str, list[f.Formula]]]:
    """The parts in groups that share no variable, each with one of these nodes that it mentions."""
    for node in nodes:
        if inside := [part for part in parts if f.linked([node], parts).intersection(part.variables)]:
            yield node, inside
            parts = [part for part in parts if part not in inside]
    if parts:
        raise Unfit


def _agree(some: Known, others: Known) -> bool:
    return all(some[name] == others[name] for name in some.keys() & others.keys())


def _test_of(formula: f.Formula) -> Callable[[Known], bool]:
    match formula:
        case f.Not(operand):
            inner = _test_of(operand)
            return lambda known: not inner(known)
        case f.Same(left, right):
            return lambda known: bool(known[left] == known[right])
        case f.Holds(c.Compare(operator, one, other)):
            sides = _term_of(one), _term_of(other)
            return lambda known: compare(operator, sides[0](known), sides[1](known)) is True
    raise Unfit


def _term_of(term: c.Term | c.Condition) -> Callable[[Known], Value]:
    if isinstance(term, c.Literal):
        return lambda _: term.value
    if isinstance(term, c.Leaf):
        return itemgetter(_name_of(term))
    if not isinstance(term, c.Term) or isinstance(term, c.Case | c.ListOf):
        raise Unfit
    operands = list(map(_term_of, c.operands_of(term)))

    def calculate(known: Known) -> Value:
        # A text or list could double at each row, and only the rounds watch its size.
        if isinstance(value := apply(term, [operand(known) for operand in operands]), str | tuple):
            raise Unfit
        return value

    return calculate


def _name_of(leaf: c.Leaf) -> str:
    return leaf.name if isinstance(leaf, c.Variable) else f"\0{c.show_condition(leaf)}"


def _columns(
    rows: Assignments, read: Sequence[c.Property | c.TypeName], joiner: Joiner
) -> list[tuple[str, list[Any]]]:
    lookup = properties_in(joiner.context.graph, rows)
    columns: dict[str, Any] = {**rows.columns, **rows.values} | {
        _name_of(leaf): lookup(leaf) for leaf in read if leaf.owner in rows.columns
    }
    return [(name, column.tolist()) for name, column in columns.items()]


def _as_rows(head: f.Relation, rows: Assignments) -> Iterator[Row]:
    nodes, values = (rows[name] for name in head.variables), (rows.values[name] for name in head.results)
    return zip(*(each.tolist() for each in nodes), *(each.tolist() for each in values), strict=True)


def _as_table(head: f.Relation, rows: Sequence[Row], levels: Sequence[int]) -> Assignments:
    cells = dict(zip(head.variables + head.results, zip(*rows, strict=True), strict=False))
    nodes = {name: np.array(own, np.int32) for name, own in cells.items() if name in head.variables}
    values = {name: Column.of(cells[name]) for name in cells.keys() - nodes}
    return Assignments(len(rows), {**nodes, LEVEL: np.array(levels, np.int32)}, values=values)
