"""Cypher's comparisons. They have three outcomes: true, false and `None` for unknown."""

from __future__ import annotations

import math
import operator as python
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .model import DAY, MONTH, SECOND, Duration, Point, Time, Value, items_of, kind_of

if TYPE_CHECKING:
    import pyarrow as pa

ORDERINGS: dict[str, Callable[[Any, Any], Any]] = {
    "<": python.lt,
    "<=": python.le,
    ">": python.gt,
    ">=": python.ge,
}
KINDS_IN_ORDER = (
    "a node", "a list", "a vector", "a point", "a datetime", "a local datetime", "a date", "a time",
    "a local time", "a duration", "text", "a boolean", "a UUID", "a number", "null",
)  # fmt: skip
# These have no order, but each value is "at most" and "at least" itself.
UNORDERED = ("a duration", "a point", "a UUID", "a vector")


def matches(text: str, expression: str) -> bool:
    """Whether the expression matches the whole text. Raises `InputError` if it cannot be read.

    >>> matches("Ann", "(?i)a.*"), matches("Ann", "A|nn")
    (True, False)
    """
    import pyarrow as pa

    return bool(match_all(pa.array([text]), expression)[0].as_py())


def match_all(texts: pa.Array, expression: str) -> pa.Array:
    import pyarrow.compute as pc

    return pc.match_substring_regex(texts, anchored(expression))


@lru_cache(256)
def anchored(expression: str) -> str:
    """Arrow's spelling for a match of the whole text. Raises `InputError` for a bad expression."""
    import pyarrow as pa
    import pyarrow.compute as pc

    whole = rf"\A(?:{expression})\z"
    try:
        # By itself too, since `a)|(b` would be in order between the parentheses.
        for spelling in (expression, whole):
            pc.match_substring_regex(pa.nulls(1, pa.string()), spelling)
    except pa.ArrowInvalid as error:
        reason = str(error).removeprefix("Invalid regular expression: ")[:200]
        raise InputError(
            f"This regular expression cannot be read: {reason}. "
            "The syntax is RE2's, which has no back-references and no look-around."
        ) from None
    except UnicodeEncodeError:
        raise InputError(
            "This regular expression holds half of a character, or bytes that are not UTF-8."
        ) from None
    return whole


TEXT_TESTS: dict[str, Callable[[str, str], bool]] = {
    "STARTS WITH": str.startswith,
    "ENDS WITH": str.endswith,
    "CONTAINS": python.contains,
    "=~": matches,
}


def compare(operator: str, left: Value, right: Value) -> bool | None:
    """`left operator right`, for any operator of `conditions.Compare`.

    >>> compare("=", 1, 1.0), compare("=", "1", 1), compare("<", "1", 1), compare("IN", 2, (1, None))
    (True, False, None, None)
    """
    if operator == "=":
        return _equal(left, right)
    if operator == "<>":
        equal = _equal(left, right)
        return None if equal is None else not equal
    if operator == "IN":
        seen = {_equal(left, item) for item in as_list(right)}
        return True if True in seen else None if None in seen else False
    if operator in TEXT_TESTS:
        both_text = isinstance(left, str) and isinstance(right, str)
        return TEXT_TESTS[operator](str(left), str(right)) if both_text else None
    order = _order(left, right)
    if order == 0 and operator in ("<", ">") and any(kind_of(v) in UNORDERED for v in as_list(left)):
        return None
    return None if order is None else bool(ORDERINGS[operator](order, 0))


def is_comparable(operator: str, kind: str | None) -> bool:
    """Whether the operator can tell two values of this kind apart. `None` stands for a mixture."""
    if operator in TEXT_TESTS:
        return kind == "text"
    return kind is not None and not (operator in ORDERINGS and kind in UNORDERED)


def as_list(value: Value) -> tuple[Value, ...]:
    """Where Cypher wants a list, a single value counts as a list of one."""
    return items_of(value) if isinstance(value, tuple | bytes) else (value,)


def _equal(left: Value, right: Value) -> bool | None:
    if left is None or right is None:
        return None
    if kind_of(left) != kind_of(right):
        return False
    if not isinstance(left, tuple | bytes):
        return left == right
    lefts, rights = as_list(left), as_list(right)
    if len(lefts) != len(rights):
        return False
    seen = set(map(_equal, lefts, rights))
    return False if False in seen else None if None in seen else True


def _order(left: Any, right: Any) -> float | None:
    """Below, at or above zero; NaN, for which every ordering is false; or `None` for no order."""
    if left is None or right is None or kind_of(left) != kind_of(right):
        return None
    if isinstance(left, tuple | bytes):
        return _order_lists(as_list(left), as_list(right))
    if kind_of(left) in UNORDERED:
        return 0 if left == right else None
    if isinstance(left, Time):
        left, right = order_key(left), order_key(right)
    return -1 if left < right else 1 if left > right else 0 if left == right else math.nan


def _order_lists(lefts: tuple[Value, ...], rights: tuple[Value, ...]) -> float | None:
    for order in map(_order, lefts, rights):
        if order != 0:
            return None if order is None or math.isnan(order) else order
    return len(lefts) - len(rights)


def order_key(value: Value) -> tuple[Any, ...]:
    """A key that puts any values in the order of Cypher's `ORDER BY`, which `min` and `max` go by too.

    >>> sorted([2, "b", (1,), 0.5, True], key=order_key)
    [(1,), 'b', True, 0.5, 2]
    """
    within: Any = value
    if isinstance(value, tuple | bytes):
        within = tuple(map(order_key, items_of(value)))
    elif isinstance(value, Time):
        within = value.nanoseconds - value.offset * SECOND, value.offset
    elif isinstance(value, Duration):
        within = value.months * MONTH + value.days * DAY + value.seconds, value.nanoseconds
    elif isinstance(value, Point):
        within = value.srid, value.coordinates
    is_nan = value != value
    return KINDS_IN_ORDER.index(kind_of(value)), is_nan, 0 if is_nan or value is None else within


def identity_key(value: Value) -> Hashable:
    """A key that two values share when nothing can tell them apart. Python's own mixes 1, 1.0 and True."""
    if isinstance(value, tuple):
        return tuple, *map(identity_key, value)
    if isinstance(value, float):
        return float, value.hex()
    return (bool, value) if isinstance(value, bool) else value


def equality_key(value: Value) -> Hashable | None:
    """A key that two values share when `=` is true, or `None` for a value that equals nothing."""
    if isinstance(value, tuple | bytes):
        keys = [equality_key(item) for item in items_of(value)]
        return None if None in keys else (tuple, *keys)
    if isinstance(value, float) and math.isnan(value):
        return None
    return (bool, value) if isinstance(value, bool) else value
