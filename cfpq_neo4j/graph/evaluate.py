"""Conditions and terms, evaluated for many candidates at once."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import zip_longest
from typing import TypeVar

import numpy as np

from ..arrays import Ints, Mask
from ..errors import InputError, ProgramError, warn
from ..values import Value, functions, kind_of
from ..values import conditions as c
from ..values.comparison import ORDERINGS, TEXT_TESTS, as_list, is_comparable
from . import operations
from .column import Column
from .operations import Members, Truth, column_kinds

T = TypeVar("T")
# A leaf whose value may differ from one candidate to the next.
Varying = c.Property | c.Variable | c.This | c.TypeName
Lookup = Callable[[Varying], Column]


def passes(condition: c.Condition, lookup: Lookup, count: int) -> Mask:
    """Where the condition is true. `lookup` gives a leaf's values for the `count` candidates.

    Warns of comparisons that look unintended. Raises `ProgramError` where arithmetic fails.

    >>> above_one = c.Compare(">", c.Property("p"), c.Literal(1))
    >>> passes(above_one, lambda leaf: Column.of([1, 2.5, None]), 3).tolist()
    [False, True, False]
    """
    if not count:
        return np.zeros(0, np.bool_)
    true, false = _truth(condition, lookup)
    for negation in _negations(condition):
        if not (true | false).all():
            _warn_of_missing(condition, negation, lookup, ~(true | false))
    return true if len(true) == count else np.repeat(true, count)


def term_values(term: c.Term, lookup: Lookup, count: int) -> Column:
    column = _values(term, lookup) if count else Column.missing(0)
    return column if len(column) == count else column.take(np.zeros(count, np.intp))


class _Constant:
    """A term without leaves. The engine asks about it for batch after batch, so it is prepared once."""

    def __init__(self, value: Value) -> None:
        self.value = value
        self.column = Column.of([value])

    @cached_property
    def members(self) -> Members | None:
        members = Members(as_list(self.value))
        return None if self.value is None or "a list" in members.kinds else members


# By identity, because hashing a literal reads its whole value, which may be a long list.
_constants: dict[int, _Constant | None] = {}


def _constant(term: c.Term) -> _Constant | None:
    if not isinstance(term, c.Literal | c.ListOf):
        return None
    if id(term) not in _constants:
        is_literal = all(isinstance(part, c.Literal | c.ListOf) for part in c.walk(term))
        _constants[id(term)] = _Constant(functions.constant(term)) if is_literal else None
        weakref.finalize(term, _constants.pop, id(term), None)
    return _constants[id(term)]


def _values(term: c.Term, lookup: Lookup) -> Column:
    """The values of a term: just one if they are the same for all candidates."""
    match term:
        case c.Property() | c.Variable() | c.This() | c.TypeName():
            return lookup(term)
        case c.Parameter(name):
            raise ProgramError(f"The parameter ${name} has no value.", term.position)
        case c.ListOf(items) if not _constant(term):
            return operations.apply(lambda *row: row, [_values(item, lookup) for item in items])
        case c.Negative(operand):
            return _located(term, operations.negate, _values(operand, lookup))
        case c.Arithmetic(operator, left, right):
            return _located(
                term, operations.calculate, operator, _values(left, lookup), _values(right, lookup)
            )
        case c.Function(name, arguments):
            return _located(term, operations.call, name, [_values(one, lookup) for one in arguments])
        case c.TimePart(operand, name):
            return _located(term, operations.part_of, _values(operand, lookup), name)
        case c.Case():
            return _case(term, lookup)
    constant = _constant(term)
    assert constant
    return constant.column


def _case(term: c.Case, lookup: Lookup) -> Column:
    """Each part sees only the candidates that get to it, so `CASE WHEN d <> 0 THEN n / d END` is safe."""
    read = (leaf for leaf in c.leaves(term) if isinstance(leaf, Varying))
    left = np.arange(next((len(lookup(leaf)) for leaf in read), 1))
    places, columns = [], []
    for condition, result in zip_longest(term.conditions, term.results):
        holds = np.ones(len(left), np.bool_)
        if condition and len(left):
            holds &= _truth(condition, partial(_taken, lookup, left)).true
        places.append(left[holds])
        columns.append(term_values(result, partial(_taken, lookup, left[holds]), len(places[-1])))
        left = left[~holds]
    return Column.concat([*columns, Column.missing(len(left))]).take(
        np.argsort(np.concatenate([*places, left]))
    )


def _taken(lookup: Lookup, rows: Ints, leaf: Varying) -> Column:
    return lookup(leaf).take(rows)


def _located(term: c.Term | c.Compare, operation: Callable[..., T], *arguments: object) -> T:
    try:
        return operation(*arguments)
    except InputError as error:
        raise ProgramError(str(error), term.position) from None


def _truth(condition: c.Condition, lookup: Lookup, two_valued: bool = False) -> Truth:
    """With `two_valued`, what a reader might expect: a missing property simply differs from everything."""
    match condition:
        case c.Compare():
            return _two_valued(condition, lookup) if two_valued else _compare(condition, lookup)
        case c.IsNull(operand, negated):
            present = _values(operand, lookup).present
            return Truth(present, ~present) if negated else Truth(~present, present)
        case c.Not(operand):
            true, false = _truth(operand, lookup, two_valued)
            return Truth(false, true)
        case c.And() | c.Or():
            return _joined(condition, lookup, two_valued)


def _joined(condition: c.And | c.Or, lookup: Lookup, two_valued: bool) -> Truth:
    """An operand may fail to calculate where another settles the matter, as in `d <> 0 AND n / d > 1`."""
    is_and = isinstance(condition, c.And)
    truth = Truth(np.array([is_and]), np.array([not is_and]))
    failed = []
    for operand in condition.operands:
        try:
            truth = _join(is_and, truth, _truth(operand, lookup, two_valued))
        except ProgramError:
            failed.append(operand)
    for operand in failed:
        settled = truth.false if is_and else truth.true
        if not settled.all():
            truth = _join(is_and, truth, _truth(operand, partial(_nulled, lookup, settled), two_valued))
    return truth


def _join(is_and: bool, a: Truth, b: Truth) -> Truth:
    return Truth(a.true & b.true, a.false | b.false) if is_and else Truth(a.true | b.true, a.false & b.false)


def _nulled(lookup: Lookup, rows: Mask, leaf: Varying) -> Column:
    return lookup(leaf).only(~rows)


def _compare(comparison: c.Compare, lookup: Lookup) -> Truth:
    left = _values(comparison.left, lookup)
    constant = _constant(comparison.right) if comparison.operator == "IN" else None
    if constant and constant.members:
        _warn_of_kinds(comparison, left, constant.members.kinds - {"null"})
        return constant.members.test(left)
    right = _values(comparison.right, lookup)
    if comparison.operator == "IN":
        lists = right.codes()[1].tolist()
        _warn_of_kinds(comparison, left, {kind_of(item) for v in lists for item in as_list(v)} - {"null"})
    elif left.encoding.kind != right.encoding.kind or not is_comparable(
        comparison.operator, left.encoding.kind
    ):
        _warn_of_kinds(comparison, left, column_kinds(right))
    return _located(comparison, operations.compare, comparison.operator, left, right)


def _warn_of_kinds(comparison: c.Compare, left: Column, right_kinds: set[str]) -> None:
    left_kinds = column_kinds(left)
    can_compare = any(is_comparable(comparison.operator, kind) for kind in left_kinds & right_kinds)
    if can_compare or not left_kinds or not right_kinds:
        return
    a, b = min(left_kinds), min(right_kinds)
    if comparison.operator in TEXT_TESTS:
        reason = f"but {comparison.operator} takes only text"
    else:
        reason = "which have no order" if comparison.operator in ORDERINGS else "which are never equal"
    warn(f"{c.show_condition(comparison)} compares {a} with {b}, {reason}.", comparison.position)


def _two_valued(comparison: c.Compare, lookup: Lookup) -> Truth:
    true, false = operations.compare(
        comparison.operator, _values(comparison.left, lookup), _values(comparison.right, lookup)
    )
    for leaf in c.leaves(comparison):
        if isinstance(leaf, c.Property):
            missing = ~lookup(leaf).present & ~(true | false)
            true, false = (true | missing, false) if comparison.operator == "<>" else (true, false | missing)
    return Truth(true, false)


def _negations(condition: c.Condition) -> Iterator[c.Not | c.Compare]:
    match condition:
        case c.Not() | c.Compare("<>"):
            yield condition
        case c.And(operands) | c.Or(operands):
            for operand in operands:
                yield from _negations(operand)


def _warn_of_missing(
    condition: c.Condition, negation: c.Not | c.Compare, lookup: Lookup, unknown: Mask
) -> None:
    lookup = partial(_nulled, lookup, ~unknown)  # Elsewhere the negation may fail to calculate.
    for part in (condition, negation):
        unknown = unknown & _truth(part, lookup, two_valued=True).true
    for leaf in c.leaves(negation):
        if isinstance(leaf, c.Property) and (unknown & ~lookup(leaf).present).any():
            name = c.show_condition(leaf)
            warn(
                f"{c.show_condition(negation)} rejected something only because {name} is missing. "
                f"To let that pass, add OR {name} IS NULL.",
                negation.position,
            )
            return
