"""The relationships that a step can cross, and the indexes that find them from a node or a value."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Ints, Mask, Walks
from ...budget import Budget
from ...graph.column import FLOAT, ORDERED, Column, Numbers, comparable_arrays
from ...graph.evaluate import passes
from ...graph.graph import ArrayGraph
from ...plan.formula import PathRule
from ...plan.needs import Leg, Route
from ...values import Value, kind_of, order_key
from ...values import conditions as c
from ..grouping import first_at_least, grouped, run_starts, spread
from .store import store_of


def passing_edges(graph: ArrayGraph, types: c.Names, condition: c.Condition | None) -> slice | Ints:
    """`condition` reads no variable."""
    edges = graph.edges_of(types)
    if condition is None:
        return edges
    candidates = positions(edges)

    def lookup(leaf: c.Term) -> Column:
        assert isinstance(leaf, c.Property | c.TypeName)
        return graph.edge_values(leaf, candidates)

    return candidates[passes(condition, lookup, len(candidates))]


def positions(edges: slice | Ints) -> Ints:
    return np.arange(edges.start, edges.stop, dtype=np.int32) if isinstance(edges, slice) else edges


def ends_of(graph: ArrayGraph, edges: slice | Ints, direction: c.Direction) -> tuple[Ints, Ints]:
    """Where each crossing of these relationships starts and ends, in the order of `crossings_of`."""
    sources, targets = graph.sources[edges], graph.targets[edges]
    if direction is c.Direction.BOTH:
        return np.concatenate([sources, targets]), np.concatenate([targets, sources])
    return (sources, targets) if direction is c.Direction.FORWARD else (targets, sources)


def moves_of(rule: PathRule, graph: ArrayGraph) -> Ints:
    """Two lines: where each crossing that a step of the rule may make starts, and where it ends."""
    steps = (ends_of(graph, graph.edges_of(types), direction) for types, direction in rule.steps)
    return np.hstack([np.empty((2, 0), np.int32), *steps])


def crossings_of(edges: slice | Ints, direction: c.Direction) -> Ints:
    forward = 2 * positions(edges)
    if direction is c.Direction.BOTH:
        return np.concatenate([forward, forward + 1])
    return forward if direction is c.Direction.FORWARD else forward + 1


def arrivals(graph: ArrayGraph, crossings: Ints) -> Ints:
    edges = crossings >> 1
    return np.where(crossings & 1, graph.sources[edges], graph.targets[edges])


@dataclass(frozen=True)
class Bound:
    """The part `subject operator limit` of a condition, where the limit depends only on variables."""

    subject: c.Property | c.TypeName
    operator: str
    limit: c.Term


def bounds_in(condition: c.Condition | None) -> list[Bound]:
    """The bounds that one sorted index can serve: all equalities, and the orders on one more property."""
    found = []
    for part in c.conjuncts(condition):
        if isinstance(part, c.Compare) and part.operator in c.MIRRORED:
            sides = [
                (part.left, part.operator, part.right),
                (part.right, c.MIRRORED[part.operator], part.left),
            ]
            found += [
                Bound(subject, operator, limit)
                for subject, operator, limit in sides
                if isinstance(subject, c.Property | c.TypeName)
                and not any(isinstance(leaf, c.Property | c.TypeName) for leaf in c.leaves(limit))
            ]
    ranges = [bound for bound in found if bound.operator != "="]
    equalities = [bound for bound in found if bound.operator == "="]
    return equalities + [bound for bound in ranges if bound.subject == ranges[0].subject]


class CrossingIndex:
    """Crossings grouped by the node they leave, and sorted by each of the subjects in turn.

    Those without a value for a subject are left out, since they pass no bound.
    """

    def __init__(
        self,
        graph: ArrayGraph,
        edges: slice | Ints,
        direction: c.Direction,
        subjects: Sequence[c.Property | c.TypeName],
    ):
        starts, crossings = ends_of(graph, edges, direction)[0], crossings_of(edges, direction)
        self._scales = {subject: Scale(graph.edge_values(subject, crossings >> 1)) for subject in subjects}
        order = np.arange(len(crossings), dtype=np.int32)
        for scale in reversed(self._scales.values()):
            order = order[scale.ranks[order] >= 0]
            order = grouped(scale.ranks[order], scale.size, order)[1]
        self.starts, order = grouped(starts[order], graph.node_count, order)
        self.crossings = crossings[order]
        for scale in self._scales.values():
            scale.ranks = scale.ranks[order]

    def narrowed(self, low: Ints, high: Ints, bound: Bound, limits: Column) -> tuple[Ints, Ints, bool] | None:
        """Cut each range of the index down to the crossings that can pass the bound.

        Also returns whether all that are left do pass, or `None` in place of both if the index cannot tell.
        The bounds on earlier subjects must have been applied.
        """
        scale = self._scales[bound.subject]
        if (passing := scale.passing(bound.operator, limits)) is None:
            return None
        low = first_at_least(scale.ranks, passing.low, low, high)
        return low, first_at_least(scale.ranks, passing.high, low, high), passing.is_exact


def without_repeats(low: Ints, high: Ints, groups: Ints, costs: Ints) -> tuple[Ints, Ints]:
    """The ranges, less most of what another of the same group covers at no higher cost.

    >>> low, high, same = np.array([4, 2, 7]), np.array([9, 9, 9]), np.zeros(3, int)
    >>> [each.tolist() for each in without_repeats(low, high, same, costs=np.array([1, 2, 3]))]
    [[4, 2, 7], [9, 4, 7]]
    """

    def most_before(values: Ints, order: Ints, *keys: Ints) -> Ints:
        """For each line, the greatest value of those with its keys that come before it in this order."""
        firsts, runs = run_starts(*(key[order] for key in keys)), np.zeros(len(order), np.int64)
        runs[firsts] = 1 << 33
        runs = np.cumsum(runs)
        most = np.roll(np.maximum.accumulate(runs + values[order]) - runs, 1)
        most[firsts] = -(1 << 32)
        found = np.empty_like(most)
        found[order] = most
        return found

    # Under `time > t` all ranges end together, so a dearer one keeps only what lies before the cheaper.
    high = np.clip(-most_before(-low, np.lexsort((low, costs, high, groups)), groups, high), low, high)
    return np.clip(most_before(high, np.lexsort((low, costs, groups)), groups, costs), low, high), high


def last_nodes(graph: ArrayGraph, walks: Walks) -> Ints:
    ends, has_steps = walks.starts.copy(), walks.lengths > 0
    ends[has_steps] = arrivals(graph, walks.crossings[walks.offsets[1:][has_steps] - 1])
    return ends


class Passing(NamedTuple):
    """For each limit, a range of ranks. Unless it `is_exact`, some in that range may not pass."""

    low: Ints
    high: Ints
    is_exact: bool


class Scale:
    """`ranks` ascend with the values, kind by kind. Equal values share one, and null and NaN have -1."""

    def __init__(self, values: Column) -> None:
        self.ranks: Ints
        if isinstance(values.encoding, Numbers):
            usable = values.present & (values.data == values.data)
            distinct, ranks = np.unique(values.data[usable], return_inverse=True)
            self._distinct, self.ranks = Column(values.encoding, distinct), np.full(len(values), -1, np.int32)
            self.ranks[usable] = ranks
        else:
            codes, each = values.codes()
            keys = {order_key(value): value for value in each.tolist() if value == value}
            numbers = {key: number for number, key in enumerate(sorted(keys))}
            self._distinct = Column.of([keys[key] for key in numbers])
            of_codes = [numbers.get(order_key(value), -1) for value in each.tolist()]
            self.ranks = np.array([*of_codes, -1], np.int32)[codes]
        self.size = len(self._distinct)

    def passing(self, operator: str, limits: Column) -> Passing | None:
        """`None` if no limit is of a kind that any value has, which deserves the warning of a full test."""
        if isinstance(limits.encoding, Numbers) and (arrays := comparable_arrays(self._distinct, limits)):
            usable = limits.present & ~np.isnan(limits.data) if limits.encoding == FLOAT else limits.present
            equal = (np.searchsorted(*arrays, "left"), np.searchsorted(*arrays, "right"))
            low, high = _between(operator, 0, *equal, self.size)
            return Passing(low * usable, high * usable, is_exact=True)
        codes, distinct = limits.codes()
        values = distinct.tolist()
        if self._kinds.isdisjoint(kinds := set(map(kind_of, values))):
            return None
        ranges = np.array([*(self._range(operator, value) for value in values), (0, 0)])[codes]
        return Passing(ranges[:, 0], ranges[:, 1], kinds <= ORDERED)

    def _range(self, operator: str, limit: Value) -> tuple[int, int]:
        if limit != limit:
            return 0, 0
        keys, key = self._keys, order_key(limit)
        first, end = bisect_left(keys, key[:1]), bisect_left(keys, (key[0] + 1,))
        if operator != "=" and kind_of(limit) not in ORDERED:
            return first, end
        return _between(operator, first, bisect_left(keys, key), bisect_right(keys, key), end)

    @cached_property
    def _keys(self) -> list[tuple[Any, ...]]:
        return list(map(order_key, self._distinct.tolist()))

    @cached_property
    def _kinds(self) -> set[str]:
        return set(map(kind_of, self._distinct.tolist()))


def _between(operator: str, first: Any, equal: Any, above: Any, end: Any) -> tuple[Any, Any]:
    """The ranks of a kind go from `first` to `end`, and those of the limit from `equal` to `above`."""
    ranges = {
        "=": (equal, above),
        "<": (first, equal),
        "<=": (first, above),
        ">": (above, end),
        ">=": (equal, end),
    }
    return ranges[operator]


def sources_reaching(route: Route, graph: ArrayGraph, places: Mapping[int, Ints], budget: Budget) -> Ints:
    """The nodes, ascending, from which the route reaches one of `places`, which has nodes by state."""
    reached: dict[int, Mask] = defaultdict(lambda: np.zeros(graph.node_count, np.bool_))
    waiting: dict[int, list[Ints]] = defaultdict(list, {state: [nodes] for state, nodes in places.items()})
    store = store_of(graph)
    while waiting:
        budget.tick("finding the sources that a change touches")
        state = next(iter(waiting))
        nodes = np.concatenate(waiting.pop(state))
        nodes = np.unique(nodes[~reached[state][nodes]])
        reached[state][nodes] = True
        for leg in route if len(nodes) else ():
            if leg.end == state:
                starts, tails = store.once(("into", leg.edges, leg.direction), partial(_into, leg, graph))
                waiting[leg.start].append(tails[spread(starts[nodes], starts[nodes + 1])[1]])
    return np.flatnonzero(reached[0])


def _into(leg: Leg, graph: ArrayGraph) -> tuple[Ints, Ints]:
    tails, heads = ends_of(graph, passing_edges(graph, leg.edges.types, leg.edges.condition), leg.direction)
    return grouped(heads, graph.node_count, tails)
