"""The items of a query's head, as a projection of its body."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...language import tree
from ...language.definitions import Definitions
from ...language.formulas import named_paths
from ...language.items import aggregates, best_path_of, measures
from ...language.recursion import changing_variables, is_recursive
from ...plan.formula import Formula, Holds, variables_read
from ...plan.named_paths import Aggregation, Measured, NamedPath
from ...values import conditions as c
from ...values.functions import constant, is_constant
from .groups import Comparison

# An upper bound for some of the value variables, or of the items of a head.
Bounds = Mapping[str, float]


@dataclass
class Measuring:
    """The measures of a head: for each item that has one, its aggregate and measure, and perhaps a bound.

    Translating the body fills `found`: for each named path, its pattern, its formula and the atoms over it.
    """

    items: Mapping[str, tuple[str, tree.PathMeasure]] = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    found: dict[str, tuple[tuple[NamedPath, tree.Expression], Formula, Sequence[Comparison]]] = field(
        default_factory=dict
    )

    @staticmethod
    def of(query: tree.Query, bounds: Bounds) -> Measuring:
        """It keeps those of the `bounds` that let a search end early."""
        items = {
            item.name: (item.value.function, item.value.argument)
            for item in query.items
            if isinstance(item.value, tree.Aggregate) and isinstance(item.value.argument, tree.PathMeasure)
        }
        pruned = (_prunable(query, pattern, bounds) for pattern in named_paths(query.body))
        return Measuring(items, {name: bounds[name] for name in pruned if name})

    def bound_on(self, path: str) -> tuple[tree.PathMeasure, float] | None:
        bounded = ((self.items[name][1], bound) for name, bound in self.bounds.items())
        return next((each for each in bounded if each[0].path == path), None)


def plan_items(
    query: tree.Query,
    scope: Mapping[str, str],
    term_of: Callable[[c.Term], c.Term],
    measured: Mapping[str, Measured],
    names: Definitions,
) -> tuple[c.Term | Aggregation, ...]:
    """`scope` has the body's free variables, and `measured` the measure of each item that has one."""

    def plan(item: tree.Item) -> c.Term | Aggregation:
        if not isinstance(item.value, tree.Aggregate):
            return term_of(item.value)
        function, argument, distinct = item.value.function, item.value.argument, item.value.distinct
        if isinstance(argument, tree.PathMeasure):
            ends = measured[item.name].path.source, measured[item.name].path.target
            return Aggregation(function, measured[item.name], frozenset(ends), distinct, ends)
        if isinstance(argument, c.Variable) and argument.name not in query.value_variables:
            node = (scope[argument.name],)
            return Aggregation(function, None, frozenset(node), distinct, node)
        term = None if argument is None else term_of(argument)
        return Aggregation(function, term, frozenset(() if term is None else variables_read(term)), distinct)

    items = [plan(item) for item in query.items]
    over = {scope[name] for name in query.head.nodes}.union(*map(_variables, items)) & set(scope.values())
    if any(isinstance(item, Aggregation) and item.counts_repeats for item in items):
        over = set(scope.values())
    # The values that a member's aggregate goes through on its way are not counted as different rows.
    group = names.recursive.get(query.name, ())
    over -= {scope[name] for name, _ in changing_variables(query.body, scope, group, names)}
    # A measured path adds its ends, which may have no names.
    return tuple(
        replace(item, over=item.over | over, is_recursive=is_recursive(query, names))
        if isinstance(item, Aggregation)
        else item
        for item in items
    )


def _variables(item: c.Term | Aggregation) -> set[str]:
    return set(item.over if isinstance(item, Aggregation) else variables_read(item))


def attaining(query: tree.Query) -> dict[str, list[str]]:
    """For each path of the head that a `min` or `max` is over, the names of those items."""
    found = {path: [item.name for item in query.items if best_path_of(item) == path] for path in query.paths}
    return {path: names for path, names in found.items() if names}


def upper_bounds(parts: Sequence[Formula]) -> Bounds:
    """What the comparisons among these parts of a conjunction say of its value variables."""
    bounds: dict[str, float] = {}
    for part in parts:
        match part.condition if isinstance(part, Holds) else None:
            case c.Compare("<" | "<=" | "=", c.Variable(name), term) | c.Compare(
                ">" | ">=" | "=", term, c.Variable(name)
            ) if is_constant(term):
                bound = constant(term)
                if isinstance(bound, int | float) and bound < bounds.get(name, float("inf")):
                    bounds[name] = bound
    return bounds


def _prunable(query: tree.Query, pattern: tree.Pattern, bounds: Bounds) -> str | None:
    """The item whose bound lets the search for this pattern's pairs end early, if there is one.

    A pair that is too dear must not count for another aggregate of a row that stays, and further measures
    need a path for every pair.
    """
    ends = {pattern.source.variable, pattern.target.variable}
    if not any(measures(query)) or (len(aggregates(query)) > 1 and not ends <= set(query.head.nodes)):
        return None
    if attaining(query).get(pattern.path or "", [])[1:]:
        return None
    for item in query.items:
        match item.value:
            case tree.Aggregate("min", tree.PathMeasure("sum" | "length", pattern.path, of_nodes=False)) if (
                item.name in bounds
            ):
                return item.name
    return None
