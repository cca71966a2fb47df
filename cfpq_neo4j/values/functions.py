"""Cypher's arithmetic and functions, and the parts of times. Each gives null for null, but for `coalesce`."""

import math
import operator as python
import re
import sys
from collections.abc import Callable
from dataclasses import astuple
from datetime import date
from typing import Any, NamedTuple

from ..errors import InputError, ProgramError
from . import conditions as c
from .comparison import as_list
from .convert import show, to_text
from .model import (
    CYCLE,
    DAY,
    DAYS,
    EPOCH,
    INTEGERS,
    SECOND,
    Date,
    DateTime,
    Duration,
    LocalDateTime,
    LocalTime,
    Temporal,
    Time,
    Value,
    add_months,
    approximate,
    checked,
    civil,
    days_of,
    instant_of,
    kind_of,
    offset_at,
)

# Java's numbers, between the blanks and control characters that it trims.
_DECIMAL = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d{1,9})?")
_FLOAT = re.compile(
    r"[\0- ]*+([+-]?(?:NaN|Infinity|(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?))(?:(?<=[\d.])[dDfF])?[\0- ]*",
    re.ASCII,
)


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
            return _scale(right, left)
        if operator != "*" and isinstance(left, Duration):
            return _combine(left, right, sign)
        if operator != "*" and isinstance(left, Temporal):
            return _shift(left, right, sign)
    raise ValueError(f"{operator} does not take {kinds[0]} and {kinds[1]}")


def _scale(duration: Duration, factor: float) -> Duration:
    parts = [part * factor for part in astuple(duration)]
    if any(abs(part) > 2**63 for part in parts):
        raise OverflowError("the duration is too long")
    return checked(Duration(*parts)) if isinstance(factor, int) else approximate(*parts)


def _combine(left: Duration, right: Duration, sign: int) -> Duration:
    return checked(Duration(*(a + sign * b for a, b in zip(astuple(left), astuple(right), strict=True))))


def whole_days(duration: Duration) -> int:
    """The days by which a duration moves a date, months aside. Less than a day does not count."""
    return duration.days + abs(duration.seconds) // DAY * (1 if duration.seconds > 0 else -1)


def _shift(moment: Temporal, duration: Duration, sign: int) -> Temporal:
    """The moment plus the duration or, with `sign` -1, minus it: months first, then days, then the rest."""
    months, days = sign * duration.months, sign * duration.days
    nanoseconds = sign * (duration.seconds * SECOND + duration.nanoseconds)
    match moment:
        case Date():
            return Date(_in_range(add_months(moment.days, months) + sign * whole_days(duration)))
        case LocalTime():
            return LocalTime((moment.nanoseconds + nanoseconds) % (DAY * SECOND))
        case Time():
            return Time((moment.nanoseconds + nanoseconds) % (DAY * SECOND), moment.offset)
        case LocalDateTime():
            seconds = _on_calendar(moment.seconds, months, days)
            carried, rest = divmod(moment.nanoseconds + nanoseconds, SECOND)
            _in_range((seconds + carried) // DAY)
            return LocalDateTime(seconds + carried, rest)
        case DateTime(seconds, _, offset, zone):
            for step in ((months, 0), (0, days)):
                local = _on_calendar(seconds + offset, *step)
                seconds = instant_of(zone, local, offset) if zone else local - offset
                offset = offset_at(zone, seconds) if zone else offset
            carried, rest = divmod(moment.nanoseconds + nanoseconds, SECOND)
            seconds += carried
            _in_range((seconds + offset) // DAY)
            return DateTime(seconds, rest, offset_at(zone, seconds) if zone else offset, zone)


def _on_calendar(local_seconds: int, months: int, days: int) -> int:
    day, clock = divmod(local_seconds, DAY)
    return _in_range(add_months(day, months) + days) * DAY + clock


def _in_range(days: int) -> int:
    if days not in DAYS:
        raise OverflowError("the year is out of range")
    return days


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


def _week(days: int) -> tuple[int, int]:
    """The ISO year and week."""
    cycles, rest = divmod(days + EPOCH - 1, CYCLE)
    year, week, _ = date.fromordinal(rest + 1).isocalendar()
    return year + 400 * cycles, week


def _day_of_quarter(days: int) -> int:
    year, month, _ = civil(days)
    return days - days_of(year, month - (month - 1) % 3, 1) + 1


# Of the days since 1970-01-01.
OF_DAYS: dict[str, Callable[[int], int]] = {
    "year": lambda days: civil(days)[0],
    "quarter": lambda days: (civil(days)[1] + 2) // 3,
    "month": lambda days: civil(days)[1],
    "week": lambda days: _week(days)[1],
    "weekyear": lambda days: _week(days)[0],
    "day": lambda days: civil(days)[2],
    "ordinalday": lambda days: days - days_of(civil(days)[0], 1, 1) + 1,
    "dayofweek": lambda days: (days + 3) % 7 + 1,
    "weekday": lambda days: (days + 3) % 7 + 1,
    "dayofquarter": _day_of_quarter,
    "quarterday": _day_of_quarter,
}
# Of the nanoseconds since midnight, which may be an array.
OF_CLOCK: dict[str, Callable[[Any], Any]] = {
    "hour": lambda clock: clock // (3600 * SECOND),
    "minute": lambda clock: clock // (60 * SECOND) % 60,
    "second": lambda clock: clock // SECOND % 60,
    "millisecond": lambda clock: clock % SECOND // 10**6,
    "microsecond": lambda clock: clock % SECOND // 1000,
    "nanosecond": lambda clock: clock % SECOND,
}
_OF_INSTANT: dict[str, Callable[[DateTime], int]] = {
    "epochseconds": lambda moment: moment.seconds,
    "epochmillis": lambda moment: moment.seconds * 1000 + moment.nanoseconds // 10**6,
}
_OF_DURATION: dict[str, Callable[[Duration], int]] = {
    "years": lambda span: quotient(span.months, 12),
    "quarters": lambda span: quotient(span.months, 3),
    "months": lambda span: span.months,
    "weeks": lambda span: quotient(span.days, 7),
    "days": lambda span: span.days,
    "hours": lambda span: quotient(span.seconds, 3600),
    "minutes": lambda span: quotient(span.seconds, 60),
    "seconds": lambda span: span.seconds,
    "monthsofyear": lambda span: remainder(span.months, 12),
    "daysofweek": lambda span: remainder(span.days, 7),
    "minutesofhour": lambda span: remainder(quotient(span.seconds, 60), 60),
    "secondsofminute": lambda span: remainder(span.seconds, 60),
}
PARTS = (*OF_DAYS, *OF_CLOCK, *_OF_INSTANT, *_OF_DURATION)


def part_of(value: Value, name: str) -> Value:
    """`value.name`, as the value's own clock shows it. Raises `InputError` if it has no such part.

    >>> part_of(Date(0), "dayOfWeek"), part_of(DateTime(0, 0, 3600), "hour"), part_of(None, "year")
    (4, 1, None)
    """
    if value is None:
        return None
    part = name.lower()
    days, clock = _reading(value)
    if part in OF_DAYS and days is not None:
        return OF_DAYS[part](days)
    if part in OF_CLOCK and clock is not None:
        return int(OF_CLOCK[part](clock))
    if part in _OF_INSTANT and isinstance(value, DateTime):
        return _OF_INSTANT[part](value)
    if part in _OF_DURATION and isinstance(value, Duration):
        return _OF_DURATION[part](value)
    raise InputError(f"Cannot take .{name} of {show(value)}: {kind_of(value)} has no such part.")


def _reading(value: Value) -> tuple[int | None, int | None]:
    """What the calendar and the clock show, where the value has them."""
    match value:
        case Date(days):
            return days, None
        case Time(nanoseconds) | LocalTime(nanoseconds):
            return None, nanoseconds
        case DateTime() | LocalDateTime():
            days, seconds = divmod(value.seconds + getattr(value, "offset", 0), DAY)
            return days, seconds * SECOND + value.nanoseconds
    return None, None


def is_constant(term: c.Term) -> bool:
    """Whether `constant` can calculate it. `CASE` is left to the engine, which has the conditions."""
    return all(isinstance(part, c.Literal) or not isinstance(part, c.Leaf | c.Case) for part in c.walk(term))


def constant(term: c.Term) -> Value:
    """Raises `ProgramError` where the calculation fails."""
    try:
        return _value(term)
    except InputError as error:
        raise ProgramError(str(error), term.position) from None


def _value(term: c.Term) -> Value:
    return apply(term, [_value(each) for each in c.operands_of(term) if isinstance(each, c.Term)])


def apply(term: c.Term, operands: list[Value]) -> Value:
    """Its value, given those of its operands. Raises `InputError` where the calculation fails."""
    match term:
        case c.Negative():
            return negate(*operands)
        case c.ListOf():
            return tuple(operands)
        case c.Arithmetic(operator):
            return calculate(operator, *operands)
        case c.Function(name):
            return call(name, *operands)
        case c.TimePart(_, name):
            return part_of(operands[0], name)
    assert isinstance(term, c.Literal)
    return term.value
