"""Has the server test a step's constant condition, so that fewer relationships travel.

The engine tests every condition again, so a filter may let too much through but never too little.
It does so on purpose for the relationships that the engine should warn about.
"""

from collections.abc import Iterator, Sequence

from ..conditions import (
    And,
    Arithmetic,
    Compare,
    Condition,
    IsNull,
    ListOf,
    Literal,
    Negative,
    Not,
    Or,
    Property,
    Term,
    conjuncts,
    leaves,
)
from ..errors import InputError
from ..needs import EdgeNeed
from ..values import Value, calculate, kind_of, negate
from . import stored
from .quoting import is_writable, literal, quote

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


class _LeftToEngine(Exception):
    """The server cannot test this, or might answer otherwise than the engine."""


def wanted_by(needs: Sequence[EdgeNeed]) -> str:
    """A predicate on `x` that holds where any of the needs wants a relationship of its types."""
    options = dict.fromkeys(map(_predicate, needs))
    return "true" if "true" in options else " OR ".join(f"({option})" for option in options)


def _predicate(need: EdgeNeed) -> str:
    condition = _filter(need.condition)
    return f"x.{stored.MARKER} IS NULL AND ({condition})" if need.types.negated else condition


def _filter(condition: Condition | None) -> str:
    tests, suspects = [], []
    for part in conjuncts(condition):
        try:
            test, doubts = _condition(part), list(_suspects(part, negated=False))
        except _LeftToEngine:
            continue
        tests.append(test)
        suspects += doubts
    return " OR ".join([" AND ".join(tests), *dict.fromkeys(suspects)]) if tests else "true"


def _condition(condition: Condition) -> str:
    match condition:
        case And(operands) | Or(operands):
            joint = " AND " if isinstance(condition, And) else " OR "
            return f"({joint.join(map(_condition, operands))})"
        case Not(operand):
            return f"(NOT {_condition(operand)})"
        case IsNull(operand, negated):
            return f"({_property(operand)} IS {'NOT ' * negated}NULL)"
        case Compare(operator):
            name, value = _sides(condition)
            return f"({name} {operator} {literal(value)})"


def _suspects(condition: Condition, negated: bool) -> Iterator[str]:
    """Predicates for a value of a kind that never compares, and one that is missing under `<>` or `NOT`."""
    match condition:
        case And(operands) | Or(operands):
            for operand in operands:
                yield from _suspects(operand, negated)
        case Not(operand):
            yield from _suspects(operand, True)
        case Compare(operator):
            name, value = _sides(condition)
            if negated or operator == "<>":
                yield f"{name} IS NULL"
            others = value if operator == "IN" and isinstance(value, tuple) else (value,)
            if kinds := sorted({_CYPHER_TYPES[kind_of(other)] for other in others if other is not None}):
                yield f"NOT {name} IS :: {' | '.join(kinds)}"


def _sides(comparison: Compare) -> tuple[str, Value]:
    """The property on the left and the constant on the right."""
    value = _constant(comparison.right)
    if comparison.operator == "IN":
        fits = isinstance(value, tuple)
    else:
        # A literal of another kind is a syntax error after a text operator.
        fits = isinstance(value, str) or not comparison.operator[0].isalpha()
    if not fits:
        raise _LeftToEngine
    return _property(comparison.left), value


def _property(term: Term) -> str:
    if not isinstance(term, Property) or not is_writable(term.name):
        raise _LeftToEngine
    return f"x.{quote(term.name)}"


def _constant(term: Term) -> Value:
    if not all(isinstance(leaf, Literal) for leaf in leaves(term)):
        raise _LeftToEngine
    try:
        match term:
            case Literal(value):
                return value
            case ListOf(items):
                return tuple(map(_constant, items))
            case Negative(operand):
                return negate(_constant(operand))
            case Arithmetic(operator, left, right):
                return calculate(operator, _constant(left), _constant(right))
    except InputError:
        pass  # The engine reports it, with its place in the program.
    raise _LeftToEngine
