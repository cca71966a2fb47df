"""The nodes from which a route leads to given places."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from ..arrays import Ints, Mask
from ..budget import Budget
from ..graph.graph import ArrayGraph
from ..plan.needs import Leg
from ..plan.routes import Route
from .grouping import grouped, spread
from .moves.crossings import ends_of, passing_edges
from .moves.store import store_of


def sources_reaching(route: Route, graph: ArrayGraph, places: Mapping[int, Ints], budget: Budget) -> Ints:
    """`places` gives nodes for some of the route's states. The result ascends."""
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
