"""Cypher's functions on values. Each gives null for null, but for `coalesce`."""

import math
import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError
from .arithmetic import fitting
from .convert import show, to_text
from .model import Value, kind_of

# Java's numbers, between the blanks and control characters that it trims.
_DECIMAL = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d{1,9})?")
_FLOAT = re.compile(
    r"[\0- ]*+([+-]?(?:NaN|Infinity|(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?))(?:(?<=[\d.])[dDfF])?[\0- ]*",
    re.ASCII,
)


class Function(NamedTuple):
    """`kinds` are those that it takes as its first argument, or empty for all."""

    spelling: str
    compute: Callable[..., Value]
    kinds: tuple[str, ...] = ()
    most_arguments: int = 1


def call(name: str, *arguments: Value) -> Value:
    """The function of this name, in lower case. Raises `InputError` where Cypher fails, and on overflow.

    >>> call("tolower", "Ann"), call("tointeger", "2.9"), call("coalesce", None, 1), call("size", None)
    ('ann', 2, 1, None)
    """
    function = FUNCTIONS[name]
    if name != "coalesce" and any(argument is None for argument in arguments):
        return None
    try:
        if function.kinds and kind_of(arguments[0]) not in function.kinds:
            raise ValueError(f"it does not take {kind_of(arguments[0])}")
        return function.compute(*arguments)
    except (OverflowError, ValueError) as error:
        shown = ", ".join(map(show, arguments))
        raise InputError(f"Cannot calculate {function.spelling}({shown}): {error}.") from None


def _coalesce(*values: Value) -> Value:
    return next((value for value in values if value is not None), None)


def _round(number: float, places: Value = 0) -> float:
    """As in Cypher, a half goes up to a whole number, but away from zero at a decimal place."""
    from decimal import ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal

    if type(places) is not int or places < 0:
        raise ValueError("the number of decimal places must be a whole number, 0 or more")
    if not math.isfinite(number) or number % 1 == 0:
        return number + 0.0
    # The digits as they are printed count, so 2.675 gives 2.68, although its float lies just below.
    digits, exactly = Decimal(repr(number)), Context(prec=400)
    if not places:
        return float(exactly.add(digits, Decimal("0.5")).to_integral_value(ROUND_FLOOR)) + 0.0
    return float(digits.quantize(Decimal(f"1e-{min(places, 350)}"), ROUND_HALF_UP, exactly)) + 0.0


def _to_integer(value: Any) -> Value:
    if isinstance(value, str):
        from decimal import Decimal

        if not _DECIMAL.fullmatch(value):
            return None
        value = max(-(2**64), min(Decimal(value), 2**64))
    elif isinstance(value, float):
        value = 0 if math.isnan(value) else max(-(2**64), min(value, 2**64))
    return fitting(int(value))


def _to_float(value: Any) -> Value:
    if isinstance(value, str):
        return float(found[1]) if (found := _FLOAT.fullmatch(value)) else None
    return float(value)


def _to_string(value: Value) -> str:
    if kind_of(value) in ("a list", "a node"):
        raise ValueError(f"it does not take {kind_of(value)}")
    return to_text(value)


FUNCTIONS = {
    function.spelling.lower(): function
    for function in (
        Function("toLower", str.lower, ("text",)),
        Function("toUpper", str.upper, ("text",)),
        Function("toString", _to_string),
        Function("toInteger", _to_integer, ("a number", "text", "a boolean")),
        Function("toFloat", _to_float, ("a number", "text")),
        Function("abs", lambda number: fitting(abs(number)), ("a number",)),
        Function("round", _round, ("a number",), most_arguments=2),
        Function("size", len, ("text", "a list")),
        Function("coalesce", _coalesce, most_arguments=sys.maxsize),
    )
}
