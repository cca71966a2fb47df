"""The oracle's conditions: Cypher's three-valued logic on Python values, with `None` for null."""

import datetime
import math
import operator
import re
from dataclasses import dataclass

from cfpq_neo4j.values import conditions as c

ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TEXT_TESTS = {
    "STARTS WITH": str.startswith,
    "ENDS WITH": str.endswith,
    "CONTAINS": operator.contains,
    "=~": lambda text, expression: re.fullmatch(expression, text) is not None,
}
SUMS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: int(a / b) if type(a) is type(b) is int else a / b,
    "%": lambda a, b: type(a + b)(math.fmod(a, b)),
}
FUNCTIONS = {
    "tolower": str.lower,
    "toupper": str.upper,
    "tostring": str,
    "tointeger": lambda x: int(float(x)),
    "tofloat": float,
    "abs": abs,
    "size": len,
    "coalesce": lambda x: x,
}


@dataclass(frozen=True)
class NodeValue:
    """What `THIS` stands for."""

    id: object


def kind(value):
    if isinstance(value, bool):
        return bool
    if isinstance(value, int | float):
        return float
    return tuple if isinstance(value, list) else type(value)


def all_of(truths):
    truths = list(truths)
    return False if False in truths else None if None in truths else True


def any_of(truths):
    return opposite(all_of(map(opposite, truths)))


def opposite(truth):
    return None if truth is None else not truth


def equal(a, b):
    if a is None or b is None:
        return None
    if kind(a) is not kind(b):
        return False
    if kind(a) is tuple:
        return len(a) == len(b) and all_of(map(equal, a, b))
    return a == b


def ordered(sign, a, b):
    if kind(a) is not kind(b) or kind(a) not in (bool, float, str, tuple, datetime.date, datetime.datetime):
        return None
    if kind(a) is not tuple:
        return ORDERS[sign](a, b)
    differing = [(x, y) for x, y in zip(a, b, strict=False) if not equal(x, y)]
    return ordered(sign, *differing[0]) if differing else ORDERS[sign](len(a), len(b))


def compare(sign, a, b):
    if sign in ("=", "<>"):
        return equal(a, b) if sign == "=" else opposite(equal(a, b))
    if sign == "IN":
        return any_of(equal(a, item) for item in b) if kind(b) is tuple else None
    if sign in TEXT_TESTS:
        return TEXT_TESTS[sign](a, b) if kind(a) is kind(b) is str else None
    return ordered(sign, a, b)


def calculate(sign, a, b):
    if a is None or b is None:
        return None
    if kind(a) is kind(b) is float or (sign == "+" and kind(a) is kind(b) is str):
        return SUMS[sign](a, b)
    raise NotImplementedError(f"The oracle does not calculate {a!r} {sign} {b!r}.")


def plain(literal):
    """A literal as a Python value. Only dates and times need converting."""
    if literal is None or isinstance(literal, bool | int | float | str):
        return literal
    if isinstance(literal, tuple):
        return tuple(map(plain, literal))
    from cfpq_neo4j.values import to_python

    return to_python(literal)


def value(term, lookup):
    """`lookup` gives the value of a property, variable, parameter, `THIS` or type name."""
    match term:
        case c.Literal():
            return plain(term.value)
        case c.ListOf():
            return tuple(value(item, lookup) for item in term.items)
        case c.Negative():
            return calculate("-", 0, value(term.operand, lookup))
        case c.Arithmetic():
            return calculate(term.operator, value(term.left, lookup), value(term.right, lookup))
        case c.Function():
            known = [x for x in (value(argument, lookup) for argument in term.arguments) if x is not None]
            return FUNCTIONS[term.name](known[0]) if known else None
        case c.Case():
            chosen = next(
                (at for at, test in enumerate(term.conditions) if truth(test, lookup)), len(term.conditions)
            )
            return value(term.results[chosen], lookup) if chosen < len(term.results) else None
        case c.TimePart():
            time = value(term.operand, lookup)
            return time and (time.isoweekday() if term.name == "dayOfWeek" else getattr(time, term.name))
    return lookup(term)


def truth(condition, lookup):
    match condition:
        case None:
            return True
        case c.Compare():
            return compare(condition.operator, value(condition.left, lookup), value(condition.right, lookup))
        case c.IsNull():
            return (value(condition.operand, lookup) is None) != condition.negated
        case c.Not():
            return opposite(truth(condition.operand, lookup))
        case c.And():
            return all_of(truth(operand, lookup) for operand in condition.operands)
        case c.Or():
            return any_of(truth(operand, lookup) for operand in condition.operands)
    raise TypeError(condition)
