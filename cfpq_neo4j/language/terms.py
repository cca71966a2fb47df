"""The checks on functions and on parts of times, and arithmetic that was parsed as a path."""

from functools import reduce

from ..errors import InputError, ProgramError, nearest
from ..values import conditions as c
from ..values.conditions import quote_name
from ..values.functions import FUNCTIONS
from ..values.parts import PARTS
from ..values.regexes import anchored
from . import literals, tree
from .report import Report

AGGREGATES = ("count", "sum", "avg", "min", "max")
MEASURES = ("length", "sum", "product", "min", "max")
AGGREGATE_HINT = "Give it a column of its own, and use that in another query: Q(x, count(y) AS n) :- …"
MEASURE_HINT = "Say which of the matching paths is meant, in the head: min(length(p)), min(sum(p.price))."


def check_terms(part: c.Condition | c.Term | None, report: Report) -> bool:
    """Report the first mistake in a call, a part of a time or a regular expression. True if there is none."""
    for node in c.walk(part):
        if error := _mistake(node):
            report.add(error)
            return False
    return True


def _mistake(node: c.Condition | c.Term) -> ProgramError | None:
    match node:
        case c.Function(name, arguments) if name in FUNCTIONS:
            function = FUNCTIONS[name]
            if not 0 < len(arguments) <= function.most_arguments:
                more = {1: "", 2: " or two"}.get(function.most_arguments, " or more")
                return ProgramError(f"{function.spelling} takes one argument{more}.", node.position)
        case c.Compare("=~", _, c.Literal(str(expression)) as literal):
            try:
                anchored(expression)
            except InputError as error:
                return ProgramError(str(error), literal.position)
        case c.Function():
            return _unknown_function(node)
        case c.TimePart(operand, name) if name.lower() not in PARTS and is_known(operand):
            other = nearest(name, PARTS)
            hint = (
                f"Did you mean {other}?"
                if other
                else "Those are year, month, day, hour and the like. "
                "In a bracket a bare name is a property, as in [age > 3], and so is THIS.age."
            )
            return ProgramError(f"{quote_name(name)} is no part of a date or time.", node.position, hint)
    return None


def is_known(part: c.Condition | c.Term) -> bool:
    """False only for a call of what is not a function."""
    return not isinstance(part, c.Function) or part.name in FUNCTIONS


def _unknown_function(call: c.Function) -> ProgramError:
    name, at = call.name, call.position
    if name in AGGREGATES:
        return ProgramError(f"{name}(…) stands only as a whole item of a query's head.", at, AGGREGATE_HINT)
    if name in (*MEASURES, "nodes"):
        hint = MEASURE_HINT + " For the length of a text or list, write size(…)." * (name == "length")
        return ProgramError(f"{name}(…) measures a path, and stands only inside an aggregate.", at, hint)
    if name in literals.TEMPORALS:
        hint = "Write it as in date('2024-01-31'), or give the whole value as a $parameter."
        return ProgramError(f"{name}(…) takes a string.", at, hint)
    known = [function.spelling for function in FUNCTIONS.values()]
    other = nearest(name, [*known, *AGGREGATES])
    hint = f"Did you mean {other}?" if other else f"The functions are {', '.join(known)}."
    return ProgramError(f"There is no function {quote_name(call.spelling)}.", at, hint)


def as_term(expression: tree.Expression) -> c.Term | None:
    """The arithmetic that is spelt like this path, such as `r * s + abs(t)`, if there is any."""
    pending = list(reversed(expression.items if isinstance(expression, tree.Sequence) else (expression,)))
    products: list[c.Term] = []
    before: str | None = "+"
    while pending:
        operand, after = _next_operand(pending)
        if operand is None or before is None:
            return None
        products.append(_joined("*", products.pop(), operand) if before == "*" else operand)
        before = after
    return None if before else reduce(lambda left, right: _joined("+", left, right), products)


def _next_operand(pending: list[tree.Expression]) -> tuple[c.Term | None, str | None]:
    """Take a name, a call or parentheses off the end, with the operator that follows."""
    first, operator = _without_operator(pending.pop())
    if isinstance(first, tree.Group):
        return as_term(first.inner), operator
    if not isinstance(first, tree.Call) or first.arguments:
        return None, None
    if operator or not pending:
        return c.Variable(first.name, position=first.position), operator
    second, operator = _without_operator(pending.pop())
    argument = as_term(second.inner) if isinstance(second, tree.Group) else None
    return argument and c.Function(first.name, (argument,), position=first.position), operator


def _without_operator(item: tree.Expression) -> tuple[tree.Expression, str | None]:
    if isinstance(item, tree.Repeat) and item.most is None and item.least in (0, 1):
        return item.inner, "+" if item.least else "*"
    return item, None


def _joined(operator: str, left: c.Term, right: c.Term) -> c.Term:
    return c.Arithmetic(operator, left, right, position=left.position)
