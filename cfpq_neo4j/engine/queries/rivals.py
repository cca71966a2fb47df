"""Whether a path could stand in a query's row in place of the one that was chosen."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Mask, Walks
from ...budget import Budget
from ...graph.graph import ArrayGraph
from ...plan import LENGTH, Measure, Plan
from ...plan.formula import Formula, QueryPlan, Related
from ...plan.groups import Group, Product
from ...plan.projections import Projection
from ..grouping import spread
from ..moves.context import Context
from ..moves.weights import weights_of
from ..paths.matching import matches
from .answer import UsedQueries

# Floats that differ by this share were only added or multiplied in another order.
ROUNDING = 1e-12


def accepts(plan: Plan, graph: ArrayGraph, rivals: Walks, chosen: Walks, budget: Budget) -> Mask:
    """For a query with one path column: which rivals are as good as the chosen walks between the same ends.

    A rival must match each pattern that the chosen walk does, at the same cost. One that is compared with
    other paths must be the chosen walk itself.
    """
    assert isinstance(plan.body, QueryPlan)
    same = _are_same(rivals, chosen)
    if same.all():
        return same
    context, as_good = UsedQueries(plan.body.used, graph, budget).context, np.ones(len(rivals), np.bool_)
    for pattern, measure in _patterns(plan.body.body):
        if isinstance(pattern, Related):
            network = pattern.relation.networks[False, True]
        elif isinstance(pattern, Product) and len(pattern.paths) == 1:
            network = pattern.forward
        else:
            return same
        rivals_do = matches(network, context, rivals) & _cost_alike(measure, context, rivals, chosen)
        if isinstance(pattern, Product) and pattern.max_length is not None:
            rivals_do &= np.diff(rivals.offsets) <= pattern.max_length
        as_good &= rivals_do | ~matches(network, context, chosen)
    return same | as_good


def _patterns(body: Formula) -> Iterator[tuple[Formula, Measure]]:
    """For each query of the name, the atom that holds the head's path, with each of its measures."""
    for part in body.walk():
        if isinstance(part, Group) and any(path.column is not None for path in part.paths):
            yield part, LENGTH
        for aggregation in part.aggregations if isinstance(part, Projection) else ():
            if (measured := aggregation.measured) and measured.path.column is not None:
                yield from ((measured.pattern, each) for each in (measured.measure, *measured.further))


def _cost_alike(measure: Measure, context: Context, some: Walks, others: Walks) -> Mask:
    weights = weights_of(measure, context)
    one, other = weights.along(some), weights.along(others)
    if weights.is_real:
        return np.isclose(one.view(np.float64), other.view(np.float64), rtol=ROUNDING, atol=0)
    return np.asarray(one == other)


def _are_same(some: Walks, others: Walks) -> Mask:
    same: Mask = np.diff(some.offsets) == np.diff(others.offsets)
    rows = np.flatnonzero(same)
    owners, own = spread(some.offsets[rows], some.offsets[rows + 1])
    theirs = spread(others.offsets[rows], others.offsets[rows + 1])[1]
    differs = (some.edges[own] != others.edges[theirs]) | (some.forward[own] != others.forward[theirs])
    same[rows[owners[differs]]] = False
    return same
