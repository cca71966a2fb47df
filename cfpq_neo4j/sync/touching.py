"""What differs between two reads of a program's input, and the sources whose rows that can change."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..adapter.edges import admits
from ..adapter.scan import joined
from ..arrays import Ints, Mask
from ..budget import Budget
from ..engine.reaching import sources_reaching
from ..graph.column import Column
from ..graph.graph import ArrayGraph
from ..plan.routes import Route
from ..values.conditions import Direction, Names, Property


@dataclass(frozen=True)
class Changed:
    """The ids of some nodes and, for each type, of the sources and targets of some relationships."""

    node_ids: Ints
    edges: Mapping[str, tuple[Ints, Ints]]

    def sources(self, route: Route, graph: ArrayGraph, budget: Budget) -> Ints:
        """The ids of those that it can touch, ascending. Some may be no part of the graph."""
        places = defaultdict(list, {state: [self.node_ids] for state in {0, *(leg.end for leg in route)}})
        for leg in route:
            # A step meets a relationship at the end that it leaves from.
            ends = {Direction.FORWARD: [0], Direction.BACKWARD: [1], Direction.BOTH: [0, 1]}[leg.direction]
            places[leg.start] += [
                self.edges[name][end] for name in self.edges if admits(leg.edges.types, name) for end in ends
            ]
        positions = {state: present(graph, joined(ids)) for state, ids in places.items()}
        reaching = sources_reaching(route, graph, positions, budget)
        return np.union1d(joined(places[0]), graph.node_ids[reaching])


def present(graph: ArrayGraph, node_ids: Ints) -> Ints:
    """The positions of those that the graph has."""
    positions = graph.positions(node_ids)
    return positions[positions >= 0]


def changed_between(old: ArrayGraph, new: ArrayGraph) -> Changed:
    was = old.positions(new.node_ids)
    now = np.flatnonzero(was >= 0)
    was, same = was[now], np.ones(len(now), np.bool_)
    for label in (Names((name,)) for name in old.labels):
        same &= old.nodes_with(label)[was] == new.nodes_with(label)[now]
    for name in map(Property, old.node_properties):
        same &= _identical(old.node_values(name, was), new.node_values(name, now))
    node_ids = np.union1d(np.delete(old.node_ids, was[same]), np.delete(new.node_ids, now[same]))
    return Changed(node_ids, {name: _changed_edges(old, new, name) for name in {*old.types, *new.types}})


def _changed_edges(old: ArrayGraph, new: ArrayGraph, type_: str) -> tuple[Ints, Ints]:
    before, after = (_positions(graph, type_) for graph in (old, new))
    _, was, now = np.intersect1d(old.edge_ids[before], new.edge_ids[after], True, return_indices=True)
    was, now = before[was], after[now]
    same = np.all(np.equal(_ends(old, was), _ends(new, now)), axis=0)
    same &= _are_derived(old, was) == _are_derived(new, now)
    for name in map(Property, {*old.edge_properties, *new.edge_properties}):
        same &= _identical(old.edge_values(name, was), new.edge_values(name, now))
    gone, come = np.setdiff1d(before, was[same], True), np.setdiff1d(after, now[same], True)
    sources, targets = np.hstack([_ends(old, gone), _ends(new, come)])
    return sources, targets


def _positions(graph: ArrayGraph, type_: str) -> Ints:
    group = graph.types.get(type_, range(0))
    return np.arange(group.start, group.stop)


def _ends(graph: ArrayGraph, edges: Ints) -> tuple[Ints, Ints]:
    return graph.node_ids[graph.sources[edges]], graph.node_ids[graph.targets[edges]]


def _are_derived(graph: ArrayGraph, edges: Ints) -> Mask:
    return np.zeros(len(edges), np.bool_) if graph.derived is None else graph.derived[edges]


def _identical(one: Column, other: Column) -> Mask:
    """Null is like null, and 1 is not like 1.0."""
    codes = Column.concat([one, other]).codes()[0]
    return np.asarray(codes[: len(one)] == codes[len(one) :])
