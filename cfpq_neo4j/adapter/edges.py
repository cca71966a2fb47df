"""Reads the relationships that a plan needs, a type at a time, and lets the server test conditions."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Ints, Mask
from ..budget import Budget
from ..errors import InputError
from ..graph.column import Column
from ..plan.needs import EdgeNeed
from ..values import Duration, Point, Value, kind_of
from ..values import conditions as c
from ..values.comparison import ORDERINGS, TEXT_TESTS, as_list
from ..values.conditions import Names
from ..values.functions import constant, is_constant
from . import catalogue
from .catalogue import MARKER
from .connection import Connection
from .quoting import is_writable, literal, quote
from .scan import Page, Scan, ints, joined, of_type, property_of, scan_all
from .schema import read_names

# Pairs of a derived type and the name of the program that lists it.
Listed = Sequence[Sequence[str]]

_CYPHER_TYPES = {
    "a boolean": "BOOLEAN",
    "a number": "INTEGER | FLOAT",
    "text": "STRING",
    "a list": "LIST<ANY>",
    "a date": "DATE",
    "a datetime": "ZONED DATETIME",
    "a local datetime": "LOCAL DATETIME",
    "a time": "ZONED TIME",
    "a local time": "LOCAL TIME",
    "a duration": "DURATION",
    "a point": "POINT",
}
# Cypher 5 can neither write these values nor name their types.
_NEWER_TYPES = {"a UUID": "UUID", "a vector": "VECTOR"}

# The ends of `x`.
ENDS = ("id(a)", "id(b)")


# Has the server test a step's constant condition, so that fewer relationships travel.
# The engine tests every condition again, so a filter may let too much through but never too little.
# It does so on purpose for the relationships that the engine should warn about.


def is_of_kinds(value: str, kinds: Set[str]) -> str:
    """A predicate that holds where the expression is null or of one of these kinds."""
    unnamed = (_NEWER_TYPES.get(kind, kind) for kind in sorted(kinds - _CYPHER_TYPES.keys()))
    tests = [f"valueType({value}) STARTS WITH {literal(name)}" for name in unnamed]
    named = f"{value} IS :: {_type_of(kinds & _CYPHER_TYPES.keys()) or 'NULL'}"
    return f"({' OR '.join([named, *tests])})"


def kind_of_type(value_type: str) -> str:
    """
    >>> kind_of_type("FLOAT NOT NULL"), kind_of_type("LIST<STRING NOT NULL> NOT NULL")
    ('a number', 'a list')
    """
    name = re.split(r"<| NOT NULL", value_type)[0]
    known = _CYPHER_TYPES | _NEWER_TYPES
    return next((kind for kind, types in known.items() if name in re.split(r"<| \| ", types)), name)


def _type_of(kinds: Iterable[str]) -> str:
    return " | ".join(sorted({_CYPHER_TYPES[kind] for kind in kinds}))


class _LeftToEngine(Exception):
    """The server cannot test this, or the engine has something to say about it."""


def is_derived(variable: str, listed: Listed) -> str:
    """A predicate for what `sync` wrote. The marker alone does not tell, since users copy properties."""
    pairs = ", ".join(literal(tuple(pair)) for pair in listed)
    marker = f"{variable}.{catalogue.MARKER}"
    return (
        f"coalesce({marker} IS NOT NULL AND [type({variable}), {marker}] IN [{pairs}], false)"
        if pairs
        else "false"
    )


def id_if_derived(variable: str, listed: Listed) -> str:
    return f"CASE WHEN {is_derived(variable, listed)} THEN id({variable}) END"


def wanted_by(needs: Sequence[EdgeNeed], listed: Listed) -> str:
    """A predicate on `x` that holds where any of the needs wants a relationship of its types."""
    options = dict.fromkeys(_predicate(need, listed) for need in needs)
    return "true" if "true" in options else " OR ".join(f"({option})" for option in options)


def _predicate(need: EdgeNeed, listed: Listed) -> str:
    condition = _filter(need.condition)
    return f"NOT {is_derived('x', listed)} AND ({condition})" if need.types.negated else condition


def _filter(condition: c.Condition | None) -> str:
    if condition is None:
        return "true"
    try:
        return " OR ".join([_condition(condition), *dict.fromkeys(_suspects(condition, negated=False))])
    except _LeftToEngine:
        return "true"


def _condition(condition: c.Condition) -> str:
    match condition:
        case c.And(operands) | c.Or(operands):
            joint = " AND " if isinstance(condition, c.And) else " OR "
            return f"({joint.join(map(_condition, operands))})"
        case c.Not(operand):
            return f"(NOT {_condition(operand)})"
        case c.IsNull(operand, negated):
            return f"({_property(operand)} IS {'NOT ' if negated else ''}NULL)"
        case c.Compare("IN", left, c.Property() as right):
            return f"({literal(_constant(left))} IN {_property(right)})"
        case c.Compare(operator, left, right):
            value = _constant(right)
            if not _is_sensible(operator, value):
                raise _LeftToEngine
            return f"({_property(left)} {operator} {literal(value)})"


def _is_sensible(operator: str, value: Value) -> bool:
    if operator == "IN":
        return isinstance(value, tuple)
    if operator == "=~":  # Java's engine can take exponential time, and has another syntax.
        return False
    if operator in TEXT_TESTS:
        return isinstance(value, str)
    if operator not in ORDERINGS:
        return True
    # The server may order text by UTF-16 units, which differs from code points only up there.
    if isinstance(value, str):
        return max(value, default="") < "\ud800"
    return not isinstance(value, Duration | Point | tuple | bytes)


def _suspects(condition: c.Condition, negated: bool) -> Iterator[str]:
    """Predicates for a value of a kind that never compares, and one that is missing under `<>` or `NOT`."""
    match condition:
        case c.And(operands) | c.Or(operands):
            for operand in operands:
                yield from _suspects(operand, negated)
        case c.Not(operand):
            yield from _suspects(operand, True)
        case c.Compare(operator, left, right):
            looks_inside = isinstance(right, c.Property)
            name = _property(right if looks_inside else left)
            value = _constant(left if looks_inside else right)
            if negated or operator == "<>":
                yield f"{name} IS NULL"
            if operator in ORDERINGS and value == 0:
                yield f"{name} = -0.0"  # The server puts it below zero.
            others = as_list(value) if operator == "IN" and not looks_inside else (value,)
            if kinds := _type_of(kind_of(v) for v in others if v is not None):
                yield f"NOT {name} IS :: " + (f"LIST<{kinds}>" if looks_inside else kinds)


def _property(term: c.Term) -> str:
    if isinstance(term, c.TypeName):
        return "type(x)"
    if not isinstance(term, c.Property) or not is_writable(term.name):
        raise _LeftToEngine
    return f"x.{quote(term.name)}"


def _constant(term: c.Term) -> Value:
    if is_constant(term):
        with suppress(InputError):  # The engine reports it, with its place in the program.
            value = constant(term)
            if not any(kind_of(item) in _NEWER_TYPES for item in as_list(value)):
                return value
    raise _LeftToEngine


@dataclass(frozen=True)
class Edges:
    """Relationships of one type, with the ids of their ends."""

    type: str
    ids: Ints
    sources: Ints
    targets: Ints
    derived: Mask
    properties: Mapping[str, Column]

    @staticmethod
    def from_page(type_: str, page: Page, names: Sequence[str]) -> "Edges":
        """The page has ids, `ENDS`, `id_if_derived` and then the named properties."""
        ids, sources, targets, derived = map(ints, page[:4])
        properties = dict(zip(names, map(Column.of, page[4:]), strict=True))
        return Edges(type_, ids, sources, targets, np.isin(ids, derived), properties)

    @staticmethod
    def concat(parts: Sequence["Edges"], type_: str = "") -> "Edges":
        if len(parts) == 1:
            return replace(parts[0], type=type_)
        names = dict.fromkeys(name for part in parts for name in part.properties)
        return Edges(
            type_,
            joined([part.ids for part in parts]),
            joined([part.sources for part in parts]),
            joined([part.targets for part in parts]),
            np.concatenate([np.empty(0, np.bool_), *(part.derived for part in parts)]),
            {name: Column.concat(part._column(name) for part in parts) for name in names},
        )

    def take(self, rows: Ints | Mask) -> "Edges":
        arrays = self.ids[rows], self.sources[rows], self.targets[rows], self.derived[rows]
        properties = {name: values.take(rows) for name, values in self.properties.items()}
        return Edges(self.type, *arrays, properties)

    def _column(self, name: str) -> Column:
        return self.properties[name] if name in self.properties else Column.missing(len(self.ids))


def admits(types: Names, name: str) -> bool:
    return (name in types.names) != types.negated


def derived_types(
    connection: Connection, steps: Iterable[Names], hidden: Mapping[str, str], budget: Budget
) -> Listed:
    """Those of the catalogue, and those that are `hidden`. They matter only to a step that names no type."""
    if not any(types.negated for types in steps):
        return []
    return [*read_names(connection, budget).derived, *hidden.items()]


def read_types(
    connection: Connection,
    needs: Sequence[EdgeNeed],
    counts: Mapping[str, int],
    hidden: Mapping[str, str],
    budget: Budget,
) -> Iterator[Edges]:
    """What the needs want of each type in `counts`, without what the program `hidden[type]` derived."""
    listed = derived_types(connection, [need.types for need in needs], hidden, budget)
    for type_, total in counts.items():
        own = [need for need in needs if admits(need.types, type_)]
        names = sorted({name for need in own for name in need.properties})
        where = wanted_by(own, listed)
        if type_ in hidden:
            where = f"({where}) AND coalesce(x.{MARKER} <> {literal(hidden[type_])}, true)"
        # A step such as `:%` skips derived relationships. They arrive only if another step names their type,
        # and only then need they be told apart.
        marks = id_if_derived("x", listed) if len({need.types.negated for need in own}) == 2 else "null"
        scan = Scan(of_type(type_), where, [*ENDS, marks], properties=[property_of(name) for name in names])
        yield Edges.concat(list(_pages(connection, scan, type_, total, names, budget)), type_)


def _pages(
    connection: Connection, scan: Scan, type_: str, total: int, names: Sequence[str], budget: Budget
) -> Iterator[Edges]:
    size = 0
    for page in scan_all(connection, scan, total, budget, f"reading :{type_}"):
        # All of them once more, since the pages are joined at the end.
        size += 8 * len(page) * len(page[0])
        budget.reserve(size, f"the relationships :{type_}")
        yield Edges.from_page(type_, page, names)
