"""The relationships that a step can cross, and an index that finds them from a node."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Ints, Walks
from ...graph.column import Column
from ...graph.evaluate import passes
from ...graph.graph import ArrayGraph
from ...values import conditions as c
from ..grouping import grouped, run_starts
from ..kernels import indexes
from ..kernels.runner import int32, run
from .scales import Scale

MIRRORED = {"=": "=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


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
    """Those that one index can serve: the equalities, and then the others on one more subject."""
    found = []
    for part in c.conjuncts(condition):
        if isinstance(part, c.Compare) and part.operator in MIRRORED:
            sides = [(part.left, part.operator, part.right), (part.right, MIRRORED[part.operator], part.left)]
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
        """The parts of these ranges that can pass, and whether all in them do. `None` if it cannot tell.

        The bounds on earlier subjects must have been applied.
        """
        scale = self._scales[bound.subject]
        if (passing := scale.passing(bound.operator, limits)) is None:
            return None
        low = _search(scale.ranks, passing.low, low, high)
        return low, _search(scale.ranks, passing.high, low, high), passing.is_exact


def _search(values: Ints, wanted: Ints, low: Ints, high: Ints) -> Ints:
    found = np.empty(len(low), np.int32)
    run(indexes.search, *map(int32, (values, wanted, low, high)), found, work=8 * len(low))
    return found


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

    # Of ranges that end together, as those of `time > t` do, a dearer one keeps only its start.
    high = np.clip(-most_before(-low, np.lexsort((low, costs, high, groups)), groups, high), low, high)
    return np.clip(most_before(high, np.lexsort((low, costs, groups)), groups, costs), low, high), high


def last_nodes(graph: ArrayGraph, walks: Walks) -> Ints:
    ends, has_steps = walks.starts.copy(), walks.lengths > 0
    ends[has_steps] = arrivals(graph, walks.crossings[walks.offsets[1:][has_steps] - 1])
    return ends
