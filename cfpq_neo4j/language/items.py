"""The checks on the values in a query's head: terms, aggregates, and measures of paths."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from ..errors import ProgramError
from ..values import conditions as c
from ..values.conditions import quote_name
from . import tree
from .terms import MEASURE_HINT, MEASURES

# For each measure, the aggregates that may stand around it.
NESTINGS = {
    "length": ("min", "max"),
    "sum": ("min", "max"),
    "min": ("max",),
    "max": ("min",),
    "product": ("max", "sum"),
    "path": ("count",),
}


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
    """The `v` of `v`, or the `x` of `x.property`."""
    return leaf.name if isinstance(leaf, c.Variable) else leaf.owner if isinstance(leaf, c.Property) else None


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


def _measured(term: c.Term, paths: Collection[str]) -> tuple[str, str, bool] | None:
    match term:
        case c.Property(name, str(path)) if path in paths:
            return path, name, False
        case c.TimePart(c.Function("nodes", (c.Variable(path),)), name) if path in paths:
            return path, name, True
    return None


def _not_a_measure(call: c.Function, names: set[str | None], paths: Collection[str]) -> ProgramError:
    if names.isdisjoint(paths):
        hint = (
            "Name one in the body, as in p = (x)-/ … /->(y). "
            "To aggregate an aggregate, use a second query; for the length of a text or list, write size(…)."
        )
        return ProgramError(f"Inside an aggregate, {call.name}(…) measures a path.", call.position, hint)
    forms = "length(p)" if call.name == "length" else f"{call.name}(p.price) or {call.name}(nodes(p).price)"
    return ProgramError("This is not a measure of a path.", call.position, f"Write it as in {forms}.")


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
