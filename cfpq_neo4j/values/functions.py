"""Cypher's functions on values. Each gives null for null, but for `coalesce`."""

import math
import re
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
    """`kinds` are those that it takes, or empty for all."""

    spelling: str
    compute: Callable[..., Value]
    kinds: tuple[str, ...] = ()


def call(name: str, *arguments: Value) -> Value:
    """The function of this name, in lower case. Raises `InputError` where Cypher fails, and on overflow.

    >>> call("tolower", "Ann"), call("tointeger", "2.9"), call("coalesce", None, 1), call("size", None)
    ('ann', 2, 1, None)
    """
    function = FUNCTIONS[name]
    value = next((argument for argument in arguments if argument is not None), None)
    if value is None:
        return None
    try:
        if function.kinds and kind_of(value) not in function.kinds:
            raise ValueError(f"it does not take {kind_of(value)}")
        return function.compute(value)
    except (OverflowError, ValueError) as error:
        raise InputError(f"Cannot calculate {function.spelling}({show(value)}): {error}.") from None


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
        Function("size", len, ("text", "a list")),
        Function("coalesce", lambda value: value),
    )
}
