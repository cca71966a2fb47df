"""The checks on the values in a query's head: terms, aggregates, and measures of paths."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import reduce

from ..errors import InputError, ProgramError, nearest
from ..values import conditions as c
from ..values.comparison import anchored
from ..values.conditions import quote_name
from ..values.functions import FUNCTIONS, PARTS
from . import literals, tree
from .report import Report

# For each measure, the aggregates that may stand around it.
NESTINGS = {
    "length": ("min", "max"),
    "sum": ("min", "max"),
    "min": ("max",),
    "max": ("min",),
    "product": ("max", "sum"),
    "path": ("count",),
}

AGGREGATES = ("count", "sum", "avg", "min", "max", "collect")
MEASURES = ("length", "sum", "product", "min", "max")
AGGREGATE_HINT = "Give it a column of its own, and use that in another query: Q(x, count(y) AS n) :- …"
MEASURE_HINT = "Say which of the matching paths is meant, in the head: min(length(p)), min(sum(p.price))."


def with_measure(item: tree.Item, paths: Collection[str]) -> tree.Item:
    """The item with a `PathMeasure` where it has one. Raises `ProgramError` for any other use of a path."""
    value = item.value
    if isinstance(value, tree.Aggregate) and isinstance(value.argument, c.Term):
        if measure := _measure(value.argument, paths):
            _check_nesting(value, measure)
            return replace(item, value=replace(value, argument=measure))
        if value.function in MEASURES and _measured(value.argument, paths):
            raise _outside_aggregate(value)
    for leaf in c.leaves(term_of(item)):
        if (name := variable_of(leaf)) in paths:
            raise _misplaced_path(item, str(name), leaf)
    return item


def term_of(item: tree.Item) -> c.Term | None:
    """What the item calculates for each assignment, unless it measures a path."""
    value = item.value.argument if isinstance(item.value, tree.Aggregate) else item.value
    return value if isinstance(value, c.Term) else None


def variable_of(leaf: c.Leaf) -> str | None:
    """The `v` of `v`, or the `x` of `x.property` or `type(x)`."""
    return leaf.name if isinstance(leaf, c.Variable) else next(iter(c.owners(leaf)), None)


def best_path_of(item: tree.Item) -> str | None:
    """The path whose measure the item minimises or maximises."""
    match item.value:
        case tree.Aggregate("min" | "max", tree.PathMeasure() as measure):
            return measure.path
    return None


def aggregates(query: tree.Query) -> list[tree.Aggregate]:
    return [item.value for item in query.items if isinstance(item.value, tree.Aggregate)]


def measures(query: tree.Query) -> Iterator[tree.PathMeasure]:
    return (one.argument for one in aggregates(query) if isinstance(one.argument, tree.PathMeasure))


def _measure(term: c.Term, paths: Collection[str]) -> tree.PathMeasure | None:
    match term:
        case c.Variable(path) if path in paths:
            return tree.PathMeasure("path", path, position=term.position)
        case c.Function("length", (c.Variable(path),)) if path in paths:
            return tree.PathMeasure("length", path, position=term.position)
        case c.Function("sum" | "product" | "min" | "max", (inner,)) if measured := _measured(inner, paths):
            return tree.PathMeasure(term.name, *measured, position=term.position)
        case c.Function(name, arguments) if name in MEASURES:
            raise _not_a_measure(term, {variable_of(leaf) for leaf in c.leaves(c.ListOf(arguments))}, paths)
    return None


def _measured(term: c.Term, paths: Collection[str]) -> tuple[str, c.Term, bool] | None:
    """The path, the weight and whether that is of nodes, if the term reads just one path's steps or nodes."""
    owners: set[tuple[str, bool]] = set()

    def disown(part: c.Term) -> c.Term:
        match part:
            case c.Property(name, str(path)) if path in paths:
                owners.add((path, False))
            case c.TimePart(c.Function("nodes", (c.Variable(path),)), name) if path in paths:
                owners.add((path, True))
            case _:
                return part
        return c.Property(name, position=part.position)

    weight = c.rewrite(term, disown)
    is_nested = any(isinstance(part, c.Function) and part.name in MEASURES for part in c.walk(weight))
    if len(owners) != 1 or is_nested or any(map(variable_of, c.leaves(weight))):
        return None
    path, of_nodes = owners.pop()
    return path, weight, of_nodes


def _not_a_measure(call: c.Function, names: set[str | None], paths: Collection[str]) -> ProgramError:
    if names.isdisjoint(paths):
        hint = (
            "Name one in the body, as in p = (x)-/ … /->(y). "
            "To aggregate an aggregate, use a second query; for the length of a text or list, write size(…)."
        )
        return ProgramError(f"Inside an aggregate, {call.name}(…) measures a path.", call.position, hint)
    hint = "Write it as in length(p)."
    if call.name != "length":
        forms = f"{call.name}(p.km / p.speed) or {call.name}(nodes(p).price)"
        hint = f"A measure reads only the steps of one path, or only its nodes, as in {forms}."
    return ProgramError("This is not a measure of a path.", call.position, hint)


def _check_nesting(aggregate: tree.Aggregate, measure: tree.PathMeasure) -> None:
    allowed = NESTINGS[measure.function]
    if aggregate.function not in allowed:
        inner = "a path" if measure.function == "path" else f"{measure.function}(…)"
        hint = MEASURE_HINT if measure.function == "path" else f"Put it inside {' or '.join(allowed)}."
        raise ProgramError(f"{aggregate.function} cannot be taken of {inner}.", aggregate.position, hint)
    if aggregate.distinct and aggregate.function == "sum":
        hint = "Leave it out: each path counts once."
        raise ProgramError("DISTINCT cannot stand in a sum over paths.", aggregate.position, hint)


def _outside_aggregate(measure: tree.Aggregate) -> ProgramError:
    name, allowed = measure.function, NESTINGS[measure.function]
    return ProgramError(
        f"{name}(…) measures one path, and must stand inside an aggregate over all that match.",
        measure.position,
        f"Write {' or '.join(f'{outer}({name}(…))' for outer in allowed)}.",
    )


def _misplaced_path(item: tree.Item, path: str, leaf: c.Leaf) -> ProgramError:
    calls = [part for part in c.walk(term_of(item)) if isinstance(part, c.Function) and part.name in MEASURES]
    if calls and calls[0] is item.value:
        return _outside_aggregate(tree.Aggregate(calls[0].name, None, position=calls[0].position))
    if calls:
        hint = "Give min(length(p)) or the like a column of its own, and calculate with it in another query."
        return ProgramError("A measure of a path takes part in no calculation.", calls[0].position, hint)
    return ProgramError(
        f"{quote_name(path)} is a path, and a value is needed here.", leaf.position, MEASURE_HINT
    )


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
        hint = MEASURE_HINT + (
            " For the length of a text or list, write size(…)." if name == "length" else ""
        )
        return ProgramError(f"{name}(…) measures a path, and stands only inside an aggregate.", at, hint)
    if name == "type":
        return ProgramError(
            "type(…) takes a relationship.", at, "Name one, as in (a)-[r]->(b), type(r) = 'X'."
        )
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
