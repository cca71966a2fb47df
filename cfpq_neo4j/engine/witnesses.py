"""Whether a stored path is still a witness of its row, and which tests of queries a witness passes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..arrays import Ints, Mask, Walks
from ..budget import Budget
from ..graph.graph import ArrayGraph
from ..plan import LENGTH, Measure, Plan
from ..plan.formula import Formula, Related
from ..plan.named_paths import Group, Product, Projection
from ..plan.network import Network
from ..values.conditions import QUERY, Names
from .grouping import spread
from .kernels.folding import ADD
from .moves.context import Context
from .moves.crossings import arrivals
from .moves.weights import Weights, weights_of
from .solve.costs import CostSolver

# Floats that differ by this share were only added or multiplied in another order.
ROUNDING = 1e-12


def accepts(plan: Plan, graph: ArrayGraph, stored: Walks, found: Callable[[], Walks], budget: Budget) -> Mask:
    """Which stored walks are as good as those that were `found` between the same ends.

    A rule's are known to have the right length, so it is enough that they match. For a query, a stored walk
    must match each pattern that the found one does, at the same cost. One that is compared with other paths
    must be the found walk itself.
    """
    context = Context(graph, budget)
    if plan.rule:
        return matches(plan.rule.networks[False, True], context, stored)
    chosen = found()
    same, as_good = _are_same(stored, chosen), np.ones(len(stored), np.bool_)
    if same.all():
        return same
    for pattern, measure in _patterns(plan.answer.body):
        if isinstance(pattern, Related):
            network = pattern.rule.networks[False, True]
        elif isinstance(pattern, Product) and len(pattern.paths) == 1:
            network = pattern.forward
        else:
            return same
        is_valid = matches(network, context, stored) & _cost_alike(measure, context, stored, chosen)
        if isinstance(pattern, Product) and pattern.max_length is not None:
            is_valid &= stored.lengths <= pattern.max_length
        as_good &= is_valid | ~matches(network, context, chosen)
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
    same: Mask = some.lengths == others.lengths
    rows = np.flatnonzero(same)
    owners, own = spread(some.offsets[rows], some.offsets[rows + 1])
    theirs = spread(others.offsets[rows], others.offsets[rows + 1])[1]
    differs = (some.edges[own] != others.edges[theirs]) | (some.forward[own] != others.forward[theirs])
    same[rows[owners[differs]]] = False
    return same


def matches(network: Network, context: Context, walks: Walks) -> Mask:
    """Each walk is laid out as a line of copies of its nodes.

    A match from one end of that line to the other, with no more steps than it has, is the walk itself.
    """
    matching = walks.starts >= 0
    owners = np.repeat(np.arange(len(walks)), walks.lengths)
    matching[owners[walks.edges < 0]] = False
    known = np.flatnonzero(matching)
    if not len(known):
        return matching
    graph, firsts, lasts, are_joined = _as_lines(context.graph, walks, known)
    lengths = walks.lengths[known]
    solver = CostSolver(network, context.on(graph), int(lengths.max()))
    firsts, lasts = solver.points(firsts), solver.points(lasts, at_end=True)
    for part, reaches in solver.sliced_reaches(firsts):
        facts = solver.find(reaches, lasts[part])
        matching[known[part]] = are_joined[part] & (facts >= 0) & (solver.steps(facts) == lengths[part])
    return matching


def _as_lines(graph: ArrayGraph, walks: Walks, chosen: Ints) -> tuple[ArrayGraph, Ints, Ints, Mask]:
    """A graph of copies, the first and last node of each line, and whether its steps join up."""
    lengths = walks.lengths[chosen]
    lines, steps = spread(walks.offsets[chosen], walks.offsets[chosen + 1])
    edges, forward = walks.edges[steps], walks.forward[steps]
    crossings = 2 * edges + ~forward
    # A line has a node for its start, and one for the end of each step.
    lasts = np.cumsum(lengths + 1) - 1
    firsts, before = lasts - lengths, np.arange(len(steps)) + lines
    nodes = np.empty(lasts[-1] + 1, np.int32)
    nodes[firsts], nodes[before + 1] = walks.starts[chosen], arrivals(graph, crossings)
    are_joined = np.ones(len(chosen), bool)
    are_joined[lines[nodes[before] != arrivals(graph, crossings ^ 1)]] = False
    return graph.unfold(nodes, edges, before + ~forward, before + forward)[0], firsts, lasts, are_joined


def tests_on(
    network: Network, queries: Sequence[str], context: Context, walks: Walks
) -> Iterator[tuple[str, Ints, Ints]]:
    """For each query, the walks that must pass it as a test, and at which nodes. They are as few as can be.

    The network takes each such test for a step, and every node that passes one gets a loop for it.
    """
    graph, firsts, lasts, _ = _as_lines(context.graph, walks, np.arange(len(walks)))
    steps, labels = graph.edge_count, [QUERY + name for name in queries]
    for label in labels:
        passing = np.flatnonzero(graph.nodes_with(Names((label,)))).astype(np.int32)
        graph = graph.with_hops(label, passing, passing, {})
    # No number of loops is worth leaving the line for.
    costs = np.repeat(np.where(np.arange(graph.edge_count) < steps, 1 << 31, 1), 2)
    solver = CostSolver(
        network, context.on(graph), weights=Weights(Measure("min", "sum"), ADD, costs, 0 * costs)
    )
    ends = solver.points(lasts, at_end=True)
    found = (
        solver.find(reaches, ends[part]) for part, reaches in solver.sliced_reaches(solver.points(firsts))
    )
    edges = np.concatenate([solver.spell(facts)[1] for facts in found]) >> 1
    assert graph.originals is not None
    for name, label in zip(queries, labels, strict=True):
        loops = graph.types[label]
        copies = np.unique(graph.sources[edges[(edges >= loops.start) & (edges < loops.stop)]])
        yield name, np.searchsorted(lasts, copies), graph.originals[copies]
