"""Cypher's `+`, `-`, `*`, `/` and `%`."""

import math
import operator as python
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

from ..errors import InputError
from .comparison import as_list
from .convert import show, to_text
from .durations import approximate, combine, scale, shift
from .model import INTEGERS, Duration, Temporal, Value, kind_of


def fitting(number: float) -> float:
    """Raises `OverflowError` for an integer beyond Cypher's."""
    if isinstance(number, int) and number not in INTEGERS:
        raise OverflowError("the result does not fit in a 64-bit integer")
    return number


def quotient(left: int, right: int) -> int:
    """Rounded towards zero, where Python rounds down."""
    return (left - remainder(left, right)) // right


def remainder(left: int, right: int) -> int:
    """With the sign of `left`."""
    if right == 0:
        raise ZeroDivisionError("it divides by zero")
    return abs(left) % abs(right) * (-1 if left < 0 else 1)


def _divide(left: float, right: float) -> float:
    if isinstance(left, int) and isinstance(right, int):
        return quotient(left, right)
    if isinstance(right, int) and right == 0:
        raise ZeroDivisionError("it divides by zero")
    return left / right if right else left * math.copysign(math.inf, right)


def _modulo(left: float, right: float) -> float:
    if isinstance(left, int) and isinstance(right, int):
        return remainder(left, right)
    return math.fmod(left, right) if right and math.isfinite(left) else math.nan


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": python.add,
    "-": python.sub,
    "*": python.mul,
    "/": _divide,
    "%": _modulo,
}


def calculate(operator: str, left: Value, right: Value) -> Value:
    """`left operator right`, which is null if either is.

    Raises `InputError` where Cypher fails too: on overflow, and for kinds that the operator does not take.

    >>> calculate("+", 1, 0.5), calculate("+", "a", 1), calculate("+", (1,), 2), calculate("*", None, 2)
    (1.5, 'a1', (1, 2), None)
    """
    if left is None or right is None:
        return None
    try:
        return _calculate(operator, left, right)
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"Cannot calculate {show(left)} {operator} {show(right)}: {error}.") from None


def negate(value: Value) -> Value:
    """`-value`. Raises `InputError` as `calculate` does."""
    if value is None:
        return None
    if kind_of(value) != "a number":
        raise InputError(f"Cannot negate {show(value)}: it is {kind_of(value)}.")
    return calculate("-", 0, value)


def _calculate(operator: str, left: Any, right: Any) -> Value:
    kinds = kind_of(left), kind_of(right)
    if kinds == ("a number", "a number"):
        return fitting(OPERATORS[operator](left, right))
    if operator == "+" and "a list" in kinds:
        return as_list(left) + as_list(right)
    if operator == "+" and "text" in kinds and "a node" not in kinds:
        return to_text(left) + to_text(right)
    if operator == "/" and kinds == ("a duration", "a number"):
        return approximate(*(_divide(float(part), right) for part in astuple(left)))
    if isinstance(left, Duration) and operator in "+*":
        left, right = right, left
    if isinstance(right, Duration) and operator in "+-*":
        sign = -1 if operator == "-" else 1
        if operator == "*" and kind_of(left) == "a number":
            return scale(right, left)
        if operator != "*" and isinstance(left, Duration):
            return combine(left, right, sign)
        if operator != "*" and isinstance(left, Temporal):
            return shift(left, right, sign)
    raise ValueError(f"{operator} does not take {kinds[0]} and {kinds[1]}")
